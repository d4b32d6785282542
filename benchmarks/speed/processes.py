"""Run a job in a new process, under this checkout's dspjax or under a baseline's."""

import atexit
import compileall
import contextlib
import dataclasses
import functools
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.speed.jobs import Result, Results
from benchmarks.speed.measure import all_cores

_HERE = Path(__file__).resolve().parents[2]


class Baseline(NamedTuple):
    """A commit, and the environment variable that may name a checkout to take its place."""

    commit: str
    variable: str

    @property
    def name(self) -> str:
        return f"${self.variable}" if os.environ.get(self.variable) else self.commit


BASELINE = Baseline("54758bc", "DSPJAX_BASELINE")
GIBBS_BASELINE = Baseline("b75eaa1", "DSPJAX_GIBBS_BASELINE")


def run(
    job: Callable[..., Results],
    *arguments: Any,
    under: Baseline | None = None,
    one_core: bool = False,
    count: int = 1,
) -> list[Result]:
    """The job's `count` results. If it fails, the reason is printed and they are all NaN."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    if (package := _package(under)) is None:
        return [Result()] * count
    environment |= {"PYTHONPATH": f"{package}{os.pathsep}{_HERE}", "JAX_PLATFORMS": "cpu"}
    # -P keeps the working directory, and so its dspjax, off the path.
    command = [sys.executable, "-P", "-m", job.__module__, job.__name__, json.dumps(arguments)]
    with (
        contextlib.nullcontext() if one_core else all_cores(),
        tempfile.TemporaryDirectory() as empty,
    ):
        environment["XDG_CACHE_HOME"] = empty  # Otherwise an earlier run would spare it compiling.
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        reason = done.stderr.strip().rpartition("\n")[2]
        print(f"{job.__name__} ended with status {done.returncode}: {reason}", file=sys.stderr)
        return [Result()] * count
    return [Result(**fields) for fields in json.loads(done.stdout.splitlines()[-1])]


def whole(job: Callable[..., Results], *arguments: Any, under: Baseline | None = None) -> Result:
    """With the seconds of the whole process, on every core."""
    _package(under)
    began = time.perf_counter()
    (result,) = run(job, *arguments, under=under)
    has_run = result.peak_gb > 0
    return dataclasses.replace(result, seconds=time.perf_counter() - began) if has_run else result


@functools.cache
def _package(baseline: Baseline | None) -> Path | None:
    """The folder that holds its dspjax, with bytecode. A baseline's holds nothing else."""
    folder = _HERE
    if baseline is not None:
        folder = Path(tempfile.mkdtemp())
        atexit.register(shutil.rmtree, folder)
        if checkout := os.environ.get(baseline.variable):
            if not Path(checkout, "dspjax").is_dir():
                sys.exit(f"{baseline.variable} is {checkout}, which is not a checkout of dspjax.")
            shutil.copytree(Path(checkout, "dspjax"), folder / "dspjax")
        elif not _extract(baseline.commit, folder):
            print(f"git has no {baseline.commit} here. Set {baseline.variable}.", file=sys.stderr)
            return None
    compileall.compile_dir(folder / "dspjax", quiet=1)
    return folder


def _extract(commit: str, folder: Path) -> bool:
    command = ["git", "archive", commit, "dspjax"]
    try:
        archive = subprocess.run(command, cwd=_HERE, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return True
