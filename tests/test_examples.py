"""The examples in the docstrings. They may use `dsp`, and the fits `fit` and `var`."""

import doctest
import functools
import importlib
import inspect
from pathlib import Path

import jax
import pytest
from matplotlib import pyplot

import dspjax as dsp

PACKAGE = Path(dsp.__file__).parent
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (dsp, dsp.datasets, dsp.random, dsp.statespace, dsp.terms)
    for name in module.__all__
    if callable(getattr(module, name))
}
FITS = {
    "fit": lambda: dsp.sample(dsp.auto(dsp.datasets.nile())),
    "var": lambda: dsp.sample(
        # This kernel is the quicker to compile.
        dsp.VectorAutoregression(dsp.datasets.us_macro()[["infl", "unemp"]], kernel="gibbs"),
        chains=2,
        draws=20,
        warmup=20,
        thin=1,
    ),
}


def examples():
    for path in sorted(PACKAGE.rglob("*.py")):
        if ">>>" in path.read_text(encoding="utf-8"):
            name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
            module = importlib.import_module(name.removesuffix(".__init__"))
            yield from (test for test in doctest.DocTestFinder().find(module) if test.examples)


EXAMPLES = {test.name: test for test in examples()}


@functools.cache
def shared_fit(name):
    return FITS[name]()


class Scope(dict):
    """Makes a fit only when an example reads it."""

    def __missing__(self, name):
        return shared_fit(name)


@pytest.fixture
def _as_a_user(tmp_path, monkeypatch):
    """In an empty folder and JAX's default precision. The choice of a cache is undone."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    before = {name: value for name, value in jax.config.values.items() if "_cache_" in name}
    with jax.enable_x64(False):
        yield
    for name, value in before.items():
        if jax.config.values[name] != value:
            jax.config.update(name, value)
    pyplot.close("all")


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_and_a_function_says_what_it_returns(name):
    public = PUBLIC[name]
    doc = inspect.getdoc(public)
    assert "\nExamples:\n" in doc and f"{public.__module__}.{public.__name__}" in EXAMPLES
    assert inspect.isclass(public) or "\nReturns:\n" in doc


@pytest.mark.docs
@pytest.mark.filterwarnings("ignore::dspjax.ConvergenceWarning")
@pytest.mark.usefixtures("_as_a_user")
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_gives_what_it_shows(name):
    test, report = EXAMPLES[name], []
    test.globs = Scope(dsp=dsp)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, out=report.append)
    assert not result.failed, "".join(report)
