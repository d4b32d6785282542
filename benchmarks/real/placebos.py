"""`impact` where nothing happened, beside a local level of `statsmodels` with the same controls.

    python -m benchmarks.real.placebos [--quick] [--count N] [--seed N]

Each series has 96 months before the date and 24 after. An effect that is added after the date moves
the interval by exactly its size, so "covers" is also the coverage of any planted effect.
"""

import warnings

import numpy as np
import pandas as pd

import dspjax as dsp
from benchmarks.real import common
from benchmarks.real.simulated import autoregression

BEFORE, AFTER = 96, 24
CASES = "white noise", "autocorrelated", "wandering level", "season", "earlier break"


def placebo(rng: np.random.Generator, case: str) -> tuple[pd.Series, pd.DataFrame]:
    """y follows the first of two controls."""
    length = BEFORE + AFTER
    times, dates = np.arange(length), pd.date_range("2010-01", periods=length, freq="MS")
    X = 50 + 4 * np.column_stack([autoregression(rng, 0.9, length) for _ in range(2)])
    y = 40 + 1.2 * X[:, 0] + autoregression(rng, 0.6 * (case == "autocorrelated"), length)
    if case == "wandering level":
        y += 0.3 * rng.normal(size=length).cumsum()
    elif case == "season":
        y += 3 * np.sin(np.pi * times / 6 + rng.uniform(0, 6))
    elif case == "earlier break":
        y += 10 * (times >= rng.integers(20, 50))
    return pd.Series(y, dates), pd.DataFrame(X, dates, ["a", "b"])


def by_local_level(y: pd.Series, X: pd.DataFrame, *, seasonal: bool) -> np.ndarray:
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    season = {"seasonal": 12, "stochastic_seasonal": False} if seasonal else {}
    with warnings.catch_warnings(action="ignore"):
        peer = UnobservedComponents(y[:BEFORE], "llevel", exog=X[:BEFORE], **season).fit(disp=0)
        paths = peer.simulate(AFTER, anchor="end", repetitions=600, exog=X[BEFORE:], rng=0)
    return y[BEFORE:].mean() - paths.to_numpy().mean(axis=0)


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--count", type=int, default=40, help="series of each case")
    parser.add_argument("--seed", type=int, default=1)
    options, rows = parser.parse_args(), []
    rng = np.random.default_rng(options.seed)
    for case in CASES * options.count:
        y, X = placebo(rng, case)
        with warnings.catch_warnings(action="ignore", category=dsp.ConvergenceWarning):
            own = dsp.impact(y, X, start=y.index[BEFORE], **common.sampling(options))
        peer = by_local_level(y, X, seasonal=case == "season")
        for method, draws in {"impact": own["mean_effect"], "local level": peer}.items():
            lower, upper = np.quantile(draws, [0.025, 0.975])
            found = {"method": method, "covers": lower <= 0 <= upper, "width": upper - lower}
            rows += [found | {"case": case}, found | {"case": "all"}]
    print(pd.DataFrame(rows).groupby(["case", "method"]).mean().unstack().round(3).to_string())


if __name__ == "__main__":
    main()
