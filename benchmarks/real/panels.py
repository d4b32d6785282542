"""`auto`'s Panel on real panels, beside separate fits and each panel's usual peer.

    python -m benchmarks.real.panels FOLDER {juice,retail} [--part development] [--methods A ...]

The odd origins, counted from the last, are for development. So are the series that they cut short.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import scoringrules
from scipy import stats

import dspjax as dsp
from benchmarks.real import common
from dspjax.data import wide

PREDICTORS, SHORT = ["logprice", "feat"], 6
DECILES = np.arange(1, 10) / 10
SHARES = np.arange(1, 100) / 100
"""Twice the mean pinball loss over these is the CRPS."""


def origins(part: str, length: int, horizon: int, count: int) -> list[int]:
    every = [length - horizon * (1 + k) for k in range(2 * count)]
    return every[part == "development" :: 2]


def pinball(quantiles: np.ndarray, truth: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """For each series. The quantiles have the axes (share, time, series)."""
    losses = scoringrules.quantile_score(truth, quantiles, shares[:, None, None])
    return np.nanmean(losses, axis=(0, 1))


def by_panel(Y: pd.DataFrame, X: pd.DataFrame | None, horizon: int, sampling: dict) -> np.ndarray:
    """Draws of shape (draw, time, series), as of each method."""
    fit = dsp.sample(dsp.auto(Y, X), **sampling)
    return np.concatenate(dsp.forecast(fit, horizon=horizon, X=X)["y"].to_numpy())


def by_separate(
    Y: pd.DataFrame, X: pd.DataFrame | None, horizon: int, sampling: dict
) -> np.ndarray:
    own = {name: None if X is None else _predictors_of(Y[name], X) for name in Y}
    models = {name: dsp.auto(Y[name].loc[Y[name].first_valid_index() :], own[name]) for name in Y}
    paths = {
        name: dsp.forecast(fit, horizon=horizon, X=own[name])["y"].to_numpy()
        for name, fit, _ in common.fitted(models, **sampling)
    }
    return np.stack([np.concatenate(paths[name]) for name in Y], axis=2)


def by_log_log(Y: pd.DataFrame, X: pd.DataFrame, horizon: int, _: dict) -> np.ndarray:
    """Least squares, with its predictive t law. The draws are that law's quantiles."""
    found = []
    for name, y in Y.items():
        logs, design = np.log(y.dropna()), _predictors_of(y, X)
        design = (
            X[X["unique_id"] == name].set_index("ds")[[]] if design is None else design
        ).assign(one=1.0)
        past, future = (
            design.loc[logs.index].to_numpy(),
            design[design.index > Y.index[-1]][:horizon].to_numpy(),
        )
        weights, _, rank, _ = np.linalg.lstsq(past, logs)
        freedom = len(logs) - rank
        leverage = np.sum(future @ np.linalg.pinv(past.T @ past) * future, axis=1)
        sds = np.sqrt(np.sum((logs - past @ weights) ** 2) / freedom * (1 + leverage))
        scores = stats.t.ppf((np.arange(1000) + 0.5) / 1000, freedom)[:, None]
        found.append(np.exp(np.clip(future @ weights + sds * scores, -50, 50)))
    return np.stack(found, axis=2)


def by_naive(Y: pd.DataFrame, _: object, horizon: int, __: dict) -> np.ndarray:
    """The quantiles of its last year."""
    shares = (np.arange(1000) + 0.5) / 1000
    return np.nanquantile(Y[-52:], shares, axis=0)[:, None].repeat(horizon, axis=1)


def _predictors_of(y: pd.Series, X: pd.DataFrame) -> pd.DataFrame | None:
    own = X[X["unique_id"] == y.name].set_index("ds")[PREDICTORS]
    changes = own.loc[y.dropna().index].nunique() > 1
    return own.loc[:, changes] if changes.any() else None


JUICE = {"panel": by_panel, "separate": by_separate, "log-log": by_log_log, "naive": by_naive}


def juice(options: argparse.Namespace, horizon: int = 8) -> Iterator[dict]:
    """The loss is in units of each series' mean sales."""
    table = pd.read_csv(options.folder / "panels/orange_juice.csv", parse_dates=["ds"])
    Y = wide(table[["unique_id", "ds", "y"]])
    X = table.drop(columns="y")
    X[PREDICTORS] = X.groupby("unique_id")[PREDICTORS].transform(lambda own: own.ffill().bfill())
    for k, stop in enumerate(origins(options.part, len(Y), horizon, 3)):
        shops, brands = np.divmod(np.arange(Y.shape[1]), 4)
        is_short = (shops + brands) % 4 == (2 * k + (options.part == "development")) % 4
        past, truth = Y.iloc[:stop].copy(), Y.iloc[stop : stop + horizon].to_numpy()
        for name in Y.columns[is_short]:
            past.loc[~past.index.isin(past[name].dropna().index[-SHORT:]), name] = np.nan
        for method in options.methods or JUICE:
            began = time.perf_counter()
            draws = JUICE[method](past, X, horizon, common.sampling(options))
            seconds = time.perf_counter() - began
            losses = (
                pinball(np.quantile(draws, DECILES, axis=0), truth, DECILES) / Y.mean().to_numpy()
            )
            covers = _coverage(np.quantile(draws, [0.025, 0.975], axis=0), truth)
            for level, rows in {"six weeks": is_short, "whole": ~is_short}.items():
                scores = {"loss": losses[rows].mean(), "coverage": covers[rows].mean()}
                yield {"method": method, "level": level, "seconds": seconds} | scores


def by_min_trace(
    Y: pd.DataFrame, sums: pd.DataFrame, horizon: int, shares: np.ndarray
) -> np.ndarray:
    """Normal quantiles of each row of `sums`, by MinTrace's shrunk covariance on AutoETS."""
    from hierarchicalforecast.methods import MinTrace
    from statsforecast.models import AutoETS

    every = sums.to_numpy() @ Y.to_numpy().T
    base = [
        AutoETS(season_length=12).forecast(y, h=horizon, level=[95], fitted=True) for y in every
    ]
    means, highs, fitted = (
        np.array([own[key] for own in base]) for key in ("mean", "hi-95", "fitted")
    )
    reconciler = MinTrace(method="mint_shrink").fit(
        S=sums.to_numpy(),
        y_hat=means,
        y_insample=every,
        y_hat_insample=fitted,
        sigmah=(highs - means) / stats.norm.ppf(0.975),
        intervals_method="normality",
    )
    sampler = reconciler.sampler
    centres, sds = (sampler.SP @ means).T, sampler.sigmah_rec.T
    return centres + sds * stats.norm.ppf(shares)[:, None, None]


def retail(options: argparse.Namespace, horizon: int = 12) -> Iterator[dict]:
    """The loss is the CRPS summed over a level's series, over the sum of their values."""
    Y = pd.read_csv(
        options.folder / "panels/retail_australia.csv", index_col="ds", parse_dates=True
    )
    Y = Y.dropna(axis=1)  # One series is published only for its first two years.
    states, industries = np.array([name.split("/") for name in Y]).T
    groups = {
        "all": 0 * np.arange(len(states)),
        "state": states,
        "industry": industries,
        "series": Y.columns,
    }
    sums = pd.concat({level: pd.get_dummies(own, dtype=float).T for level, own in groups.items()})
    sums.loc["series"] = np.eye(len(states))
    shares, levels = np.append(SHARES, [0.025, 0.975]), sums.index.get_level_values(0)
    for stop in origins(options.part, len(Y), horizon, 3):
        past, truth = Y.iloc[:stop], Y.iloc[stop : stop + horizon].to_numpy() @ sums.to_numpy().T
        for method in options.methods or ("panel", "separate", "MinTrace", "naive"):
            began = time.perf_counter()
            if method == "MinTrace":
                quantiles = by_min_trace(past, sums, horizon, shares)
            elif method == "naive":
                every = past.to_numpy() @ sums.to_numpy().T
                sds = np.sqrt(np.mean((every[12:] - every[:-12]) ** 2, axis=0))
                quantiles = every[-12:] + sds * stats.norm.ppf(shares)[:, None, None]
            else:
                draws = JUICE[method](past, None, horizon, common.sampling(options))
                quantiles = np.quantile(draws @ sums.to_numpy().T, shares, axis=0)
            seconds = time.perf_counter() - began
            losses, covers = (
                2 * pinball(quantiles[:-2], truth, SHARES),
                _coverage(quantiles[-2:], truth),
            )
            for level in groups:
                rows = levels == level
                scores = {
                    "loss": losses[rows].sum() / truth[:, 0].mean(),
                    "coverage": covers[rows].mean(),
                }
                yield {"method": method, "level": level, "seconds": seconds} | scores


def _coverage(ends: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return np.sum((ends[0] <= truth) & (truth <= ends[1]), axis=0) / np.sum(
        ~np.isnan(truth), axis=0
    )


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("panel", choices=["juice", "retail"])
    parser.add_argument("--part", choices=["development", "test"], default="test")
    parser.add_argument("--methods", nargs="*")
    options = parser.parse_args()
    with warnings.catch_warnings(record=True, action="always") as caught:
        rows = pd.DataFrame({"juice": juice, "retail": retail}[options.panel](options))
    print(*(own.message for own in caught if own.category is dsp.ConvergenceWarning), sep="\n")
    print(rows.groupby(["level", "method"], sort=False).mean().round(4).to_string())


if __name__ == "__main__":
    main()
