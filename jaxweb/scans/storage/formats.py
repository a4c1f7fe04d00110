"""Writes a scan as NetCDF or CSV, piece by piece, so that any size fits in memory."""

import os
import uuid
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from jaxweb.errors import InputError
from jaxweb.files import (
    PathLike,
    checked_file,
    draft_prefix,
    force_to_disk,
    remove_abandoned_drafts,
    writing,
)
from jaxweb.notices import notice
from jaxweb.scans.inputs.grids import Region, chunk_shape, regions
from jaxweb.scans.measures import VARIABLES
from jaxweb.stepping.status import Status
from jaxweb.texts import inert

SUFFIXES = (".nc", ".csv")

_VALUES_AT_ONCE = 2_000_000


def write_scan(scan: xr.Dataset, path: Path) -> None:
    if is_unfinished(scan):
        notice(f"the scan is not complete: {path} marks its missing points as unfinished")
    write_whole(path, partial(_write_csv if path.suffix.lower() == ".csv" else _write_netcdf, scan))


def write_whole(path: Path, write: Callable[[Path], None]) -> None:
    """The file is made beside its place, and appears only once it is whole."""
    target = path.resolve()
    draft = target.with_name(draft_prefix(target) + uuid.uuid4().hex[:8])
    with writing(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        remove_abandoned_drafts(target)
        try:
            write(draft)
            force_to_disk([draft])
            os.replace(draft, target)
            force_to_disk([target.parent])
        finally:
            draft.unlink(missing_ok=True)


def checked_target(out: PathLike, *, overwrite: bool) -> Path:
    path = checked_file(out, SUFFIXES)
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} exists. Choose another path, or replace it with overwrite=True (--overwrite)."
        )
    return path


def is_unfinished(scan: xr.Dataset) -> bool:
    status = scan.status.variable
    return any((status[part] == Status.UNFINISHED).any() for part in _pieces(status.shape))


def _pieces(shape: tuple[int, ...], width: int = 1) -> Iterator[Region]:
    """Regions that follow each other in C order, of cells that hold `width` values each."""
    return regions(shape, chunk_shape(shape, max(_VALUES_AT_ONCE // width, 1), in_order=True))


def _write_netcdf(scan: xr.Dataset, path: Path) -> None:
    import h5netcdf

    frame = scan.drop_vars(list(scan.data_vars)).drop_encoding()
    # Through Python's file, a full disk is an OSError. HDF5's own driver can crash on it.
    with path.open("w+b") as stream:
        frame.to_netcdf(stream, engine="h5netcdf")
        with h5netcdf.File(stream, "a") as file:
            for name, array in scan.data_vars.items():
                _add_netcdf_variable(file, str(name), array)


def _add_netcdf_variable(file: Any, name: str, array: xr.DataArray) -> None:
    dtype = np.dtype("int8") if array.dtype == bool else array.dtype
    for dim in set(array.dims) - set(file.dimensions):
        file.dimensions[dim] = array.sizes[dim]
    fill = np.nan if dtype.kind == "f" else None
    stored = file.create_variable(name, array.dims, dtype, fillvalue=fill)
    attrs = dict(array.attrs)
    if "flag_values" in attrs:
        attrs["flag_values"] = np.array(attrs["flag_values"], dtype)
    if array.dtype == bool:
        attrs["dtype"] = "bool"  # NetCDF has no such type, and this is how xarray notes it
    if extra := [str(other) for other in array.coords if other not in array.dims]:
        attrs["coordinates"] = " ".join(extra)
    stored.attrs.update(attrs)
    for part in _pieces(array.shape):
        stored[part or ...] = array.variable[part].values.astype(dtype)


def _write_csv(scan: xr.Dataset, path: Path) -> None:
    dims, points = scan.status.dims, scan.status.size
    width = sum(-(-array.size // points) for array in scan.data_vars.values())
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, part in enumerate(_pieces(scan.status.shape, 4 * width)):
            piece = scan.isel(dict(zip(dims, part, strict=True)))
            table = attractor_table(piece) if holds_attractors(scan) else _table(piece)
            file.write(_csv_text(table, header=not number))


def write_table(table: pd.DataFrame, path: Path) -> None:
    """As CSV, in which text cannot act as a formula."""
    cells = table.map(lambda cell: inert(cell) if isinstance(cell, str) else cell)
    text = _csv_text(cells.rename(columns=lambda title: inert(str(title))), header=True)
    path.write_text(text, encoding="utf-8", newline="")


def _csv_text(table: pd.DataFrame, *, header: bool) -> str:
    """Python quotes a cell only for the characters that end its own rows, so it is given both."""
    pieces = table.to_csv(header=header, index=False, lineterminator="\r\n").split('"')
    pieces[::2] = [unquoted.replace("\r\n", "\n") for unquoted in pieces[::2]]
    return '"'.join(pieces)


def holds_attractors(result: xr.Dataset) -> bool:
    return bool(result.attrs.get("result") == "attractors" and "present" in result)


def attractor_table(found: xr.Dataset) -> pd.DataFrame:
    """A row for each attractor at each point where it is present."""
    table = _table(found.assign(status=found.status.broadcast_like(found.present)))
    return table[table.pop("present")].drop(columns="status")


def _table(scan: xr.Dataset) -> pd.DataFrame:
    """A column for each coordinate, and for each entry of a variable: final_x, lyapunov_1."""
    sizes, columns = dict(scan.status.sizes), {}
    places = sorted(map(str, scan.status.coords))
    labels = [name for name in places if "heading" in scan[name].attrs]
    leading = [*sizes, *places, "status", *(["regime"] * ("regime" in scan))]
    named = dict.fromkeys([*leading, *sorted(scan.data_vars, key=_listed_position)])
    # Labels come last here, so that they give way where two columns have one title.
    for name in sorted(named, key=labels.__contains__):
        array = scan[name]
        heading = inert(str(array.attrs.get("heading", name)))
        inner = {dim: size for dim, size in array.sizes.items() if dim not in sizes}
        values = array.variable.set_dims(sizes | inner).values
        values = _as_text(values.reshape(scan.status.size, *inner.values()), array.attrs)
        for index in np.ndindex(*inner.values()):
            parts = [scan[dim].values[i] for dim, i in zip(inner, index, strict=True)]
            title = "_".join(
                [heading, *(str(n + 1 if isinstance(n, np.integer) else n) for n in parts)]
            )
            while title in columns:
                title += "_"
            columns[title] = values[(slice(None), *index)]
    titles, measured = list(columns), len(columns) - len(labels)
    order = [*titles[: len(sizes)], *titles[measured:], *titles[len(sizes) : measured]]
    return pd.DataFrame({title: columns[title] for title in order})


def _listed_position(name: object) -> tuple[int, str]:
    return list(VARIABLES).index(name) if name in VARIABLES else len(VARIABLES), str(name)


def _as_text(values: NDArray[Any], attrs: dict[Any, Any]) -> NDArray[Any]:
    if "flag_meanings" in attrs:
        return np.array(attrs["flag_meanings"].split(), dtype=object)[values]
    return np.frompyfunc(inert, 1, 1)(values) if values.dtype == object else values
