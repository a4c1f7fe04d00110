"""What a solver must offer, and the default one: DOP853."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import polynomial

from jaxweb.stepping import tableau
from jaxweb.stepping.flow import Arithmetic

DEGREE = 7  # of the polynomial that follows the solution within a step


class StepProblem(NamedTuple):
    """z' = field(t, z) from (time, start). `error_size(error, end)` is 1 at the tolerance."""

    field: Callable[[Array, Array], Array]
    time: Array
    start: Array
    slope: Array
    error_size: Callable[[Array, Array], Array]
    rtol: Array
    atol: Array
    arithmetic: Arithmetic


class Attempt(NamedTuple):
    """A trial step. `error` is the squared size, and NaN if the trial met one.

    At the fraction s of the step, z = start + sum of curve[j] * s**(j + 1).
    """

    end: Array
    error: Array
    curve: Array | None


class Method(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def implicit(self) -> bool: ...

    @property
    def error_order(self) -> float:
        """The power of the step size in the error estimate."""

    def attempt(self, problem: StepProblem, size: Array, *, dense: bool) -> Attempt: ...


@dataclass(frozen=True)
class Dop853:
    """Dormand and Prince's explicit 8th-order method, with Hairer's blend of two error estimates.

    A step costs 12 evaluations, and its interpolant 4 more.
    """

    name: str = "DOP853"
    implicit: bool = False
    error_order: float = 8

    def attempt(self, problem: StepProblem, size: Array, *, dense: bool) -> Attempt:
        narrow, widen = problem.arithmetic.narrow, problem.arithmetic.widen
        slopes = [narrow(problem.slope)]

        def combined(weights: np.ndarray, start: Array | None = None) -> Array:
            """start + size * sum of weight * slope, as one chain of multiply-adds."""
            terms = slopes
            if problem.arithmetic.centred:
                terms = [slopes[0], *(slope - slopes[0] for slope in slopes[1:])]
                weights = np.append(weights.sum().round(12), weights[1:])
            used = np.flatnonzero(weights)
            terms, factors = [terms[i] for i in used], narrow(size) * weights[used]
            if start is not None:
                terms, factors = [start, *terms], jnp.concatenate([np.ones(1), factors])
            return factors @ jnp.stack(terms)

        def add_stages(first: int, last: int) -> None:
            for stage in range(first, last):
                time = problem.time + tableau.NODES[stage] * size
                point = combined(tableau.WEIGHTS[stage], problem.start)
                slopes.append(narrow(problem.field(time, point)))

        add_stages(1, tableau.STEP_STAGES)
        change = combined(tableau.WEIGHTS[tableau.STEP_STAGES])
        end = problem.start + widen(change)
        fifth = widen(problem.error_size(combined(tableau.ERROR_5), end))
        third = widen(problem.error_size(combined(tableau.ERROR_3), end))
        error = fifth * (fifth / jnp.maximum(fifth + 0.01 * third, 1e-300))
        if not dense:
            return Attempt(end, error, None)
        slopes.append(narrow(problem.field(problem.time + size, end)))
        add_stages(tableau.STEP_STAGES + 1, tableau.ALL_STAGES)
        first, last = size * slopes[0], size * slopes[tableau.STEP_STAGES]
        terms = [change, first - change, 2 * change - first - last, *map(combined, tableau.DENSE)]
        return Attempt(end, error, widen(_TO_POWERS @ jnp.stack(terms)))


def _interpolant_basis(term: int) -> np.ndarray:
    """The coefficients of s to s**7 in the product s (1 - s) s (1 - s) ... of term + 1 factors."""
    falling = polynomial.polypow([1, -1], (term + 1) // 2)
    return np.concatenate([np.zeros(term // 2), falling, np.zeros(DEGREE - 1 - term)])


_TO_POWERS = np.stack([_interpolant_basis(term) for term in range(DEGREE)], axis=1)
