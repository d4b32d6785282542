"""Errors that follow a stationary autoregression.

The process is parametrised by its partial autocorrelations, which map the cube (-1, 1)^lags one to
one onto the stationary region (Barndorff-Nielsen and Schou, 1973).
"""

from collections.abc import Sequence
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from dspjax.checks import check_count, check_number
from dspjax.filters.system import Block
from dspjax.pytree import Number, Pair, static
from dspjax.terms.base import NARROW, Term
from dspjax.terms.parameters import Beta, HalfNormal, Parameter
from dspjax.terms.state import TermState
from dspjax.variables import Variable

MOST_LAGS = 12


class Autocorrelation(Term):
    """Autoregressive errors: error_t = sum over j of rho_j error_(t-j) + N(0, sd^2).

    They count as noise, so the recorded `signal` leaves them out. With a `prior`, the innovations
    also have rare large shocks, which die away as any other error does.

    Examples:
        >>> terms = [dsp.terms.Trend(), dsp.terms.Autocorrelation(2)]
        >>> model = dsp.Additive(dsp.datasets.nile(), terms)
    """

    lags: int = static(default=1, kw_only=False)
    """The number of past errors that each one depends on."""
    sd_scale: Number = 0.7
    """The scale of a half-normal prior on sd, in typical changes of y."""
    limits: Pair = (-0.99, 0.99)
    """The range of the lag-1 correlation. The partial one at lag k > 1 is Beta(k, k) on (-1, 1)."""
    shapes: Pair = (1.0, 1.0)
    """The two shapes of the Beta prior on the correlation at lag 1, between its `limits`."""

    is_error: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if check_count("lags", self.lags, least=1) > MOST_LAGS:
            raise ValueError(
                f"lags must be a whole number from 1 to {MOST_LAGS}, not {self.lags!r}. "
                "For a pattern that repeats, add a Season."
            )
        check_number(self, "sd_scale", above=0)
        check_number(self, "shapes", above=0, pair=True)
        check_number(self, "limits", above=-1, below=1, pair=True)

    @property
    def parameters(self) -> dict[str, Parameter]:
        later = {f"partial_{k}": Beta(k, k, limits=(-1, 1)) for k in range(2, self.lags + 1)}
        first = Beta(*self.shapes, limits=self.limits)
        return {"sd": HalfNormal(self.sd_scale), "partial_1": first, **later}

    @property
    def shocked(self) -> dict[str, int]:
        return {} if self.prior is None else {"error": 0}

    @property
    def is_wide(self) -> bool:
        return self.lags > NARROW

    def block(self, values: dict[str, Array]) -> Block:
        rho, root = self._durbin_levinson(values)
        first, shift = np.eye(self.lags)[0], np.eye(self.lags - 1, self.lags)
        transition = jnp.vstack([rho, shift])
        return Block(
            loadings=first,
            transition=[list(rho), *shift.tolist()],
            variances=values["sd"] ** 2 * first,
            initial_root=values["sd"] * jnp.sum(transition[:, :, None] * root, axis=1),
        )

    def record(self, state: TermState) -> dict[str, Array]:
        return super().record(state) | {"rho": self._durbin_levinson(self.values(state))[0]}

    def labels(self) -> dict[str, Sequence[str]]:
        return {f"{self.prefix}coef": [f"lag_{k + 1}" for k in range(self.lags)]}

    @property
    def variables(self) -> dict[str, Variable]:
        return super().variables | {"rho": Variable((f"{self.prefix}coef",))}

    def _durbin_levinson(self, values: dict[str, Array]) -> tuple[Array, Array]:
        """Turn the partial autocorrelations into the coefficients rho.

        Also return a square root of the stationary covariance of `lags` consecutive errors, the
        latest first, when the innovations have sd 1.
        """
        partials = jnp.array([values[f"partial_{k + 1}"] for k in range(self.lags)])
        rho, root = jnp.zeros(0), jnp.zeros((0, self.lags))
        for k, partial in enumerate(partials):
            fresh = np.eye(self.lags)[k] * jnp.prod(1 - partials[k:] ** 2) ** -0.5
            root = jnp.vstack([fresh + jnp.sum(rho[:, None] * root, axis=0), root])
            rho = jnp.append(rho - partial * rho[::-1], partial)
        return rho, root
