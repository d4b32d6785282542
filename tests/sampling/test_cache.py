import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import pytest

from dspjax.mcmc import chains
from dspjax.mcmc.chains import _known_options
from dspjax.sampling import cache, enable_compilation_cache, sample, upkeep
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
import hashlib, logging, sys, jax, dspjax as dsp
for folder in sys.argv[1:]:
    dsp.enable_compilation_cache(folder)
model = dsp.TrendFilter(dsp.datasets.nile(), order=1, kernel="gibbs")
logging.getLogger("jax._src.compiler").addHandler(logging.StreamHandler(sys.stdout))
jax.config.update("jax_log_compiles", True)
fit = dsp.sample(dsp.sample(model, draws=50), draws=50)
print(hashlib.sha256(fit.posterior["beta"].values.tobytes()).hexdigest())
"""


on_posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")


@pytest.fixture
def settings_restored():
    names = "jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs"
    before = {name: getattr(jax.config, name) for name in names}
    jax.config.update("jax_compilation_cache_dir", None)
    yield
    cache._folder = None
    for name, value in before.items():
        jax.config.update(name, value)
    cache.compilation_cache.reset_cache()


def compile_anew(factor):
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    assert float(jax.jit(lambda x: factor * x)(1.0)) == factor


def aged(folder, *names):
    """Files of 100 bytes, the first of them the oldest."""
    for time, name in enumerate(names):
        (folder / name).write_bytes(bytes(100))
        os.utime(folder / name, (time, time))
    return names


def names_in(folder):
    return {path.name for path in folder.iterdir()}


@pytest.mark.parametrize("is_of_jax", [False, True])
def test_the_oldest_entries_go_and_no_other_file(
    is_of_jax, tmp_path, monkeypatch, settings_restored
):
    others = aged(tmp_path, "notes.txt", "dspjax-results", "my-cache", "a" * 64)
    jaxs, obsolete = [f"jit_f-{c * 64}-cache" for c in "abc"], f"dspjax-{'a' * 64}"
    aged(tmp_path, *jaxs, obsolete, f"{obsolete}.{'0' * 32}.partial")
    monkeypatch.setattr(upkeep, "LIMIT_BYTES", 250)
    if is_of_jax:  # The user set JAX to this folder, so other programs may keep code there.
        jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    enable_compilation_cache(None if is_of_jax else tmp_path)
    assert names_in(tmp_path) == {*others, *(jaxs if is_of_jax else jaxs[1:])}


def test_a_running_process_lets_go_of_what_it_used_longest_ago(
    tmp_path, monkeypatch, settings_restored
):
    enable_compilation_cache(tmp_path)
    assert enable_compilation_cache() == tmp_path
    compile_anew(2.0)
    (used,) = tmp_path.iterdir()
    os.utime(used, (0, 0))
    _, unused = aged(tmp_path, "notes.txt", f"jit_f-{'a' * 64}-cache")
    compile_anew(2.0)
    monkeypatch.setattr(upkeep, "LIMIT_BYTES", used.stat().st_size)
    compile_anew(3.0)
    assert used.exists() and unused not in names_in(tmp_path)
    monkeypatch.setattr(upkeep, "LIMIT_BYTES", 0)
    enable_compilation_cache(tmp_path)
    assert names_in(tmp_path) == {"notes.txt"}


def test_a_damaged_entry_of_jax_is_replaced(tmp_path, settings_restored, recwarn):
    enable_compilation_cache(tmp_path)
    compile_anew(2.0)
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:100])
    with pytest.warns(match="Error reading"):
        compile_anew(2.0)
    compile_anew(2.0)
    assert entry.stat().st_size > 100 and not recwarn


@on_posix
@pytest.mark.parametrize(
    ("outer", "inner", "own_group", "is_trusted"),
    [
        (0o755, 0o755, False, True),
        (0o755, 0o775, True, True),
        (0o755, 0o775, False, False),
        (0o755, 0o757, True, False),
        (0o755, 0o1777, True, False),
        (0o777, 0o700, True, False),
        (0o1777, 0o700, False, True),
    ],
)
def test_a_folder_that_others_can_write_to_is_not_used(
    outer, inner, own_group, is_trusted, tmp_path, monkeypatch, settings_restored
):
    (folder := tmp_path / "outer" / "cache").mkdir(parents=True)
    folder.parent.chmod(outer)
    folder.chmod(inner)
    monkeypatch.setattr(upkeep, "_is_own_group", lambda _: own_group)
    if is_trusted:
        assert enable_compilation_cache(folder) == folder
        return
    for given, configured in ((folder, None), (None, str(folder))):
        jax.config.update("jax_compilation_cache_dir", configured)
        with pytest.warns(RuntimeWarning, match="others can write to"):
            assert enable_compilation_cache(given) is None
        assert cache._folder is None and jax.config.jax_compilation_cache_dir is None


@on_posix
def test_what_another_user_owns_or_can_change_is_not_run(tmp_path, monkeypatch, settings_restored):
    tmp_path.chmod(0o755)
    enable_compilation_cache(tmp_path)
    compile_anew(2.0)
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(b"JAX would warn of this, if it read it.")
    entry.chmod(0o666)
    compile_anew(2.0)
    assert entry.stat().st_size > 100

    entry.write_bytes(b"Nor is this read.")
    monkeypatch.setattr(upkeep, "_is_anothers", lambda _: True)
    compile_anew(2.0)
    assert entry.stat().st_size > 100
    with pytest.warns(RuntimeWarning, match="others can write to"):
        assert enable_compilation_cache(tmp_path) is None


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
    assert subprocess.check_output(**python(SCRIPT, tmp_path)).split()[:2] == [first[1], "0"]


@pytest.mark.slow
def test_a_second_process_finds_a_models_sweep_and_makes_the_same_draws(tmp_path):
    def run(*options):
        printed = subprocess.check_output(**python(OURS, *options))
        return "cache hit for 'jit__advance'" in printed, printed.split()[-1]

    _, draws = run()
    assert [run(tmp_path), run(tmp_path)] == [(False, draws), (True, draws)]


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
