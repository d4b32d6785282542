import hashlib
import os
import warnings
from importlib import import_module, metadata
from pathlib import Path

# The workers fill the cores, and the threads of BLAS spin while they wait for one.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax
import matplotlib
import pytest

jax.config.update("jax_enable_x64", True)
matplotlib.use("Agg")

LONG_RUNS = {"optimised", "slow", "ci"}


def pytest_addoption(parser):
    parser.addoption("--share", metavar="COMMIT", help="run only the notebook that this chooses")


def pytest_configure(config):
    # ArviZ 0.23 writes a file at the day's first import, and fails if two workers do so at once.
    if config.getoption("numprocesses", None) and metadata.version("arviz").startswith("0."):
        with warnings.catch_warnings(action="ignore"):
            import_module("arviz")


@pytest.hookimpl(trylast=True)  # after -m has chosen
def pytest_collection_modifyitems(config, items):
    if commit := config.getoption("--share"):
        notebooks = [item for item in items if item.get_closest_marker("notebook")]
        notebooks.sort(key=lambda item: hashlib.sha256(f"{commit} {item.nodeid}".encode()).digest())
        config.hook.pytest_deselected(items=notebooks[1:])
        items[:] = [item for item in items if item not in notebooks[1:]]
    # With the long files first, neither worker is left to finish one alone.
    long_files = {item.path for item in items if makes_long_runs(item)}
    items.sort(key=lambda item: item.path not in long_files)


def makes_long_runs(item):
    return any(mark.name in LONG_RUNS for mark in item.iter_markers())


@pytest.hookimpl(tryfirst=True)  # before the fixtures
def pytest_runtest_setup(item):
    """Unoptimised code compiles in half the time, and runs six times as long."""
    is_short = not makes_long_runs(item)
    jax.config.update("jax_disable_most_optimizations", is_short)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(is_short)  # for the processes that it starts


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data that may not be redistributed."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data are absent: they belong in ../shared/data")
    return folder
