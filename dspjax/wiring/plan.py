"""A model's plan: the moves and the Gibbs steps of its sweep, in order.

Narrow terms trade off against each other and against the noise, so they move as a group. Paths that
are alone or wide move one at a time. Last, the wide terms move with every state integrated out.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

from dspjax.mcmc.protocol import Step
from dspjax.moves import parameters, paths
from dspjax.moves.metropolis import Metropolis, Proposal
from dspjax.moves.runs import run
from dspjax.moves.sites import sites
from dspjax.moves.slides import slide
from dspjax.moves.target import Kernel
from dspjax.moves.trades import flip, trade
from dspjax.moves.whole import Shift, TurnPhi
from dspjax.noise.offset import Offset
from dspjax.noise.outliers import Outliers
from dspjax.terms.base import Term
from dspjax.terms.parameters import HalfNormal
from dspjax.terms.paths import Paths
from dspjax.terms.repeated import RepeatedRegression
from dspjax.wiring import steps
from dspjax.wiring.collapsed import Move
from dspjax.wiring.order import Declaration, name_of, states_of

if TYPE_CHECKING:
    from dspjax.wiring.model import Model

LONG_SERIES, SHORTEST_IN_WINDOWS = 512, 64
"""Beyond the first, a few trades in a sweep would leave most of the series without one."""
_PAPER_ORDER = "draw_indicators", "draw_h", "draw_precisions", "draw_phi", "draw_effects", "draw_mu"
# The collapsed moves integrate the precisions out, so those come first.
_COLLAPSED_ORDER = _PAPER_ORDER[2:] + _PAPER_ORDER[:2]


class Plan(tuple[Step, ...]):
    """The steps of a sweep. Printing it shows what each updates, and what it integrates out."""

    @property
    def names(self) -> list[str]:
        """Those of its steps, and of each kernel of its moves."""
        return [name for step in self for name in name_of(step).split(" + ")]

    def without(self, *names: str) -> Self:
        if unknown := [name for name in names if name not in self.names]:
            raise ValueError(
                f"The plan has no {unknown[0]!r}. Choose from {', '.join(self.names)}."
            )
        kept: list[Step] = []
        for step in self:
            if isinstance(step, Move):
                kernels = tuple(pair for pair in step.kernels if pair[0] not in names)
                kept += [dataclasses.replace(step, kernels=kernels)] if kernels else []
            elif name_of(step) not in names:
                kept.append(step)
        return type(self)(kept)

    def __repr__(self) -> str:
        rows = [("", "step", "updates", "integrates out")]
        for i, step in enumerate(self):
            declared = getattr(step, "declaration", Declaration(updates=("(not declared)",)))
            scope = getattr(step, "scope", "at once")
            name = name_of(step) + f", {scope}" * (scope != "at once")
            rows.append((str(i), name, ", ".join(declared.updates), ", ".join(declared.integrates)))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def default_steps(model: "Model") -> tuple[Step, ...]:
    terms = model.components
    last: list[Step] = [step for term in terms for step in term.steps]
    if any(term.shrinks_start or getattr(term, "shrunk", ()) for term in terms):
        last.append(steps.draw_initial_scales)
    last += [steps.draw_gates] * _has_gates(model) + [steps.draw_noise]
    if model.kernel == "gibbs":
        return *_prior_steps(model, _PAPER_ORDER), steps.draw_states, *last
    return steps.collapsed_moves, *_prior_steps(model, _COLLAPSED_ORDER), *last


def collapsed_moves(model: "Model") -> tuple[Move, ...]:
    terms, narrow = model.components, narrow_terms(model)
    wide = [i for i, term in enumerate(terms) if term.is_wide and not isinstance(term, Paths)]
    alone = [i for i in range(len(terms)) if i not in (*narrow, *wide)]
    moves = [
        move(model, _of_a_path(model, terms[i]), [i], noise=model.signal_is_path)
        for i in alone
        if (prior := terms[i].prior) and prior.separable
    ]
    if narrow:
        # The data know a sum of variances far better than its parts, so sds turn in pairs.
        turns = (parameters.turn,) * 3 * (_sds(model, narrow) + model.noise.collapses > 1)
        size = size_of(model, narrow, noise=True)
        walks = size if model.filters.parallel else 2 * size  # Each makes the sweep deeper.
        kernels: dict[str, Kernel] = {
            "terms": Metropolis(turns + (parameters.jump,) * (size > 0), walks=walks),
            "whole": Metropolis(_of_whole_priors(model, narrow)),
        }
        moves += [*_of_single_times(model, narrow), move(model, kernels, narrow, noise=True)]
    elif model.signal_is_path and isinstance(model.noise, Outliers):
        moves = _of_single_times(model, [0]) + moves  # Windows need states that are not stale.
    elif len(terms) == 1 and terms[0].shock_shape and _has_sites(model, alone):
        moves.append(move(model, _across_paths(model, terms[0]), [0], [0]))
    proposals = _of_whole_priors(model, wide) + (flip,) * _has_sites(model, wide)
    size = size_of(model, wide, noise=False)
    kernel = Metropolis(proposals, walks=size and max(size, 2))
    moves.append(move(model, {"wide_terms": kernel}, wide, range(len(terms))))
    return tuple(each for each in moves if each.kernels)


def narrow_terms(model: "Model") -> list[int]:
    if all(isinstance(term, Paths) for term in model.components):
        return []
    return [i for i, term in enumerate(model.components) if not term.is_wide]


def default_thin(model: "Model") -> int:
    """Enough for 4 chains of 1,000 draws to converge on the benchmarks' series."""
    if narrow_terms(model):
        return 3
    if not _is_collapsed(model):
        return 25
    first, *others = model.components
    if isinstance(first, RepeatedRegression):
        return 3
    return (
        5
        if model.response.shape[-1] < paths.LONG and not others and not getattr(first, "paths", ())
        else 8
    )


def default_warmup(model: "Model") -> int:
    if not _is_collapsed(model):
        return 5000
    if isinstance(model.components[0], RepeatedRegression):
        return 500
    return 3000 if _has_gates(model) else 500 if narrow_terms(model) else 1000


def _of_a_path(model: "Model", term: Term) -> dict[str, Kernel]:
    assert term.prior is not None
    noise = model.signal_is_path and model.noise.collapses
    kernels = paths.path_kernels(
        term.prior,
        term.length(model.response.shape[-1:]),
        model.filters,
        noise=noise,
        gate=getattr(term, "gates", None) is not None,
        unseen=isinstance(term, RepeatedRegression),
    )
    return {term.prefix + name: kernel for name, kernel in kernels.items()}


def _across_paths(model: "Model", term: Term) -> dict[str, Kernel]:
    if term.prior is None or not term.prior.separable:
        return {}
    return {
        "trades": Metropolis((trade,) * 4 * getattr(term, "is_collinear", False)),
        "slides": Metropolis((slide,) * 4 * paths.has_rare_shocks(term.prior, model.filters)),
    }


def _of_single_times(model: "Model", group: list[int]) -> list[Move]:
    """An accelerator takes windows all at once, where a whole series would be 2 T steps deep."""
    if not _has_sites(model, group):
        return []
    length, parallel = model.response.shape[-1], model.filters.parallel
    noise = model.noise.noise if isinstance(model.noise, Offset) else model.noise
    runs = (run,) * 3 * isinstance(noise, Outliers)
    if length > (SHORTEST_IN_WINDOWS if parallel else LONG_SERIES):
        kernels: dict[str, Kernel] = {"sites": sites, "trades": Metropolis((trade,) * 2 + runs)}
        whole = move(model, kernels, group, group, outliers=True)
        declared, passes = whole.declaration._replace(reads=("states",)), 2 if parallel else None
        return [dataclasses.replace(whole, scope="in windows", declaration=declared, passes=passes)]
    kernels = {"trades": Metropolis((trade,) * (3 if runs else 6) + runs)}
    if model.signal_is_path:
        return [move(model, kernels, group, group, outliers=True)]
    return [move(model, {"sites": sites, **kernels}, group, group, noise=True, outliers=True)]


def _of_whole_priors(model: "Model", group: Sequence[int]) -> tuple[Proposal, ...]:
    proposals: list[Proposal] = []
    shocked = [(term, term.prior) for i in group if (term := model.components[i]).prior]
    for source, (term, prior) in enumerate(shocked):
        own: list[Proposal] = [Shift(source)] * (prior.mu is None)
        own += [TurnPhi(source)] * (prior.local and "draw_phi" in prior.updates)
        proposals += own * min(math.prod(term.shock_shape), 2)
    return tuple(proposals)


def move(
    model: "Model",
    kernels: dict[str, Kernel],
    moved: Sequence[int],
    integrated: Sequence[int] | None = None,
    *,
    noise: bool = False,
    outliers: bool = False,
) -> Move:
    """With neither `integrated` nor `noise`, it goes path by path."""
    names, by_path = [term.name for term in model.components], integrated is None and not noise
    integrated = tuple(moved if integrated is None else integrated)
    stale = () if by_path else tuple(states_of(names[i]) for i in integrated)
    updates = [*(names[i] for i in moved), *["noise"] * (noise or outliers)]
    return Move(
        kernels=tuple(pair for pair in kernels.items() if pair[1] != Metropolis()),
        declaration=Declaration(
            reads=tuple(state for state in map(states_of, names) if state not in stale),
            integrates=(*stale, "innovations", "indicators", "precisions"),
            updates=tuple(updates),
        ),
        moved=tuple(moved),
        integrated=integrated,
        noise=noise,
        outliers=outliers,
        scope="path by path" if by_path else "at once",
        size=1 if by_path else size_of(model, moved, noise=noise),
    )


def with_terms(model: "Model", whole: Move, group: Sequence[int]) -> Move:
    """The same kernels on fewer terms. The states of the others are held."""
    fewer = move(
        model, dict(whole.kernels), group, group, noise=whole.noise, outliers=whole.outliers
    )
    declaration = fewer.declaration if whole.scope == "at once" else whole.declaration
    return dataclasses.replace(
        fewer, scope=whole.scope, passes=whole.passes, declaration=declaration
    )


def size_of(model: "Model", group: Sequence[int], *, noise: bool) -> int:
    """The number of parameters and backgrounds."""
    laws = [law for i in group for law in model.components[i].free_parameters.values()]
    others = sum(not isinstance(law, HalfNormal) for law in laws)
    return _sds(model, group) + others + (noise and model.noise.collapses)


def _sds(model: "Model", group: Sequence[int]) -> int:
    terms = [model.components[i] for i in group]
    own = sum(isinstance(law, HalfNormal) for term in terms for law in term.parameters.values())
    return own + sum(
        math.prod(t.shock_shape) for t in terms if t.prior and t.prior.background is not None
    )


def _prior_steps(model: "Model", order: tuple[str, ...]) -> list[Step]:
    """Priors share the steps of these names. One with a step of its own keeps its own order."""
    order = (*order, "draw_background")
    updates = dict(enumerate(term.updates for term in model.components))
    apart = {i: names for i, names in updates.items() if not set(names) <= set(order)}
    shared = {i: names for i, names in updates.items() if i not in apart}
    return [
        *(
            steps.prior_step(name, tuple(shared)) if apart else getattr(steps, name)
            for name in order
            if any(name in names for names in shared.values())
        ),
        *(steps.prior_step(name, (i,)) for i, names in apart.items() for name in names),
    ]


def _has_sites(model: "Model", group: Sequence[int]) -> bool:
    return any((prior := model.components[i].prior) and prior.local for i in group)


def _is_collapsed(model: "Model") -> bool:
    """A prior that ties its paths together has the Gibbs steps alone."""
    priors = (term.prior for term in model.components if term.prior is not None)
    return model.kernel == "collapsed" and all(prior.separable for prior in priors)


def _has_gates(model: "Model") -> bool:
    return any(getattr(term, "gates", None) for term in model.components)
