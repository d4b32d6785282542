"""The benchmark of an accelerator, as far as a CPU can run it."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks import gpu


@pytest.mark.parametrize(
    ("shift", "scale", "agrees"), [(0, 1, True), (0.2, 1, False), (0, 1.2, False)]
)
def test_the_comparison_notices_another_centre_or_spread(shift, scale, agrees):
    first, second = np.random.default_rng(0).normal(size=(2, 8, 500, 40))
    z = gpu.largest_z(gpu.estimates(first), gpu.estimates(shift + scale * second))
    assert (z < gpu.LARGEST_Z) == agrees


@pytest.mark.parametrize("name", gpu.MODELS)
def test_each_model_takes_the_parallel_scan_and_records_its_signal(name):
    model = gpu.MODELS[name](scan="parallel")
    assert model.arguments["scan"] == "parallel" and {"signal", "beta"} & {*model.sure_variables}


@pytest.mark.slow
def test_the_command_checks_a_posterior_and_prints_both_tables():
    options = ["--models", "trend", "--chains", "4", "--fits", "2", "--draws", "200"]
    command = [sys.executable, "-m", "benchmarks.gpu", *options, "--minutes", "30"]
    printed = subprocess.check_output(command, cwd=Path(__file__).parents[2], text=True)
    assert re.search(r"\| trend \| [\d.]+ \| agrees \|", printed)
    assert len(re.findall(r"^\| [24] (\| [\d.,]+ ){4}\|$", printed, re.MULTILINE)) == 2
