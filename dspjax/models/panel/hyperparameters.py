"""The hyperparameters that tie together the rows of a panel, which hold the series' own terms.

Each series has its own sds: those of its noise, of its terms' parameters, and of their priors'
backgrounds (the normal summand, of constant variance, of each innovation). Each such sd is
half-normal, at the series' default scale times a factor that all the series have in common. Another
such factor multiplies the prior sds of a trend's first slope and drift. The factors are log-normal,
and are learned. A parameter that has no units, such as a damping or an autocorrelation, has one
value for all the series.
"""

import itertools
from typing import Self, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from dspjax.models.sweep.state import State, TermSum
from dspjax.noise.base import Noise, log_variance_in
from dspjax.noise.in_model import learned_scale
from dspjax.pytree import Frozen
from dspjax.random.variates import normal
from dspjax.terms import Term, Trend
from dspjax.terms.base import with_calibration
from dspjax.terms.parameters import Beta, HalfNormal

Named: TypeAlias = dict[str, Array]
"""Arrays by the names of the hyperparameters that they belong to."""
_SIGMA = "sigma"


class Hyperparameters(Frozen):
    """The present values of the hyperparameters."""

    log_scales: Named
    """The logs of the common factors on the priors' scales. Each has a standard normal prior."""
    positions: Named
    """The parameters that have no units, each transformed to the whole real line."""

    def of_narrow_terms(self, row: TermSum) -> Self:
        """Drop the factors of the wide terms, whose state vectors are too long to integrate out."""
        wide = {
            f"{t.prefix}{kind}"
            for t in row.components
            if t.is_wide
            for kind in ("sd", "background")
        }
        return self.replace(log_scales={n: x for n, x in self.log_scales.items() if n not in wide})


def starting(row: TermSum) -> Hyperparameters:
    """Return the hyperparameters of rows of this form, at the values from which chains start."""
    log_scales = {_SIGMA: jnp.zeros(())} if _sigma_scale(row.noise) is not None else {}
    for term in row.components:
        if _sds(term):
            log_scales[f"{term.prefix}sd"] = jnp.zeros(())
        if term.prior and term.prior.background is not None:
            log_scales[f"{term.prefix}background"] = jnp.zeros(term.shock_shape)
        if isinstance(term, Trend) and (term.slope or term.drift):
            log_scales[f"{term.prefix}slope"] = jnp.zeros(())
    positions = {name: jnp.asarray(law.start) for name, law in laws_of(row).items()}
    return Hyperparameters(log_scales=log_scales, positions=positions)


def simulated(row: TermSum, key: Array) -> Hyperparameters:
    """Draw the hyperparameters of rows of this form from their prior."""
    start, keys = starting(row), (jax.random.fold_in(key, i) for i in itertools.count())
    return Hyperparameters(
        log_scales={name: normal(next(keys), x.shape) for name, x in start.log_scales.items()},
        positions={name: law.simulate(next(keys)) for name, law in laws_of(row).items()},
    )


def log_prior(row: TermSum, at: Hyperparameters) -> Array:
    """Return the log prior density of the hyperparameters, up to a constant."""
    squares = sum((jnp.sum(x**2) for x in at.log_scales.values()), jnp.zeros(()))
    return sum((law.log_density(at.positions[n]) for n, law in laws_of(row).items()), -squares / 2)


def laws_of(row: TermSum) -> dict[str, Beta]:
    """Return the priors of a row's parameters that have no units, by their names in a fit."""
    return {
        term.prefix + name: law
        for term in row.components
        for name, law in term.parameters.items()
        if isinstance(law, Beta)
    }


def row_given(row: TermSum, at: Hyperparameters) -> TermSum:
    """Return a row with its priors' scales multiplied, and its unitless parameters held fixed."""

    def factor(name: str) -> Array | float:
        return jnp.exp(at.log_scales[name]) if name in at.log_scales else 1.0

    def scaled(term: Term) -> Term:
        held = {
            name: law.value(at.positions[term.prefix + name], 1.0)
            for name, law in term.parameters.items()
            if isinstance(law, Beta)
        }
        if (prior := term.prior) and prior.background is not None:
            prior = prior.replace(background=prior.background * factor(f"{term.prefix}background"))
        # `step` (y's typical change) is the unit of a term's sds, and `gross_change` of its slopes.
        term = term.replace(prior=prior, step=term.step * factor(f"{term.prefix}sd"))
        gross_change = term.calibration.gross_change * factor(f"{term.prefix}slope")
        return with_calibration(term, held=held, gross_change=gross_change)

    noise = jax.tree.map_with_path(
        lambda path, leaf: leaf * factor(_SIGMA) if _is_sigma_scale(path) else leaf, row.noise
    )
    return row.replace(components=tuple(map(scaled, row.components)), noise=noise)


def relative_sds(row: State) -> Named:
    """Return the log of the ratio of each of a row's sds to the scale of its prior.

    The sds that have the same common factor lie along the first axis of one array, under its name.
    """
    found = {}
    for term, own in zip(row.model.components, row.components, strict=True):
        if names := _sds(term):
            found[f"{term.prefix}sd"] = jnp.stack([own.parameters[name] for name in names])
        if own.prior and own.prior.background:
            logs = own.prior.background.log_variance / 2 - _log_background_scale(term)
            found[f"{term.prefix}background"] = logs[None]
    if (scale := _sigma_scale(row.model.noise)) is not None:
        found[_SIGMA] = (log_variance_in(row.noise) / 2 - jnp.log(scale))[None]
    return found


def with_relative_sds(row: State, logs: Named) -> State:
    """Set a row's sds from their log ratios to their priors' scales, undoing `relative_sds`."""
    for i, (term, own) in enumerate(zip(row.model.components, row.components, strict=True)):
        positions = dict(zip(_sds(term), logs.get(f"{term.prefix}sd", ()), strict=True))
        own = own.replace(parameters=own.parameters | positions)
        if own.prior and own.prior.background:
            log_sds = logs[f"{term.prefix}background"][0] + _log_background_scale(term)
            own = own.replace(prior=own.prior.with_background(2 * log_sds))
        row = row.with_component(i, own)
    if (scale := _sigma_scale(row.model.noise)) is None:
        return row
    return row.with_noise(row.noise.replace(log_variance=2 * (logs[_SIGMA][0] + jnp.log(scale))))


def _log_background_scale(term: Term) -> Array:
    assert term.prior is not None and term.prior.background is not None
    return jnp.log(term.prior.background)


def _sds(term: Term) -> list[str]:
    return [name for name, law in term.parameters.items() if isinstance(law, HalfNormal)]


def _sigma_scale(noise: Noise) -> Array | float | None:
    """Return the scale of the half-normal prior on a constant sigma, if the noise has one."""
    inner = learned_scale(noise)
    return None if inner is None else inner.sigma_scale


def _is_sigma_scale(path: tuple) -> bool:
    return getattr(path[-1], "name", None) == "sigma_scale"
