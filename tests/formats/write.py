"""Writes the missing cases with the installed dspjax: `python -m tests.formats.write FOLDER`."""

import contextlib
import importlib
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import dspjax as dsp
from dspjax.posterior.storage import FORMAT_VERSION
from tests.formats.cases import SETTINGS


def write_until(is_far_enough, model, path, settings):
    def save_and_stop(fit, path):
        if is_far_enough(fit.attrs):
            dsp.save(fit, path)
            raise KeyboardInterrupt

    stopping = mock.patch("dspjax.sampling.checkpoint.save", save_and_stop)
    with stopping, contextlib.suppress(KeyboardInterrupt):
        dsp.sample(model, checkpoint=path, checkpoint_every=0, **settings)


def write(name, case, path):
    model, settings = case.model(), case.settings
    if name == "padded":
        with tempfile.TemporaryDirectory() as out:
            fits = dsp.sample_many({name: model}, out=out, **settings)
            path.write_bytes(fits.paths[name].read_bytes())
    elif name == "warm-up":
        write_until(lambda attrs: attrs["sweeps"] > 1, model, path, settings)
    elif name == "unfinished":
        with mock.patch("dspjax.mcmc.chains.capacity", return_value=4):  # draws in one round
            write_until(lambda attrs: attrs["draws"] > 0, model, path, settings)
    elif name == "updated":
        shorter = dsp.sample(case.build(case.y[:-1]), **settings)
        X = model.constant_data["regression_X"][1][-1:]
        dsp.save(dsp.update(shorter, case.y[-1:], X, warmup=settings["warmup"]), path)
    else:
        dsp.sample(model, checkpoint=path, **settings)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dsp.ConvergenceWarning)
    suffix = "" if FORMAT_VERSION == 1 else f"_{FORMAT_VERSION}"
    cases, folder = importlib.import_module(f"tests.formats.cases{suffix}"), Path(sys.argv[1])
    for name, case in cases.CASES.items():
        if not (path := folder / f"{name}.nc").exists():
            write(name, case, path)
    if many := getattr(cases, "MANY", None):
        models = {name: case.model() for name, case in many.items()}
        dsp.sample_many(models, out=folder / "many", **SETTINGS)
