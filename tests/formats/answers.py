"""What the installed dspjax reads from saved fits: `python -m tests.formats.answers FOLDER`."""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

import dspjax as dsp
from dspjax.posterior.arviz_compat import as_fit, groups_of
from dspjax.sampling.fits import file_name
from tests.formats.cases_2 import CASES, HORIZON, MANY

SHARES = np.array([0.1, 0.5, 0.9])
"""A forecast's centre and spread are its quantiles, since its tails can be too heavy for a mean."""
PATHS = 20_000
EVERY_CASE = CASES | MANY


def path_of(name, folder):
    return folder / "many" / file_name(name) if name in MANY else folder / f"{name}.nc"


def given(name):
    return {"model": EVERY_CASE[name].model()} if name.startswith("own") else {}


def paths(name, fit, count):
    """Of the forecast, as many from each draw, with a column for each time and series."""
    posterior = groups_of(fit)["posterior"]
    draws = np.arange(count // posterior.sizes["chain"]) % posterior.sizes["draw"]
    groups = {
        key: group.isel(draw=draws).assign_coords(draw=range(len(draws)))
        if "draw" in group.dims
        else group
        for key, group in groups_of(fit).items()
    }
    repeated = as_fit(groups, dict(fit.attrs))
    if name == "spline":
        return dsp.predict(repeated, [1.0, 2.5], trials=[20, 20])["y"].to_numpy().reshape(count, -1)
    future = dsp.forecast(repeated, horizon=HORIZON, **EVERY_CASE[name].future, **given(name))
    return future["beta" if name == "own" else "y"].to_numpy().reshape(count, -1)


def readings(name, fit):
    """The answers that take no random numbers, each as the mean of its sizes."""
    answers = dict(dsp.to_frame(fit).select_dtypes("float").items())
    if name in ("factor", "vector"):
        answers["covariance"] = dsp.covariance(fit)
    if name == "vector":
        responses = dsp.impulse_responses(fit, horizon=3)
        answers |= {f"response {key}": values for key, values in responses.items()}
    return {key: float(np.nanmean(np.abs(values))) for key, values in answers.items()}


def answers(name, folder):
    fit = dsp.load(path_of(name, folder))
    found = {"readings": readings(name, fit)}
    if name != "summary":  # It has no paths to forecast from.
        quantiles = np.quantile(paths(name, fit, PATHS), SHARES, axis=0, method="inverted_cdf")
        found["forecast"] = quantiles.round(5).tolist()
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    folder = Path(sys.argv[1])
    rows = [f"{json.dumps(name)}: {json.dumps(answers(name, folder))}" for name in EVERY_CASE]
    (folder / "answers.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
