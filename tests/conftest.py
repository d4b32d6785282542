import hashlib
import math
import time
import warnings
from importlib import import_module, metadata
from pathlib import Path

import jax
import matplotlib
import pytest

jax.config.update("jax_enable_x64", True)
matplotlib.use("Agg")

SHARE = 1 / 12
BEGAN = time.monotonic()


def pytest_addoption(parser):
    parser.addoption("--share", metavar="COMMIT", help="run the twelfth that this text chooses")
    parser.addoption("--seconds", type=float, default=math.inf, help="start no test after this")


def pytest_configure(config):
    # ArviZ 0.23 writes a file at the day's first import, and fails if two workers do so at once.
    if config.getoption("numprocesses", None) and metadata.version("arviz").startswith("0."):
        with warnings.catch_warnings(action="ignore"):
            import_module("arviz")


@pytest.hookimpl(trylast=True)  # after -m has chosen
def pytest_collection_modifyitems(config, items):
    if commit := config.getoption("--share"):
        items.sort(key=lambda item: hashlib.sha256(f"{commit} {item.nodeid}".encode()).digest())
        count = math.ceil(SHARE * len(items))
        config.hook.pytest_deselected(items=items[count:])
        del items[count:]


def pytest_runtest_setup(item):
    if time.monotonic() - BEGAN > item.config.getoption("--seconds"):
        pytest.skip("the time for this share is up")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data that may not be redistributed."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data are absent: they belong in ../shared/data")
    return folder
