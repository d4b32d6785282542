import subprocess
from types import SimpleNamespace

import pytest

from dspjax.mcmc import chains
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
print(events.count("/jax/compilation_cache/cache_hits"), mean)
"""


@pytest.mark.slow
def test_a_second_process_compiles_nothing(tmp_path):
    first, second = (subprocess.check_output(**python(SCRIPT, tmp_path)).split() for _ in range(2))
    assert (first[0], second[0]) == ("0", "3")  # the start, the sweep, a probe of XLA
    assert first[1] == second[1]


@pytest.mark.slow
def test_a_damaged_cache_costs_only_time(tmp_path):
    first = subprocess.check_output(**python(SCRIPT, tmp_path)).split()
    for entry in tmp_path.glob("*-cache"):
        entry.write_bytes(entry.read_bytes()[:100])
    assert subprocess.check_output(**python(SCRIPT, tmp_path)).split() == first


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
