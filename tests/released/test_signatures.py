"""Every call that 0.1.0 accepted still binds, and to the same defaults."""

import json
from pathlib import Path

import pytest

from tests.released.interface import parameters

RELEASED = json.loads((Path(__file__).parent / "0.1.0.json").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_signature_has_only_gained_options(name):
    now = {entry[0]: (i, *entry[1:]) for i, entry in enumerate(parameters(name))}
    for position, (argument, kind, *default) in enumerate(RELEASED[name]):
        new_position, new_kind, *new_default = now.pop(argument)
        assert new_kind in (kind, "POSITIONAL_OR_KEYWORD"), argument
        assert new_position == position or "POSITIONAL" not in kind, argument
        assert new_default == default or not default, argument
    assert [a for a, (_, kind, *default) in now.items() if not (default or "VAR" in kind)] == []
