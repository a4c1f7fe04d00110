"""The rows of the points that a worker of the diffrax engine holds."""

from collections.abc import Iterable, Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxweb.arrays import Floats
from jaxweb_kernels import CpuReviewer, Review

Lanes = NDArray[np.intp]


def is_host(device: jax.Device) -> bool:
    return bool(device.platform == "cpu")


def _idle(tables: Sequence[Floats], count: int) -> list[Floats]:
    """An idle lane is stepped too, so it holds a point that is fit for that."""
    sound = [np.repeat(table[:1], count, axis=0) for table in tables[:2]]
    return sound + [np.zeros((count, *table.shape[1:])) for table in tables[2:]]


class HostLanes:
    """The review is the fused kernels' own, which compiles much faster than XLA would."""

    def __init__(self, tables: Sequence[Floats], count: int, device: jax.Device) -> None:
        self.tables: list[Any] = _idle(tables, count)

    def keep(self, tables: Sequence[Any]) -> None:
        self.tables = [x if isinstance(x, np.ndarray) else np.array(x) for x in tables]

    def admit(self, lanes: Lanes, given: Sequence[Floats], fill: float) -> None:
        for number, table in enumerate(self.tables):
            table[lanes] = given[number] if number < len(given) else fill

    def review(self, reviewer: CpuReviewer, lanes: Lanes) -> NDArray[Any]:
        return reviewer(self.tables, lanes)

    def rows(self, lanes: Lanes, numbers: Iterable[int]) -> dict[int, Floats]:
        return {number: self.tables[number][lanes] for number in numbers}


class DeviceLanes:
    """Only the rows of points that come or go are copied, in powers of 2 to spare compilations."""

    def __init__(self, tables: Sequence[Floats], count: int, device: jax.Device) -> None:
        self.tables: list[Any] = jax.device_put(_idle(tables, count), device)

    def keep(self, tables: Sequence[Any]) -> None:
        self.tables = list(tables)

    def admit(self, lanes: Lanes, given: Sequence[Floats], fill: float) -> None:
        order = _padded(np.arange(len(lanes)))
        self.tables = _admitted(self.tables, lanes[order], [rows[order] for rows in given], fill)

    def review(self, reviewer: CpuReviewer, lanes: Lanes) -> NDArray[np.int64]:
        paused = np.isin(np.arange(len(self.tables[0])), lanes)
        following, self.tables = _on_all_lanes(reviewer.review)(self.tables, paused)
        return np.asarray(following)[lanes]

    def rows(self, lanes: Lanes, numbers: Iterable[int]) -> dict[int, Floats]:
        return {n: np.asarray(self.tables[n][_padded(lanes)])[: len(lanes)] for n in numbers}


def _padded(lanes: Lanes) -> Lanes:
    return np.resize(lanes, 1 << (len(lanes) - 1).bit_length())


@partial(jax.jit, donate_argnums=0)
def _admitted(tables: list[Array], lanes: Array, given: list[Array], fill: Array) -> list[Array]:
    rows = [*given, *[fill] * (len(tables) - len(given))]
    return [table.at[lanes].set(row) for table, row in zip(tables, rows, strict=True)]


@lru_cache(maxsize=8)
def _on_all_lanes(review: Review) -> Any:
    def one(rows: list[Array], paused: Array) -> tuple[Array, list[Array]]:
        seen = [row[: shape[0]] for row, shape in zip(rows, review.shapes, strict=True)]
        following, changed = review.function(*seen)
        pairs = zip(changed, rows, strict=True)
        return following, [
            jnp.where(paused, jnp.concatenate([new, old[len(new) :]]), old) for new, old in pairs
        ]

    return jax.jit(jax.vmap(one), donate_argnums=0)
