"""What `help`, `inspect.signature` and an editor show."""

import ast
import inspect
import pydoc
import re
from pathlib import Path

import pytest

import dspjax as dsp
from dspjax.noise.base import Noise
from dspjax.priors.base import Prior
from dspjax.sampling.options import SampleOptions

EXPORTS = [getattr(module, name) for module in (dsp, dsp.terms) for name in module.__all__]
PARTS = [c for c in EXPORTS if inspect.isclass(c) and issubclass(c, Prior | Noise | dsp.terms.Term)]
FUNCTIONS = dsp.sample, dsp.sample_many, dsp.impact, dsp.backtest, dsp.update, dsp.forecast


def described_in(doc):
    """Return the entries of a docstring's section `Args:`."""
    sections = re.findall(r"^Args:\n((?: {4}.*\n?)+)", inspect.cleandoc(doc), re.MULTILINE)
    return dict(re.findall(r"^ {4}\**(\w+): (.*(?:\n {8}.*)*)", "".join(sections), re.MULTILINE))


@pytest.mark.parametrize("public", [*PARTS, *FUNCTIONS], ids=lambda public: public.__name__)
def test_help_gives_the_meaning_of_every_option(public):
    text = pydoc.render_doc(public, renderer=pydoc.plaintext)
    assert list(described_in(public.__doc__)) == list(inspect.signature(public).parameters)
    for name, meaning in described_in(public.__doc__).items():
        assert f"{name}: {meaning.splitlines()[0]}" in text


def test_options_that_are_passed_on_are_those_of_sample():
    own = inspect.signature(dsp.sample).parameters
    passed = {name: own[name].annotation for name in own.keys() - {"model_or_fit", "model"}}
    assert passed == SampleOptions.__annotations__


def test_a_part_keeps_its_summary_without_its_source(monkeypatch):
    monkeypatch.setattr("dspjax.field_help._field_docs", lambda cls: {})
    assert dsp.Gaussian.__doc__.startswith("y_t ~ N(") and "Args:" not in dsp.Gaussian.__doc__


def test_the_stub_has_every_export():
    stub = ast.parse(Path(dsp.__file__).with_suffix(".pyi").read_text())
    imports = [node for node in stub.body if isinstance(node, ast.ImportFrom)]
    homes = {alias.asname: node.module for node in imports for alias in node.names}
    assert homes.keys() == set(dsp.__all__)
    for name, home in homes.items():
        assert getattr(__import__(home, fromlist=[name]), name) is getattr(dsp, name)
