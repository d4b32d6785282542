"""Makes and reads the container of a fit: `InferenceData` in ArviZ 0.23, `DataTree` from 1.0."""

import contextlib
import functools
import importlib
import importlib.metadata
import sys
import tempfile
import threading
import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import Any, Protocol, TypeGuard

import xarray as xr

from dspjax.collector import collect_if_grown
from dspjax.mcmc.protocol import Sampler

_IMPORTING = threading.Lock()


class Fit(Protocol):
    """An `arviz.InferenceData` or an `xarray.DataTree`, whichever the installed ArviZ uses.

    A group, such as `fit.posterior` or `fit["posterior"]`, is a `Dataset` in the first and a
    `DataTree` in the second.
    """

    @property
    def attrs(self) -> dict[Any, Any]:
        """What the fit records of its model and of its run."""

    def __getitem__(self, group: str, /) -> Any: ...

    def __getattr__(self, group: str, /) -> Any: ...


def as_fit(groups: Mapping[str, xr.Dataset], attrs: Mapping[str, object]) -> Fit:
    """Put groups and attributes together as a fit. A group without variables is left out."""
    collect_if_grown()  # Earlier fits that were dropped are in reference cycles.
    filled = {name: group for name, group in groups.items() if group.data_vars}
    if _uses_inference_data():
        _silence_notice()
        try:
            return _import_arviz().InferenceData(attrs=attrs, **filled)
        except (ImportError, OSError) as error:  # A failed import must not lose the draws.
            message = f"ArviZ could not be imported, so this fit is an xarray.DataTree: {error}"
            warnings.warn(message, RuntimeWarning, stacklevel=1)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **filled})


def is_fit(candidate: object) -> TypeGuard[Fit]:
    """Say whether something is either kind of container, without importing ArviZ."""
    return isinstance(candidate, xr.DataTree) or type(candidate).__name__ == "InferenceData"


def groups_of(fit: Fit) -> dict[str, xr.Dataset]:
    """Return every group of a fit by name. No array is copied."""
    if not is_fit(fit):
        raise TypeError(
            f"Expected a fit, but got a {type(fit).__name__}. "
            "Pass the whole result of dspjax.sample or dspjax.load."
        )
    if isinstance(fit, xr.DataTree):
        return {name: child.to_dataset() for name, child in fit.children.items()}
    return dict(fit.items())


def import_in_background() -> None:
    """Start to import ArviZ if fits need it, so that its seconds pass while XLA compiles."""

    def attempt() -> None:
        with contextlib.suppress(Exception):  # `as_fit` will meet any error, and report it.
            _import_arviz()

    if _uses_inference_data() and "arviz" not in sys.modules:
        _silence_notice()
        threading.Thread(target=attempt).start()


def _silence_notice() -> None:
    """Hide ArviZ 0.23's notice of 1.0, for good, since `catch_warnings` is unsafe in threads."""
    if "arviz" not in sys.modules:
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning, "arviz")


def _import_arviz() -> ModuleType:
    """Import ArviZ 0.23, even if it cannot write the day of its notice to the cache folder."""
    with _IMPORTING:
        try:
            return importlib.import_module("arviz")
        except OSError:
            from unittest import mock

            # No environment variable moves that folder on every system.
            with (
                tempfile.TemporaryDirectory() as folder,
                mock.patch("platformdirs.user_cache_dir", return_value=folder),
            ):
                return importlib.import_module("arviz")


@functools.cache
def _uses_inference_data() -> bool:
    return importlib.metadata.version("arviz").startswith("0.")


def has_users_variables(fit: Fit | Sampler) -> bool:
    """Say whether this is a `Gibbs` sampler or its fit, whose variables the user has named."""
    return "records_all" in fit.attrs
