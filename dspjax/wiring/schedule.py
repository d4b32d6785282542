"""The steps that make up a model's sweep, and how many sweeps a default fit takes."""

from typing import Any

from dspjax.mcmc.protocol import Step
from dspjax.moves.sweep import LONG
from dspjax.wiring import steps
from dspjax.wiring.collapsed import narrow_group

_PAPER_ORDER = "draw_indicators", "draw_h", "draw_precisions", "draw_phi", "draw_effects", "draw_mu"
# The collapsed moves integrate the precisions out, so those come first.
_COLLAPSED_ORDER = _PAPER_ORDER[2:] + _PAPER_ORDER[:2]


def default_steps(model: Any) -> tuple[Step, ...]:
    """The steps of one sweep, in order."""
    last: list[Step] = [step for term in model.components for step in term.steps]
    if any(term.shrinks_start or getattr(term, "shrunk", ()) for term in model.components):
        last.append(steps.draw_initial_scales)
    if _has_gates(model):
        last.append(steps.draw_gates)
    last.append(steps.draw_noise)
    if model.kernel == "gibbs":
        return *_prior_steps(model, _PAPER_ORDER), steps.draw_states, *last
    return steps.collapsed_moves, *_prior_steps(model, _COLLAPSED_ORDER), *last


def default_thin(model: Any) -> int:
    """Enough for 4 chains of 1,000 draws to converge on the benchmarks' series."""
    if narrow_group(model):
        return 3
    if not _is_collapsed(model):
        return 25
    first, *others = model.components
    return 5 if model.response.shape[-1] < LONG and not others and not first.paths else 8


def default_warmup(model: Any) -> int:
    if not _is_collapsed(model):
        return 5000
    return 3000 if _has_gates(model) else 500 if narrow_group(model) else 1000


def _prior_steps(model: Any, order: tuple[str, ...]) -> list[Step]:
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


def _is_collapsed(model: Any) -> bool:
    """A prior that ties its paths together has the Gibbs steps alone."""
    priors = (term.prior for term in model.components if term.prior is not None)
    return model.kernel == "collapsed" and all(prior.separable for prior in priors)


def _has_gates(model: Any) -> bool:
    return any(getattr(term, "gates", None) for term in model.components)
