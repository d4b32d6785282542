"""A fit as one netCDF file, which ArviZ opens as it is. docs/saved-format.md has the layout."""

import contextlib
import glob
import os
import uuid
from collections.abc import Container, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dspjax.posterior.arviz_compat import Fit, as_fit, groups_of
from dspjax.posterior.conversion import plain_attrs

FORMAT_VERSION = 2
FORMAT_ATTRIBUTE = "dspjax_format"

_ENGINE: Any = "h5netcdf"
# Outside these dates xarray cannot read a netCDF time without a further package.
_EARLIEST, _LATEST = np.datetime64("1678-01-01"), np.datetime64("2262-01-01")


def save(fit: Fit, path: str | os.PathLike) -> None:
    """Write a fit. A file that is already there is replaced only once the new one is whole.

    Returns:
        Nothing. `load` reads the netCDF file, and so does ArviZ.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> dsp.save(fit, "nile.nc")
    """
    groups = {name: _encode(group) for name, group in groups_of(fit).items()}
    # A fit that was loaded keeps its format, which says how to read its fingerprint and its state.
    root = xr.Dataset(attrs={FORMAT_ATTRIBUTE: FORMAT_VERSION} | plain_attrs(fit.attrs))
    with _replacing(writable(path)) as partial:
        xr.DataTree.from_dict({"/": root, **groups}).to_netcdf(partial, engine=_ENGINE)


def load(path: str | os.PathLike) -> Fit:
    """Read a saved fit into memory. The file is closed afterwards.

    Returns:
        The fit as `sample` returned it, ready to be summarised, forecast or continued.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> dsp.save(fit, "nile.nc")
        >>> dsp.load("nile.nc").posterior["trend"].shape
        (4, 1000, 100)
    """
    attrs = read_attrs(path)
    return as_fit(read_groups(path), attrs)


def read_groups(path: str | os.PathLike, only: Container[str] | None = None) -> dict[str, Any]:
    """The groups of a saved fit, or those of them that `only` names."""
    with (
        _reading(path) as file,
        xr.open_datatree(file, engine=_ENGINE, decode_timedelta=True) as tree,
    ):
        return {
            name: _decode(child.to_dataset().load())
            for name, child in tree.children.items()
            if only is None or name in only
        }


def read_attrs(path: str | os.PathLike) -> dict[str, Any]:
    """The attributes of a saved fit, without its draws."""
    with _reading(path) as file, xr.open_dataset(file, engine=_ENGINE) as root:
        attrs = _python_attrs(root.attrs)
    if FORMAT_ATTRIBUTE not in attrs:
        raise ValueError(f"{path} is not a fit of dspjax. Open it with arviz.from_netcdf.")
    if attrs[FORMAT_ATTRIBUTE] not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{path} has format {attrs[FORMAT_ATTRIBUTE]}, but this version of dspjax reads "
            f"formats up to {FORMAT_VERSION}. Upgrade dspjax."
        )
    return attrs


def writable(path: str | os.PathLike) -> Path:
    """The path, once its folder exists and is known to take a file."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise IsADirectoryError(f"{path} is not a file. Give a file name, such as fit.nc.")
    target.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"The folder {target.parent} cannot be written to. Choose another.")
    return target


def remove_partial_files(path: Path) -> None:
    """Remove what a process left beside `path` when it was killed while saving."""
    for partial in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def _reading(path: str | os.PathLike) -> Iterator[Path]:
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {path}. Pass a path that dspjax.save wrote.")
    try:
        yield file
    except PermissionError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise ValueError(
            f"{path} is damaged, or is not a netCDF file. Pass a file that dspjax.save wrote."
        ) from error


def _encode(group: xr.Dataset) -> xr.Dataset:
    """Times carry their NumPy dtype, and become ISO text if they are very far off."""

    def encode(variable: xr.Variable) -> xr.Variable:
        values, attrs = variable.to_numpy(), plain_attrs(variable.attrs)
        if values.dtype.kind in "Mm":
            attrs["numpy_dtype"] = str(values.dtype)
        if values.dtype.kind == "M" and np.any((values < _EARLIEST) | (values >= _LATEST)):
            values = np.datetime_as_string(values)
        return xr.Variable(variable.dims, values, attrs)

    return _map_variables(encode, group, plain_attrs(group.attrs))


def _decode(group: xr.Dataset) -> xr.Dataset:
    def decode(variable: xr.Variable) -> xr.Variable:
        values, attrs = variable.to_numpy(), _python_attrs(variable.attrs)
        if "numpy_dtype" in attrs:
            values = values.astype(attrs.pop("numpy_dtype"))
        elif values.dtype.kind in "UT":
            values = values.astype(object)
        return xr.Variable(variable.dims, values, attrs)

    return _map_variables(decode, group, _python_attrs(group.attrs))


def _map_variables(function: Any, group: xr.Dataset, attrs: dict[str, Any]) -> xr.Dataset:
    return xr.Dataset(
        {name: function(group.variables[name]) for name in group.data_vars},
        {name: function(group.variables[name]) for name in group.coords},
        attrs,
    )


def _python_attrs(attrs: dict[Any, Any]) -> dict[str, Any]:
    return {name: v.item() if isinstance(v, np.generic) else v for name, v in attrs.items()}
