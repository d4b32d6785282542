"""A test that a step leaves the joint distribution of parameters and data invariant.

A step is a function (state, key) -> state. The test follows Geweke (2004), but with many short
chains (replicates) in place of one long one. Each starts at an exact draw from the joint
distribution, and alternates new data with the step. If the step is right, the end has the
distribution of the start, however slowly the chain mixes.

Each statistic is replaced by its rank u among all starts and ends, so heavy tails do no harm. With
d the change of u (location), or of (u - 1/2)^2 (spread), within a replicate, the ratio
sum(d) / sqrt(sum(d^2)) is standard normal in the limit.
"""

import dataclasses
from collections.abc import Callable
from statistics import NormalDist
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dspjax.checks import check_count
from dspjax.mcmc.protocol import Recorded, Sampler, State, Step
from dspjax.mcmc.steps import apply, compose
from dspjax.mcmc.trees import leaves_by_name
from dspjax.ownership import key_for
from dspjax.pytree import strongly_typed
from dspjax.random.keys import fast_key

Statistics: TypeAlias = Callable[[State], dict[str, Array]]

_ROUNDING, _ROUNDING_IN_FLOAT32 = 1e-13, 1e-6
"""Values whose relative difference is smaller count as the same."""
_UNMOVED = "never moved"


@dataclasses.dataclass(frozen=True, repr=False)
class JointTestResult:
    """The outcome of the test, which is true if it passed. Printing it lists the worst first."""

    z_scores: dict[str, float]
    """The z-score farthest from zero of each statistic. It is infinite for a NaN or a stuck one."""
    details: dict[str, str]
    """The comparison that gave each entry of `z_scores`, in words."""
    threshold: float
    """The largest |z| that passes, given the number of comparisons."""

    @property
    def passed(self) -> bool:
        """Whether every z-score is within the threshold."""
        return all(abs(z) <= self.threshold for z in self.z_scores.values())

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        verdict = "passed" if self.passed else "FAILED"
        width = max(map(len, self.z_scores))
        rows = [
            f"  {name:{width}}  z = {z:+6.2f}  {self.details[name]}"
            for name, z in sorted(self.z_scores.items(), key=lambda item: -abs(item[1]))
        ]
        return "\n".join([f"Joint-distribution test {verdict} (limit {self.threshold:.2f})", *rows])


def joint_distribution_test(
    model: Sampler | Callable[[Array], State],
    key: Array,
    *,
    simulate: Callable[[Array], State] | None = None,
    step: Step | None = None,
    redraw_data: Step | None = None,
    statistics: Statistics | None = None,
    replicates: int = 4000,
    rounds: int = 10,
    false_alarm: float = 1e-3,
) -> JointTestResult:
    """Test that a step leaves the joint distribution of the parameters and the data invariant.

    `step` is by default the model's sweep, which is one whole MCMC iteration. A correct step fails
    with probability `false_alarm`. Each of `replicates` chains runs the step `rounds` times.
    `model` is a model, or a function `key -> state` that draws parameters and data from the prior.
    A `Gibbs` sampler needs such a function as `simulate`, which also stands in for a model's own.
    `redraw_data` draws the data given the rest, and `statistics` maps a state to named arrays. They
    default to the model's own and to what it records; with no model, to nothing and to all leaves.
    A step that moves none of the statistics fails.

    Returns:
        A result that is true if the test passed, with the `z_scores` of the statistics.

    Examples:
        >>> import jax
        >>> def halve(x, key):  # wrong: it does not keep x normal with variance 1
        ...     return x / 2
        >>> bool(dsp.joint_distribution_test(jax.random.normal, jax.random.key(0), step=halve))
        False
    """
    check_count("replicates", replicates, least=100)
    check_count("rounds", rounds, least=1)
    if not 0 < false_alarm < 1:
        raise ValueError(f"false_alarm must lie between 0 and 1, but it is {false_alarm}.")
    sampler = model if isinstance(model, Sampler) else None

    def replicate(sampler: Sampler | None, key: Array) -> Recorded:
        prior_key, chain_key, record_key = jax.random.split(key, 3)
        start = simulate or (model if sampler is None else sampler.simulate)
        assert callable(start)
        state = strongly_typed(start(key_for(start, prior_key)))
        if sampler is None and isinstance(getattr(state, "model", None), Sampler):
            sampler = state.model
        # The step comes last, so the statistics see how it left the parameters beside the data.
        halves = [_half_round(each) for each in _redraw_and_step(sampler, redraw_data, step)]

        def move(i: Array, state: State) -> State:
            keys = jax.random.split(jax.random.fold_in(chain_key, i // 2))
            return lax.switch(i % 2, halves, state, keys[i % 2])

        def move_and_measure(state: State, span: Array) -> tuple[State, Recorded]:
            state = lax.fori_loop(span[0], span[1], move, state)
            if statistics is not None:
                return state, statistics(state)
            if sampler is None:
                return state, leaves_by_name(state)
            return state, _variables_with_a_prior(sampler, state, record_key)

        # It measures at the start, and on either side of the last step to see what that moves.
        last = 2 * rounds - 1
        spans = jnp.array([[0, 0], [0, last], [last, last + 1]])
        return lax.scan(move_and_measure, state, spans)[1]

    @jax.jit
    def replicate_all(sampler: Sampler | None, key: Array) -> Recorded:
        keys = jax.random.split(fast_key(key), replicates)
        return lax.map(lambda key: replicate(sampler, key), keys)

    # A model's own sweep must move all that its prior varies. Any other step must move something.
    must_move_all = step is None and sampler is not None and sampler.custom_steps is None
    return _compare(replicate_all(sampler, key), false_alarm, must_move_all)


def _redraw_and_step(
    model: Sampler | None, redraw_data: Step | None, step: Step | None
) -> tuple[Step, Step]:
    if model is not None:
        return redraw_data or model.redraw_data, step or model.step
    if step is None:
        raise TypeError("There is no model to take a sweep from. Pass the step as step=.")
    return redraw_data or compose(), step


def _half_round(step: Step) -> Step:
    return lambda state, key: strongly_typed(apply(step, state, key))


def _variables_with_a_prior(model: Sampler, state: State, key: Array) -> Recorded:
    """Return what the model records, other than the statistics of its sampler."""
    omitted = {name for name, entry in model.variables.items() if entry.group == "sample_stats"}
    return {name: value for name, value in model.record(state, key).items() if name not in omitted}


def _compare(measured: Recorded, false_alarm: float, must_move_all: bool) -> JointTestResult:
    """Judge statistics of the shape (replicate, 3, ...), with Bonferroni's correction.

    The three values are those at the start, before the last step and after it.
    """
    if not measured:
        raise ValueError("There are no statistics to compare. Return a dict of named arrays.")
    z_scores, details, comparisons, has_moved = {}, {}, 0, False
    for name, triples in measured.items():
        rounding = _ROUNDING_IN_FLOAT32 if triples.dtype == np.float32 else _ROUNDING
        values = np.array(triples, np.float64)
        has_moved |= not _same(values[:, 1], values[:, 2], rounding)
        scores = _z_scores(values[:, ::2], rounding)
        is_fixed = _same(values[:, 0], values[0, 0], rounding)
        if must_move_all and _UNMOVED in scores and not is_fixed:
            scores = {f"{_UNMOVED}, though it is not fixed": np.inf}
        comparisons += len(scores)
        details[name] = max(scores, key=lambda label: abs(scores[label]))
        z_scores[name] = scores[details[name]]
    if not has_moved:
        z_scores["(the step)"], details["(the step)"] = np.inf, "moved none of the statistics"
    return JointTestResult(z_scores, details, -NormalDist().inv_cdf(false_alarm / comparisons / 2))


def _same(first: np.ndarray, second: np.ndarray, rounding: float) -> bool:
    return np.allclose(first, second, rtol=rounding, atol=0, equal_nan=True)


def _z_scores(values: np.ndarray, rounding: float = _ROUNDING) -> dict[str, float]:
    """Compare the starts and ends of one statistic, which have the shape (replicate, 2, ...)."""
    from scipy.stats import rankdata  # slow to import

    labels = [
        f" of element {list(index)}" if index else "" for index in np.ndindex(values.shape[2:])
    ]
    values = values.reshape(len(values), 2, -1)
    values[:, :, np.isnan(values).all(axis=(0, 1))] = 0  # a missing observation
    if np.isnan(values).any():
        where = "the prior draws" if np.isnan(values[:, 0]).any() else "the chains"
        return {f"NaN in {where}": np.inf}
    # Ranks would turn the rounding of a constant into a trend.
    unmoved = np.isclose(values[:, 1], values[:, 0], rtol=rounding, atol=0)
    if unmoved.all():
        return {_UNMOVED: 0.0}
    values[:, 1][unmoved] = values[:, 0][unmoved]
    pooled = values.reshape(2 * len(values), -1)
    ranks = ((rankdata(pooled, axis=0) - 0.5) / len(pooled)).reshape(values.shape)
    scores = {}
    for aspect, score in (("location", ranks), ("spread", (ranks - 0.5) ** 2)):
        changes = dict(zip(labels, (score[:, 1] - score[:, 0]).T, strict=True))
        if len(changes) > 1:
            changes[" of all elements"] = sum(changes.values())
        for label, change in changes.items():
            scores[aspect + label] = float(change.sum() / (np.linalg.norm(change) or 1))
    return scores
