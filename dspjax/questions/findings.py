"""A fit in plain words: its data, its model, whether it converged, and what it found."""

import itertools

import numpy as np
import pandas as pd
import xarray as xr

from dspjax.data.notes import counted
from dspjax.errors import Message, message_of
from dspjax.models.base import Model
from dspjax.models.changes.shocks import ALL
from dspjax.models.words import listed
from dspjax.posterior.arviz_compat import has_users_variables
from dspjax.posterior.bands import bands, simbas
from dspjax.posterior.changepoints import changepoints
from dspjax.posterior.convergence import MAX_RHAT, MIN_ESS, convergence_problem, is_checked_path
from dspjax.posterior.labels import labels_of
from dspjax.questions.contents import Contents, name_of
from dspjax.questions.prose import ITEM, number, percent, when, with_interval

_MOST_CHANGES, _MOST_OUTLIERS, _MOST_PERIODS = 8, 4, 3
_SCALAR = "chain", "draw"
"""The axes of the draws of a scalar."""


def describe_fit(fit: Contents, model: Model | None) -> list[str]:
    """Return the lines of `summary` for a fit. Those that start with `ITEM` form lists."""
    if has_users_variables(fit.fit):
        return [
            f"The model is a sampler of your own, of {counted(fit.attrs['steps'], 'step')}.",
            describe_convergence(fit, model),
            f"Posterior means, with {percent(fit.level)} intervals:",
            *(f"{ITEM}{name}: {_describe_variable(fit, name)}" for name in fit.variables),
        ]
    lines = [
        describe_data(fit.y, fit.attrs.get("time_step"), fit.constants),
        fit.attrs["description"],
        describe_convergence(fit, model),
    ]
    if "series" in fit.y.dims and "finds_changes" not in fit.attrs:
        return lines  # The paths of all the series are too many to search and to list.
    return lines + _describe_changes(fit, model) + _describe_outliers(fit) + _describe_effects(fit)


def describe_data(y: xr.DataArray, interval: str | None, constants: xr.Dataset) -> str:
    """Say how many values y has, over which times, and which predictors are in `constants`."""
    seen, name = int(y.count()), name_of(y)
    if "series" in y.dims:
        name = f"{y.sizes['series']:,} series ({listed(y['series'].to_numpy())})"
    text = f"Read {counted(seen, 'value')} of {name}"
    if "time" in y.dims:
        times = labels_of(y)
        text += f" from {when(times[0])} to {when(times[-1])}"
        text += f" at intervals of {interval}" if interval else ""
    if "measurement" in y.dims:
        text += f", with up to {y.sizes['measurement']:,} at each time"
    if seen < y.size:
        text += f"; {counted(y.size - seen, 'value')} missing"
    # A regression keeps its predictors as X, and a smooth term its one predictor as x.
    axes = [X[X.dims[-1]] for key, X in constants.items() if str(key).endswith(("X", "_x"))]
    if names := [name for axis in axes for name in axis.to_numpy() if name != "intercept"]:
        text += f". The predictor{'s are' if names[1:] else ' is'} {listed(names, 12)}"
    return f"{text}."


def describe_convergence(fit: Contents, model: Model | None) -> str:
    """Say whether a fit converged, and by what test; or else what went wrong."""
    if problem := convergence_problem(fit.fit, model):
        return problem
    if not any(is_checked_path(name) or fit.dims(name) == _SCALAR for name in fit.variables):
        return "The fit keeps none of the variables by which convergence is judged."
    sizes = fit.groups["posterior"].sizes
    chains, draws = (counted(sizes.get(dim) or fit.attrs[f"{dim}s"], dim) for dim in _SCALAR)
    test = f"R-hat is at most {MAX_RHAT} and the effective sample size at least {MIN_ESS}"
    if fit.attrs.get("superchains"):  # Many short chains are judged by nested R-hat.
        test = "the chains agree"
    return f"The fit converged: {test}, from {chains} of {draws}."


def _describe_variable(fit: Contents, name: str) -> str:
    """Give a scalar's posterior mean and interval, or the range of an array's means."""
    if not (means := fit.mean(name)).ndim:
        found = bands(fit.fit, name, level=fit.level)
        return with_interval(*(found[part].item() for part in ("mean", "lower", "upper")))
    ends = f"from {number(means.min().item())} to {number(means.max().item())}"
    return f"{counted(means.size, 'value')} along {listed(means.dims)}, {ends}"


def _describe_changes(fit: Contents, model: Model | None) -> list[str]:
    paths = ["beta"]  # For a model that finds its own changes, this stands for all its terms.
    if "regression_beta" in fit.variables and "finds_changes" not in fit.attrs:
        paths.append("regression_beta")
    try:
        changes = pd.concat([changepoints(fit.fit, name, model=model) for name in paths])
    except ValueError as reason:  # The draws were not kept, or the model is the user's own.
        if fit.groups["summary"]:
            return ["Changes and the bands that test predictors need draws, which were not kept."]
        return [Message("Changes were not looked for. ", message_of(reason))]
    if changes.empty:
        return ["No abrupt change was found."]
    changes["magnitude"] = changes["size"].abs()
    shown = changes.nlargest(_MOST_CHANGES, ["probability", "magnitude"]).sort_values("time")
    heading = f"Found {counted(len(changes), 'abrupt change')}"
    if fit.link or (fit.scale and "series" in changes):
        heading += f", sized on the {fit.scale} scale"
    heading += f". The likeliest {len(shown)}:" if len(shown) < len(changes) else ":"
    return [
        heading,
        *(_describe_change(row.dropna()) for _, row in shown.astype(object).iterrows()),
    ]


def _describe_change(row: pd.Series) -> str:
    """Put a row of `changepoints` in words. A column that does not apply to it is absent."""
    kind = row.get("kind", "level")
    subject = "the standard deviation of the noise" if kind == "variance" else f"the {kind}"
    if coef := row.get("coef"):
        path = "the intercept" if coef == "intercept" else f"the coefficient of {coef}"
        subject = path if kind in ("level", "coefficient") else f"{subject} of {path}"
    if "series" in row:
        subject += " of all the series" if row["series"] == ALL else f" of {row['series']}"
    direction = "rose" if row["size"] > 0 else "fell"
    verb = "changed" if kind == "season" else direction
    size = number(row["magnitude"], 3) + (" per interval" if kind == "slope" else "")
    doubt = f"probability {row['probability']:.2f}"
    if row.get("time_lower") != row.get("time_upper"):
        doubt += f"; between {when(row['time_lower'])} and {when(row['time_upper'])}"
    return f"{ITEM}{when(row['time'])}: {subject} {verb} by {size} ({doubt})"


def _describe_outliers(fit: Contents) -> list[str]:
    if (found := fit.outliers()).empty:
        return []
    shown = found.loc[found["size"].abs().nlargest(_MOST_OUTLIERS).index].sort_index()
    each = listed(
        f"{when(time)} ({number(abs(size), 3)} too {'high' if size > 0 else 'low'})"
        for time, size in zip(shown["time"], shown["size"], strict=True)
    )
    largest = ". The largest" if len(shown) < len(found) else ""
    return [f"Set aside {counted(len(found), 'outlier')}{largest}: {each}."]


def _describe_effects(fit: Contents) -> list[str]:
    """Say at which times the simultaneous band of each coefficient excludes zero.

    The coefficients are in the order of their global Bayesian p-values (GBPV), each of which is the
    least over time of the simultaneous band scores.
    """
    clear, unclear = [], []
    for axis in (str(X.dims[-1]) for key, X in fit.constants.items() if str(key).endswith("X")):
        # The coefficients of an X whose columns are "regression_coef" are "regression_beta".
        if (variable := f"{axis.removesuffix('coef')}beta") not in fit.drawn:
            continue
        scores = simbas(fit.fit, variable)
        signs = np.where(scores <= 1 - fit.level + 1e-12, np.sign(fit.mean(variable)), 0)
        for j, name in enumerate(scores[axis].to_numpy()):
            if signs[:, j].any():
                periods = _describe_signs(signs[:, j], labels_of(scores))
                clear.append((scores[:, j].min().item(), f"{name}: {periods}"))
            else:
                unclear.append(name)
    band = f"{percent(fit.level)} simultaneous band"
    if not clear:
        none = f"No predictor clearly matters: every {band} holds zero throughout."
        return [none] if unclear else []
    lines = [f"These matter, where the {band} excludes zero:"]
    clear.sort(key=lambda pair: pair[0])
    lines += [f"{ITEM}{text} (GBPV {p_value:.3f})" for p_value, text in clear]
    if unclear:
        lines.append(f"No clear effect at any time: {', '.join(unclear)}.")
    return lines


def _describe_signs(signs: np.ndarray, times: pd.Index) -> str:
    """List the longest periods in which a coefficient's sign, which is 1, -1 or 0, is not 0."""
    edges = [0, *(np.flatnonzero(np.diff(signs)) + 1), len(signs)]
    runs = [(start, stop) for start, stop in itertools.pairwise(edges) if signs[start]]
    longest, phrases = sorted(runs, key=lambda run: run[0] - run[1])[:_MOST_PERIODS], []
    for start, stop in sorted(longest):
        first, last = when(times[start]), when(times[stop - 1])
        span = f"at {first}" if first == last else f"from {first} to {last}"
        if stop - start == len(signs):
            span = "throughout"
        phrases.append(f"{'positive' if signs[start] > 0 else 'negative'} {span}")
    if rest := len(runs) - len(longest):
        phrases.append(counted(rest, "shorter period"))
    return "; ".join(phrases)
