"""Pytrees of floats as the flat rows that the engines work on."""

import math
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxweb.arrays import Floats


class RowLayout:
    """Where each leaf of one point's pytree lies in its row."""

    def __init__(self, example: object) -> None:
        leaves, self._structure = jax.tree.flatten(example)
        self._shapes = [np.shape(leaf) for leaf in leaves]
        self._sizes = [math.prod(shape) for shape in self._shapes]
        edges = np.cumsum([0, *self._sizes]).tolist()
        self._places = list(map(slice, edges[:-1], edges[1:]))
        self.size: int = edges[-1]

    def pack(self, tree: Any, points: int) -> Floats:
        """From leaves that have the points first."""
        pairs = zip(jax.tree.leaves(tree), self._sizes, strict=True)
        columns = [np.reshape(leaf, (points, size)) for leaf, size in pairs]
        rows = np.empty((points, self.size))
        for first in range(0, points, 512):  # so many rows stay in the cache
            part = slice(first, first + 512)
            np.concatenate([column[part] for column in columns], axis=1, out=rows[part])
        return rows

    def unpack(self, rows: Floats) -> Any:
        """The leaves are views of the rows."""
        places = zip(self._places, self._shapes, strict=True)
        leaves = [rows[:, place].reshape(len(rows), *shape) for place, shape in places]
        return jax.tree.unflatten(self._structure, leaves)

    def joined(self, tree: object) -> Array:
        """One point's row, in JAX."""
        pairs = zip(jax.tree.leaves(tree), self._sizes, strict=True)
        leaves = [
            jax.lax.convert_element_type(leaf, np.float64).reshape(size) for leaf, size in pairs
        ]
        return jax.lax.concatenate(leaves, 0)

    def parted(self, row: Array) -> Any:
        pairs = zip(jax.lax.split(row, self._sizes), self._shapes, strict=True)
        return jax.tree.unflatten(self._structure, [jax.lax.reshape(*pair) for pair in pairs])
