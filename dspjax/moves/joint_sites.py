"""A Metropolis step on every shock's h and every outlier in turn, with all states integrated out.

This is `sites` for a `System`. At each time, what later data say is a few further observations of
the state. Against them and y_t, a change d in the variance along one direction changes the log
likelihood by (d b^2 / (1 + d a) - log(1 + d a)) / 2, and one elimination gives every a and b.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from dspjax.compilation import one_kernel
from dspjax.devices import platform
from dspjax.elementary import log
from dspjax.moves.reshapes import typical_h
from dspjax.moves.scene import Scene, Source, Spikes
from dspjax.priors.base import Prior, PriorState
from dspjax.random.variates import normal, uniform
from dspjax.statespace.joint import FINEST, MARGIN
from dspjax.statespace.system import System, diagonal
from dspjax.statespace.windows import Ends

_ADJUST, _SWITCH = 3.0, (9.0, 18.0)
"""One step adjusts an h. The other, within these limits, spans the way from calm to a shock."""


class Offers(NamedTuple):
    """For each time and direction, a change of variance and the log likelihood ratio it must beat.

    The bar depends on whether the time before has just moved.
    """

    changes: Array
    bars: Array
    bars_if_moved: Array


def move_sites(scene: Scene, key: Array) -> tuple[Scene, Array]:
    """The new scene, and which offers were taken."""
    *keys, spike_key = jax.random.split(key, len(scene.sources) + 1)
    made = list(map(_offer_h, scene.sources, keys))
    made += [_offer_spikes(scene.spikes, scene.seen, spike_key)] if scene.spikes else []
    changes, *bars = jax.tree.map(lambda *parts: jnp.hstack(parts), *(own for _, own in made))
    offers = Offers(changes, *(jnp.where(scene.free[:, None], bar, jnp.inf) for bar in bars))
    entries = tuple(entry for source in scene.sources for entry in source.entries)
    taken = judge(scene.system, offers, entries, scene.ends)
    parts = jnp.split(taken, np.cumsum([own.changes.shape[1] for _, own in made])[:-1], axis=1)
    h, factors = scene.moving
    moved = [
        jnp.where(part.reshape(new.shape), new, old)
        for part, (new, _), old in zip(parts, made, [*h, factors], strict=False)
    ]
    return scene.at(moved[: len(h)], scene.spikes and moved[-1]), taken


def _offer_h(source: Source, key: Array) -> tuple[Array, Offers]:
    """New values of h, and the offers that they make."""
    h, (size_key, step_key, accept_key) = source.state.h, jax.random.split(key, 3)
    reach = jnp.clip(0.7 * (typical_h(source.state) - source.state.mu), *_SWITCH)
    sizes = jnp.where(uniform(size_key, h.shape) < 0.5, _ADJUST, reach)
    proposed = h + sizes * normal(step_key, h.shape)
    bars = log(uniform(accept_key, h.shape)) - prior_ratios(source.prior, source.state, proposed)
    changes = source.variances_at(proposed) - source.variances_at(h)
    return proposed, Offers(changes, *(bar.reshape(changes.shape) for bar in bars))


def prior_ratios(prior: Prior, state: PriorState, proposed: Array) -> Array:
    """The log prior ratio at each t, if h_(t-1) stays and if it moves."""
    befores = jnp.stack([state.previous, state.replace(h=proposed).previous])
    to_old = prior.log_transition(state, befores, jnp.broadcast_to(state.h, befores.shape))
    to_new = prior.log_transition(state, befores, jnp.broadcast_to(proposed, befores.shape))
    onward = to_old[1, 1:] - to_old[0, 1:]
    return to_new - to_old + jnp.concatenate([onward, jnp.zeros_like(proposed[:1])])


def _offer_spikes(spikes: Spikes, seen: Array, key: Array) -> tuple[Array, Offers]:
    """New factors: none half of the time, and otherwise one from the prior of an outlier."""
    choice_key, accept_key = jax.random.split(key)
    chances = jnp.append(0.5, spikes.probabilities[1:] / spikes.probabilities[1:].sum() / 2)
    mark, proposed, total = uniform(choice_key, seen.shape), jnp.ones(seen.shape), chances[0]
    for chance, choice in zip(chances[1:], spikes.choices[1:].tolist(), strict=True):
        proposed, total = jnp.where((mark > total) & (chance > 0), choice, proposed), total + chance
    proposed = jnp.where(seen, proposed, spikes.factors)
    odds = jnp.log(spikes.probabilities[1:].sum() / spikes.probabilities[0])
    gained = (proposed > 1).astype(float) - (spikes.factors > 1)
    bars = (log(uniform(accept_key, seen.shape)) - odds * gained)[:, None]
    return proposed, Offers(((proposed / spikes.factors) ** 2 - 1)[:, None], bars, bars)


@one_kernel
def judge(
    system: System, offers: Offers, entries: tuple[int, ...], ends: Ends | None = None
) -> Array:
    """Which offers are taken. They are on these entries' innovations, and any last on the noise.

    That one's change is a multiple of the noise's variance. The system has no columns.
    """
    size, count = system.loadings.shape[1], offers.changes.shape[1]
    transition, roots = system.dense_transition, jnp.sqrt(jnp.minimum(system.precisions, FINEST))
    seen = roots[:, None] * jnp.column_stack([system.loadings, system.values])
    readings = jnp.concatenate([seen[:, None], _as_readings(_futures(system, seen, ends))], axis=1)
    picks, on_noise = np.eye(size)[:, list(entries)], np.eye(size + 1)[:, : count - len(entries)]

    def forward(carry: tuple, point: tuple) -> tuple[tuple, Array]:
        (mean, spread, moved), (reading, variances, offer) = carry, point
        spread, rows = spread + diagonal(variances), reading[:, :-1]
        residuals = reading[:, -1:] - _times(rows, mean[:, None])
        sides = jnp.hstack([*(rows[:, i : i + 1] for i in entries), on_noise, residuals])
        among = jnp.eye(size + 1) + _times(_times(rows, spread), rows.T)
        gram = jnp.block([[among, sides], [sides.T, jnp.zeros((count + 1, count + 1))]])
        for _ in range(size + 1):
            gram = gram[1:, 1:] - gram[1:, :1] * gram[0, 1:] * (1 / gram[0, 0])
        gram, bars, taken = -gram, jnp.where(moved, offer.bars_if_moved, offer.bars), []
        for change, bar in zip(offer.changes, bars, strict=True):
            growth = 1 + change * gram[0, 0]
            taken.append(change * gram[0, -1] ** 2 / growth - jnp.log(growth) > 2 * bar)
            gram = gram[1:, 1:] - gram[1:, :1] * gram[0, 1:] * jnp.where(
                taken[-1], change / growth, 0
            )
        moved = jnp.stack(taken)
        changes = jnp.where(moved, offer.changes, 0)
        spread = spread + diagonal(jnp.sum(picks * changes[: len(entries)], axis=1))
        shared = jnp.sum(spread * rows[0], axis=1)
        keep = 1 / (1 + jnp.sum(changes[len(entries) :]) + MARGIN * jnp.sum(shared * rows[0]))
        mean = jnp.sum(transition * (mean + shared * residuals[0, 0] * keep), axis=1)
        spread = _times(transition, spread - shared[:, None] * shared * keep)
        return (mean, _times(transition, spread.T), moved), moved

    first = _times(system.initial_root, system.initial_root.T)
    start = jnp.zeros(size) if ends is None else ends.start, first, jnp.zeros(count, bool)
    return lax.scan(forward, start, (readings, system.variances, offers), unroll=_unroll())[1]


def _futures(system: System, seen: Array, ends: Ends | None) -> Array:
    """At each t, the quadratic form in (x_t, -1) that the data after t add to the misfit."""
    size = system.loadings.shape[1]
    back = jax.scipy.linalg.block_diag(system.dense_transition.T, 1.0)

    def backward(later: Array, point: tuple[Array, Array]) -> tuple[Array, Array]:
        row, variances = point
        form = later + row[:, None] * row
        for i in range(size):
            form = form - form[:, i : i + 1] * form[i] * (
                variances[i] / (1 + variances[i] * form[i, i])
            )
        return _times(back, _times(back, form).T), later

    start = jnp.zeros((size + 1, size + 1))
    if ends is not None:
        rows = jnp.column_stack([system.dense_transition, ends.end])
        start = ends.precision * _times(rows.T, rows)
    return lax.scan(backward, start, (seen, system.variances), reverse=True, unroll=_unroll())[1]


def _unroll() -> int:
    """The steps in one trip of a scan."""
    return 1 if platform() == "cpu" else 4


def _as_readings(forms: Array) -> Array:
    """Rows (loadings, value) whose squares add up to each form. A pivot of rounding size is 0."""
    rows, least = [], 100 * jnp.finfo(forms.dtype).eps * jnp.diagonal(forms, axis1=1, axis2=2)
    for i in range(forms.shape[1] - 1):
        is_real = forms[:, i, i] > least[:, i] + jnp.finfo(forms.dtype).tiny ** 0.5
        scale = jnp.where(is_real, lax.rsqrt(jnp.where(is_real, forms[:, i, i], 1)), 0)
        rows.append(jnp.where(np.arange(forms.shape[1]) >= i, forms[:, i] * scale[:, None], 0))
        forms = forms - rows[-1][:, :, None] * rows[-1][:, None]
    return jnp.stack(rows, axis=1)


def _times(left: Array, right: Array) -> Array:
    """A product of small matrices, which stays inside the scan's kernel."""
    return sum(
        (left[:, k : k + 1] * right[k] for k in range(1, len(right))), left[:, :1] * right[0]
    )
