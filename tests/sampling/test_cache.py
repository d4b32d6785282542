import re
import subprocess
import sys
from types import SimpleNamespace

import jax
import pytest

from dspjax import cache, enable_compilation_cache, sample
from dspjax.mcmc import chains
from dspjax.mcmc.chains import _compiler_options
from dspjax.programs import BoundedJit
from tests.mcmc.toy import Toy, Y
from tests.sampling.helpers import python

SCRIPT = """
import sys, jax
from dspjax import enable_compilation_cache, sample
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
model = dsp.TrendFilter(dsp.datasets.nile(), order=1, kernel="gibbs")
logging.getLogger("jax._src.compiler").addHandler(logging.StreamHandler(sys.stdout))
jax.config.update("jax_log_compiles", True)
fit = dsp.sample(dsp.sample(model, draws=50), draws=50)
paths = dsp.forecast(fit, horizon=3)["y"]
print(hashlib.sha256(fit.posterior["beta"].values.tobytes() + paths.values.tobytes()).hexdigest())
"""


on_posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")


@pytest.fixture
def settings_restored():
    names = (
        "jax_compilation_cache_dir",
        "jax_compilation_cache_max_size",
        "jax_persistent_cache_min_compile_time_secs",
    )
    before = {name: getattr(jax.config, name) for name in names}
    jax.config.update("jax_compilation_cache_dir", None)
    yield
    for name, value in before.items():
        jax.config.update(name, value)
    cache.compilation_cache.reset_cache()


def compile_anew(factor):
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    assert float(jax.jit(lambda x: factor * x)(1.0)) == factor


def entries_in(folder):
    return set(folder.glob("*/*-cache"))


def test_the_entry_that_was_used_longest_ago_goes_and_no_other_file(tmp_path, settings_restored):
    (other := tmp_path / "my-cache").write_bytes(bytes(100))
    enable_compilation_cache(tmp_path)
    assert jax.config.jax_compilation_cache_max_size == cache.LIMIT_BYTES
    compile_anew(2.0)
    (used,) = entries_in(tmp_path)
    compile_anew(3.0)
    (unused,) = entries_in(tmp_path) - {used}
    jax.config.update("jax_compilation_cache_max_size", 5 * used.stat().st_size // 2)
    assert enable_compilation_cache(tmp_path) == enable_compilation_cache() == tmp_path
    compile_anew(2.0)
    compile_anew(4.0)
    assert used.exists() and other.exists() and not unused.exists()


def test_a_folder_that_jax_was_set_to_use_keeps_its_settings(tmp_path, settings_restored):
    (entry := tmp_path / f"jit_f-{'a' * 64}-cache").touch(0o600)
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    assert enable_compilation_cache() == tmp_path
    assert list(tmp_path.iterdir()) == [entry] and jax.config.jax_compilation_cache_max_size == -1


def test_an_entry_whose_writing_was_cut_short_is_replaced(tmp_path, settings_restored, recwarn):
    enable_compilation_cache(tmp_path)
    compile_anew(2.0)
    (entry,), (time_of_use,) = entries_in(tmp_path), tmp_path.glob("*/*-atime")
    entry.write_bytes(entry.read_bytes()[:100])
    time_of_use.unlink()
    enable_compilation_cache(tmp_path)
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
    monkeypatch.setattr(cache, "_is_own_group", lambda _: own_group)
    if is_trusted:
        assert enable_compilation_cache(folder) == folder
        return
    for given, configured in ((folder, None), (None, str(folder))):
        jax.config.update("jax_compilation_cache_dir", configured)
        with pytest.warns(RuntimeWarning, match="others can write to"):
            assert enable_compilation_cache(given) is None
        assert jax.config.jax_compilation_cache_dir is None


@on_posix
def test_what_another_user_owns_or_can_change_is_not_run(tmp_path, monkeypatch, settings_restored):
    tmp_path.chmod(0o755)
    (entry := tmp_path / f"jit_f-{'a' * 64}-cache").touch()
    entry.chmod(0o666)
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    with pytest.warns(RuntimeWarning, match="others can write to .*-cache"):
        assert enable_compilation_cache() is None
    assert jax.config.jax_compilation_cache_dir is None

    entry.unlink()
    monkeypatch.setattr(cache, "_is_anothers", lambda _: True)
    with pytest.warns(RuntimeWarning, match="others can write to"):
        assert enable_compilation_cache(tmp_path) is None


@pytest.mark.slow
def test_a_second_process_compiles_nothing(tmp_path):
    first, second = (subprocess.check_output(**python(SCRIPT, tmp_path)).split() for _ in range(2))
    programs = str(
        2 + len(_compiler_options("cpu"))
    )  # the start, the sweep, a probe of each option
    assert (first[:2], second[:2]) == (["0", programs], [programs, "0"])
    assert first[2] == second[2]


@pytest.mark.slow
def test_a_damaged_cache_costs_only_time(tmp_path):
    first = subprocess.check_output(**python(SCRIPT, tmp_path)).split()
    for entry in entries_in(tmp_path):
        entry.write_bytes(entry.read_bytes()[:100])
    assert subprocess.check_output(**python(SCRIPT, tmp_path)).split() == first


@pytest.mark.slow
def test_a_second_process_finds_the_sweep_and_the_forecast_and_makes_the_same_draws(tmp_path):
    def run(**environment):
        environment |= {"JAX_COMPILATION_CACHE_DIR": "", "XDG_CACHE_HOME": str(tmp_path)}
        done = subprocess.run(**python(OURS, **environment), capture_output=True, check=True)
        assert "cpu_aot_loader" not in done.stderr  # XLA's doubts about the processor
        return set(re.findall("cache hit for 'jit_(.*?)'", done.stdout)), done.stdout.split()[-1]

    hits, draws = run(JAX_ENABLE_COMPILATION_CACHE="false")
    assert not hits and not list(tmp_path.iterdir())
    assert run() == (set(), draws)
    hits, again = run()
    assert again == draws and len(hits) == 3 and {"_start", "_advance"} < hits


@pytest.fixture
def default_folder(tmp_path, monkeypatch, settings_restored):
    monkeypatch.setattr(cache.platformdirs, "user_cache_path", lambda name: tmp_path / name)
    monkeypatch.setattr(cache, "_LEAST_SECONDS", dict.fromkeys(cache._LEAST_SECONDS, 0))
    return tmp_path / "dspjax"


def compile_as_ours(factor):
    assert float(BoundedJit(lambda x: factor * x)(1.0)) == factor


def test_our_programs_are_kept_unasked_and_the_users_are_not(default_folder):
    before = dict(jax.config.values)
    compile_as_ours(2.0)
    assert len(entries_in(default_folder)) == 1 and dict(jax.config.values) == before
    compile_anew(3.0)
    assert len(entries_in(default_folder)) == 1
    assert sys.platform == "win32" or default_folder.stat().st_mode & 0o077 == 0


def test_the_users_own_cache_is_used_in_place_of_ours(default_folder, tmp_path):
    jax.config.update("jax_compilation_cache_dir", str(tmp_path / "own"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    cache.compilation_cache.reset_cache()
    compile_as_ours(2.0)
    assert len(list(tmp_path.glob("own/*-cache"))) == 1 and not default_folder.exists()


@on_posix
def test_a_default_folder_that_others_can_write_to_is_passed_over(default_folder):
    default_folder.mkdir()
    default_folder.chmod(0o777)
    compile_as_ours(2.0)
    assert not list(default_folder.iterdir())


def test_a_user_with_no_home_goes_without_a_cache(default_folder, monkeypatch):
    def homeless(name):
        raise RuntimeError("could not determine the home directory")

    monkeypatch.setattr(cache.platformdirs, "user_cache_path", homeless)
    compile_as_ours(2.0)


def test_an_option_that_xla_does_not_know_is_left_out(monkeypatch):
    monkeypatch.setattr(chains, "_CPU_OPTIONS", {"xla_cpu_no_such_option": ""})
    monkeypatch.setattr(chains, "compiled_advance", chains.compiled_advance.__wrapped__)
    assert sample(Toy(Y), draws=200).posterior["mu"].shape == (4, 200)


def test_an_unusable_folder_only_warns(tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(RuntimeWarning, match="will not be cached"):
        assert enable_compilation_cache(tmp_path / "file" / "cache") is None


def test_a_url_goes_to_jax_as_it_is(tmp_path, monkeypatch):
    """JAX itself is never told, so nothing connects."""
    url, config = "gs://bucket/cache", SimpleNamespace(**jax.config.values)
    config.jax_compilation_cache_dir = None
    config.update = lambda name, value: setattr(config, name, value)
    monkeypatch.setattr(cache, "jax", SimpleNamespace(config=config))
    monkeypatch.setattr(cache.compilation_cache, "reset_cache", lambda: None)
    monkeypatch.chdir(tmp_path)
    assert enable_compilation_cache(url) == config.jax_compilation_cache_dir == url
    assert enable_compilation_cache() == url and not list(tmp_path.iterdir())
