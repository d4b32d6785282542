"""A fit as one netCDF file, which ArviZ opens as it is. docs/saved-format.md has the layout."""

import contextlib
import errno
import os
from collections.abc import Container, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dspjax.posterior.arviz_compat import Fit, as_fit, groups_of
from dspjax.posterior.conversion import plain_attrs
from dspjax.posterior.formats import (
    FORMAT_ATTRIBUTE,
    FORMAT_VERSION,
    migrated_attrs,
    migrated_groups,
)
from dspjax.posterior.seal import is_broken, seal
from dspjax.posterior.unfailing import unfailing
from dspjax.posterior.writing import replacing, try_writing

_ENGINE: Any = "h5netcdf"
# Outside these dates xarray cannot read a netCDF time without a further package.
_EARLIEST, _LATEST = np.datetime64("1678-01-01"), np.datetime64("2262-01-01")


def save(fit: Fit, path: str | os.PathLike) -> None:
    """Write a fit. A file that is already there is replaced only once the new one is whole.

    Returns:
        Nothing. `load` reads the netCDF file, and so does ArviZ.

    Raises:
        OSError: If the file cannot be written, as when the disk is full.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> dsp.save(fit, "nile.nc")
    """
    import h5netcdf

    groups = {name: _encode(group) for name, group in groups_of(fit).items()}
    root = xr.Dataset(attrs={FORMAT_ATTRIBUTE: FORMAT_VERSION} | plain_attrs(fit.attrs))
    with replacing(writable(path)) as partial:
        with unfailing(partial) as disk, h5netcdf.File(disk, "w") as file:
            # `to_netcdf` takes an open file only in the latest versions of xarray.
            for name, group in [(None, root), *groups.items()]:
                group.dump_to_store(xr.backends.H5NetCDFStore(file, group=name, mode="w"))
        seal(partial)


def load(path: str | os.PathLike) -> Fit:
    """Read a saved fit into memory. The file is closed afterwards.

    Returns:
        The fit as `sample` returned it, ready to be summarised, forecast or continued. One that
        an earlier release saved is converted to today's layout.

    Raises:
        ValueError: If the file is damaged, or is not a fit.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> dsp.save(fit, "nile.nc")
        >>> dsp.load("nile.nc").posterior["trend"].shape
        (4, 1000, 100)
    """
    attrs = read_attrs(path)
    return as_fit(read_groups(path), attrs)


def read_groups(path: str | os.PathLike, only: Container[str] | None = None) -> dict[str, Any]:
    """The groups of a saved fit, or those of them that `only` names. Call `read_attrs` first."""
    with (
        _reading(path) as file,
        xr.open_datatree(file, engine=_ENGINE, decode_timedelta=True) as tree,
    ):
        attrs = _python_attrs(tree.attrs)
        groups = {
            name: _decode(child.to_dataset().load())
            for name, child in tree.children.items()
            if only is None or name in only
        }
    return migrated_groups(groups, attrs)


def read_attrs(path: str | os.PathLike) -> dict[str, Any]:
    """The attributes of a saved fit, without its draws. The whole file is checked for damage."""
    with _reading(path) as file:
        if is_broken(file):
            raise ValueError("Its checksum is wrong.")
        with xr.open_dataset(file, engine=_ENGINE) as root:
            attrs = _python_attrs(root.attrs)
    if FORMAT_ATTRIBUTE not in attrs:
        raise ValueError(f"{path} is not a fit of dspjax. Open it with arviz.from_netcdf.")
    if attrs[FORMAT_ATTRIBUTE] not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{path} has format {attrs[FORMAT_ATTRIBUTE]}, but this version of dspjax reads "
            f"formats up to {FORMAT_VERSION}. Upgrade dspjax."
        )
    return migrated_attrs(attrs)


def writable(path: str | os.PathLike) -> Path:
    """The path, once its folder exists and may be written to. Room may be made later."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise IsADirectoryError(f"{path} is not a file. Give a file name, such as fit.nc.")
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        try_writing(target.parent)
    except OSError as error:
        if isinstance(error, PermissionError) or error.errno == errno.EROFS:
            message = f"The folder {target.parent} cannot be written to. Choose another."
            raise PermissionError(message) from None
    return target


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
            f"{path} is damaged, or is not a netCDF file that dspjax wrote. Restore it from a "
            "copy, or delete it and fit again."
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
