"""Writes every case with the installed dspjax: `python -m tests.formats.write FOLDER`."""

import contextlib
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import dspjax as dsp
from tests.formats.cases import CASES


def save_and_stop(fit, path):
    if fit.attrs["sweeps"] > 1:
        dsp.save(fit, path)
        raise KeyboardInterrupt


def write(name, path):
    model, settings = CASES[name].model(), CASES[name].settings
    if name == "padded":
        with tempfile.TemporaryDirectory() as out:
            fits = dsp.sample_many({name: model}, out=out, **settings)
            path.write_bytes(fits.paths[name].read_bytes())
    elif name == "warm-up":
        stopping = mock.patch("dspjax.sampling.checkpoint.save", save_and_stop)
        with stopping, contextlib.suppress(KeyboardInterrupt):
            dsp.sample(model, checkpoint=path, checkpoint_every=0, **settings)
    else:
        dsp.sample(model, checkpoint=path, **settings)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dsp.ConvergenceWarning)
    for name in CASES:
        if not (path := Path(sys.argv[1], f"{name}.nc")).exists():
            write(name, path)
