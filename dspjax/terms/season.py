"""A pattern that repeats, as a sum of sines and cosines whose coefficients change together.

The prior governs one number s_t at each time, the size of a shock. Each coefficient then has an
innovation of variance proportional to the background plus s_t^2, softly bounded. So one h serves
all the harmonics, and every prior's own steps apply unchanged.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from dspjax.checks import check_number
from dspjax.elementary import log
from dspjax.priors.base import Prior, PriorState
from dspjax.priors.horseshoe import Horseshoe
from dspjax.pytree import Number, along_time, static
from dspjax.random.variates import normal, uniform
from dspjax.statespace.system import Block, Draw
from dspjax.terms.base import Term
from dspjax.terms.parameters import HalfNormal, Parameter
from dspjax.terms.paths import Paths
from dspjax.terms.state import Setting, TermState
from dspjax.terms.waves import Waves, as_waves


class Season(Term):
    """A pattern that repeats, and may change as it does.

    Examples:
        >>> terms = [dsp.terms.Trend(), dsp.terms.Season(4, prior=None)]
        >>> model = dsp.Additive(dsp.datasets.us_macro()["unemp"], terms)
    """

    period: float = static(kw_only=False)
    """The length of a cycle in steps, which need not be whole."""
    harmonics: int | None = static(default=None)
    """The number of waves. By default all up to a period of 24, and 10 for a longer one."""
    prior: Prior | None = Horseshoe(background=0.1, bound=3.0)
    """On the changes of the pattern. None holds it steady, unless it may `wander`."""
    tau: Number | None = 0.01
    wander: Number | None = None
    """With no prior, a pattern that changes smoothly: the scale of its sd, in typical steps."""

    loadings: Any = along_time(fill=0.0, default=None, init=False)
    waves: Any = static(default=None, init=False)

    shrinks_start: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "wander", above=0, optional=True)
        if self.wander is not None and self.prior is not None:
            raise ValueError(
                "wander is for a season without shocks. Pass prior=None with it, or leave it out "
                "and set the prior's background."
            )

    def block(self, values: dict[str, Array]) -> Block:
        if self.wander is not None:
            return Block(loadings=self.loadings, variances=values["sd"] ** 2 * self._shares)
        return Block(columns=self.loadings) if self.prior is None else Block(loadings=self.loadings)

    @property
    def parameters(self) -> dict[str, Parameter]:
        return {} if self.wander is None else {"sd": HalfNormal(self.wander)}

    @property
    def shocked(self) -> dict[str, int]:
        return {label: i for i, label in enumerate(self.waves.labels)}

    @property
    def shock_shape(self) -> tuple[int, ...]:
        return ()

    @property
    def order(self) -> int:
        return 0

    @property
    def own_moves(self) -> tuple[str, ...]:
        return ("sizes",)

    @property
    def design(self) -> Any:
        return self.loadings

    @property
    def is_wide(self) -> bool:
        return True

    def place(self, setting: Setting) -> Self:
        seasons = [term for term in setting.terms if isinstance(term, Season)]
        periods, counts = zip(*((term.period, term.harmonics) for term in seasons), strict=True)
        every = as_waves(setting.series, periods, counts, whole_up_to=24, usual=10)
        waves = next(own for own, term in zip(every, seasons, strict=True) if term is self)
        return (
            super()
            .place(setting)
            .replace(
                name=self.name or waves.name,
                waves=waves,
                loadings=waves.loadings(0, len(setting.series.index)),
            )
        )

    def ahead(self, setting: Setting, index: pd.Index, X: Any) -> Self:
        return self.replace(loadings=self.waves.loadings(len(setting.series.index), len(index)))

    def labels(self) -> dict[str, Sequence[str]]:
        return {f"{self.prefix}{axis}": self.waves.labels for axis in ("entry", "coef")}

    def full_block(self, state: TermState) -> Block:
        block = super().full_block(state.replace(prior=None))
        return block if state.prior is None else block.replace(variances=self.variances(state))

    def variances(self, state: TermState) -> Array:
        assert state.prior is not None
        return state.prior.variances_at(state.prior.log_squares, True)[:, None] * self._shares

    def simulate_rest(self, state: TermState, key: Array) -> TermState:
        if state.prior is None:
            return state
        return state.replace(prior=state.prior.replace(log_squares=_sizes(state.prior, key)))

    def with_draw(self, state: TermState, draw: Draw, key: Array) -> TermState:
        """The states, and then each s_t given them, by a proposal from its prior."""
        state = state.replace(
            beta=draw.states, initial=draw.initial, coefficients=draw.coefficients
        )
        if (prior := state.prior) is None:
            return state
        size_key, accept_key = jax.random.split(key)
        proposed = _sizes(prior, size_key)
        ratios = prior.variances_at(prior.log_squares, True) / prior.variances_at(proposed, True)
        fit = len(self._shares) * log(ratios) - jnp.sum(draw.shocks**2, axis=1) * (ratios - 1)
        accepted = 2 * log(uniform(accept_key, fit.shape)) < fit
        prior = prior.replace(log_squares=jnp.where(accepted, proposed, prior.log_squares))
        return state.replace(prior=prior.noting("sizes", accepted))

    def run_update(self, name: str, state: PriorState, key: Array) -> PriorState:
        """s_t itself has no bound."""
        moved = super().run_update(name, state.replace(log_bound=None), key)
        return moved.replace(log_bound=state.log_bound)

    def record(self, state: TermState) -> dict[str, Array]:
        if state.prior is None:
            return super().record(state)
        sizes = jnp.exp(state.prior.softened(state.prior.log_squares) / 2)
        return super().record(state) | {"shock": sizes}

    @property
    def _shares(self) -> np.ndarray:
        """Each wave's part in the variance of the pattern's change. Slow waves change the most."""
        weights = 1 / np.array([k for _, k in self.waves.waves])
        return weights / np.sum(1 / np.array(self.waves.harmonics))


class Harmonics(Paths):
    """A season in which each coefficient is a path with an h of its own."""

    waves: Waves = static()

    def place(self, setting: Setting) -> Self:
        every = tuple(range(len(self.waves.labels)))
        return (
            super()
            .place(setting)
            .replace(
                name=self.waves.name,
                names=self.waves.labels,
                loadings=self.waves.loadings(0, len(setting.series.index)),
                initial_variances=np.ones((1, len(every))),
                scale=setting.scale * np.ones(len(every)),
                fixed=every if self.prior is None else (),
                shrunk=every,
            )
        )

    def ahead(self, setting: Setting, index: pd.Index, X: Any) -> Self:
        return self.replace(loadings=self.waves.loadings(len(setting.series.index), len(index)))


def _sizes(state: PriorState, key: Array) -> Array:
    """log(s^2), from the prior given h."""
    draws = jnp.maximum(jnp.abs(normal(key, state.h.shape)), jnp.finfo(state.h.dtype).tiny)
    return state.h + 2 * log(draws)
