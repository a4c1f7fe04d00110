"""A stratified sample of a scan's points, and the shares of the whole that it estimates."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from jaxweb.arrays import Mask
from jaxweb.intervals import binomial_interval
from jaxweb.scans.inputs.grids import chunk_shape, regions
from jaxweb.verdicts.regimes import Regime

_READ_AT_ONCE = 2_000_000
_CONFIDENCE = 0.95


class Share(NamedTuple):
    """An estimate, and its 95% interval."""

    share: float
    low: float
    high: float

    def __str__(self) -> str:
        if self.low == self.high:
            return f"{self.share:.2%}"
        return f"{self.share:.2%} (95% interval {self.low:.2%} to {self.high:.2%})"


class Sample(NamedTuple):
    """Each point's index and stratum, and how many of the scan's points it stands for."""

    indices: NDArray[np.intp]
    border: Mask
    weight: NDArray[np.float64]

    def share(self, hits: Mask, among: Mask) -> Share | None:
        """The strata's Clopper-Pearson intervals are added up, which errs on the wide side."""
        strata = [
            stratum for stratum in (among & self.border, among & ~self.border) if stratum.any()
        ]
        if not strata:
            return None
        total, tail = np.zeros(3), (1 - _CONFIDENCE) / 2 / len(strata)
        for stratum in strata:
            count, hit = stratum.sum(), hits[stratum].sum()
            low = high = hit / count
            if self.weight[stratum].max() > 1:
                low, high = binomial_interval(hit, count, tail)
            total += self.weight[stratum].sum() * np.array([hit / count, low, high])
        return Share(*(total / self.weight[among].sum()).tolist())


def stratified_sample(scan: xr.Dataset, count: int, seed: int) -> Sample:
    """Half from the borders and half from the rest, as far as each has so many points."""
    dims, shape = scan.status.dims, scan.status.shape
    if not dims:
        return Sample(np.zeros((1, 0), np.intp), np.zeros(1, bool), np.ones(1))
    random, sizes = np.random.default_rng(seed), [0, 0]
    kept = [np.zeros((0, 1 + len(dims)))] * 2  # for each stratum, rows of a lot and an index
    for region in regions(shape, chunk_shape(shape, _READ_AT_ONCE)):
        border = _on_border(scan.isel(dict(zip(dims, region, strict=True))))
        for stratum, members in enumerate((~border, border)):
            indices = np.argwhere(members) + np.array([part.start for part in region])
            rows = np.vstack(
                [kept[stratum], np.column_stack([random.random(len(indices)), indices])]
            )
            kept[stratum] = rows[np.argsort(rows[:, 0])[:count]]
            sizes[stratum] += len(indices)
    on_border = min(sizes[1], max(count // 2, count - sizes[0]))
    taken = [min(sizes[0], count - on_border), on_border]
    indices = np.vstack([rows[:n, 1:] for rows, n in zip(kept, taken, strict=True)]).astype(np.intp)
    weights = np.repeat(np.divide(sizes, np.maximum(taken, 1)), taken)
    order = np.lexsort(indices.T[::-1])
    return Sample(indices[order], np.repeat([False, True], taken)[order], weights[order])


def _on_border(part: xr.Dataset) -> Mask:
    """Undecided points, and those with another verdict than a neighbour on the grid."""
    dims = part.status.dims

    def values(name: str) -> NDArray[Any]:
        return part[name].transpose(*dims, ...).values.reshape(*part.status.shape, -1)

    marks = [values(name) for name in ("status", "regime", "loops", "survives") if name in part]
    if "regime" in part:
        border = part.regime.values == Regime.UNDECIDED
    else:
        border = np.zeros(part.status.shape, bool)
        marks.append(values("lyapunov") > values("lyapunov_error"))
    for axis in (i for i, dim in enumerate(dims) if dim not in ("point", "start")):
        differs = np.any([(np.diff(mark, axis=axis) != 0).any(axis=-1) for mark in marks], axis=0)
        np.moveaxis(border, axis, 0)[1:] |= np.moveaxis(differs, axis, 0)
        np.moveaxis(border, axis, 0)[:-1] |= np.moveaxis(differs, axis, 0)
    return np.asarray(border)
