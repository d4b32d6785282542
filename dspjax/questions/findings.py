"""A fit in plain words: its data, its model, whether it converged, and what it found."""

import itertools
import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.errors import Message, message_of
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.bands import simbas
from dspjax.posterior.changepoints import changepoints
from dspjax.posterior.convergence import MAX_RHAT, MIN_ESS, convergence_problem, is_checked_path
from dspjax.posterior.gaps import whole_y
from dspjax.posterior.labels import labels_of
from dspjax.posterior.outliers import outlier_draws, outliers
from dspjax.questions.frames import kept_names
from dspjax.questions.prose import ITEM, count, listed, number, percent, when
from dspjax.terms.cycles import NAMES

_MOST_CHANGES, _MOST_OUTLIERS, _MOST_PERIODS = 8, 4, 3
_LINKS = {"NegativeBinomial": "log", "Binomial": "logit"}
_TERMS = {
    "trend": "a trend",
    "intercept": "an intercept",
    "regression": "a regression",
    "events": "holidays or events",
    "autocorrelation": "autocorrelated errors",
    **{f"season_{name}": f"a season of a {name}" for name in NAMES},
}


def describe_fit(fit: Fit, level: float, model: Any = None) -> list[str]:
    groups, y = groups_of(fit), whole_y(fit)
    lines = [
        describe_data(y, fit.attrs.get("time_step"), predictors_of(groups)),
        describe_model(fit.attrs, kept_names(fit)),
        describe_convergence(fit, model),
    ]
    if fit.attrs.get("model") == "Panel":
        return [*lines, *_changes(fit, model), *_predictors(fit, level)]
    if "series" in y.dims:
        return lines
    return [*lines, *_changes(fit, model), *_outliers(fit), *_predictors(fit, level)]


def describe_data(y: xr.DataArray, step: str | None, predictors: list[str]) -> str:
    missing, name = int(y.isnull().sum()), y.attrs.get("long_name", "y")
    if "series" in y.dims:
        name = f"{y.sizes['series']:,} series ({listed(y['series'].to_numpy())})"
    text = f"Read {count(y.size - missing, 'value')} of {name}"
    if "time" in y.dims:
        times = labels_of(y)
        text += f" from {when(times[0])} to {when(times[-1])}"
        text += f" in steps of {step}" if step else ""
    if "measurement" in y.dims:
        text += f", with up to {y.sizes['measurement']:,} at each time"
    if missing:
        text += f"; {count(missing, 'step' if y.ndim == 1 else 'value')} missing"
    if predictors:
        text += f". The predictor{'s are' if predictors[1:] else ' is'} {listed(predictors, 12)}"
    return f"{text}."


def predictors_of(groups: Mapping[str, xr.Dataset]) -> list[str]:
    names = (str(name) for axis in _coefficient_axes(groups) for name in axis.to_numpy())
    curves = groups.get("constant_data", xr.Dataset()).items()
    curved = [str(x[x.dims[-1]].item()) for name, x in curves if str(name).endswith("_x")]
    return [name for name in names if name != "intercept"] + curved


def describe_model(attrs: Mapping[str, Any], variables: Iterable[str]) -> str:
    """From the attributes of a fit, so that it suits a model that cannot be rebuilt."""
    kind, noise = attrs.get("model", "your own"), f"{attrs.get('noise')} noise"
    if kind in ("Additive", "Panel") and attrs.get("noise") == "Outliers":
        noise = "noise with outliers"
    if kind == "Additive":
        curves = json.loads(attrs.get("smooth", "{}"))
        terms = [
            f"a curve in {curves[name]}" if name in curves else _term(name)
            for name in json.loads(attrs.get("terms", "[]"))
        ]
        return f"The model has {listed([*terms, noise])}{_scale(attrs)}."
    if kind == "Panel":
        roles = {"shared": "share", "pooled": "pool", "own": "each have"}
        terms = [
            f"{verb} {listed(map(_term, names))}"
            for role, verb in roles.items()
            if (names := json.loads(attrs[role]))
        ]
        more = f" Some move together, by {count(attrs['factors'], 'factor')}." * bool(
            attrs["factors"]
        )
        return f"The series {'; they '.join(terms)}. They have {noise}{_scale(attrs)}.{more}"
    periods = listed(filter(None, map(_period, variables)))
    what = {
        "TrendFilter": "a trend",
        "DynamicRegression": "a regression",
        "DynamicAutoregression": "an autoregression with coefficients",
        "Spline": "a spline",
        "StructuralModel": f"seasons of {periods} steps and a trend" if periods else "a trend",
    }.get(kind)
    if kind == "FactorModel" and "factors" in attrs:
        kind = f"a FactorModel of {count(attrs['factors'], 'latent factor')}"
    elif kind == "VectorAutoregression" and "lags" in attrs:
        kind = f"a VectorAutoregression of {count(len(json.loads(attrs['lags'])), 'lag')}"
    if what is None:
        return f"The model is {kind}{f', with {noise}' if 'noise' in attrs else ''}."
    prior = "" if attrs["prior"] == "none" else f"the {attrs['prior']} prior and "
    return f"The model is {what} of order {attrs['order']}, with {prior}{noise}."


def describe_convergence(fit: Fit, model: Any = None) -> str:
    if problem := convergence_problem(fit, model):
        return problem
    posterior = groups_of(fit).get("posterior", xr.Dataset())
    has_scalars = any(values.ndim == 2 for values in posterior.values())
    if not has_scalars and not any(map(is_checked_path, kept_names(fit))):
        return "The fit keeps none of the variables by which convergence is judged."
    chains, draws = (posterior.sizes.get(dim) or fit.attrs[f"{dim}s"] for dim in ("chain", "draw"))
    test = f"R-hat is at most {MAX_RHAT} and the effective sample size at least {MIN_ESS}"
    if fit.attrs.get("superchains"):  # Many short chains are judged by nested R-hat.
        test = "the chains agree"
    return f"The fit converged: {test}, from {count(chains, 'chain')} of {count(draws, 'draw')}."


def _scale(attrs: Mapping[str, Any]) -> str:
    scales = {None: "", 0: ", on the log scale", 0.5: ", on the square-root scale"}
    scale = scales.get(power := attrs.get("power"), f", on the Box-Cox scale of power {power}")
    scale = ", on the logit scale" if "logit" in attrs else scale
    return scale + ", with its zeros apart" * bool(attrs.get("zeros"))


def _coefficient_axes(groups: Mapping[str, xr.Dataset]) -> list[xr.DataArray]:
    constants = groups.get("constant_data", xr.Dataset()).items()
    return [X[X.dims[-1]] for name, X in constants if str(name).endswith("X")]


def _period(name: str) -> str | None:
    found = re.fullmatch(r"season_(\d+(?:_\d+)?)", name)
    return found and f"{float(found[1].replace('_', '.')):g}"


def _term(name: str) -> str:
    period = _period(name)
    return f"a season of {period} steps" if period else _TERMS.get(name, f"the term {name}")


def _changes(fit: Fit, model: Any) -> list[str]:
    has_others = "regression_beta" in kept_names(fit) and fit.attrs.get("model") != "Additive"
    try:
        paths = ["beta", *["regression_beta"] * has_others]
        changes = pd.concat([changepoints(fit, name, model=model) for name in paths])
    except ValueError as reason:  # The draws were not kept, or the model is the user's own.
        is_brief = "summary" in groups_of(fit)
        lack = "Changes and the bands that test predictors need draws, which were not kept."
        return [lack if is_brief else Message("Changes were not looked for. ", message_of(reason))]
    if changes.empty:
        return ["No abrupt change was found."]
    changes = changes.assign(weight=changes["size"].abs()).reset_index(drop=True)
    shown = changes.nlargest(_MOST_CHANGES, ["probability", "weight"]).sort_values("time")
    heading = f"Found {count(len(changes), 'abrupt change')}"
    if link := _LINKS.get(fit.attrs.get("noise")):
        heading += f", sized on the {link} scale"
    elif "series" in changes and (scale := _scale(fit.attrs)):
        heading += f", sized{scale[1:]}"
    heading += f". The likeliest {len(shown)}:" if len(shown) < len(changes) else ":"
    return [heading, *map(_change, shown.to_dict("records"))]


def _change(row: dict[Any, Any]) -> str:
    kind = row["kind"] if isinstance(row.get("kind"), str) else "level"
    subject = "the standard deviation of the noise" if kind == "variance" else f"the {kind}"
    if isinstance(coef := row.get("coef"), str) and coef:
        subject = "the intercept" if coef == "intercept" else f"the coefficient of {coef}"
        subject = subject if kind in ("level", "coefficient") else f"the {kind} of {subject}"
    if isinstance(series := row.get("series"), str):
        subject += f" of {series}" if series != "all" else " of all the series"
    verb = "changed" if kind == "season" else "rose" if row["size"] > 0 else "fell"
    size = number(row["weight"], 3) + " a step" * (kind == "slope")
    doubt = f"probability {row['probability']:.2f}"
    if row.get("time_lower") != row.get("time_upper"):
        doubt += f"; between {when(row['time_lower'])} and {when(row['time_upper'])}"
    return f"{ITEM}{when(row['time'])}: {subject} {verb} by {size} ({doubt})"


def _outliers(fit: Fit) -> list[str]:
    has_draws = fit.attrs.get("model") == "Additive" and outlier_draws(fit) is not None
    if not has_draws or (found := outliers(fit)).empty:
        return []
    shown = found.loc[found["size"].abs().nlargest(_MOST_OUTLIERS).index].sort_index()
    each = listed(
        f"{when(time)} ({number(abs(size), 3)} too {'high' if size > 0 else 'low'})"
        for time, size in zip(shown["time"], shown["size"], strict=True)
    )
    largest = ". The largest" if len(shown) < len(found) else ""
    return [f"Set aside {count(len(found), 'outlier')}{largest}: {each}."]


def _predictors(fit: Fit, level: float) -> list[str]:
    groups = groups_of(fit)
    posterior, band = groups.get("posterior", xr.Dataset()), f"{percent(level)} simultaneous band"
    variables = [f"{str(axis.name).removesuffix('coef')}beta" for axis in _coefficient_axes(groups)]
    clear, unclear = [], []
    for variable in (name for name in variables if name in posterior):
        scores, means = simbas(fit, variable), posterior[variable].to_numpy().mean(axis=(0, 1))
        signs = np.where(scores <= 1 - level + 1e-12, np.sign(means), 0)
        overall, times = scores.min("time").to_numpy(), labels_of(scores)
        for j, name in enumerate(scores[scores.dims[1]].to_numpy()):
            if signs[:, j].any():
                clear.append((overall[j], f"{name}: {_runs(signs[:, j], times)}"))
            else:
                unclear.append(str(name))
    if not clear:
        return [f"No predictor clearly matters: every {band} holds zero throughout."] * bool(
            unclear
        )
    clear.sort(key=lambda pair: pair[0])
    return [
        f"These matter, where the {band} excludes zero:",
        *(f"{ITEM}{text} (GBPV {score:.3f})" for score, text in clear),
        *[f"No clear effect at any time: {', '.join(unclear)}."] * bool(unclear),
    ]


def _runs(signs: np.ndarray, times: pd.Index) -> str:
    """The longest runs of one sign."""
    edges = np.r_[0, np.flatnonzero(np.diff(signs)) + 1, len(signs)].tolist()
    runs = [(start, stop) for start, stop in itertools.pairwise(edges) if signs[start]]
    longest = sorted(sorted(runs, key=lambda run: run[0] - run[1])[:_MOST_PERIODS])

    def words(start: int, stop: int) -> str:
        first, last = when(times[start]), when(times[stop - 1])
        span = f"at {first}" if first == last else f"from {first} to {last}"
        span = "throughout" if stop - start == len(signs) else span
        return f"{'positive' if signs[start] > 0 else 'negative'} {span}"

    more = [count(len(runs) - len(longest), "shorter period")] * (len(runs) > len(longest))
    return "; ".join([*(words(*run) for run in longest), *more])
