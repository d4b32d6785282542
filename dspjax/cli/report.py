"""What the command says about a fit, in plain words."""

import itertools
import textwrap
from typing import Any

import numpy as np
import pandas as pd

from dspjax.cli.messages import in_flags
from dspjax.plots.panels import has_draws, link_of, mean_of
from dspjax.posterior.arviz_compat import Fit
from dspjax.posterior.bands import simbas
from dspjax.posterior.changepoints import changepoints
from dspjax.posterior.convergence import MAX_RHAT, MIN_ESS, convergence_problem
from dspjax.posterior.labels import labels_of
from dspjax.wiring.model import Model

_MOST_CHANGES, _MOST_PERIODS = 8, 3


def say(*paragraphs: str) -> None:
    """A paragraph that starts with spaces keeps them."""
    for text in paragraphs:
        options: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
        print(textwrap.fill(text, 100, subsequent_indent="    ", **options), flush=True)


def what_was_read(model: Model, predictors: list[str]) -> str:
    series, index = model.series, model.series.index
    missing = int(np.isnan(series.values).sum())
    span = f"from {_time(index[0])} to {_time(index[-1])} in steps of {series.step}"
    if isinstance(index, pd.RangeIndex) and index.name is None:
        span = "with no time column, so they count from 0 and are taken as evenly spaced"
    gaps = f"; {_count(missing, 'step')} missing" if missing else ""
    against = f" The predictors are {', '.join(predictors)}." if predictors else ""
    return f"Read {_count(len(index) - missing, 'value')} of {series.name} {span}{gaps}.{against}"


def what_is_fitted(model: Model) -> str:
    attrs = model.attrs
    kind = {"TrendFilter": "a trend", "DynamicRegression": "a regression"}.get(attrs["model"])
    if periods := model.arguments.get("periods"):
        kind = f"seasons of {' and '.join(f'{period:g}' for period in periods)} steps and a trend"
    prior = "" if attrs["prior"] == "none" else f"the {attrs['prior']} prior and "
    return f"Fitting {kind} of order {attrs['order']}, with {prior}{attrs['noise']} noise."


def findings(fit: Fit, level: float) -> list[str]:
    lines = [_convergence(fit)]
    if not has_draws(fit, "beta"):
        return [
            *lines,
            "Changes and the bands that test predictors need draws, which were not kept.",
        ]
    paths = [name for name in ("beta", "regression_beta") if has_draws(fit, name)]
    lines += _changes(pd.concat([changepoints(fit, name) for name in paths]), link_of(fit))
    if mean_of(fit, paths[-1]).ndim == 2:
        lines += _predictors(fit, paths[-1], level)
    return lines


def outlook(table: pd.DataFrame, level: float) -> str:
    last = table.iloc[-1]
    return (
        f"Forecast for {_time(table['time'].iloc[-1])}: {_number(last['median'])}, and with "
        f"probability {100 * level:g}% from {_number(last['lower'])} to {_number(last['upper'])}."
    )


def _convergence(fit: Fit) -> str:
    if problem := convergence_problem(fit):
        return in_flags(problem)
    return (
        f"The fit converged: R-hat is at most {MAX_RHAT} and the effective sample size at least "
        f"{MIN_ESS}, from {_count(fit.attrs['chains'], 'chain')} of {fit.attrs['draws']:,} draws."
    )


def _changes(changes: pd.DataFrame, link: str | None) -> list[str]:
    if changes.empty:
        return ["No abrupt change was found."]
    changes = changes.assign(weight=changes["size"].abs()).reset_index(drop=True)
    shown = changes.nlargest(_MOST_CHANGES, ["probability", "weight"]).sort_values("time")
    heading = f"Found {_count(len(changes), 'abrupt change')}"
    heading += f", sized on the {link} scale" if link else ""
    lines = [heading + (f". The likeliest {len(shown)}:" if len(shown) < len(changes) else ":")]
    for row in shown.to_dict("records"):
        kind = row["kind"] if isinstance(row.get("kind"), str) else "level"
        subject = f"the {kind}"
        if isinstance(coef := row.get("coef"), str):
            subject = "the intercept" if coef == "intercept" else f"the coefficient of {coef}"
            subject = subject if kind == "level" else f"the {kind} of {subject}"
        lines.append(
            f"  {_time(row['time'])}: {subject} {'rose' if row['size'] > 0 else 'fell'} by "
            f"{_number(row['weight'], 3)} (probability {row['probability']:.2f})"
        )
    return lines


def _predictors(fit: Fit, variable: str, level: float) -> list[str]:
    scores, means = simbas(fit, variable), mean_of(fit, variable).to_numpy()
    names, times = scores[scores.dims[1]].to_numpy(), labels_of(scores)
    signs = np.where(scores <= 1 - level + 1e-12, np.sign(means), 0)
    overall, band = scores.min("time").to_numpy(), f"{100 * level:g}% simultaneous band"
    lines = [
        f"  {names[j]}: {_periods(signs[:, j], times)} (GBPV {overall[j]:.3f})"
        for j in np.argsort(overall, kind="stable")
        if signs[:, j].any()
    ]
    if not lines:
        return [f"No predictor clearly matters: every {band} holds zero throughout."]
    rest = names[~signs.any(axis=0)]
    unclear = [f"No clear effect at any time: {', '.join(rest)}."] if len(rest) else []
    return [f"These matter, where the {band} excludes zero:", *lines, *unclear]


def _periods(signs: np.ndarray, times: pd.Index) -> str:
    """The longest runs of one sign."""
    edges = np.r_[0, np.flatnonzero(np.diff(signs)) + 1, len(signs)]
    runs = [(start, stop) for start, stop in itertools.pairwise(edges) if signs[start]]
    longest = sorted(sorted(runs, key=lambda run: run[0] - run[1])[:_MOST_PERIODS])

    def words(start: int, stop: int) -> str:
        first, last = _time(times[start]), _time(times[stop - 1])
        when = f"at {first}" if first == last else f"from {first} to {last}"
        when = "throughout" if stop - start == len(signs) else when
        return f"{'positive' if signs[start] > 0 else 'negative'} {when}"

    more = [_count(len(runs) - len(longest), "shorter period")] * (len(runs) > len(longest))
    return "; ".join([*(words(*run) for run in longest), *more])


def _time(label: Any) -> str:
    is_date = isinstance(label, pd.Timestamp) and label == label.normalize()
    return str(label.date() if is_date else label)


def _number(value: float, digits: int = 4) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:.{digits}g}"


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
