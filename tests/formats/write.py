"""Writes the missing cases with the installed dspjax: `python -m tests.formats.write FORMAT`."""

import contextlib
import lzma
import sys
import tempfile
import warnings
from unittest import mock

import dspjax as dsp
from tests.formats.answers import saved_in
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
        X = model.constant_data["regression_X"][1][-1:] if model.predictors else None
        dsp.save(dsp.update(shorter, case.y[-1:], X, warmup=settings["warmup"]), path)
    else:
        dsp.sample(model, checkpoint=path, **settings)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dsp.ConvergenceWarning)
    every = saved_in(int(sys.argv[1])).values()
    for saved in every:
        if not (saved.in_many or any(saved.folder.glob(f"{saved.name}.nc*"))):
            write(saved.name, saved.case, path := saved.folder / f"{saved.name}.nc")
            if path.stat().st_size > 2**20:
                path.with_suffix(".nc.xz").write_bytes(lzma.compress(path.read_bytes()))
                path.unlink()
    if models := {own.name: own.case.model() for own in every if own.in_many}:
        dsp.sample_many(models, out=saved.folder / "many", **SETTINGS)
