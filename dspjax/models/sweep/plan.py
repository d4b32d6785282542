"""The plan of a sweep: its Metropolis moves and its Gibbs steps, in order, and how it is run.

A sweep is one iteration of the sampler, and a step is a function `(state, key) -> state`. A move is
a step that runs Metropolis kernels with some states integrated out, or "collapsed". "The paper" is
Kowal, Matteson and Ruppert (2019), whose sweep has only Gibbs steps.
"""

import dataclasses
from collections.abc import Sequence
from typing import Self

import jax
from jax import Array

from dspjax.compilation import as_a_kernel
from dspjax.mcmc.protocol import Step
from dspjax.mcmc.steps import compose
from dspjax.models.sweep import adoption, steps
from dspjax.models.sweep.collapsed import Move
from dspjax.models.sweep.moves import KERNELS, has_gates, moves_of, narrow_terms
from dspjax.models.sweep.order import Declaration, check_order, name_of
from dspjax.models.sweep.state import State, TermSum
from dspjax.moves.paths import LONG
from dspjax.ownership import is_ours
from dspjax.pytree import strongly_typed
from dspjax.random.keys import fast_key
from dspjax.terms.paths import Paths

_PAPER_ORDER = "draw_indicators", "draw_h", "draw_precisions", "draw_phi", "draw_effects", "draw_mu"
# The collapsed moves integrate the Polya-Gamma precisions out, so the precisions are drawn next.
_COLLAPSED_ORDER = _PAPER_ORDER[2:] + _PAPER_ORDER[:2]


class Plan(tuple[Step, ...]):
    """The steps of a sweep. Printing it shows what each updates, and what it integrates out."""

    @property
    def names(self) -> list[str]:
        """The names of the plan's Gibbs steps, and of each kernel of its moves."""
        return [name for step in self for name in name_of(step).split(" + ")]

    def without(self, *names: str) -> Self:
        """Return the plan with the steps and the kernels of these `names` left out.

        A move that only other models have may be named too, so that one call serves many models.
        """
        if unknown := [name for name in names if name not in (*self.names, *KERNELS)]:
            raise ValueError(
                f"The plan has no {unknown[0]!r}. Choose from {', '.join(self.names)}."
            )
        kept: list[Step] = []
        for step in self:
            if isinstance(step, Move):
                if kernels := tuple(pair for pair in step.kernels if pair[0] not in names):
                    kept.append(dataclasses.replace(step, kernels=kernels))
            elif name_of(step) not in names:
                kept.append(step)
        return type(self)(kept)

    def __repr__(self) -> str:
        rows = [("", "step", "updates", "integrates out")]
        for i, step in enumerate(self):
            declared = getattr(step, "declaration", Declaration(updates=("(not declared)",)))
            name = name_of(step)
            if isinstance(step, Move) and step.scope != "at once":
                name += f", {step.scope}"
            rows.append((str(i), name, ", ".join(declared.updates), ", ".join(declared.integrates)))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def default_steps(model: TermSum) -> tuple[Step, ...]:
    """Return the steps of a model's own sweep, with `collapsed_moves` standing for its moves."""
    last: list[Step] = [step for term in model.components for step in term.steps]
    if any(sampler.start_prior for sampler in model.samplers):
        last.append(steps.draw_initial_scales)
    if has_gates(model):
        last.append(steps.draw_gates)
    last.append(steps.draw_noise)
    if model.kernel == "gibbs":
        return *_prior_steps(model, _PAPER_ORDER), steps.draw_states, *last
    return steps.collapsed_moves, *_prior_steps(model, _COLLAPSED_ORDER), *last


def plan_of(model: TermSum, chosen: Sequence[Step] | None = None) -> Plan:
    """Return the `chosen` steps, or else the default ones, with each move listed by itself."""
    listed: list[Step] = []
    for step in default_steps(model) if chosen is None else chosen:
        listed += [*moves_of(model), steps.draw_states] if step is steps.collapsed_moves else [step]
    return Plan(listed)


def sweep(state: State, key: Array, plan: Plan | None = None) -> State:
    """Check a plan's order, and run each step once. The default is the state's model's plan."""
    model = state.model
    plan = plan_of(model) if plan is None else plan
    updates = {name for sampler in model.samplers for name in sampler.updates}
    check_order(plan, updates, [term.name for term in model.components])
    state, key = adoption.on_current_data(strongly_typed(state), fast_key(key))
    for step, own_key in zip(plan, jax.random.split(key, len(plan)), strict=True):
        if is_ours(step) and hasattr(step, "declaration"):
            # No built-in step changes y, so each can skip checking whether y has changed.
            state = as_a_kernel(compose(getattr(step, "unchecked", step), _typed), state, own_key)
        else:
            state = strongly_typed(compose(step, adoption.settle)(state, own_key))
    return state


def default_thin(model: TermSum) -> int:
    """Return the thinning with which 4 chains of 1,000 draws converged in the benchmarks."""
    if narrow_terms(model):
        return 3
    if not _is_collapsed(model):
        return 25
    if model.measurements is not None:
        return 3
    first, *others = model.components
    is_one_path = not others and not (isinstance(first, Paths) and first.paths)
    return 5 if is_one_path and len(model.response) < LONG else 8


def default_warmup(model: TermSum) -> int:
    """Return the number of warm-up sweeps that sufficed on the benchmarks' series."""
    if not _is_collapsed(model):
        return 5000
    if model.measurements is not None:
        return 500
    if has_gates(model):
        return 3000
    return 500 if narrow_terms(model) else 1000


def _prior_steps(model: TermSum, order: tuple[str, ...]) -> list[Step]:
    """List the Gibbs steps of all the priors.

    Priors whose steps all have the standard names share those steps, in this `order`. Any other
    prior runs its steps by itself, in its own order.
    """
    order = (*order, "draw_background")
    updates = dict(enumerate(sampler.updates for sampler in model.samplers))
    apart = {i: names for i, names in updates.items() if not set(names) <= set(order)}
    standard = {i: names for i, names in updates.items() if i not in apart}
    listed = [
        steps.prior_step(name, tuple(standard)) if apart else getattr(steps, name)
        for name in order
        if any(name in names for names in standard.values())
    ]
    return listed + [steps.prior_step(name, (i,)) for i, names in apart.items() for name in names]


def _is_collapsed(model: TermSum) -> bool:
    """Say whether the sweep has collapsed moves. A prior that ties its paths together has none."""
    priors = (term.prior for term in model.components if term.prior is not None)
    return model.kernel == "collapsed" and all(prior.separable for prior in priors)


def _typed(state: State, key: Array) -> State:
    return strongly_typed(state)
