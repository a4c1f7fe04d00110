"""`over_replicates`: the summary of a result that holds each replicate."""

import math

import numpy as np
import xarray as xr

from jaxweb.arrays import Values
from jaxweb.errors import InputError, positive_number
from jaxweb.files import PathLike
from jaxweb.scans.inputs.grids import Region, chunk_shape, region_shape, regions
from jaxweb.scans.measures import VARIABLES
from jaxweb.scans.measures.measure import Variable
from jaxweb.scans.measures.tallies import BLOCK, QUANTILES, Tally, quantiles, summary_variables
from jaxweb.scans.storage.reading import open_scan

_READ_AT_ONCE = 2**22  # numbers


def over_replicates(result: xr.Dataset | PathLike, by: float | None = None) -> xr.Dataset:
    """Sum up the replicates of a noisy scan or simulation, with 95% intervals.

    Parameters
    ----------
    result
        A result of `scan` or `simulate` with `replicates`, or the path of its store.
    by
        The time by which a `FirstTime` must have come, for its probability. By default, the end.

    Returns
    -------
    xarray.Dataset
        Each measure's mean under its own name, with NAME_error. A first time gives
        NAME_probability and NAME_mean, each with _low and _high, and NAME_restricted_mean. The
        regime measure gives `survival_probability`. A simulation gives `state` by `quantile`.

    Examples
    --------
    >>> walk = jw.model(states={"x": 0.0}, noise=["w"])(lambda t, y, p: p.w)
    >>> reach = {"reach": jw.FirstTime("x - 1")}
    >>> scan = jw.scan(walk, measure=[], observe=reach, transient=0, duration=1, replicates=10_000)
    >>> round(jw.over_replicates(scan).reach_probability.item(), 1)
    0.3
    """
    runs = result if isinstance(result, xr.Dataset) else open_scan(result)
    if "status" not in runs or "replicate" not in runs.status.dims:
        raise InputError("This result has no replicates. Give scan or simulate replicates=.")
    length = runs.attrs.get("transient", 0) + runs.attrs["duration"]
    if by is not None and positive_number("by", by) > length:
        raise InputError(f"by is {by:g}, but the runs end at {length:g}.")
    outer = [str(dim) for dim in runs.status.dims if dim != "replicate"]
    variables = {
        str(name): VARIABLES.get(str(name))
        or Variable(
            array.attrs.get("long_name", name),
            tuple(map(str, array.dims[runs.status.ndim :])),
            str(array.dtype),
        )
        for name, array in runs.data_vars.items()
        if "replicate" in array.dims
    }
    first_times = runs.attrs.get("first_times", "").split()
    summary, sizes = (
        summary_variables(variables, first_times),
        {**runs.sizes, "quantile": len(QUANTILES)},
    )
    shape = [sizes[dim] for dim in outer]
    arrays = {
        name: np.empty([*shape, *(sizes[dim] for dim in each.dims)], each.dtype)
        for name, each in summary.items()
    }
    numbers = sum(runs[name].size for name in variables) // math.prod(shape)
    for region in regions(shape, chunk_shape(shape, max(_READ_AT_ONCE // numbers, 1))):
        values = _read(runs, outer, region, list(variables))
        tally = Tally(variables, first_times, np.inf if by is None else by)
        tied = "tied_times" in runs.attrs
        lengths = (
            np.nanmax(values["end_time"], 1) if tied else np.full(len(values["status"]), length)
        )
        for first in range(0, runs.sizes["replicate"], BLOCK):
            tally.add({name: x[:, first : first + BLOCK] for name, x in values.items()}, lengths)
        series = {n: quantiles(values[n]) for n, each in variables.items() if "time" in each.dims}
        for name, column in (tally.summary() | series).items():
            arrays[name][region] = column.reshape(region_shape(region) + column.shape[1:])
    data = {
        name: ((*outer, *each.dims), arrays[name], each.attrs) for name, each in summary.items()
    }
    coordinates = {**runs.drop_dims("replicate").coords, "quantile": QUANTILES}
    used = {dim for dims, _, _ in data.values() for dim in dims}
    made = xr.Dataset(data, coordinates, runs.attrs | {"summary": 1} | ({"by": by} if by else {}))
    return made.drop_dims(made.sizes.keys() - used)


def _read(runs: xr.Dataset, outer: list[str], region: Region, names: list[str]) -> Values:
    """By (point, replicate)."""
    part = (
        runs[names].isel(dict(zip(outer, region, strict=True))).transpose(*outer, "replicate", ...)
    )
    return {name: part[name].values.reshape(-1, *part[name].shape[len(outer) :]) for name in names}
