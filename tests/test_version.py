from pathlib import Path

import dspjax as dsp


def test_the_citation_has_the_packages_version():
    citation = (Path(__file__).parents[1] / "CITATION.cff").read_text()
    assert f"version: {dsp.__version__}" in citation.splitlines()
