"""Cuts a scan down to what one picture can show."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxweb.errors import InputError, brief, finite_number, unknown_name
from jaxweb.plots.style import label

_MOST_CELLS = 2048  # along an axis; a picture has no pixels for more
_MOST_POINTS = 200_000  # along the only axis


class View(NamedTuple):
    """`axes` are the dimensions still free, and `caption` says where the others are held."""

    data: xr.Dataset
    axes: list[str]
    caption: str


def view(
    result: xr.Dataset, at: Mapping[str, object], candidates: Sequence[str], most: int
) -> View:
    """Keep up to `most` candidate dimensions. Hold the rest as `at` says, or at their start."""
    dims = [str(dim) for dim in result.status.dims]
    known = [str(dim) for dim in result.dims]
    spellings = {**{label(result, dim): dim for dim in known}, **{dim: dim for dim in known}}
    held = {}
    for spelling, value in at.items():
        if spelling not in spellings:
            raise unknown_name("axis", spelling, known)
        held[spellings[spelling]] = _nearest(result, spellings[spelling], value)
    free = [dim for dim in candidates if dim not in held]
    axes = ([dim for dim in free if result.sizes[dim] > 1] or free[:1])[:most]
    held |= {dim: 0 for dim in free if dim not in axes}
    limit = _MOST_CELLS if len(axes) > 1 else _MOST_POINTS
    thinned = {dim: slice(None, None, -(-result.sizes[dim] // limit)) for dim in axes}
    inner = {dim: [index] for dim, index in held.items() if dim not in dims}
    data = result.isel({**held, **inner, **thinned})
    places = [(dim, data[dim].item()) for dim in dims if dim in held]
    places += [(str(n), c.item()) for n, c in result.coords.items() if not c.ndim]
    caption = ", ".join(
        f"{label(result, dim)} = {f'{value:.6g}' if isinstance(value, float) else value}"
        for dim, value in places
    )
    return View(
        data.sortby([dim for dim in axes if dim != "direction"]) if axes else data, axes, caption
    )


def _nearest(result: xr.Dataset, dim: str, value: object) -> int:
    values = result[dim].values
    if values.dtype.kind not in "iuf":
        if value not in list(values):
            raise unknown_name(f"value of {dim}", value, map(str, values))
        return list(values).index(value)
    number = finite_number(f"The value of '{dim}'", value)
    margin = 0.01 * np.abs(values).max()
    if not values.min() - margin <= number <= values.max() + margin:
        raise InputError(
            f"'{dim}' runs from {values.min():g} to {values.max():g}, not to {brief(value)}."
        )
    return int(np.abs(values - number).argmin())
