"""What a model does with its noise, beyond calling the methods of `Noise`.

Most of these functions concern one particular built-in noise, which may be wrapped in `Outliers` or
a panel's `Offset`. A noise of the user's own needs to know nothing of them. sigma is the scale of a
Gaussian or Student-t noise.
"""

from typing import cast

import jax
import numpy as np
from jax import Array

from dspjax.moves.target import Spikes
from dspjax.noise.adaptive_volatility import AdaptiveState
from dspjax.noise.base import Noise, NoiseState
from dspjax.noise.binomial import Binomial
from dspjax.noise.gaussian import ConstantScale
from dspjax.noise.negative_binomial import NegativeBinomial
from dspjax.noise.offset import Offset
from dspjax.noise.outliers import Outliers, OutlierState
from dspjax.noise.student_t import StudentT
from dspjax.pytree import map_along_time
from dspjax.variables import Numbers, Scale

SIGMA_SCALE = 0.7
"""The scale of the default half-normal prior on sigma, as a multiple of the typical change of y."""


def learned_scale(noise: Noise) -> ConstantScale | None:
    """Return the Gaussian or Student-t noise in `noise`, if there is one and its sigma is free.

    The Metropolis moves that integrate the signal out may then change sigma too.
    """
    while isinstance(noise, Offset | Outliers):
        noise = noise.noise
    return noise if isinstance(noise, ConstantScale) and noise.sigma is None else None


def learns_sigma(noise: Noise) -> bool:
    """Return whether `noise` is or wraps a Gaussian or Student-t noise whose sigma is free."""
    return learned_scale(noise) is not None


def outliers_in(noise: Noise) -> Outliers | None:
    """Return the `Outliers` that `noise` is or holds, if any."""
    if isinstance(noise, Offset):
        noise = noise.noise
    return noise if isinstance(noise, Outliers) else None


def noise_attrs(noise: Noise) -> dict[str, object]:
    """Return the attributes by which a fit's draws of this noise are read."""
    outliers = outliers_in(noise)
    inner = noise if outliers is None else outliers.noise
    attrs: dict[str, object] = {} if outliers is None else {"has_outliers": True}
    if isinstance(inner, StudentT):
        attrs["is_student_t"] = True
    if isinstance(inner, NegativeBinomial | Binomial):
        attrs["link"] = "logit" if isinstance(inner, Binomial) else "log"
    return attrs


def spikes(noise: Noise, state: NoiseState) -> Spikes | None:
    """Return the factors by which outliers widen the sd at each time, if the noise has any."""
    outliers = outliers_in(noise)
    return None if outliers is None else outliers.spikes(cast(OutlierState, state))


def acceptance(state: NoiseState) -> dict[str, Array]:
    """Return the latest acceptance rate of each Metropolis move that a noise runs by itself."""
    if isinstance(state, OutlierState):
        state = state.inner
    return state.acceptance if isinstance(state, AdaptiveState) else {}


def with_typical_change(noise: Noise, typical_change: Scale) -> Noise:
    """Replace Jeffreys' prior on sigma, if the noise has it, by the default half-normal prior.

    A model needs this where its terms could absorb all the noise, since the posterior would then be
    improper. `typical_change` is the usual size of the standardised y's change from one time to the
    next.
    """
    if not _has_improper_prior(noise):
        return noise
    if isinstance(noise, Offset | Outliers):
        return noise.replace(noise=with_typical_change(noise.noise, typical_change))
    return noise.replace(sigma_scale=SIGMA_SCALE * typical_change)


def check_proper(noise: Noise) -> None:
    """Refuse to simulate from a noise whose prior on sigma is improper."""
    if _has_improper_prior(noise):
        raise ValueError(
            "Jeffreys' prior on sigma is improper, so it cannot be simulated. Give the noise "
            "a value such as sigma=1.0, or a prior such as precision_prior=(3, 2)."
        )


def with_inputs_standardised(noise: Noise, scale: Scale) -> Noise:
    """Standardise the fields with a value for each time, in a noise otherwise standardised.

    A forecast needs this, once it has put in the future values that the user gave for those fields.
    """
    inputs: list[Numbers] = []
    map_along_time(lambda _, values, fill: inputs.append(values), noise.standardised(scale))
    return map_along_time(lambda *_: inputs.pop(0), noise)


def _has_improper_prior(noise: Noise) -> bool:
    """Test for a gamma prior on 1 / sigma^2 with a shape or a rate of 0. A traced one passes."""
    inner = learned_scale(noise)
    if inner is None or inner.sigma_scale is not None:
        return False
    is_traced = any(isinstance(value, jax.core.Tracer) for value in inner.precision_prior)
    return not is_traced and 0 in np.asarray(inner.precision_prior)
