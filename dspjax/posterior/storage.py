"""A fit as one netCDF file, which ArviZ opens as it is. docs/saved-format.md has the layout."""

import contextlib
import io
import os
from collections.abc import Callable, Container, Iterator
from pathlib import Path
from typing import Any, Final

import numpy as np
import xarray as xr

from dspjax.posterior import migrations
from dspjax.posterior.arviz_compat import Fit, as_fit, groups_of
from dspjax.posterior.conversion import plain_attrs
from dspjax.posterior.migrations import FORMAT_ATTRIBUTE, FORMAT_VERSION, Attrs
from dspjax.posterior.seal import is_broken, seal
from dspjax.posterior.writing import replacing, writable

_ENGINE: Final = "h5netcdf"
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
    import h5netcdf  # slow to import

    groups = {name: _encode_times(group) for name, group in groups_of(fit).items()}
    root = xr.Dataset(attrs={FORMAT_ATTRIBUTE: FORMAT_VERSION} | plain_attrs(fit.attrs))
    target = writable(path)
    # HDF5 can crash the process if a write fails, so it writes to memory and not to the disk.
    with io.BytesIO() as memory:
        with h5netcdf.File(memory, "w") as file:
            # `to_netcdf` takes an open file only in the latest versions of xarray.
            for name, group in [(None, root), *groups.items()]:
                group.dump_to_store(xr.backends.H5NetCDFStore(file, group=name, mode="w"))
        seal(memory)
        with replacing(target) as partial:
            partial.write_bytes(memory.getvalue())


def load(path: str | os.PathLike) -> Fit:
    """Read a saved fit into memory. The file is closed afterwards.

    Returns:
        The fit as `sample` returned it, ready to be summarised, forecast or continued. One that
        an earlier release saved is converted to the current layout.

    Raises:
        ValueError: If the file is damaged, or is not a fit.

    Examples:
        With `fit = dsp.sample(dsp.auto(dsp.datasets.nile()))`:

        >>> dsp.save(fit, "nile.nc")
        >>> dsp.load("nile.nc").posterior["trend"].shape
        (4, 1000, 100)
    """
    read_attrs(path)  # This refuses a damaged file.
    return as_fit(*_read(path, None))


def read_groups(
    path: str | os.PathLike, only: Container[str] | None = None
) -> dict[str, xr.Dataset]:
    """Return a saved fit's groups, or at least those in `only`. Check it first by `read_attrs`."""
    return _read(path, only)[0]


def _read(
    path: str | os.PathLike, only: Container[str] | None
) -> tuple[dict[str, xr.Dataset], dict[str, object]]:
    with (
        _reading(path) as file,
        xr.open_datatree(file, engine=_ENGINE, decode_timedelta=True) as tree,
    ):
        attrs = _python_attrs(tree.attrs)
        groups = {
            name: _decode_times(child.to_dataset().load())
            for name, child in tree.children.items()
            if only is None or name in only or not migrations.is_current(attrs)
        }
    return migrations.migrated(groups, attrs)


def read_attrs(path: str | os.PathLike) -> dict[str, Any]:
    """Return the attributes of a saved fit, after checking the whole file for damage."""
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
    return migrations.migrated_attrs(attrs)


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


def _encode_times(group: xr.Dataset) -> xr.Dataset:
    """Note the NumPy dtype of any times, and write them as ISO text if outside 1678 to 2261."""

    def encode(variable: xr.Variable) -> xr.Variable:
        values, attrs = variable.to_numpy(), plain_attrs(variable.attrs)
        if values.dtype.kind in "Mm":
            attrs["numpy_dtype"] = str(values.dtype)
        if values.dtype.kind == "M" and np.any((values < _EARLIEST) | (values >= _LATEST)):
            values = np.datetime_as_string(values)
        return xr.Variable(variable.dims, values, attrs)

    return _map_variables(encode, group, plain_attrs(group.attrs))


def _decode_times(group: xr.Dataset) -> xr.Dataset:
    def decode(variable: xr.Variable) -> xr.Variable:
        values, attrs = variable.to_numpy(), _python_attrs(variable.attrs)
        if "numpy_dtype" in attrs:
            values = values.astype(attrs.pop("numpy_dtype"))
        elif values.dtype.kind in "UT":
            values = values.astype(object)
        return xr.Variable(variable.dims, values, attrs)

    return _map_variables(decode, group, _python_attrs(group.attrs))


def _map_variables(
    function: Callable[[xr.Variable], xr.Variable], group: xr.Dataset, attrs: Attrs
) -> xr.Dataset:
    return xr.Dataset(
        {name: function(group.variables[name]) for name in group.data_vars},
        {name: function(group.variables[name]) for name in group.coords},
        attrs,
    )


def _python_attrs(attrs: dict[Any, Any]) -> dict[str, Any]:
    return {name: v.item() if isinstance(v, np.generic) else v for name, v in attrs.items()}
