"""y = the sum of its terms + noise, after any transform."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dspjax.checks import check_part
from dspjax.data import as_predictors, as_series
from dspjax.noise.base import Noise
from dspjax.noise.gaussian import Gaussian
from dspjax.pytree import as_code, host
from dspjax.terms import Events, Regression, Smooth, Term, Trend
from dspjax.variables import array_library
from dspjax.wiring.inputs import labelled, stored
from dspjax.wiring.model import Model
from dspjax.wiring.observation import Bounds, Observation, as_bounds
from dspjax.wiring.transform import Logit, as_power
from dspjax.wiring.zeros import Zeros

FEWEST = 3


class Additive(Model):
    """A sum of `terms` from `dspjax.terms`, or of your own. Printing it gives the code to build it.

    Args:
        y: The series. It may hold NaN, and skipped steps of its index are missing values too.
        terms: If none has a level, a constant "intercept" is added.
        noise: The law of y around the signal.
        transform: "log", a Box-Cox power or a `Logit`. The terms are then on that scale, while
            predictions and densities are in the units of y.
        bounds: The lowest and the highest y, or None for either. A draw beyond one is set to it.
        zeros: `Zeros`, to model whether y is 0 apart from how large it is otherwise.
        headroom: Keeps a forecast's mean stable under a power or for counts. A draw that is above
            both the forecast's 99% quantile and this multiple of the largest y rises only as its
            log. Also, if the smallest y is exactly zero and there are no `bounds`, no draw is
            negative.
        scan: "sequential" or "parallel" in time. "auto" suits the backend.

    Examples:
        >>> terms = [dsp.terms.Trend(slope=False), dsp.terms.Autocorrelation(1)]
        >>> model = dsp.Additive(dsp.datasets.nile(), terms, transform="log")
    """

    notes: Sequence[str] = host(default=())
    """Why `auto` chose as it did."""

    def __init__(
        self,
        y: Any,
        terms: Sequence[Term],
        *,
        noise: Noise = Gaussian(),
        transform: str | float | Logit | None = None,
        bounds: Bounds | None = None,
        zeros: Zeros | None = None,
        headroom: float | None = None,
        scan: str = "auto",
    ) -> None:
        series, terms = as_series(y), _as_terms(terms)
        check_part("noise", noise, Noise, "Gaussian")
        observation = Observation.asked(transform, bounds, zeros, headroom)
        has_level = any(term.has_level for term in terms)
        intercept = () if has_level else (Trend(level=False, slope=False, name="intercept"),)
        super().__init__(
            series,
            (*terms, *intercept),
            noise=noise,
            kernel="collapsed",
            scan=scan,
            centred=True,
            fewest=FEWEST,
            power=as_power(transform, noise),
            observation=observation,
            as_in_paper=False,
        )
        pairs = zip(terms, self.components, strict=False)
        kept = tuple(_as_argument(stored(term, series), placed, series) for term, placed in pairs)
        options = {"bounds": as_bounds(bounds), "zeros": zeros, "headroom": headroom}
        self.arguments.update({"terms": kept, "transform": transform, **options})
        del self.arguments["kernel"]
        check_shared_covariates(self.components)
        _check_names(self)

    @property
    def terms(self) -> tuple[Any, ...]:
        """As they were given."""
        given = self.arguments["terms"]
        return tuple(t.replace(calendar=None) if isinstance(t, Events) else t for t in given)

    @property
    def constant_data(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        data: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
        for term, given in zip(self.components, self.arguments.get("terms", ()), strict=False):
            if isinstance(given, Regression):
                data[f"{term.prefix}X"] = ("time", f"{term.prefix}coef"), given.X.to_numpy()
            elif isinstance(given, Smooth):
                data[f"{term.prefix}x"] = ("time", f"{term.prefix}predictor"), np.asarray(given.x)
        if (zeros := self.observation.zeros) is not None:
            data["zero_probability"] = ("time",), zeros.zero_probability
        return data

    @property
    def attrs(self) -> dict[str, Any]:
        if self.arguments is None or "terms" not in self.arguments:
            return super().attrs
        own: dict[str, object] = {"terms": list(self.contributions), "power": self.power}
        if (logit := self.observation.logit) is not None:
            own["logit"] = [logit.lower, logit.upper]
        if self.observation.zeros is not None:
            own["zeros"] = True
        if smooth := {t.name: t.predictors[0] for t in self.components if isinstance(t, Smooth)}:
            own["smooth"] = smooth
        return super().attrs | own | {"model": "Additive"}

    def __repr__(self) -> str:
        if self.arguments is None or "terms" not in self.arguments:
            return super().__repr__()
        defaults = dict.fromkeys(["noise", "transform", "bounds", "zeros", "headroom", "scan"])
        defaults |= {"noise": Gaussian(), "scan": "auto"}
        options = {name: as_code(self.arguments[name]) for name in defaults}
        return "\n".join(
            [
                *(f"# {note}" for note in self.notes),
                "dsp.Additive(\n    y,\n    [",
                *(f"        {self._code_of(term)}," for term in self.terms),
                "    ],",
                *(
                    f"    {n}={code},"
                    for n, code in options.items()
                    if code != as_code(defaults[n])
                ),
                ")",
            ]
        )

    def _code_of(self, term: Term) -> str:
        """The predictors stand as X, or as the columns of X that are the term's."""
        code = as_code(term, indent=8)
        if not isinstance(term, Regression | Smooth):
            return code
        name, table = ("X", term.X) if isinstance(term, Regression) else ("x", term.x)
        own = list(pd.DataFrame(table))
        return re.sub(
            rf"\b{name}\b", lambda _: "X" if own == self.predictors else f"X[{own}]", code, count=1
        )


def check_shared_covariates(terms: Sequence[Term]) -> None:
    """A fit has one axis of covariates, and a forecast takes one table of them."""
    given = (getattr(term.prior, "covariates", None) for term in terms)
    tables = [table for table in given if table is not None]
    if array_library(*tables) is np and not all(np.array_equal(z, tables[0]) for z in tables):
        raise ValueError(
            "The priors have different covariates. Put them all in one table, and give that to "
            "each prior that needs any: every component learns effects of its own."
        )


def _as_terms(terms: Any) -> tuple[Term, ...]:
    terms = (terms,) if isinstance(terms, Term) else terms
    if not isinstance(terms, list | tuple) or not terms:
        raise TypeError(
            f"terms must be a list such as [Trend(), Season(12)], from dspjax.terms, not {terms!r}."
        )
    for term in terms:
        check_part("Each term", term, Term, "terms.Trend")
    return tuple(terms)


def _as_argument(term: Term, placed: Term, series: Any) -> Term:
    """In the form that builds the same columns again, on these times or others."""
    if isinstance(placed, Events):
        return term.replace(dates=placed.dates, calendar=placed.calendar)
    if not isinstance(term, Regression | Smooth):
        return term
    name = "X" if isinstance(term, Regression) else "x"
    X, names = as_predictors(getattr(term, name), series)
    return term.replace(**{name: labelled(X, series, names)})


def _check_names(model: Additive) -> None:
    others = (
        "signal",
        "y",
        "time",
        "chain",
        "draw",
        "log_likelihood",
        *model.noise.variables("", 1.0),
    )
    own = [term.prefix + name for term in model.components for name in term.variables]
    for names, what, cure in (
        ([*model.contributions, *own, *others], "variables", "Give a term another name=."),
        (model.predictors, "predictors", "Give the columns of each X names of their own."),
    ):
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"Two of the model's {what} would be named {twice[0]!r}. {cure}")
