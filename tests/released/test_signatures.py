"""Every call and flag that a release accepted still binds, and to the same defaults."""

import json
from pathlib import Path

import pytest

from tests.released.interface import parameters

RELEASED = {
    (path.stem, name): recorded
    for path in sorted(Path(__file__).parent.glob("*.json"))
    for name, recorded in json.loads(path.read_text()).items()
}
NEW_DEFAULTS = {
    ("dspjax:statespace.draw_states", "initial_variance"): "None",
    ("dspjax:statespace.log_marginal", "initial_variance"): "None",
}
"""Each has its upgrade step in CHANGELOG.md."""


@pytest.mark.parametrize(("release", "name"), RELEASED)
def test_a_released_signature_has_only_gained_options(release, name):
    now = {entry[0]: (i, *entry[1:]) for i, entry in enumerate(parameters(name))}
    for position, (argument, kind, *default) in enumerate(RELEASED[release, name]):
        new_position, new_kind, *new_default = now.pop(argument)
        assert new_kind in (kind, "POSITIONAL_OR_KEYWORD"), argument
        assert new_position == position or "POSITIONAL" not in kind, argument
        default = [NEW_DEFAULTS.get((name, argument), each) for each in default]
        assert new_default == default or not default, argument
    assert [a for a, (_, kind, *default) in now.items() if not (default or "VAR" in kind)] == []
