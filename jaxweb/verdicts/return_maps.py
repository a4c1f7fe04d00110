"""The linear theory of a turn round a cycle, or of a wait at an equilibrium.

It needs only products of matrices and Gaussian elimination, which every engine can compile.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxweb.stepping.trees import Tree
from jaxweb.verdicts.criteria import criteria

_SQUARINGS = 36  # give the logarithm of the largest multiplier to about 1e-10
_MANY_TURNS = 1024.0


class ReturnMap(NamedTuple):
    """It works in a `unit` of each state, in which they all weigh alike.

    `slowest` is the largest multiplier's size, without a cycle's trivial one. `trivial_miss` is how
    far the matrix was from keeping the `flow`, and `spread` is how many times the slowest
    multiplier magnifies an error in the matrix.
    """

    matrix: Array
    solution: Array  # turns a miss across the flow into Newton's step
    flow: Array  # a unit vector, or 0 where the period is not to be found
    unit: Array
    speed: Array
    slowest: Array
    trivial_miss: Array
    spread: Array

    @classmethod
    def unknown(cls, velocity: Array, unit: Array) -> "ReturnMap":
        """Before the matrix is measured, only the period can be corrected."""
        speed, zeros = _norm(velocity / unit), jnp.zeros((len(unit),) * 2)
        flow = jnp.where(speed > 0, velocity / unit / speed, 0.0)
        return cls._make([zeros, zeros, flow, unit, speed + 1e-300, jnp.nan, 0.0, 0.0])

    def measured(self, matrix: Array, error: Array) -> "ReturnMap":
        """A multiplier within `error` of 1 belongs to a conserved quantity, which no step changes.

        Then A (A + δ)⁻² stands for the inverse of A = 1 - matrix: it is 0 where A is.
        """
        matrix, flow = matrix * self.unit / self.unit[:, None], self.flow
        miss, one = matrix @ flow - flow, jnp.eye(len(flow))
        matrix -= miss[:, None] * flow
        across = matrix - flow[:, None] * (flow @ matrix)
        slowest, condition = _spectral_radius(across)
        spread = condition * _norm(matrix) / slowest
        measured = self._replace(slowest=slowest, trivial_miss=_norm(miss), spread=spread)
        error = measured.multiplier_error(error)
        neutral = slowest > 1 - error
        inverse = _inverse((1 + neutral * jnp.sqrt(error)) * one - across)
        solution = jnp.where(neutral, (one - across) @ inverse @ inverse, inverse)
        return measured._replace(matrix=matrix, solution=solution)

    def multiplier_error(self, error: Array) -> Array:
        """From the matrix's error. Where nearby turns differ in period, so does `flow`'s."""
        magnified = 2 * self.trivial_miss + error * self.spread
        return error + jnp.fmin(magnified, criteria.multiplier_error)

    def correction(self, miss: Array) -> tuple[Array, Array]:
        """Newton's step in the position and in the period."""
        miss /= self.unit
        step = self.solution @ (miss - self.flow * (self.flow @ miss))
        return step * self.unit, -self.flow @ (miss + self.matrix @ step - step) / self.speed

    def contraction(self, deviation: Array) -> Array:
        """The mean factor by which a turn shrinks this deviation from the attractor."""
        left = self.after(jnp.asarray(_MANY_TURNS), deviation) / self.unit
        share = _norm(left - self.flow * (self.flow @ left)) / _norm(deviation / self.unit)
        return jnp.exp(jnp.log(share + 1e-300) / _MANY_TURNS)

    def after(self, turns: Array, deviation: Array) -> Array:
        def square(loop: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            left, power, vector = loop
            half = jnp.floor(left / 2)
            return half, power @ power, jnp.where(left > 2 * half, power @ vector, vector)

        start = jnp.minimum(turns, 2.0**52), self.matrix, deviation / self.unit
        return jax.lax.while_loop(lambda loop: loop[0] > 0, square, start)[2] * self.unit


def linear_reach(linear: Array, contraction: Array) -> Array:
    """How near a run must be for linear theory to hold. A weak attractor must be nearer."""
    return linear * jnp.minimum(criteria.weak_attraction * (1 - contraction), 1)


def _norm(values: Array) -> Array:
    return jnp.sqrt((values * values).sum())


def _repeat(count: int, body: Callable[[Array, Tree], Tree], start: Tree) -> Tree:
    def once(loop: tuple[Array, Tree]) -> tuple[Array, Tree]:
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

    start: tuple[Array, ...] = matrix, *jnp.array([0.0, 1.0, 1.0])
    _, log, _, condition = _repeat(_SQUARINGS, square, start)
    return jnp.exp(log), condition
