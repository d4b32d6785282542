"""What these benchmarks share: the options of a run, `auto`'s variants, and forecast scores."""

import argparse
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scoringrules

import dspjax as dsp

QUICK = {"chains": 2, "draws": 300, "warmup": 150, "thin": 1}
VARIANTS = "auto", "no shocks", "no persistence"
_CHUNK = 24


class Forecast(NamedTuple):
    """The median, and the ends of the 95% interval."""

    lower: np.ndarray
    median: np.ndarray
    upper: np.ndarray


def parser(description: str | None) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    made.add_argument("--quick", action="store_true", help=f"sample with {QUICK}")
    return made


def sampling(options: argparse.Namespace) -> dict[str, Any]:
    return {"progress": False} | (QUICK if options.quick else {})


def variant(y: Any, name: str) -> Any:
    """`auto`, or the same with its shocks made too rare to occur, or independent."""
    model = dsp.auto(y)

    def changed(term: Any) -> Any:
        if term.prior is None or name == "auto":
            return term
        if name == "no shocks":
            return term.replace(tau=1e-9)
        has_phi = isinstance(term.prior, dsp.DynamicHorseshoe)
        return term.replace(prior=term.prior.replace(phi=0.0)) if has_phi else term

    return dsp.Additive(**model.arguments | {"terms": list(map(changed, model.terms))})


def fitted(models: Mapping[Any, Any], **options: Any) -> Iterator[tuple[Any, Any, bool]]:
    """Each name, its fit, and whether that converged. Only a few are in memory at once."""
    names = list(models)
    for begin in range(0, len(names), _CHUNK):
        with warnings.catch_warnings(action="ignore", category=dsp.ConvergenceWarning):
            fits = dsp.sample_many({n: models[n] for n in names[begin : begin + _CHUNK]}, **options)
        if fits.failures:
            raise RuntimeError(fits.failures)
        yield from ((name, fit, name not in fits.unconverged) for name, fit in fits.items())
        del fits  # Otherwise they would live on while the next ones are made.


def by_dspjax(fit: Any, horizon: int, model: Any = None) -> Forecast:
    future = dsp.forecast(fit, horizon=horizon, quantiles=(0.025, 0.5, 0.975), model=model)
    return Forecast(*future["quantiles"].to_numpy())


def by_statsforecast(name: str, y: pd.Series, period: int, horizon: int) -> Forecast:
    from statsforecast import models

    peer = getattr(models, name)(season_length=period)
    found = peer.forecast(y.to_numpy(float), h=horizon, level=[95])
    return Forecast(*(np.asarray(found[key]) for key in ("lo-95", "mean", "hi-95")))


def scores(forecast: Forecast, y: pd.Series, truth: np.ndarray, period: int) -> dict[str, float]:
    """The errors are in units of the seasonal naive forecast's mean error in sample."""
    unit, (lower, median, upper) = y.diff(period).abs().mean(), forecast
    interval = scoringrules.interval_score(truth, lower, upper, 0.05)
    return {
        "MASE": float(np.mean(np.abs(truth - median)) / unit),
        "interval score": float(np.mean(interval) / unit),
        "coverage": float(np.mean((lower <= truth) & (truth <= upper))),
    }
