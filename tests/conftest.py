import gc
import hashlib
import os
import warnings
from importlib import import_module, metadata
from pathlib import Path

# The workers fill the cores, and the threads of BLAS spin while they wait for one.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Otherwise the tests' compiled code would push the user's own out of the default cache.
os.environ.setdefault(
    "JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache/jax")
)

import jax
import matplotlib
import pytest

jax.config.update("jax_enable_x64", True)
matplotlib.use("Agg")

SHARE = {"page": 2, "notebook": 1}
"""How many of the tests with each of these marks one run of CI takes."""
LONG_RUNS = {"optimised", "slow", "ci", "docs"}


def pytest_addoption(parser):
    parser.addoption("--share", metavar="COMMIT", help="run the pages and notebook that it chooses")


def pytest_configure(config):
    # ArviZ 0.23 writes a file at the day's first import, and fails if two workers do so at once.
    if config.getoption("numprocesses", None) and metadata.version("arviz").startswith("0."):
        with warnings.catch_warnings(action="ignore"):
            import_module("arviz")


@pytest.hookimpl(trylast=True)  # after -m has chosen
def pytest_collection_modifyitems(config, items):
    if commit := config.getoption("--share"):
        for mark, count in SHARE.items():
            marked = [item for item in items if item.get_closest_marker(mark)]
            marked.sort(key=lambda item: hashlib.sha256(f"{commit} {item.name}".encode()).digest())
            config.hook.pytest_deselected(items=marked[count:])
            items[:] = [item for item in items if item not in marked[count:]]
    # With the long files first, neither worker is left to finish one alone.
    long_files = {item.path for item in items if marks_of(item) & {*LONG_RUNS, *SHARE}}
    items.sort(key=lambda item: item.path not in long_files)


def marks_of(item):
    return {mark.name for mark in item.iter_markers()}


@pytest.hookimpl(tryfirst=True)  # before the fixtures
def pytest_runtest_setup(item):
    """Unoptimised code compiles in half the time, and runs six times as long."""
    is_short = "unoptimised" in marks_of(item) or not marks_of(item) & LONG_RUNS
    jax.config.update("jax_disable_most_optimizations", is_short)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(is_short)  # for the processes that it starts


@pytest.fixture(scope="module", autouse=True)
def _quick_collections():
    """Without this, each garbage collection would visit all that JAX has kept of earlier files."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data that may not be redistributed."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data are absent: they belong in ../shared/data")
    return folder
