"""What a step reads, draws and integrates out, so that a sweep in a wrong order is an error.

A step that integrates a variable out leaves its value stale. No step may read it until another has
drawn it anew, and the end of one sweep runs on into the next.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

VARIABLES = {
    "states": "draw_states",
    "indicators": "draw_indicators",
    "precisions": "draw_precisions",
}
"""Those that can go stale, and the step that draws each."""

AnyStep = TypeVar("AnyStep", bound=Callable)


class Declaration(NamedTuple):
    reads: frozenset[str]
    draws: frozenset[str]
    integrates: frozenset[str]


def declare(
    *, reads: Iterable[str] = (), draws: Iterable[str] = (), integrates: Iterable[str] = ()
) -> Callable[[AnyStep], AnyStep]:
    """A decorator that tells a model's sweep how a step treats these variables.

    They are "states", "indicators" and "precisions". A step with no declaration is trusted to draw
    whatever it needs.
    """
    parts = [frozenset([x] if isinstance(x, str) else x) for x in (reads, draws, integrates)]
    if unknown := frozenset().union(*parts) - VARIABLES.keys():
        raise ValueError(f"A step cannot declare {min(unknown)!r}. Choose from {list(VARIABLES)}.")

    def declared(step: AnyStep) -> AnyStep:
        step.declaration = Declaration(*parts)  # type: ignore[attr-defined]
        return step

    return declared


def check_order(steps: Sequence[Any], updates: set[str]) -> None:
    """`updates` names the steps that the model's priors have. The others do nothing in it."""
    present = {name for name, step in VARIABLES.items() if step in {*updates, "draw_states"}}
    stale: dict[str, Any] = {}
    for step in [*steps, *steps]:
        if (declared := getattr(step, "declaration", None)) is None:
            stale.clear()
        elif getattr(step, "update", None) in {*updates, None}:
            for name in sorted(declared.reads & stale.keys() & present):
                raise ValueError(
                    f"This sweep would give wrong draws: {_name(step)} reads the {name}, which "
                    f"{_name(stale[name])} has left stale. Put {VARIABLES[name]} between the two."
                )
            stale |= dict.fromkeys(declared.integrates, step)
            stale = {name: cause for name, cause in stale.items() if name not in declared.draws}


def _name(step: Any) -> str:
    return getattr(step, "__name__", repr(step))
