"""What a step reads, draws and integrates out, so that a sweep in a wrong order is an error.

A step is a function `(state, key) -> state`, and a sweep is a list of steps that is run repeatedly.
A step that integrates a variable out leaves its value stale. No step may read it until another has
drawn it anew, and a value that is stale at the end of one sweep is still so in the next.

The "states" are the terms' latent paths. The "indicators" pick a normal component for each log
squared innovation, and the "precisions" are the Polya-Gamma variables of a shrinkage prior.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

VARIABLES = {
    "states": "draw_states",
    "indicators": "draw_indicators",
    "precisions": "draw_precisions",
}
"""The variables that a step can integrate out, each with the name of the step that draws it."""

AnyStep = TypeVar("AnyStep", bound=Callable)


class Declaration(NamedTuple):
    """How one step treats the `VARIABLES`.

    In place of all the "states", a `Move` may name those of single terms, or the "innovations".
    """

    reads: tuple[str, ...] = ()
    """The variables that the step conditions on."""
    draws: tuple[str, ...] = ()
    """The variables that it draws anew, whatever their old values."""
    integrates: tuple[str, ...] = ()
    """The variables that it integrates out, and so leaves stale."""
    updates: tuple[str, ...] = ()
    """All that it changes, in words, for the printed plan."""


def declare(
    *,
    reads: Iterable[str] = (),
    draws: Iterable[str] = (),
    integrates: Iterable[str] = (),
    updates: Iterable[str] = (),
) -> Callable[[AnyStep], AnyStep]:
    """Return a decorator that tells a sweep what a step reads, draws and integrates out.

    `reads`, `draws` and `integrates` each list some of "states", "indicators" and "precisions". A
    step with no declaration is trusted to draw whatever it needs. `updates` names anything else
    that the step changes, for the printed plan.
    """
    reads, draws, integrates, updates = (
        (names,) if isinstance(names, str) else tuple(names)
        for names in (reads, draws, integrates, updates)
    )
    if unknown := {*reads, *draws, *integrates} - VARIABLES.keys():
        raise ValueError(f"A step cannot declare {min(unknown)!r}. Choose from {list(VARIABLES)}.")

    declaration = Declaration(reads, draws, integrates, updates=(*draws, *updates))

    def declared(step: AnyStep) -> AnyStep:
        step.declaration = declaration  # type: ignore[attr-defined]
        return step

    return declared


def check_order(steps: Sequence[Callable], updates: set[str], terms: Sequence[str]) -> None:
    """Refuse a sweep in which a step reads a variable that an earlier one has left stale.

    Args:
        steps: The steps of the sweep, in order.
        updates: The names of the Gibbs steps that the model's priors have. Any other step of a
            prior does nothing in this model, and so is passed over.
        terms: The names of the model's terms.
    """

    def parts(names: Iterable[str]) -> set[str]:
        every = {*map(states_of, terms), "innovations"}
        return {part for name in names for part in (every if name == "states" else {name})}

    stale: dict[str, Callable] = {}  # Each stale variable, with the step that left it so.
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
    """Return the name under which a declaration refers to the states of one term."""
    return f"states of {term}"


def name_of(step: Callable) -> str:
    """Return the name of a step, as a plan or an error shows it."""
    return getattr(step, "__name__", repr(step))
