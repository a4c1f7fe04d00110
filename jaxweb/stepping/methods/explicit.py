"""The explicit Runge-Kutta methods, which every engine can run."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import polynomial

from jaxweb.stepping.methods.method import Attempt, StepProblem
from jaxweb.stepping.methods.tableau import DOP853, PD87, Tableau

DEGREE = 7  # of the polynomial that follows the solution within a step
_LATE_STAGES = 4


@dataclass(frozen=True, eq=False)
class RungeKutta:
    tableau: Tableau
    implicit: bool = False
    error_order: float = 8

    @property
    def name(self) -> str:
        return self.tableau.name

    def attempt(self, problem: StepProblem, size: Array, *, dense: bool) -> Attempt:
        narrow, widen = problem.arithmetic.narrow, problem.arithmetic.widen
        tableau, stages = self.tableau, self.tableau.stages
        slopes, seen = [narrow(problem.first_rhs)], problem.input_scale * problem.start

        points = [seen]
        begun: dict[bytes, tuple[int, list[Any]]] = {}

        def summed(weights: np.ndarray) -> tuple[float, Array]:
            """The weighted sum of the slopes so far: its first weight, and the sum over that."""
            terms = slopes
            if problem.arithmetic.centred:
                terms = [slopes[0], *(slope - slopes[0] for slope in slopes[1:])]
                weights = np.append(weights.sum().round(12), weights[1:])
            first, (done, total) = weights[weights != 0][0], begun.get(weights.tobytes(), (0, []))
            used = [i for i in np.flatnonzero(weights) if done <= i < len(slopes)]
            factors = np.append(np.ones(len(total)), weights[used] / first)
            total = [factors @ jnp.stack([*total, *(terms[i] for i in used)])]
            begun[weights.tobytes()] = len(slopes), total
            return first, total[0]

        def integral(weights: np.ndarray, factor: Array) -> Array:
            first, total = summed(weights)
            return (factor * size * first) * total

        def add_stages(first: int, last: int) -> None:
            for stage in range(first, last):
                time = problem.time + tableau.nodes[stage] * size
                point = seen + integral(tableau.weights[stage], problem.combined_scale)
                slopes.append(narrow(problem.rhs(time, point)))
                points.append(point)

        add_stages(1, stages - _LATE_STAGES)
        # From here on, the sums take fewer registers than the slopes in them.
        for weights in (*tableau.weights[len(slopes) : stages + 1], tableau.error):
            summed(weights)
        add_stages(len(slopes), stages)
        eighth = tableau.weights[stages]
        change = integral(eighth, problem.output_scale)
        end = problem.start + widen(change)
        error_weights = problem.error_weights(end)
        error_weights *= problem.combined_scale[: len(error_weights)]
        fastest = self._fastest(problem, size, points, slopes, end)

        def squared_size(first: float, total: Array) -> Array:
            errors = widen(total[: len(error_weights)]) * error_weights
            if problem.arithmetic.centred:  # in float32, the square of either factor may overflow
                return jnp.sum((errors * size) ** 2) * (first**2 / len(errors))
            return jnp.sum(errors**2) * (size**2 * (first**2 / len(errors)))

        error = squared_size(*summed(tableau.error))
        if (
            tableau.third_order is not None
        ):  # Hairer's blend makes a 5th-order estimate act as a 7th
            (first, total), (lower_first, lower) = summed(eighth), summed(tableau.third_order)
            third = squared_size(first, total - (lower_first / first) * lower)
            error *= error / jnp.maximum(error + 0.01 * third, 1e-300)
        if not dense:
            return Attempt(end, error, None, fastest)
        slopes.append(narrow(problem.rhs(problem.time + size, problem.input_scale * end)))
        add_stages(stages + 1, len(tableau.nodes))
        early, late = (size * problem.output_scale * slopes[i] for i in (0, stages))
        terms = [change, early - change, 2 * change - early - late]
        terms += [integral(weights, problem.output_scale) for weights in tableau.dense]
        return Attempt(end, error, widen(_TO_POWERS @ jnp.stack(terms)), fastest)

    def _fastest(
        self,
        problem: StepProblem,
        size: Array,
        points: list[Array],
        slopes: list[Array],
        end: Array,
    ) -> tuple[Array, Array]:
        """Two last stages at one time differ mainly in the fastest direction."""
        count, last = problem.states, self.tableau.stages - 1
        other = points[last - 1], slopes[last - 1]
        if self.tableau.nodes[last - 1] != self.tableau.nodes[last]:
            other = (
                problem.input_scale * end,
                problem.rhs(problem.time + size, problem.input_scale * end),
            )
        weights = 1.0 if problem.all_logarithms else problem.error_weights(end)[:count]
        apart = problem.arithmetic.widen(other[0] - points[last])[:count] * weights
        faster = problem.arithmetic.widen(other[1] - slopes[last])[:count] * weights
        return size**2 * jnp.sum((faster * problem.combined_scale[:count]) ** 2), jnp.sum(apart**2)


def _interpolant_basis(term: int) -> np.ndarray:
    """The coefficients of s to s**7 in the product s (1 - s) s (1 - s) ... of term + 1 factors."""
    falling = polynomial.polypow([1, -1], (term + 1) // 2)
    return np.concatenate([np.zeros(term // 2), falling, np.zeros(DEGREE - 1 - term)])


_TO_POWERS = np.stack([_interpolant_basis(term) for term in range(DEGREE)], axis=1)

EXPLICIT_METHODS = {tableau.name: RungeKutta(tableau) for tableau in (PD87, DOP853)}
