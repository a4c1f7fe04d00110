"""The derivatives of a vector field, each compiled when it is first needed.

Every function takes rows of (time, position, constants, ...), and any number of them, so that no
mesh needs a compilation of its own.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxweb_kernels as kernels
from jaxweb.arrays import Floats, Mask

Columns = tuple[int, ...]
Field = Callable[[Array, Array, Any, Any], Array]
OnRows = Callable[[Floats], Floats]

_BATCH = 128
_MOST_SCALARS = 600  # outputs, beyond which XLA's loops compile much faster than straight code


class Derivatives:
    """`field` takes the time, the position, the constants and which states are logarithms."""

    def __init__(self, field: Field, size: int, constants: int) -> None:
        self.field, self._size, self._width = field, size, 1 + size + constants
        self.value, self.linear = cache(self._value), cache(self._linear)
        self.curvature, self.taylor = cache(self._curvature), cache(self._taylor)

    def _displaced(
        self, columns: Columns, logarithmic: tuple[bool, ...], row: Array
    ) -> Callable[[Any], Array]:
        """Only the chosen constants move: another, such as 0 under a root, may have no slope."""
        size, mask = self._size, np.array(logarithmic)

        fixed = list(row[1 + size : self._width])

        def field(change: Array) -> Array:
            constants = fixed.copy()
            for i, column in enumerate(columns):
                constants[column] += change[size + i]
            return self.field(row[0], row[1 : 1 + size] + change[:size], constants, mask)

        return field

    def _value(self, logarithmic: tuple[bool, ...]) -> OnRows:
        zero = np.zeros(self._size)
        return _compiled(
            lambda row: self._displaced((), logarithmic, row)(zero), self._width, self._size
        )

    def _linear(self, columns: Columns, logarithmic: tuple[bool, ...]) -> OnRows:
        """The Jacobian, and then the field as the last column."""
        count = self._size + len(columns)

        def one(row: Array) -> Array:
            field = self._displaced(columns, logarithmic, row)
            along = jax.vmap(lambda v: jax.jvp(field, (np.zeros(count),), (v,)), out_axes=(None, 1))
            return jnp.column_stack(along(np.eye(count))[::-1])

        return _compiled(one, self._width, self._size * count)

    def _curvature(self, columns: Columns, logarithmic: tuple[bool, ...]) -> OnRows:
        """The derivative of the Jacobian along a direction, with which each row ends."""
        count = self._size + len(columns)

        def one(row: Array) -> Array:
            jacobian = jax.jacfwd(self._displaced(columns, logarithmic, row))
            return jax.jvp(jacobian, (np.zeros(count),), (row[self._width :],))[1]

        return _compiled(one, self._width + count, self._size * count)

    def _taylor(self, order: int) -> OnRows:
        """That derivative along a curve. A row holds its coefficients, in plain states."""
        plain: Mask = np.zeros(self._size, bool)

        def one(row: Array) -> Array:
            curve = row.reshape(order + 1, -1)

            def along(s: Array) -> Array:
                point = curve[-1]
                for coefficient in curve[-2::-1]:
                    point = point * s + coefficient
                return self.field(jnp.zeros(()), point[: self._size], point[self._size :], plain)

            for _ in range(order):
                along = _differentiated(along)
            return along(jnp.zeros(()))

        return _compiled(one, (order + 1) * (self._width - 1), self._size * 3**order)


def _differentiated(function: Callable[[Array], Array]) -> Any:
    return lambda s: jax.jvp(function, (s,), (jnp.ones(()),))[1]


def _compiled(function: Callable[[Array], Array], width: int, outputs: int) -> OnRows:
    """By the kernel compiler, whose calls cost a tenth of XLA's, wherever that can do it."""
    if outputs <= _MOST_SCALARS:
        try:
            return kernels.Pointwise(function, width)
        except kernels.Unsupported:
            pass
    batched = jax.jit(jax.vmap(function))

    def on_rows(rows: Floats) -> Floats:
        count, size = len(rows), 1 if len(rows) == 1 else _BATCH
        batches = np.minimum(np.arange(count + -count % size), count - 1).reshape(-1, size)
        return np.concatenate([batched(rows[batch]) for batch in batches])[:count]

    return on_rows
