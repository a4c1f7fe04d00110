"""Recognises and opens what a scan stored."""

import errno
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxweb.errors import InputError, brief
from jaxweb.files import PathLike
from jaxweb.scans.plans.layout import FORMAT_VERSION, READABLE_VERSIONS

_OURS = {"format_version", "jaxweb_version"}


def open_scan(path: PathLike) -> xr.Dataset:
    """Open a stored scan, of this release or of any earlier one.

    Parameters
    ----------
    path
        A Zarr store, which may be unfinished, or a NetCDF file.

    Returns
    -------
    xarray.Dataset
        As from `scan`. Values are read when they are used.

    Examples
    --------
    >>> _ = jw.scan("lorenz", {"rho": [0.5, 28]}, out="lorenz.zarr")
    >>> jw.open_scan("lorenz.zarr").regime.values.tolist()
    [1, 4]
    """
    return _opened(Path(path).expanduser(), checked=True)


def open_unchecked(path: Path) -> xr.Dataset:
    """For a scan that resumes the store, and so mends its missing chunks."""
    return _opened(path, checked=False)


def _opened(location: Path, *, checked: bool) -> xr.Dataset:
    if not os.path.exists(location):
        raise InputError(f"There is no store at {location}.")
    netcdf = location.suffix.lower() == ".nc" and location.is_file()
    if not netcdf:
        check_attributes(location, attributes_of(location))
    try:
        dataset = _open_netcdf(location) if netcdf else _open_zarr(location, checked)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        state = "cannot be read" if is_inaccessible(error) else "is damaged"
        raise InputError(f"The store {location} {state}: {brief(error)}") from error
    check_attributes(location, dataset.attrs)
    if "status" not in dataset:
        raise InputError(f"The store {location} is damaged: it has no status.")
    texts = {name: c for name, c in dataset.coords.items() if c.dtype.kind in "TU"}
    return dataset.assign_coords(
        {name: (c.dims, c.values.astype(object), c.attrs) for name, c in texts.items()}
    )


def is_store(path: Path) -> bool:
    return attributes_of(path).keys() >= _OURS


def attributes_of(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((path / "zarr.json").read_bytes())["attributes"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        if is_inaccessible(error):
            raise InputError(f"Cannot read {path}: {brief(error)}") from error
        return {}


def is_inaccessible(error: BaseException | None) -> bool:
    """Then the files may well be whole, and must not be replaced."""
    codes = errno.EACCES, errno.EPERM, errno.EAGAIN, errno.EBUSY, errno.EIO, errno.ESTALE
    return isinstance(error, OSError) and error.errno in codes


def check_attributes(path: Path, attrs: dict[str, object]) -> None:
    if not attrs.keys() >= _OURS:
        raise InputError(f"{path} is not a jaxweb store.")
    if (version := attrs["format_version"]) not in READABLE_VERSIONS:
        raise InputError(
            f"{path} has format version {version!r}, and this jaxweb reads up to {FORMAT_VERSION}. "
            "Upgrade jaxweb."
        )


def _open_zarr(path: Path, checked: bool) -> xr.Dataset:
    from jaxweb.scans.storage import damage  # a scan in memory need not wait for Zarr

    if checked:
        damage.Inventory(path).check()
    store: Any = damage.CheckedStore(path.resolve(), read_only=True)
    return xr.open_zarr(store, chunks=None, consolidated=False)  # type: ignore[arg-type]


def _open_netcdf(path: Path) -> xr.Dataset:
    # xarray caches open files by their arguments, and would serve a replaced file's old contents.
    # The size of HDF5's chunk cache, which contiguous arrays never use, tells the versions apart.
    status = path.stat()
    version = hash((status.st_ino, status.st_mtime_ns, status.st_size)) % 2**20
    options = {"rdcc_nbytes": 2**20 + version}
    dataset = xr.open_dataset(path.resolve(), engine="h5netcdf", driver_kwds=options)
    for attrs in (dataset.attrs, *(variable.attrs for variable in dataset.variables.values())):
        attrs.update(
            {k: v.tolist() for k, v in attrs.items() if isinstance(v, np.generic | np.ndarray)}
        )
    return dataset
