"""Lets a step read the rows that it has written to its last log, as a ring of its history."""

from functools import partial

import jax
import jax.numpy as jnp

from jaxweb_kernels.graph import Node


def _kernel_recall(row: jax.Array, rows: jax.Array, size: int) -> jax.Array:
    return jnp.full(size, jnp.nan * row * rows)


RECALL, _jitted = _kernel_recall.__name__, jax.jit(_kernel_recall, static_argnums=2)


def recall(shape: tuple[int, int], row: jax.Array) -> jax.Array:
    """In a kernel, a row of the last log, which has this shape. A row out of range reads an end."""
    return jnp.asarray(_jitted(row, float(shape[0]), shape[1]))


def lowered(row: Node, rows: Node, size: int) -> list[Node]:
    address = row.graph.of_log("row_address", row, (int(rows.detail), size))
    return list(map(partial(row.graph.of_log, "recall", address), range(size)))
