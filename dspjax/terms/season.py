"""Seasonal terms, which are regressions on the sines and cosines ("waves") of a cycle's harmonics.

The waves' coefficients are random walks. In a `Season` their innovations share one log variance at
each time, so the pattern changes as a whole. In `Harmonics` each wave has its own. A cycle that is
too long to have all its harmonics gets its sharp features from knots: phases at which the pattern
may jump, each with a sawtooth column whose coefficient is constant.
"""

from collections.abc import Iterable, Sequence
from typing import Self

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
from dspjax.pytree import Number, argument, static
from dspjax.terms import cycles
from dspjax.terms.base import Term
from dspjax.terms.parameters import HalfNormal, Parameter
from dspjax.terms.paths import Paths
from dspjax.terms.shape import Shape, sawtooths
from dspjax.terms.state import Setting, TermState
from dspjax.terms.waves import Waves, checked_period, first_waves

WHOLE_UP_TO = 24
"""By default a period of at most this many times has all its harmonics. [convention]"""
_USUAL_HARMONICS = {None: 10, "day": 3, "week": 0, "month": 0, "year": 10}
_MOST_KNOTS = {"day": 48, "week": 28, "year": 100}
_PEAKS_AT_A_TIME = 12
"""The columns of peaks are padded to a multiple of this, so that series share compiled code."""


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

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "wander", above=0, optional=True)
        check_number(self, "memory", above=0, optional=True)
        if self.knots is not None:
            check_count("knots", self.knots, least=0)
        peaks = (self.peaks,) if isinstance(self.peaks, str) else tuple(self.peaks)
        for peak in peaks:
            cycles.read_run(peak)  # This refuses what is not a day or a run of days.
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
        return f"{self.prefix}coef" if self.knots is None else super().column_dim

    def place(self, setting: Setting[Term]) -> Self:
        seasons = [term for term in setting.terms if isinstance(term, Season)]
        own, series = layouts(seasons, setting.series)[seasons.index(self)], setting.series
        usual_name = f"season_{self.period}" if isinstance(self.period, str) else own.waves.name
        columns = own.columns(series.index, series.interval, 0)
        term = super().place(setting).replace(waves=own.waves, knots=own.knots, loadings=columns)
        term = term.replace(name=self.name or usual_name)
        return term if own.waves.harmonics else term.replace(prior=None, wander=None)

    def ahead(self, setting: Setting[Term], index: pd.Index, X: pd.DataFrame | None) -> Self:
        past, interval = setting.series.index, setting.series.interval
        return self.replace(loadings=self.columns(past.append(index), interval, len(past)))

    def labels(self) -> dict[str, Sequence[str]]:
        return {f"{self.prefix}{axis}": self.waves.labels for axis in ("entry", "coef")}

    def record(self, state: TermState) -> dict[str, Array]:
        if state.prior is None:
            return super().record(state)
        sizes = jnp.exp(state.prior.under_bound(state.prior.log_squares) / 2)
        return super().record(state) | {"shock": sizes}

    def columns(self, index: pd.Index, interval: str, first: int) -> np.ndarray:
        """Return the columns at the times `index[first:]`, for a season from `layouts`.

        First come the waves, and then a sawtooth for each knot. A month adds its paydays, and a
        year its peaks, and their rows are means over the days that each time covers. A week with
        several times a day adds the difference between the daily patterns of the weekend and the
        weekdays.
        """
        period, knots, count = self.waves.period, self.knots, len(index) - first
        if knots is None:
            return self.waves.loadings(first, count)
        check_shape((count, len(self.waves.waves) + knots), f"The season of period {period:g}")

        def at(phases: np.ndarray, length: float, *others: np.ndarray) -> np.ndarray:
            """Return the columns at these shares of a cycle that has `length` places."""
            waves = self.waves.at_angles(2 * np.pi * phases)
            return np.hstack([waves, sawtooths(phases, knots, 1 / length), *others])

        def of_days(days: np.ndarray) -> np.ndarray:
            if self.period == "month":
                length = cycles.DAYS_IN_MONTH
                return at(cycles.day_of_month(days) / length, length, cycles.paydays(days))
            places, length = cycles.day_of_year(days), cycles.DAYS_IN_YEAR
            return at(places / length, length, _peak_columns(places, self.peaks))

        if self.period in ("month", "year"):
            return cycles.mean_over_days(of_days, index, interval, first)
        if self.period not in ("day", "week"):
            return at(np.arange(first, len(index)) / period % 1, period)
        weekdays, hours = cycles.weekday_and_share_of_day(index[first:])
        if self.period == "day":
            return at(hours, period)
        if (in_a_day := period / 7) < 2:
            return at((weekdays + hours) / 7, period)
        day = sawtooths(hours, _usual_knots("day", in_a_day), 1 / in_a_day)
        weekend = (weekdays[:, None] >= 5) - 2 / 7  # It has the mean 0 over a week.
        return at((weekdays + hours) / 7, period, weekend * np.insert(day, 0, 1, axis=1))


def layouts(seasons: Sequence[Season], series: Series) -> list[Season]:
    """Return a model's seasons with their `waves` and `knots` settled, and no harmonic twice.

    `knots` is then None for a season that has only waves, and needs no calendar.
    """
    seasons = [_laid_out_alone(season, series) for season in seasons]
    every = [season.waves for season in seasons]
    return [season.replace(waves=season.waves.beside(every)) for season in seasons]


def is_counted(name: str, period: float) -> bool:
    """Say whether a named cycle is short and of constant length, and so needs no calendar."""
    return period % 1 == 0 and period <= {"week": 7, "year": WHOLE_UP_TO}.get(name, 0)


def _laid_out_alone(season: Season, series: Series) -> Season:
    """Settle the waves and the knots that a season would have if it were the only one."""
    period, knots = _length(season.period, series), season.knots
    name = season.period if isinstance(season.period, str) else None
    if not (knots or season.peaks) and (name is None or is_counted(name, period)):
        if season.memory is not None:
            raise ValueError(
                "memory needs knots, or the whole season would fade. Give knots=, or leave it out."
            )
        name = knots = None
    elif name and knots is None:
        knots = _usual_knots(name, period)
    usual = WHOLE_UP_TO if name is None and period <= WHOLE_UP_TO else _USUAL_HARMONICS[name]
    return season.replace(knots=knots, waves=first_waves(period, season.harmonics, usual))


def _usual_knots(name: str, period: float) -> int:
    """Return a named cycle's default number of knots: one for each time, up to a limit.

    A month has one for each day. A year of 100 times or more, as in daily data, has none, since its
    `peaks` are far cheaper.
    """
    if name == "month":
        return cycles.DAYS_IN_MONTH
    most = _MOST_KNOTS[name]
    return 0 if name == "year" and period >= most else min(round(period), most)


def _length(period: float | str, series: Series) -> float:
    """Return the number of times in a cycle that is given as a number or by its name."""
    if not (isinstance(period, str) and period in cycles.NAMES):
        return checked_period(period, len(series.index))
    if (lengths := cycles.cycles_of(series)) is None:
        raise ValueError(
            f"Season({period!r}) needs dates. Give y as a pandas Series with a DatetimeIndex, or "
            "give the period as a number of times."
        )
    if period not in lengths:
        known = f"Choose from {', '.join(lengths)}." if lengths else "Leave the season out."
        raise ValueError(f"A {period} holds under two intervals of {series.interval}. {known}")
    return lengths[period]


def _peak_columns(places: np.ndarray, peaks: Sequence[str]) -> np.ndarray:
    """Return an indicator of each peak, less its mean over the year, at these days of the year."""
    year = np.arange(cycles.DAYS_IN_YEAR)
    table = np.zeros((len(year), len(peaks) + -len(peaks) % _PEAKS_AT_A_TIME))
    for j, run in enumerate(peaks):
        table[:, j] = cycles.is_in_run(year, run)
    return (table - table.mean(axis=0))[places]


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
