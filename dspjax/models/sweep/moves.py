"""Which Metropolis moves a sum of terms gets. Each runs with some of the states integrated out.

Terms with a small state vector ("narrow" ones) trade off against each other and against the noise,
so they move as a group. Paths that are alone or numerous move one at a time. Last, the "wide" terms
move with every state integrated out.

A shock is an innovation under a shrinkage prior, and h is its log variance, with the mean mu and
the persistence phi. A prior is "local" if a move may change one h_t alone. A "background" is a
normal summand of the innovations, of constant variance. "The paper" is Kowal, Matteson and Ruppert
(2019).
"""

import math
from collections.abc import Sequence

from dspjax.models.sweep.collapsed import Move, Scope
from dspjax.models.sweep.order import Declaration, states_of
from dspjax.models.sweep.state import TermSum
from dspjax.models.sweep.targets import free_parameters
from dspjax.moves import knots, parameters, paths
from dspjax.moves.flips import flip
from dspjax.moves.metropolis import Metropolis, Proposal
from dspjax.moves.runs import run
from dspjax.moves.sites import sites
from dspjax.moves.slides import nudge, slide
from dspjax.moves.target import Kernel
from dspjax.moves.whole import Shift, TurnPhi
from dspjax.noise.in_model import learns_sigma, outliers_in
from dspjax.noise.offset import Known
from dspjax.noise.outliers import Outliers
from dspjax.terms.parameters import HalfNormal
from dspjax.terms.paths import Curve, Paths

KERNELS = "sites", "trades", "terms", "whole", "wide_terms", "slides"
"""The names of the kernels that this file gives a model if its terms or noise call for them."""
LONG_SERIES = 512
"""Beyond this length a few proposals would leave most times untouched, so they run in windows."""
SHORTEST_IN_WINDOWS = 64
"""The same threshold for parallel filters, which take all the windows at once."""


def moves_of(model: TermSum) -> tuple[Move, ...]:
    """Return the moves of a model's collapsed sweep, in order."""
    if isinstance(model.components[0], Curve):
        moves = [_spline_move(model)]
    else:
        moves = [*_narrow_and_path_moves(model), _wide_move(model)]
    return tuple(move for move in moves if move.kernels)


def narrow_terms(model: TermSum) -> list[int]:
    """Return the indices of the terms that move as a group. The paper's models have none."""
    if all(isinstance(term, Paths) for term in model.components):
        return []
    return [i for i, term in enumerate(model.components) if not term.is_wide]


def has_gates(model: TermSum) -> bool:
    """Say whether any path can be switched off."""
    return any(isinstance(term, Paths) and term.gates for term in model.components)


def _narrow_and_path_moves(model: TermSum) -> list[Move]:
    narrow, terms = narrow_terms(model), enumerate(model.components)
    alone = {i: term for i, term in terms if isinstance(term, Paths) and i not in narrow}
    scope: Scope = "at once" if model.signal_is_path else "path by path"
    by_path = [
        _move(model, _path_kernels(model, term), [i], scope=scope, noise=model.signal_is_path)
        for i, term in alone.items()
        if term.prior and term.prior.separable
    ]
    if narrow:
        return [*by_path, *_single_time_moves(model, narrow), _group_move(model, narrow)]
    if model.signal_is_path and isinstance(model.noise, Outliers):
        # These come first, since windows condition on states that must not be stale.
        return [*_single_time_moves(model, [0]), *by_path]
    if len(model.components) == 1 and _slides_shocks(model, alone[0]):
        return [*by_path, _move(model, {"slides": Metropolis((slide,) * 4)}, [0])]
    return by_path


def _group_move(model: TermSum, narrow: list[int]) -> Move:
    """Move the parameters of the narrow terms and the noise, and then each prior as a whole."""
    is_sd, proposals = _parameters(model, narrow, noise=True), list[Proposal]()
    if sum(is_sd) > 1:
        # The data know a sum of variances far better than its parts, so pairs of sds are rotated.
        proposals += [parameters.turn] * 3
    if size := len(is_sd):
        proposals.append(parameters.jump)
    walks = size if model.filters.parallel else 2 * size  # Each makes a parallel sweep deeper.
    kernels: dict[str, Kernel] = {
        "terms": Metropolis(tuple(proposals), walks=walks),
        "whole": Metropolis(_whole_prior_proposals(model, narrow)),
    }
    return _move(model, kernels, narrow, noise=True)


def _wide_move(model: TermSum) -> Move:
    terms = model.components
    wide = [i for i, term in enumerate(terms) if term.is_wide and not isinstance(term, Paths)]
    proposals = _whole_prior_proposals(model, wide)
    if _has_local_h(model, wide):
        proposals += (flip,)
    size = len(_parameters(model, wide, noise=False))
    kernel = Metropolis(proposals, walks=max(size, 2) if size else 0)
    return _move(model, {"wide_terms": kernel}, wide, range(len(terms)))


def _spline_move(model: TermSum) -> Move:
    prior, proposals = model.components[0].prior, list[Proposal]()
    assert prior is not None
    if prior.local:
        proposals += [knots.tent] * knots.TENTS
    if prior.mu is None:
        proposals.append(Shift(0))
    kernel = Metropolis(tuple(proposals), walks=len(_parameters(model, [0], noise=True)))
    return _move(model, {"whole": kernel}, [0], noise=True)


def _path_kernels(model: TermSum, term: Paths) -> dict[str, Kernel]:
    assert term.prior is not None
    kernels = paths.path_kernels(
        term.prior,
        model.times,
        model.filters,
        noise=model.signal_is_path and learns_sigma(model.noise),
        gate=term.gates is not None,
        unseen=model.measurements is not None,
    )
    return {term.prefix + name: kernel for name, kernel in kernels.items()}


def _slides_shocks(model: TermSum, term: Paths) -> bool:
    """Say whether a regression's shocks are so rare that they should be slid along in time."""
    prior = term.prior
    if prior is None or not (term.shock_shape and prior.local and prior.separable):
        return False
    return paths.has_rare_shocks(prior, model.filters)


def _single_time_moves(model: TermSum, group: list[int]) -> list[Move]:
    """Return the move, if there is one, of the h and the outliers at single times."""
    if not _has_local_h(model, group):
        return []
    if isinstance(model.noise, Known):
        # In a panel's common terms, conditioning on autocorrelated errors halves the compile time.
        group = [i for i in group if not model.components[i].is_error]
    # A trade explains a run of odd points afresh, as outliers or as level shifts.
    # Parallel windows get no further passes at a large shift, so nudges settle its date instead.
    proposals = (run,) * 3 + ((nudge, nudge) if model.filters.parallel else ())
    trades = Metropolis(proposals if outliers_in(model.noise) else ())
    kernels: dict[str, Kernel] = {"sites": sites, "trades": trades}
    if len(model.response) > (SHORTEST_IN_WINDOWS if model.filters.parallel else LONG_SERIES):
        return [_move(model, kernels, group, scope="in windows", outliers=True)]
    if model.signal_is_path:
        return [_move(model, {"trades": trades}, group, outliers=True)]
    return [_move(model, kernels, group, noise=True, outliers=True)]


def _whole_prior_proposals(model: TermSum, group: Sequence[int]) -> tuple[Proposal, ...]:
    """Return the proposals that change mu or phi together with all of a prior's h."""
    proposals: list[Proposal] = []
    shocked = [(term, term.prior) for i in group if (term := model.components[i]).prior]
    for source, (term, prior) in enumerate(shocked):
        own: list[Proposal] = [Shift(source)] if prior.mu is None else []
        if prior.local and "draw_phi" in prior.updates:
            own.append(TurnPhi(source))
        proposals += own * min(math.prod(term.shock_shape), 2)
    return tuple(proposals)


def _move(
    model: TermSum,
    kernels: dict[str, Kernel],
    moved: Sequence[int],
    integrated: Sequence[int] | None = None,
    *,
    scope: Scope = "at once",
    noise: bool = False,
    outliers: bool = False,
) -> Move:
    """Make a `Move` and its declaration. By default the moved terms are those integrated out."""
    names, by_path = [term.name for term in model.components], scope == "path by path"
    integrated = tuple(moved if integrated is None else integrated)
    stale = () if by_path else tuple(states_of(names[i]) for i in integrated)
    fresh = tuple(state for state in map(states_of, names) if state not in stale)
    updates = [names[i] for i in moved] + (["noise"] if noise or outliers else [])
    return Move(
        kernels=tuple((name, kernel) for name, kernel in kernels.items() if kernel != Metropolis()),
        declaration=Declaration(
            reads=("states",) if scope == "in windows" else fresh,
            integrates=(*stale, "innovations", "indicators", "precisions"),
            updates=tuple(updates),
        ),
        moved=tuple(moved),
        integrated=integrated,
        noise=noise,
        outliers=outliers,
        scope=scope,
        size=1 if by_path else len(_parameters(model, moved, noise=noise)),
    )


def _parameters(model: TermSum, group: Sequence[int], *, noise: bool) -> list[bool]:
    """Say of each parameter that a move may change whether it is a standard deviation.

    They are those of some terms, of their priors' backgrounds, and with `noise` the noise's sd.
    """
    is_sd = [True] if noise and learns_sigma(model.noise) else []
    for term in (model.components[i] for i in group):
        is_sd += [isinstance(law, HalfNormal) for law in free_parameters(term).values()]
        if term.prior is not None and term.prior.background is not None:
            is_sd += [True] * math.prod(term.shock_shape)
    return is_sd


def _has_local_h(model: TermSum, group: Sequence[int]) -> bool:
    """Say whether any of these terms has a prior whose h can move at a single time."""
    return any((prior := model.components[i].prior) and prior.local for i in group)
