"""`export`: any result as a NetCDF or CSV file."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from jaxweb.errors import InputError, brief
from jaxweb.files import PathLike
from jaxweb.scans.storage import formats
from jaxweb.scans.storage.reading import open_scan
from jaxweb.scans.summary import Summary
from jaxweb.serialisation import curves_table, flat_table, plain
from jaxweb.tables import Readable

_ROWS = ("point", "time", "parameter")  # the dimensions that a table of a Dataset may run along


def export(scan: Any, out: PathLike, *, overwrite: bool = False) -> None:
    """Write a result, or a stored scan, to a NetCDF or CSV file.

    Parameters
    ----------
    scan
        What any of jaxweb's functions returned, or the path of a store.
    out
        A .nc file holds all of a Dataset, and `open_scan` reads a scan's. A .csv file has a row for
        each point, time or parameter, and no attributes. Other results are written as a table in
        either format. The file appears only once it is whole.
    overwrite
        Whether to replace a file that is there.

    Examples
    --------
    >>> jw.export(jw.scan("lorenz", {"rho": [0.5, 28]}), "runs.csv")
    >>> pd.read_csv("runs.csv").regime.tolist()
    ['equilibrium', 'chaotic']
    """
    path = formats.checked_target(out, overwrite=overwrite)
    result = open_scan(scan) if isinstance(scan, str | os.PathLike) else scan
    result = (
        result.to_dataset(name=result.name or "value")
        if isinstance(result, xr.DataArray)
        else result
    )
    if (
        isinstance(result, xr.Dataset)
        and "status" in result
        and ("state" not in result or "measure" in result.attrs)
    ):
        return formats.write_scan(result, path)
    if path.suffix.lower() == ".csv":
        return formats.write_whole(path, lambda draft: formats.write_table(_table(result), draft))
    data = result if isinstance(result, xr.Dataset) else _dataset(_table(result))
    return formats.write_whole(path, lambda draft: _write_netcdf(data, draft))


def _table(result: object) -> pd.DataFrame:
    if isinstance(result, pd.DataFrame):
        return result
    if isinstance(result, xr.Dataset):
        along = next((dim for dim in _ROWS if dim in result.dims), None)
        return (
            flat_table(result, along)
            if along
            else result.expand_dims("row").to_dataframe().reset_index()
        )
    if isinstance(result, list | tuple) and not isinstance(result, Summary):
        parts: list[Any] = [getattr(part, "points", part) for part in result]
        if all(isinstance(part, xr.Dataset) and "solution" in part.attrs for part in parts):
            return curves_table(parts)
        return pd.concat(map(_table, result), ignore_index=True)
    if not isinstance(result, Readable | Summary):
        raise InputError(f"export needs a result of jaxweb or a store's path, not {brief(result)}.")
    if hasattr(result, "ranked"):
        return result.ranked()
    for name in ("table", "points", "bifurcations"):
        if hasattr(result, name) and not isinstance(result, Summary):  # whose `points` are a count
            return _table(getattr(result, name))
    states = list(getattr(getattr(result, "model", None), "states", ()))
    return pd.DataFrame([dict(_cells("", plain(result, parts=("re", "im")), states))])


def _cells(title: str, value: object, states: list[str]) -> Iterator[tuple[str, Any]]:
    """A column for each number in a nest of mappings and lists, which are counted from 1."""
    if isinstance(value, list):
        by_state = title in ("state", "mean", "minimum", "maximum") and len(value) == len(states)
        value = dict(zip(states if by_state else range(1, len(value) + 1), value, strict=True))
    if not isinstance(value, Mapping):
        yield title, value
        return
    for key, part in value.items():
        yield from _cells(f"{title}_{key}" if title else str(key), part, states)


def _dataset(table: pd.DataFrame) -> xr.Dataset:
    """NetCDF's names begin with a letter, and its text has no gaps."""
    columns = {}
    for title, column in table.items():
        name, numbers = str(title).strip("()").replace("/", "_"), column.infer_objects()
        while name in columns or name == "row":
            name += "_"
        plain_numbers = numbers.dtype.kind in "biuf"
        text = column.astype(object).where(column.notna(), "").map(str).to_numpy(object)
        columns[name] = "row", numbers.to_numpy() if plain_numbers else text
    return xr.Dataset(columns)


def _write_netcdf(data: xr.Dataset, path: PathLike) -> None:
    """NetCDF has no complex numbers, and its attributes no truth values."""
    data = data.drop_encoding()
    for name, array in list(data.data_vars.items()):
        if array.dtype.kind == "c":
            data = data.drop_vars([name]).assign(
                {f"{name}_re": array.real, f"{name}_im": array.imag}
            )
    data.attrs = {
        name: int(value) if isinstance(value, bool) else value if _fits(value) else str(value)
        for name, value in data.attrs.items()
    }
    with open(path, "w+b") as stream:
        data.to_netcdf(stream, engine="h5netcdf")


def _fits(value: object) -> bool:
    return isinstance(value, str | int | float)
