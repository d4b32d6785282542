"""A factor model of the 30 monthly portfolios in `linearmodels`, on four known factors.

Each of the last 60 months is forecast from the 240 or more before it, given that month's known
factors. The portfolio of least variance is formed without them.
"""

import argparse
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from linearmodels.datasets import french
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, multivariate_t, norm
from sklearn.covariance import LedoitWolf
from sklearn.decomposition import FactorAnalysis

import dspjax as dsp
from benchmarks.real import rolling
from benchmarks.speed.measure import show, show_header
from dspjax.posterior.covariance import roots_through_time

KNOWN, LATENT, FIRST, MONTHS = ["MktRF", "SMB", "HML", "Mom"], 3, 240, 60


def returns(skip: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Excess returns and known factors in percent, up to `skip` months before the end."""
    table = 100 * french.load().set_index("dates")
    table = table.iloc[: len(table) - skip].iloc[-FIRST - MONTHS :]
    return table.drop(columns=[*KNOWN, "RF"]).sub(table["RF"], axis=0), table[KNOWN]


def dynamic(Y: pd.DataFrame, X: pd.DataFrame, count: int, **options: Any) -> list[tuple]:
    """Each month's log score and covariance. With no latent factor, the series are separate."""
    model = dsp.FactorModel(rolling.hidden(Y, FIRST), X, factors=count, **options)

    def read(state: Any, t: int, key: jax.Array) -> dict[str, jax.Array]:
        if count:
            return rolling.at(state, t, key, ("beta", "sigma", "factor_covariance"))
        return rolling.at(state, t, key, ("beta", "sigma")) | {"factor_covariance": jnp.eye(0)}

    months, found = [], rolling.next_rows(model, Y, FIRST, read, warmup=400, sweeps=40)
    for t, draws in enumerate(found, FIRST):
        level, known, latent = np.split(draws["beta"], [1, 1 + len(KNOWN)], axis=2)
        means, y = level[..., 0] + known @ X.iloc[t].to_numpy(), Y.iloc[t].to_numpy()
        given = latent @ draws["factor_covariance"] @ latent.mT
        given += draws["sigma"][..., None] ** 2 * np.eye(len(y))
        score = _log_score(y - means, latent, draws["sigma"], draws["factor_covariance"])
        roots = known @ roots_through_time(X.to_numpy()[:t])[-1]
        months.append((score, np.mean(given + roots @ roots.mT, axis=0)))
    return months


def _log_score(
    errors: np.ndarray, loadings: np.ndarray, sds: np.ndarray, among: np.ndarray
) -> float:
    """Given the factors, each series has its own mixture of the draws, and they are independent.

    One mixture for all would need far more draws. Importance sampling integrates the factors.
    """
    factors, weights = np.zeros((1, 0)), np.zeros(1)
    if loadings.shape[2]:
        scaled = (mean := loadings.mean(axis=0)).T / np.mean(sds**2, axis=0)
        spread = np.linalg.inv(np.linalg.inv(among.mean(axis=0)) + scaled @ mean)
        proposal = multivariate_t(spread @ scaled @ errors.mean(axis=0), 2 * spread, 5, seed=0)
        factors = proposal.rvs(4000)
        priors = [multivariate_normal(cov=own).logpdf(factors) for own in among]
        weights = logsumexp(priors, axis=0, b=1 / len(among)) - proposal.logpdf(factors)
    fits = norm.logpdf(errors[..., None], loadings @ factors.T, sds[..., None])
    each = logsumexp(fits, axis=0, b=1 / len(fits)).sum(axis=0)
    return float(logsumexp(each + weights, b=1 / len(weights)))


def static(Y: pd.DataFrame, X: pd.DataFrame, window: int) -> list[tuple]:
    """Least squares on the known factors, and a factor analysis of its residuals."""
    months, y, x = [], Y.to_numpy(), np.insert(X.to_numpy(), 0, 1.0, axis=1)
    for t in range(FIRST, len(y)):
        past = slice(max(t - window, 0), t)
        beta = np.linalg.lstsq(x[past], y[past])[0]
        given = FactorAnalysis(LATENT, svd_method="lapack").fit(y[past] - x[past] @ beta)
        covariance = given.get_covariance()
        score = rolling.log_mixture(y[t], x[t] @ beta, covariance)
        months.append((score, covariance + beta.T @ np.cov(x[past].T) @ beta))
    return months


def ledoit_wolf(Y: pd.DataFrame, window: int) -> list[tuple]:
    windows = (Y.to_numpy()[t - window : t] for t in range(FIRST, len(Y)))
    return [(np.nan, LedoitWolf().fit(past).covariance_) for past in windows]


def judged(months: list[tuple], Y: pd.DataFrame) -> tuple[float, float]:
    """The mean log score, and the yearly volatility of the portfolio of least variance."""
    scores, covariances = map(np.array, zip(*months, strict=True))
    weights = np.linalg.inv(covariances).sum(axis=2)
    earned = np.sum(weights * Y.to_numpy()[FIRST:], axis=1) / weights.sum(axis=1)
    return float(scores.mean()), float(earned.std(ddof=1) * 12**0.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skip", type=int, default=0, help="end this many months earlier")
    Y, X = returns(parser.parse_args().skip)
    jax.config.update("jax_enable_x64", True)
    rivals = {
        "FactorModel": lambda: dynamic(Y, X, LATENT),
        "separate regressions, same prior and noise": lambda: dynamic(Y, X, 0),
        "separate regressions, with `DynamicRegression`'s defaults": lambda: dynamic(
            Y, X, 0, prior=dsp.DynamicHorseshoe(), noise=dsp.Gaussian()
        ),
        "static factor model, all months": lambda: static(Y, X, len(Y)),
        "static factor model, last 120": lambda: static(Y, X, 120),
        "Ledoit-Wolf, last 120": lambda: ledoit_wolf(Y, 120),
        "Ledoit-Wolf, last 60": lambda: ledoit_wolf(Y, 60),
        "equal weights": lambda: [(np.nan, np.eye(Y.shape[1]))] * MONTHS,
    }
    show_header("model", "mean log score", "volatility, % a year")
    for name, forecast in rivals.items():
        score, volatility = judged(forecast(), Y)
        show(name, "" if np.isnan(score) else f"{score:.2f}", volatility)


if __name__ == "__main__":
    main()
