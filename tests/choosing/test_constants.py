"""Every number by which `auto` decides is in its table of constants, and is explained there."""

import ast
import itertools
import re
from pathlib import Path

import pytest

from dspjax.choosing import constants
from dspjax.models import typical_change
from dspjax.models.panel import pilot

TABLE = Path(constants.__file__)
FORMULAS = {
    path.name: ast.parse(path.read_text()) for path in TABLE.parent.glob("*.py") if path != TABLE
}
BESIDE_THEIR_RULES = [Path(module.__file__) for module in (pilot, typical_change)]
ARITHMETIC = {0, 0.5, 1, 2}
FACTS = {("seasons.py", 7)}
"""These are the days in a week."""


def test_no_formula_has_a_number_of_its_own():
    found = [
        f"{name}:{node.lineno} has {node.value}"
        for name, tree in FORMULAS.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float)
        if node.value not in ARITHMETIC and (name, node.value) not in FACTS
    ]
    assert not found, "Name each of these in choosing/constants.py."


@pytest.mark.parametrize("path", [TABLE, *BESIDE_THEIR_RULES], ids=lambda path: path.name)
def test_each_constant_has_a_meaning_and_a_source(path):
    sources = tuple(re.findall(r"^ +(\[.+?\])", constants.__doc__, re.MULTILINE))
    for entry, following in itertools.pairwise([*ast.parse(path.read_text()).body, None]):
        if isinstance(entry, ast.Assign):
            assert isinstance(following, ast.Expr), ast.unparse(entry)
            assert following.value.value.endswith(sources), ast.unparse(entry)


def test_each_constant_is_used():
    code = "\n".join(map(ast.unparse, FORMULAS.values()))
    assert set(filter(str.isupper, vars(constants))) <= set(re.findall(r"\w+", code))
