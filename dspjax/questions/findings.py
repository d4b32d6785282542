"""A fit in plain words: its data, its model, whether it converged, and what it found."""

import itertools
import json
import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.errors import Message, message_of
from dspjax.models.base import Model
from dspjax.posterior.arviz_compat import Fit, groups_of
from dspjax.posterior.bands import simbas
from dspjax.posterior.changepoints import changepoints
from dspjax.posterior.contents import (
    has_factor_loadings,
    has_lag_matrices,
    has_named_terms,
    has_panel_terms,
)
from dspjax.posterior.convergence import MAX_RHAT, MIN_ESS, convergence_problem, is_checked_path
from dspjax.posterior.gaps import whole_y
from dspjax.posterior.labels import labels_of
from dspjax.posterior.outliers import outlier_draws, outliers
from dspjax.posterior.totals import ALL
from dspjax.questions.frames import kept_names
from dspjax.questions.prose import ITEM, count, listed, number, percent, when
from dspjax.terms.cycles import NAMES

_MOST_CHANGES, _MOST_OUTLIERS, _MOST_PERIODS = 8, 4, 3
_LINKS = {"NegativeBinomial": "log", "Binomial": "logit"}
_MODEL_WORDS = {
    "TrendFilter": "a trend",
    "DynamicRegression": "a regression",
    "DynamicAutoregression": "an autoregression with coefficients",
    "Spline": "a spline",
    "StructuralModel": "a trend",
}
"""Words for the models of Kowal, Matteson and Ruppert (2019). "of order 2" or the like follows."""
_TERM_WORDS = {
    "trend": "a trend",
    "intercept": "an intercept",
    "regression": "a regression",
    "events": "holidays or events",
    "autocorrelation": "autocorrelated errors",
    **{f"season_{name}": f"a season of a {name}" for name in NAMES},
}
_ROLE_VERBS = {"shared": "share", "pooled": "pool", "own": "each have"}


def describe_fit(fit: Fit, level: float, model: Model | None = None) -> list[str]:
    """Return the lines of `summary` for a fit. Those that start with `ITEM` form lists."""
    y = whole_y(fit)
    lines = [
        describe_data(y, fit.attrs.get("time_step"), predictors_of(groups_of(fit))),
        describe_model(fit.attrs, kept_names(fit)),
        describe_convergence(fit, model),
    ]
    if "series" in y.dims and not has_panel_terms(fit.attrs):
        return lines  # Each series has a path for each coefficient, which are too many to list.
    lines += _describe_changes(fit, model)
    if has_named_terms(fit.attrs):
        lines += _describe_outliers(fit)
    return lines + _describe_predictors(fit, level)


def describe_data(y: xr.DataArray, spacing: str | None, predictors: Sequence[str]) -> str:
    """Say how many values y has, over which times, and what its predictors are."""
    missing, name = int(y.isnull().sum()), y.attrs.get("long_name", "y")
    if "series" in y.dims:
        name = f"{y.sizes['series']:,} series ({listed(y['series'].to_numpy())})"
    text = f"Read {count(y.size - missing, 'value')} of {name}"
    if "time" in y.dims:
        times = labels_of(y)
        text += f" from {when(times[0])} to {when(times[-1])}"
        text += f" in steps of {spacing}" if spacing else ""
    if "measurement" in y.dims:
        text += f", with up to {y.sizes['measurement']:,} at each time"
    if missing:
        text += f"; {count(missing, 'step' if y.ndim == 1 else 'value')} missing"
    if predictors:
        text += f". The predictor{'s are' if predictors[1:] else ' is'} {listed(predictors, 12)}"
    return f"{text}."


def predictors_of(groups: Mapping[str, xr.Dataset]) -> list[str]:
    """Name the predictors in a fit's groups: those of its regressions, and then of its curves."""
    linear = (str(name) for axis in _coefficient_axes(groups) for name in axis.to_numpy())
    constants = groups.get("constant_data", xr.Dataset()).items()
    curved = [str(x[x.dims[-1]].item()) for name, x in constants if str(name).endswith("_x")]
    return [name for name in linear if name != "intercept"] + curved


def describe_model(attrs: Mapping, variables: Iterable[str]) -> str:
    """Say what a model is, from the attributes of its fit and the names of its variables."""
    name, noise = attrs.get("model", "your own"), f"{attrs.get('noise')} noise"
    if has_named_terms(attrs) or has_panel_terms(attrs):
        return _describe_terms(attrs, "noise with outliers" if noise == "Outliers noise" else noise)
    if name in _MODEL_WORDS:
        what = _MODEL_WORDS[name]
        if periods := listed(filter(None, map(_period_in_name, variables))):
            what = f"seasons of {periods} steps and {what}"
        prior = "" if attrs["prior"] == "none" else f"the {attrs['prior']} prior and "
        return f"The model is {what} of order {attrs['order']}, with {prior}{noise}."
    if has_factor_loadings(attrs):
        name = f"a {name} of {count(attrs['factors'], 'latent factor')}"
    elif has_lag_matrices(attrs):
        name = f"a {name} of {count(len(json.loads(attrs['lags'])), 'lag')}"
    return f"The model is {name}, with {noise}." if "noise" in attrs else f"The model is {name}."


def describe_convergence(fit: Fit, model: Model | None = None) -> str:
    """Say whether a fit converged, and by what test; or else what went wrong."""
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


def _describe_terms(attrs: Mapping, noise: str) -> str:
    """Describe a model that is a list of terms, for one series or for a panel."""
    scale = f", {words}" if (words := _scale_in_words(attrs)) else ""
    if has_named_terms(attrs):
        curves = json.loads(attrs.get("smooth", "{}"))
        terms = [
            f"a curve in {curves[name]}" if name in curves else _term_in_words(name)
            for name in json.loads(attrs["terms"])
        ]
        return f"The model has {listed([*terms, noise])}{scale}."
    clauses = [
        f"{verb} {listed(map(_term_in_words, names))}"
        for role, verb in _ROLE_VERBS.items()
        if (names := json.loads(attrs[role]))
    ]
    text = f"The series {'; they '.join(clauses)}. They have {noise}{scale}."
    if attrs["factors"]:
        text += f" Some move together, by {count(attrs['factors'], 'factor')}."
    return text


def _scale_in_words(attrs: Mapping) -> str:
    """Say on which scale the terms add up. For the scale of y itself, the text is empty."""
    phrases = []
    if "logit" in attrs:
        phrases.append("on the logit scale")
    elif (power := attrs.get("power")) is not None:
        usual = {0: "on the log scale", 0.5: "on the square-root scale"}
        phrases.append(usual.get(power, f"on the Box-Cox scale of power {power}"))
    if attrs.get("zeros"):
        phrases.append("with its zeros apart")
    return ", ".join(phrases)


def _term_in_words(name: str) -> str:
    if period := _period_in_name(name):
        return f"a season of {period} steps"
    return _TERM_WORDS.get(name, f"the term {name}")


def _period_in_name(name: str) -> str | None:
    """Read the period from the name of a season, such as 52.18 from "season_52_18"."""
    found = re.fullmatch(r"season_(\d+(?:_\d+)?)", name)
    return f"{float(found[1].replace('_', '.')):g}" if found else None


def _coefficient_axes(groups: Mapping[str, xr.Dataset]) -> list[xr.DataArray]:
    """Return the labels of the columns of each regression's X."""
    constants = groups.get("constant_data", xr.Dataset()).items()
    return [X[X.dims[-1]] for name, X in constants if str(name).endswith("X")]


def _describe_changes(fit: Fit, model: Model | None) -> list[str]:
    paths = ["beta"]  # With named terms this stands for all of them.
    if "regression_beta" in kept_names(fit) and not has_named_terms(fit.attrs):
        paths.append("regression_beta")
    try:
        changes = pd.concat([changepoints(fit, name, model=model) for name in paths])
    except ValueError as reason:  # The draws were not kept, or the model is the user's own.
        if "summary" in groups_of(fit):
            return ["Changes and the bands that test predictors need draws, which were not kept."]
        return [Message("Changes were not looked for. ", message_of(reason))]
    if changes.empty:
        return ["No abrupt change was found."]
    changes = changes.assign(magnitude=changes["size"].abs()).reset_index(drop=True)
    shown = changes.nlargest(_MOST_CHANGES, ["probability", "magnitude"]).sort_values("time")
    heading = f"Found {count(len(changes), 'abrupt change')}"
    if link := _LINKS.get(fit.attrs.get("noise")):
        heading += f", sized on the {link} scale"
    elif "series" in changes and (scale := _scale_in_words(fit.attrs)):
        heading += f", sized {scale}"
    heading += f". The likeliest {len(shown)}:" if len(shown) < len(changes) else ":"
    return [heading, *map(_describe_change, shown.to_dict("records"))]


def _describe_change(row: Mapping) -> str:
    """Put a row of `changepoints` in words. A column that its table lacked is absent or NaN."""
    kind = row["kind"] if isinstance(row.get("kind"), str) else "level"
    subject = "the standard deviation of the noise" if kind == "variance" else f"the {kind}"
    if isinstance(coef := row.get("coef"), str) and coef:
        subject = "the intercept" if coef == "intercept" else f"the coefficient of {coef}"
        if kind not in ("level", "coefficient"):
            subject = f"the {kind} of {subject}"
    if isinstance(series := row.get("series"), str):
        subject += " of all the series" if series == ALL else f" of {series}"
    direction = "rose" if row["size"] > 0 else "fell"
    verb = "changed" if kind == "season" else direction
    size = number(abs(row["size"]), 3)
    if kind == "slope":
        size += " a step"
    doubt = f"probability {row['probability']:.2f}"
    if row.get("time_lower") != row.get("time_upper"):
        doubt += f"; between {when(row['time_lower'])} and {when(row['time_upper'])}"
    return f"{ITEM}{when(row['time'])}: {subject} {verb} by {size} ({doubt})"


def _describe_outliers(fit: Fit) -> list[str]:
    if outlier_draws(fit) is None or (found := outliers(fit)).empty:
        return []
    shown = found.loc[found["size"].abs().nlargest(_MOST_OUTLIERS).index].sort_index()
    each = listed(
        f"{when(time)} ({number(abs(size), 3)} too {'high' if size > 0 else 'low'})"
        for time, size in zip(shown["time"], shown["size"], strict=True)
    )
    largest = ". The largest" if len(shown) < len(found) else ""
    return [f"Set aside {count(len(found), 'outlier')}{largest}: {each}."]


def _describe_predictors(fit: Fit, level: float) -> list[str]:
    """Say at which times the simultaneous band of each coefficient excludes zero."""
    groups = groups_of(fit)
    posterior, band = groups.get("posterior", xr.Dataset()), f"{percent(level)} simultaneous band"
    variables = [f"{str(axis.name).removesuffix('coef')}beta" for axis in _coefficient_axes(groups)]
    clear, unclear = [], []
    for variable in (name for name in variables if name in posterior):
        scores, means = simbas(fit, variable), posterior[variable].to_numpy().mean(axis=(0, 1))
        signs = np.where(scores <= 1 - level + 1e-12, np.sign(means), 0)
        p_values, times = scores.min("time").to_numpy(), labels_of(scores)
        for j, name in enumerate(scores[scores.dims[1]].to_numpy()):
            if signs[:, j].any():
                clear.append((p_values[j], f"{name}: {_describe_signs(signs[:, j], times)}"))
            else:
                unclear.append(str(name))
    if not clear:
        none = f"No predictor clearly matters: every {band} holds zero throughout."
        return [none] if unclear else []
    lines = [f"These matter, where the {band} excludes zero:"]
    for p_value, text in sorted(clear, key=lambda pair: pair[0]):
        lines.append(f"{ITEM}{text} (GBPV {p_value:.3f})")
    if unclear:
        lines.append(f"No clear effect at any time: {', '.join(unclear)}.")
    return lines


def _describe_signs(signs: np.ndarray, times: pd.Index) -> str:
    """List the longest periods in which a coefficient's sign, which is 1, -1 or 0, is not 0."""
    edges = [0, *(np.flatnonzero(np.diff(signs)) + 1), len(signs)]
    runs = [range(start, stop) for start, stop in itertools.pairwise(edges) if signs[start]]
    longest, phrases = sorted(runs, key=len, reverse=True)[:_MOST_PERIODS], []
    for run in (run for run in runs if run in longest):
        first, last = when(times[run[0]]), when(times[run[-1]])
        span = f"at {first}" if first == last else f"from {first} to {last}"
        if len(run) == len(signs):
            span = "throughout"
        phrases.append(f"{'positive' if signs[run[0]] > 0 else 'negative'} {span}")
    if len(runs) > len(longest):
        phrases.append(count(len(runs) - len(longest), "shorter period"))
    return "; ".join(phrases)
