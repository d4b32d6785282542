import importlib
import pkgutil
import time

import jax
import numpy as np
import pytest

import dspjax as dsp
from dspjax.mcmc import identity, store
from dspjax.mcmc.identity import name_of
from dspjax.moves import sweep

Y = np.sin(np.arange(40.0))


@pytest.fixture(autouse=True)
def as_if_just_imported(monkeypatch):
    monkeypatch.setattr(dsp, "_IMPORTED_AT", time.time())
    monkeypatch.setattr(store, "_held", {})
    identity._source.cache_clear()
    yield
    identity._source.cache_clear()


def test_a_name_follows_structure_shapes_and_settings_but_not_data(monkeypatch):
    model = dsp.TrendFilter(Y)
    names = [name_of(model, "a"), name_of(model, "b")]
    assert names[0] == name_of(dsp.TrendFilter(Y**2), "a")
    others = [dsp.TrendFilter(Y[1:]), dsp.TrendFilter(Y, order=1)]
    others += [dsp.TrendFilter(Y, noise=dsp.StudentT()), dsp.StructuralModel(Y, periods=4)]
    names += [name_of(other, "a") for other in others]
    for setting in (jax.enable_x64(False), jax.default_matmul_precision("highest")):
        with setting:
            names.append(name_of(model, "a"))
    for part in ("_source", "_processor"):
        with monkeypatch.context() as patch:
            patch.setattr(identity, part, "another".upper)
            names.append(name_of(model, "a"))
    assert None not in names and len(set(names)) == len(names)


def test_no_module_of_ours_looks_patched():
    for module in pkgutil.walk_packages(dsp.__path__, "dspjax."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    assert name_of(dsp.TrendFilter(Y), ())


def test_the_users_code_has_no_name():
    class Mine(dsp.Gaussian):
        pass

    model = dsp.TrendFilter(Y)
    assert name_of(dsp.TrendFilter(Y, noise=Mine()), ()) is None
    assert name_of(model.with_steps([*model.steps, lambda state, key: state]), ()) is None


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit, property, staticmethod, classmethod])
@pytest.mark.parametrize("owner", [dsp.Gaussian, sweep])
def test_a_patched_library_has_no_name(owner, wrap, monkeypatch):
    model = dsp.TrendFilter(Y)
    assert name_of(model, ())
    monkeypatch.setattr(owner, "helper", wrap(lambda *_: 0), raising=False)
    assert name_of(model, ()) is None


def test_source_that_changed_after_import_is_neither_named_nor_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(dsp, "_IMPORTED_AT", 0.0)
    assert name_of(dsp.TrendFilter(Y), ()) is None
    assert store.kept(tmp_path / "entry", lambda: 1) == 1 and not list(tmp_path.iterdir())


def test_only_a_whole_file_under_its_own_name_is_read(tmp_path):
    def fetched(name, otherwise):
        store._held.clear()
        return store.kept(tmp_path / name, lambda: otherwise)

    assert (fetched("a", 1), fetched("a", 2)) == (1, 1)
    (tmp_path / "a").rename(tmp_path / "b")
    assert fetched("b", 3) == 3
    (tmp_path / "b").write_bytes(b"")
    assert (fetched("b", 4), fetched("b", 5)) == (4, 4)
    assert (fetched("absent/c", 6), fetched("absent/c", 7)) == (6, 7)
