"""Seasonal terms, which are regressions on the sines and cosines ("waves") of a cycle's harmonics.

The waves' coefficients are random walks. In a `Season` their innovations share one log variance at
each time, so the pattern changes as a whole. In `Harmonics` each wave has its own. A cycle that is
too long to have all its harmonics gets its sharp features from knots: phases at which the pattern
may jump, each with a sawtooth column whose coefficient is constant.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from dspjax.checks import check_count, check_number
from dspjax.data import Series
from dspjax.data.limits import check_shape
from dspjax.filters.system import Block
from dspjax.priors.base import Prior
from dspjax.priors.horseshoe import Horseshoe
from dspjax.pytree import Number, argument, host, static
from dspjax.terms.base import Term
from dspjax.terms.cycles import NAMES, Cycle, cycles_of, read_run, usual_knots
from dspjax.terms.parameters import HalfNormal, Parameter
from dspjax.terms.paths import Paths
from dspjax.terms.shape import Shape
from dspjax.terms.state import Setting, TermState
from dspjax.terms.waves import Waves, checked_period, shared_out

WHOLE_UP_TO = 24
"""By default a period of at most this many times has all its harmonics."""
_USUAL_HARMONICS = {None: 10, "day": 3, "week": 0, "month": 0, "year": 10}


class Season(Shape):
    """A seasonal pattern, which may change over time.

    A season whose period is a name follows the calendar and the local clock. The hours of a weekend
    may then differ from those of a weekday, and a month has its last days and its paydays.

    Examples:
        >>> terms = [dsp.terms.Trend(), dsp.terms.Season(4, prior=None)]
        >>> model = dsp.Additive(dsp.datasets.us_macro()["unemp"], terms)
        >>> christmas = dsp.terms.Season("year", peaks=["12-14/12-23", "12-25"])
    """

    period: float | str = static(kw_only=False)
    """The number of times in a cycle, whole or not; or "day", "week", "month" or "year"."""
    harmonics: int | None = static(default=None)
    """The number of harmonics. By default a period up to 24 has all, and a longer one has 10.

    Beside knots a "day" has 3 by default, and a "week" or a "month" has none.
    """
    knots: int | None = static(default=None)
    """The number of evenly spaced places in the cycle at which the pattern may shift sharply.

    Those shifts are the same in every cycle. By default only a named season has knots, and not a
    "year" of daily data.
    """
    peaks: Sequence[str] = argument(default=())
    """The days of a "year" that stand out, such as "12-25" or the run "12-14/12-23"."""
    prior: Prior | None = Horseshoe(background=0.1, bound=3.0)
    """The shrinkage prior on the harmonics' changes. None holds them steady, but for `wander`."""
    tau: Number | None = 0.01
    wander: Number | None = None
    """With no prior, this lets the pattern change smoothly, as a Gaussian random walk.

    It is the scale of a half-normal prior on the innovations' sd, in typical changes of y.
    """
    memory: Number | None = None
    """The number of cycles in which the harmonics fade by 1 / e, toward the shape of the knots."""

    waves: Waves = static(default=None, init=False)
    """The period as a number, and the harmonics that this season has."""
    cycle: Cycle | None = host(init=False)
    """The calendar's cycle and the knots, or None if the season needs neither."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "wander", above=0, optional=True)
        check_number(self, "memory", above=0, optional=True)
        if self.knots is not None:
            check_count("knots", self.knots, least=0)
        peaks = (self.peaks,) if isinstance(self.peaks, str) else tuple(self.peaks)
        for peak in peaks:
            read_run(peak)  # This refuses what is not a day or a run of days.
        if peaks and self.period != "year":
            raise ValueError(f"Only Season('year') has peaks, and this is Season({self.period!r}).")
        vars(self).update(peaks=peaks)
        if self.wander is not None and self.prior is not None:
            raise ValueError(
                "wander is for a season without shocks. Pass prior=None with it, or leave it out "
                "and set the prior's background."
            )

    def block(self, values: dict[str, Array]) -> Block:
        if self.wander is None and self.prior is None:
            return super().block(values)
        waves, rest = self.loadings[:, : len(self.shocked)], self.loadings[:, len(self.shocked) :]
        variances = 0.0 if self.wander is None else values["sd"] ** 2 * self.waves.shares
        fading = None if self.memory is None else [[jnp.exp(-1 / self.memory / self.waves.period)]]
        return Block(loadings=waves, transition=fading, variances=variances, columns=rest)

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
    def column_dim(self) -> str:
        return f"{self.prefix}coef" if self.cycle is None else super().column_dim

    def place(self, setting: Setting[Term]) -> Self:
        seasons = [term for term in setting.terms if isinstance(term, Season)]
        every = layouts(seasons, setting.series)
        own = next(layout for layout, term in zip(every, seasons, strict=True) if term is self)
        usual_name = f"season_{self.period}" if isinstance(self.period, str) else own.waves.name
        term = super().place(setting).replace(name=self.name or usual_name, **own._asdict())
        term = term if own.waves.harmonics else term.replace(prior=None, wander=None)
        return term.replace(loadings=own.columns(setting.series.index, setting.series.interval, 0))

    def ahead(self, setting: Setting[Term], index: pd.Index, X: pd.DataFrame | None) -> Self:
        past, layout = setting.series.index, Layout(self.waves, self.cycle)
        columns = layout.columns(past.append(index), setting.series.interval, len(past))
        return self.replace(loadings=columns)

    def labels(self) -> dict[str, Sequence[str]]:
        return {f"{self.prefix}{axis}": self.waves.labels for axis in ("entry", "coef")}

    def record(self, state: TermState) -> dict[str, Array]:
        if state.prior is None:
            return super().record(state)
        sizes = jnp.exp(state.prior.under_bound(state.prior.log_squares) / 2)
        return super().record(state) | {"shock": sizes}


class Layout(NamedTuple):
    """The harmonics and the knots that a season has on one series' grid of times."""

    waves: Waves
    cycle: Cycle | None

    def columns(self, index: pd.Index, interval: str, first: int) -> np.ndarray:
        """Return the season's columns at the times `index[first:]`, with the waves first."""
        if self.cycle is None:
            return self.waves.loadings(first, len(index) - first)
        width = len(self.waves.waves) + self.cycle.knots
        check_shape((len(index) - first, width), f"The season of period {self.waves.period:g}")
        return self.cycle.columns(index, interval, first, self.waves.at_phases)


def layouts(seasons: Sequence[Season], series: Series) -> list[Layout]:
    """Return the `Layout` of each season of a model, such that no two have the same harmonic."""
    periods = [_length(term.period, series) for term in seasons]
    cycles = [_cycle(term, period) for term, period in zip(seasons, periods, strict=True)]
    usuals = list(map(_usual_harmonics, periods, cycles))
    every = shared_out(periods, [term.harmonics for term in seasons], usuals)
    return list(map(Layout, every, cycles))


def is_counted(name: str, period: float) -> bool:
    """Say whether a named cycle is short and of constant length, and so needs no calendar."""
    return period % 1 == 0 and period <= {"week": 7, "year": WHOLE_UP_TO}.get(name, 0)


def _usual_harmonics(period: float, cycle: Cycle | None) -> int:
    name, every = None if cycle is None else cycle.name, int(period // 2)
    if name is None and period <= WHOLE_UP_TO:
        return every
    return min(every, _USUAL_HARMONICS[name])


def _length(period: float | str, series: Series) -> float:
    """Return the number of times in a cycle that is given as a number or by its name."""
    if not (isinstance(period, str) and period in NAMES):
        return checked_period(period, len(series.index))
    if (cycles := cycles_of(series)) is None:
        raise ValueError(
            f"Season({period!r}) needs dates. Give y as a pandas Series with a DatetimeIndex, or "
            "give the period as a number of times."
        )
    if period not in cycles:
        known = f"Choose from {', '.join(cycles)}." if cycles else "Leave the season out."
        raise ValueError(f"A {period} holds under two intervals of {series.interval}. {known}")
    return cycles[period]


def _cycle(term: Season, period: float) -> Cycle | None:
    """Return the `Cycle` of a season, or None if it needs neither knots nor the calendar."""
    name = term.period if isinstance(term.period, str) else None
    if not (term.knots or term.peaks) and (name is None or is_counted(name, period)):
        if term.memory is not None:
            raise ValueError(
                "memory needs knots, or the whole season would fade. Give knots=, or leave it out."
            )
        return None
    knots = usual_knots(name, period) if term.knots is None else term.knots
    return Cycle(name, period, knots, tuple(term.peaks))


class Harmonics(Paths):
    """The season of `StructuralModel`, in which each coefficient has its own shrinkage process."""

    waves: Waves = static()

    def place(self, setting: Setting[Term]) -> Self:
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

    def ahead(self, setting: Setting[Term], index: pd.Index, X: pd.DataFrame | None) -> Self:
        return self.replace(loadings=self.waves.loadings(len(setting.series.index), len(index)))


def periods_of(terms: Iterable[Term]) -> list[float]:
    """Return the period, in time points, of each seasonal term among a built model's terms."""
    return [term.waves.period for term in terms if isinstance(term, Season | Harmonics)]
