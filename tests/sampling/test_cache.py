import subprocess
from types import SimpleNamespace

import pytest

from dspjax.mcmc import chains
from dspjax.mcmc.chains import _known_options
from dspjax.sampling import cache, enable_compilation_cache, sample
from tests.mcmc.toy import Toy, Y
from tests.sampling.helpers import python

SCRIPT = """
import sys, jax
from dspjax.sampling import enable_compilation_cache, sample
from tests.mcmc.toy import Toy, Y
jax.numpy.ones(3)
folder = enable_compilation_cache(sys.argv[1])
assert enable_compilation_cache() == folder
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
mean = float(sample(Toy(Y)).posterior["mu"].mean())
print(*(events.count(f"/jax/compilation_cache/cache_{kind}") for kind in ("hits", "misses")), mean)
"""
OURS = """
import hashlib, sys, jax, dspjax as dsp
for folder in sys.argv[1:]:
    dsp.enable_compilation_cache(folder)
model, events = dsp.TrendFilter(dsp.datasets.nile(), order=1, kernel="gibbs"), []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
fit = dsp.sample(dsp.sample(model, draws=50), draws=50)
traced = any(event.endswith("jaxpr_trace_duration") for event in events)
print(traced, hashlib.sha256(fit.posterior["beta"].values.tobytes()).hexdigest())
"""
LAPACK = """
import pathlib, sys, jax, numpy as np
from dspjax.mcmc import store
def build(function):
    print("built")
    return jax.jit(function).lower(4 * np.eye(3)).compile()
cholesky = store.program(pathlib.Path(sys.argv[1], "entry"), jax.numpy.linalg.cholesky, build)
print(cholesky(4 * np.eye(3))[0, 0])
"""


@pytest.mark.slow
def test_a_second_process_compiles_nothing(tmp_path):
    first, second = (subprocess.check_output(**python(SCRIPT, tmp_path)).split() for _ in range(2))
    programs = str(2 + len(_known_options("cpu")))  # the start, the sweep, a probe of each option
    assert (first[:2], second[:2]) == (["0", programs], [programs, "0"])
    assert first[2] == second[2]


@pytest.mark.slow
def test_a_damaged_cache_costs_only_time(tmp_path):
    first = subprocess.check_output(**python(SCRIPT, tmp_path)).split()
    for entry in tmp_path.glob("*-cache"):
        entry.write_bytes(entry.read_bytes()[:100])
    assert subprocess.check_output(**python(SCRIPT, tmp_path)).split() == first


@pytest.mark.slow
def test_a_second_process_traces_nothing_and_a_damaged_program_is_replaced(tmp_path):
    def run(*options):
        return subprocess.check_output(**python(OURS, *options)).split()

    _, draws = run()
    assert run(tmp_path) == ["True", draws]
    assert run(tmp_path) == ["False", draws]
    for entry in tmp_path.glob("dspjax-*"):
        entry.write_bytes(entry.read_bytes()[:-1])
    assert run(tmp_path) == ["True", draws]
    assert run(tmp_path) == ["False", draws]


@pytest.mark.slow
def test_a_program_that_calls_lapack_runs_in_a_process_that_never_lowered_it(tmp_path):
    runs = [subprocess.check_output(**python(LAPACK, tmp_path)).split() for _ in range(2)]
    assert runs == [["built", "2.0"], ["2.0"]]


def test_an_option_that_xla_does_not_know_is_left_out(monkeypatch):
    monkeypatch.setattr(chains, "_ON_A_CPU", {"xla_cpu_no_such_option": ""})
    monkeypatch.setattr(chains, "compiled_advance", chains.compiled_advance.__wrapped__)
    assert sample(Toy(Y), draws=200).posterior["mu"].shape == (4, 200)


def test_an_unusable_folder_only_warns(tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(RuntimeWarning, match="will not be cached"):
        assert enable_compilation_cache(tmp_path / "file" / "cache") is None


def test_a_url_goes_to_jax_as_it_is(tmp_path, monkeypatch):
    """JAX itself is never told, so nothing connects."""
    url, config = "gs://bucket/cache", SimpleNamespace(jax_compilation_cache_dir=None)
    config.update = lambda name, value: setattr(config, name, value)
    monkeypatch.setattr(cache, "jax", SimpleNamespace(config=config))
    monkeypatch.setattr(cache.compilation_cache, "reset_cache", lambda: None)
    monkeypatch.chdir(tmp_path)
    assert enable_compilation_cache(url) == config.jax_compilation_cache_dir == url
    assert enable_compilation_cache() == url and not list(tmp_path.iterdir())
