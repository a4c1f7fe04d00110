"""The linear theory of a turn round a cycle, or of a wait at an equilibrium.

It needs only products of matrices and Gaussian elimination, which every engine can compile.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

_SQUARINGS = 36  # give the logarithm of the largest multiplier to about 1e-10


class ReturnMap(NamedTuple):
    """It works in a `unit` of each state, in which they all weigh alike.

    `slowest` is the largest multiplier's size, without a cycle's trivial one, whose distance from 1
    is `trivial_miss`. `spread` is how many times the slowest magnifies an error in the matrix.
    """

    matrix: Any
    inverse: Any  # of the matrix minus 1, bordered by the direction of the flow
    unit: Any
    speed: Any
    slowest: Any
    trivial_miss: Any
    spread: Any

    @classmethod
    def of(cls, matrix: Array, velocity: Array, unit: Array) -> "ReturnMap":
        """At an equilibrium the velocity is 0."""
        matrix, speed = matrix * unit / unit[:, None], _norm(velocity / unit)
        flow = jnp.where(speed > 0, velocity / unit / speed, 0.0)
        top = jnp.concatenate([matrix - jnp.eye(len(unit)), flow[:, None]], axis=1)
        inverse = _inverse(jnp.concatenate([top, jnp.append(flow, speed == 0)[None]]))
        miss = jnp.where(speed > 0, -inverse[-1, -1], 0.0)
        along = flow[:, None] * inverse[-1, :-1]  # projects on the flow, along the other modes
        slowest, condition = _spectral_radius(matrix - (1 + miss) * along)
        spread = condition * _norm(matrix) / slowest
        return cls(matrix - miss * along, inverse, unit, speed + 1e-300, slowest, abs(miss), spread)

    def correction(self, miss: Array) -> tuple[Array, Array]:
        """Newton's step in the position and in the period."""
        step = -self.inverse[:, :-1] @ (miss / self.unit)
        return step[:-1] * self.unit, step[-1] / self.speed

    def after(self, turns: Array, deviation: Array) -> Array:
        def square(loop: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            left, power, vector = loop
            half = jnp.floor(left / 2)
            return half, power @ power, jnp.where(left > 2 * half, power @ vector, vector)

        start = jnp.minimum(turns, 2.0**52), self.matrix, deviation / self.unit
        return jax.lax.while_loop(lambda loop: loop[0] > 0, square, start)[2] * self.unit


def _norm(values: Array) -> Array:
    return jnp.sqrt((values * values).sum())


def _repeat(count: int, body: Callable[[Array, Any], Any], start: Any) -> Any:
    def once(loop: tuple[Array, Any]) -> tuple[Array, Any]:
        return loop[0] + 1, body(*loop)

    return jax.lax.while_loop(lambda loop: loop[0] < count, once, (jnp.zeros((), int), start))[1]


def _inverse(matrix: Array) -> Array:
    """Gauss-Jordan elimination with partial pivoting."""
    size = len(matrix)
    number = jnp.arange(size)[:, None]

    def eliminate(k: Array, rows: Array) -> Array:
        best = jnp.where(number[:, 0] >= k, abs(rows.T[k]), -1.0).argmax()
        pivot = rows[best]
        rows, pivot = jnp.where(number == best, rows[k], rows), pivot / pivot[k]
        return jnp.where(number == k, pivot, rows - rows.T[k][:, None] * pivot)

    return _repeat(size, eliminate, jnp.concatenate([matrix, jnp.eye(size)], axis=1))[:, size:]


def _spectral_radius(matrix: Array) -> tuple[Array, Array]:
    """By Gelfand's formula. High powers also show the condition number of that eigenvalue."""

    def square(k: Array, loop: tuple[Array, ...]) -> tuple[Array, ...]:
        power, log, weight, _ = loop
        norm = _norm(power) + 1e-300
        return (power / norm) @ (power / norm), log + weight * jnp.log(norm), weight / 2, 1 / norm

    _, log, _, condition = _repeat(_SQUARINGS, square, (matrix, *jnp.array([0.0, 1.0, 1.0])))
    return jnp.exp(log), condition
