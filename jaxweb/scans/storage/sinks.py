"""Where a scan writes its results, and the simplest such place: memory."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import psutil
import xarray as xr
from numpy.typing import NDArray

from jaxweb.errors import InputError
from jaxweb.scans.inputs.grids import Region, region_shape
from jaxweb.scans.plans.layout import Layout, ResultSize
from jaxweb.stepping.status import Status


class Sink:
    """Arrays that are written region by region."""

    def __init__(self, arrays: Mapping[str, Any], chunk_shape: tuple[int, ...]) -> None:
        self.arrays, self.chunk_shape = arrays, chunk_shape

    def read(self, name: str, region: Region) -> NDArray[Any]:
        return np.asarray(self.arrays[name][(*region, ...)])

    def write(self, name: str, region: Region, values: NDArray[Any]) -> None:
        self.arrays[name][(*region, ...)] = values

    def has_chunk(self, region: Region) -> bool:
        return not (self.read("status", region) == Status.UNFINISHED).any()

    def write_chunk(self, region: Region, values: Mapping[str, NDArray[Any]]) -> None:
        """`values` have a row for each point. `status` goes last, and marks the chunk as whole."""
        shape = region_shape(region)
        for name in sorted(values.keys() & self.arrays.keys(), key=lambda name: name == "status"):
            self.write(name, region, values[name].reshape(shape + values[name].shape[1:]))

    def finishing(self) -> AbstractContextManager[None]:
        """The context for what is written once every chunk is there."""
        return nullcontext()

    def dataset(self) -> xr.Dataset:
        raise NotImplementedError

    def discard(self) -> None:
        """Once its result has been copied to a file."""

    def close(self) -> None:
        pass


def check_fits_in_memory(size: ResultSize) -> None:
    needed, available = size.bytes, psutil.virtual_memory().available
    if needed > available / 2:
        raise InputError(
            f"The results of {size.points:,} points need "
            f"{needed / 1e9:,.1f} GB of memory, and {available / 2e9:,.1f} GB can be spared. "
            "Give out= (--out) the path of a .zarr store, which is written chunk by chunk."
        )


class MemorySink(Sink):
    def __init__(self, layout: Layout) -> None:
        arrays = {name: np.full(a.shape, a.fill, a.dtype) for name, a in layout.arrays.items()}
        super().__init__(arrays, layout.arrays["status"].chunks)
        self.layout = layout

    def dataset(self) -> xr.Dataset:
        arrays, coordinates, attrs = self.layout
        variables = {name: (a.dims, self.arrays[name], a.attrs) for name, a in arrays.items()}
        return xr.Dataset(variables, {name: tuple(c) for name, c in coordinates.items()}, attrs)
