"""Keeps the tangents of a run with delays orthonormal, in a norm over their whole history.

Their inner products are summed over an *epoch*, which lasts at least as long as the longest delay.
At its end, their Cholesky factor gives each tangent's growth and the change to a new basis. Rows of
the ring stay as they are, and those of the epoch before are changed as they are read.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.stepping.trees import choose

_DEPENDENT = 1e-14  # of a squared length: what is left after the others are taken out is rounding


class Epoch(NamedTuple):
    begin: Array
    first_row: Array
    products: Array
    basis: Array  # takes the tangents of the epoch before to this one's
    removed: Array  # when each tangent was last lost in the others

    @classmethod
    def first(cls, points: int, tangents: int) -> "Epoch":
        """It begins with the first step."""
        zeros, square = np.zeros(points), np.zeros((points, tangents, tangents))
        never: Floats = np.full((points, tangents), -np.inf)
        return cls._make([zeros - np.inf, zeros, square, square + np.eye(tangents), never])


def after_step(
    epoch: Epoch, times: tuple[Array, Array], components: list[Array], rows: Array, longest: Array
) -> tuple[Epoch, Array, Array]:
    """The epoch, whether it is new, and each tangent's growth in the one that has then ended.

    The `components` are those at the step's start, middle and end. The ring has had so many `rows`.
    """
    (start, end), count = times, len(epoch.removed)
    begin = jnp.where(epoch.begin > -jnp.inf, epoch.begin, start)
    simpson = sum(w / 6 * x @ x.T for w, x in zip((1, 4, 1), components, strict=True))
    products = epoch.products + (end - start) * simpson
    rest, basis, lengths, lost = list(products / (end - begin)), list(jnp.eye(count)), [], []
    for i in range(count):
        least = _DEPENDENT * products[i, i] / (end - begin)
        lost.append(rest[i][i] <= least)
        pivot = jnp.maximum(rest[i][i], least)
        for j in range(i + 1, count):
            share = jnp.where(lost[i], 0.0, rest[j][i] / pivot)
            rest[j], basis[j] = rest[j] - share * rest[i], basis[j] - share * basis[i]
        lengths.append(jnp.sqrt(pivot))
    going_on = epoch._replace(begin=begin, products=products)
    if not count:
        return going_on, jnp.zeros((), bool), jnp.zeros(0)
    removed = jnp.where(jnp.stack(lost), end, epoch.removed)
    change = jnp.stack(basis) / jnp.stack(lengths)[:, None]
    ends, following = end - begin >= longest, Epoch(end, rows, 0 * products, change, removed)
    return (
        choose(ends, following, going_on),
        ends,
        jnp.where(ends, jnp.log(jnp.stack(lengths)), 0.0),
    )
