"""The general model of one series: after any transform, y is a sum of terms plus noise."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

from dspjax.checks import check_part
from dspjax.data import Series, as_predictors, as_series
from dspjax.models.building import build
from dspjax.models.changes.terms import term_changes
from dspjax.models.design import AutoCall, ConstantData, auto_call_for
from dspjax.models.inputs import labelled
from dspjax.models.one_series import OneSeries
from dspjax.models.printing import call_of, code_of
from dspjax.models.sweep.state import TermSum
from dspjax.models.words import listed, noise_in_words, scale_in_words, term_in_words
from dspjax.noise.base import Noise
from dspjax.noise.gaussian import Gaussian
from dspjax.observation.bounds import Bounds, as_bounds
from dspjax.observation.link import Observation, Transform
from dspjax.observation.zeros import Zeros
from dspjax.terms import Events, Regression, Smooth, Term, Trend

if TYPE_CHECKING:
    import xarray as xr

FEWEST = 3
"""The least number of observations that a model needs."""
_TAKEN_NAMES = "signal", "y", "time", "chain", "draw", "log_likelihood"


class Additive(OneSeries):
    """A sum of `terms` from `dspjax.terms`, or of your own. Printing it gives the code to build it.

    Args:
        y: The series. It may hold NaN, and times that its index skips are missing values too.
        terms: The summands of the signal. If none has a level, a constant "intercept" is added.
        noise: The distribution of y around the signal.
        transform: "log", a Box-Cox power or a `Logit`. The terms are then on that scale, while
            predictions and densities are in the units of y.
        bounds: The lowest and the highest y, or None for either. A draw beyond one is set to it.
        zeros: `Zeros`, to model whether y is 0 apart from how large it is otherwise.
        headroom: Keeps a forecast's mean stable under a power or for counts. A draw that is above
            both the forecast's 99% quantile and this multiple of the largest y rises only as its
            log. Also, if the smallest y is exactly zero and there are no `bounds`, no draw is
            negative.
        scan: Whether the filters are "sequential" or "parallel" in time. "auto" suits the device.

    Examples:
        >>> terms = [dsp.terms.Trend(slope=False), dsp.terms.Autocorrelation(1)]
        >>> model = dsp.Additive(dsp.datasets.nile(), terms, transform="log")
    """

    def __init__(
        self,
        y: ArrayLike | Series,
        terms: Sequence[Term],
        *,
        noise: Noise = Gaussian(),
        transform: Transform = None,
        bounds: Bounds | None = None,
        zeros: Zeros | None = None,
        headroom: float | None = None,
        scan: str = "auto",
    ) -> None:
        series, terms = as_series(y), _as_terms(terms)
        check_part("noise", noise, Noise, "Gaussian")
        has_level = any(term.has_level for term in terms)
        intercept = () if has_level else (Trend(level=False, slope=False, name="intercept"),)
        arrays, design = build(
            series,
            (*terms, *intercept),
            noise=noise,
            kernel="collapsed",
            scan=scan,
            centred=True,
            fewest=FEWEST,
            observation=Observation.from_options(noise, transform, bounds, zeros, headroom),
            as_in_paper=False,
        )
        _check_names(arrays)
        zeros = arrays.observation.zeros_argument
        kept, constant_data = _with_data(design.terms[: len(terms)], arrays, series)
        options = {"transform": transform, "bounds": as_bounds(bounds), "zeros": zeros}
        del design.arguments["kernel"]
        design = design.with_call(
            {"terms": kept, **options, "headroom": headroom},
            terms=kept,
            constant_data=constant_data,
        )
        super().__init__(arrays, design)

    @property
    def attrs(self) -> dict[str, object]:
        own: dict[str, object] = {"model": "Additive", "smooth": self._curves or None}
        own |= {"terms": [term.name for term in self.components]}
        own |= {"main_path": "signal", "finds_changes": True}
        return super().attrs | own | self.observation.attrs

    @property
    def description(self) -> str:
        terms = [term_in_words(own.name, self._curves.get(own.name)) for own in self.components]
        parts = listed([*terms, noise_in_words(self.noise)])
        return f"The model has {parts}{scale_in_words(self.observation.attrs)}."

    def changes(
        self, groups: Mapping[str, "xr.Dataset"], times: pd.Index, var: str, min_probability: float
    ) -> pd.DataFrame:
        term = None if var == "beta" else var.removesuffix("_beta")
        return term_changes(groups, times, self, term, min_probability)

    @property
    def _curves(self) -> dict[str, str]:
        """The predictor of each `Smooth` term, by the term's name."""
        return {own.name: own.predictors[0] for own in self.components if isinstance(own, Smooth)}

    @property
    def lacks_bounds(self) -> bool:
        return self.arguments["bounds"] is None

    @property
    def possible_auto_call(self) -> AutoCall | None:
        return auto_call_for(self.arguments, self.arguments["terms"])

    @property
    def is_slow_to_compile(self) -> bool:
        return True

    def __repr__(self) -> str:
        if not self.design:
            return super().__repr__()
        terms = [
            code_of(given, None if list(term.predictors) == self.predictors else term.predictors)
            for given, term in zip(self.terms, self.components, strict=False)
        ]
        return call_of(Additive, self.design, "y", {"": terms})


def _as_terms(terms: Term | Sequence[Term]) -> tuple[Term, ...]:
    terms = (terms,) if isinstance(terms, Term) else terms
    if not isinstance(terms, list | tuple) or not terms:
        raise TypeError(
            f"terms must be a list such as [Trend(), Season(12)], from dspjax.terms, not {terms!r}."
        )
    for term in terms:
        check_part("Each term", term, Term, "terms.Trend")
    return tuple(terms)


def _with_data(
    given: Sequence[Term], arrays: TermSum, series: Series
) -> tuple[tuple[Term, ...], ConstantData]:
    """Fill in the terms' dates and predictors, so that they can be built again.

    Also return the inputs that a fit shows: those predictors, and any probabilities of a zero.
    """
    terms, data = [], ConstantData()
    for term, placed in zip(given, arrays.components, strict=False):
        if isinstance(placed, Events):
            term = term.replace(dates=placed.dates, calendar=placed.calendar)
        elif isinstance(term, Regression | Smooth):
            name, dim = ("X", "coef") if isinstance(term, Regression) else ("x", "predictor")
            X, names = as_predictors(getattr(term, name), series)
            term = term.replace(**{name: labelled(X, series, names)})
            data[placed.prefix + name] = ("time", placed.prefix + dim), X
        terms.append(term)
    if (zeros := arrays.observation.zeros) is not None:
        data["zero_probability"] = ("time",), zeros.zero_probability
    return tuple(terms), data


def _check_names(arrays: TermSum) -> None:
    terms = arrays.components
    variables = [*(term.name for term in terms), *_TAKEN_NAMES, *arrays.noise.variables("", 1.0)]
    variables += [term.prefix + name for term in terms for name in term.variables]
    predictors = [name for term in terms for name in term.predictors]
    for names, what, cure in (
        (variables, "variables", "Give a term another name=."),
        (predictors, "predictors", "Give the columns of each X names of their own."),
    ):
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"Two of the model's {what} would be named {twice[0]!r}. {cure}")
