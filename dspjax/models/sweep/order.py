"""What a step reads, draws and integrates out, so that a sweep in a wrong order is an error.

A step that integrates a variable out leaves its value stale. No step may read it until another has
drawn it anew, and the end of one sweep runs on into the next.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

VARIABLES = {
    "states": "draw_states",
    "indicators": "draw_indicators",
    "precisions": "draw_precisions",
}
"""Those that can go stale, and the step that draws each."""

AnyStep = TypeVar("AnyStep", bound=Callable)


class Declaration(NamedTuple):
    """Within "states", a move of ours tells apart each term's, and the "innovations"."""

    reads: tuple[str, ...] = ()
    draws: tuple[str, ...] = ()
    integrates: tuple[str, ...] = ()
    updates: tuple[str, ...] = ()


def declare(
    *,
    reads: Iterable[str] = (),
    draws: Iterable[str] = (),
    integrates: Iterable[str] = (),
    updates: Iterable[str] = (),
) -> Callable[[AnyStep], AnyStep]:
    """A decorator that tells a model's sweep how a step treats these variables.

    They are "states", "indicators" and "precisions". A step with no declaration is trusted to draw
    whatever it needs. `updates` names anything else that it changes, for the printed plan.
    """
    *parts, others = (
        (x,) if isinstance(x, str) else tuple(x) for x in (reads, draws, integrates, updates)
    )
    if unknown := set().union(*parts) - VARIABLES.keys():
        raise ValueError(f"A step cannot declare {min(unknown)!r}. Choose from {list(VARIABLES)}.")

    def declared(step: AnyStep) -> AnyStep:
        step.declaration = Declaration(*parts, updates=(*parts[1], *others))  # type: ignore[attr-defined,misc]
        return step

    return declared


def check_order(steps: Sequence[Callable], updates: set[str], terms: Sequence[str]) -> None:
    """`updates` names the steps that the model's priors have. The others do nothing in it."""

    def parts(names: Iterable[str]) -> set[str]:
        every = {*map(states_of, terms), "innovations"}
        return {part for name in names for part in (every if name == "states" else {name})}

    stale: dict[str, Callable] = {}
    for step in [*steps, *steps]:
        if (declared := getattr(step, "declaration", None)) is None:
            stale.clear()
        elif getattr(step, "update", None) in {*updates, None}:
            for part in sorted(parts(declared.reads) & stale.keys()):
                name = part if part in VARIABLES else "states"
                if VARIABLES[name] in {*updates, "draw_states"}:
                    raise ValueError(
                        f"This sweep would give wrong draws: {name_of(step)} reads the {name}, "
                        f"which {name_of(stale[part])} has left stale. Put {VARIABLES[name]} "
                        "between the two."
                    )
            stale |= dict.fromkeys(parts(declared.integrates), step)
            stale = {part: by for part, by in stale.items() if part not in parts(declared.draws)}


def states_of(term: str) -> str:
    return f"{term}'s states"


def name_of(step: Callable) -> str:
    return getattr(step, "__name__", repr(step))
