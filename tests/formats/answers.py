"""What the installed dspjax reads from saved fits: `python -m tests.formats.answers FORMAT`.

Only the public interface is used, so that any release can be asked the same questions.
"""

import importlib
import json
import lzma
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import dspjax as dsp

SHARES = np.array([0.1, 0.5, 0.9])
"""A forecast's centre and spread are its quantiles, since its tails can be too heavy for a mean."""
PATHS = 20_000
HORIZON = 6
WITHOUT_FORECAST = "summary", "own-gibbs"
"""One has no paths to go on from, and the other no model of the future."""
WITH_OTHER_PRIORS = {
    1: {"regression"},
    2: {"controls", "unfinished", "updated", "terms", "auto", "intercept", "regression"}
    | {"structural", "own-term"},
}
"""In each format, the fits whose predictors were measured from zero, where today's are not."""


class Saved:
    """One of the fits that a release saved, with the call that made it."""

    def __init__(self, format, name, case, *, in_many=False):
        self.format, self.name, self.case, self.in_many = format, name, case, in_many
        self.folder = Path(__file__).parent / f"format-{format}"

    def __str__(self):
        return f"{self.format}-{self.name}"

    @property
    def given(self):
        """A model with code of the user's own has to be passed again."""
        return {"model": self.case.model()} if self.name.startswith("own") else {}

    @property
    def has_other_priors(self):
        return self.name in WITH_OTHER_PRIORS.get(self.format, ())

    @property
    def answers(self):
        return json.loads((self.folder / "answers.json").read_text())[self.name]

    def copy_to(self, folder):
        """The file as the release wrote it. A large one is kept compressed."""
        pattern = f"many/{self.name}-*.nc" if self.in_many else f"{self.name}.nc*"
        (kept,), path = self.folder.glob(pattern), Path(folder) / f"{self.name}.nc"
        content = kept.read_bytes()
        path.write_bytes(lzma.decompress(content) if kept.suffix == ".xz" else content)
        return path

    def load(self):
        with tempfile.TemporaryDirectory() as folder:
            return dsp.load(self.copy_to(folder))

    def paths(self, fit, count):
        """Of the forecast, as many from each draw, with a column for each time and series."""
        sizes = fit.posterior.sizes
        repeated = fit.isel(draw=np.arange(count // sizes["chain"]) % sizes["draw"])
        if self.name == "spline":
            future = dsp.predict(repeated, [1.0, 2.5], trials=[20, 20])
        else:
            future = dsp.forecast(repeated, horizon=HORIZON, **self.case.future, **self.given)
        return future["beta" if self.name == "own" else "y"].to_numpy().reshape(count, -1)

    def readings(self, fit):
        """The answers that take no random numbers, each as the mean of its sizes."""
        answers = dict(dsp.to_frame(fit).select_dtypes("float").items())
        if self.name in ("factor", "far-factor", "vector"):
            answers["covariance"] = dsp.covariance(fit)
        if self.name == "vector":
            responses = dsp.impulse_responses(fit, horizon=3)
            answers |= {f"response {key}": values for key, values in responses.items()}
        return {key: float(np.nanmean(np.abs(values))) for key, values in answers.items()}


def saved_in(format):
    """Every fit of a format, by its name."""
    cases = importlib.import_module("tests.formats.cases" + f"_{format}" * (format > 1))
    many = getattr(cases, "MANY", {})
    return {
        name: Saved(format, name, case, in_many=name in many)
        for name, case in (cases.CASES | many).items()
    }


def answers_now(saved):
    fit = saved.load()
    found = {"readings": saved.readings(fit)}
    if saved.name not in WITHOUT_FORECAST:
        quantiles = np.quantile(saved.paths(fit, PATHS), SHARES, axis=0, method="inverted_cdf")
        found["forecast"] = quantiles.round(5).tolist()
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    every = list(saved_in(int(sys.argv[1])).values())
    rows = [f"{json.dumps(saved.name)}: {json.dumps(answers_now(saved))}" for saved in every]
    (every[0].folder / "answers.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
