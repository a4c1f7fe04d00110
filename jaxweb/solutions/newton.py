"""Newton's method on a problem, and the refinement of its mesh."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from jaxweb.arrays import Floats
from jaxweb.errors import ConvergenceError
from jaxweb.solutions.loops.edges import normalise_rows
from jaxweb.solutions.problems import Condition, Problem
from jaxweb.solutions.reduction import Expansion, condensed, reduced
from jaxweb.solutions.solution import Change, Solution

MAX_INTERVALS = 20_000

_CONVERGED = 1e-9  # a last step of this size leaves an error near its square
_LEFT = 1e-13  # the error that may be left, as quadratic convergence foretells it
_NOISE = 2e-7  # steps that stop shrinking below this size are rounding, amplified
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Linear:
    """A problem's equations at a solution, reduced to `matrix` @ (unknowns, 1) = 0.

    The unknowns are the profile at each end of the mesh, and then the `free` scalars. `scales` has
    the units of one profile and of those scalars, and then a 1.
    """

    solution: Solution
    free: list[int]
    scales: Floats
    matrix: Floats
    expansion: Expansion

    def change(self, vector: Floats) -> Change:
        return self.sized_change(vector)[0]

    def sized_change(self, vector: Floats) -> tuple[Change, float]:
        """With its largest scaled entry."""
        profile, largest = self.expansion.values(vector, self.scales)
        scalars, free_part = np.zeros(len(self.solution.scalars)), slice(-1 - len(self.free), -1)
        scalars[self.free] = vector[free_part] * self.scales[free_part]
        size = max([largest, *map(abs, vector[free_part].tolist())])
        return Change(profile.reshape(self.solution.profile.shape), scalars), size

    def free_directions(self, count: int, without: int = 0) -> list[Change]:
        """Those that the equations constrain least, `without` so many of the last."""
        matrix = self.matrix[: len(self.matrix) - without, :-1]
        vectors = np.linalg.svd(matrix).Vh if len(matrix) else np.eye(matrix.shape[1])
        return [self.change(np.append(vector, 0)) for vector in vectors[-count:]]


def linearise(
    problem: Problem,
    solution: Solution,
    conditions: Sequence[Condition] = (),
    source: Floats | None = None,
    *,
    balance: bool = True,
) -> Linear:
    """A `source` is added to the field. `balance` gives an equilibrium's equations like sizes,
    which hides one whose derivatives all vanish.
    """
    unknowns, width = problem.unknowns(solution), solution.scales.size
    free, scales = list(unknowns), np.array([*solution.scales.flat, *unknowns.values(), 1.0])
    with np.errstate(all="ignore"):
        terms, rows_of_problem = problem.linearised(solution, unknowns)
        if source is not None:
            terms[..., -1] += source
        if not math.isfinite(terms.sum()):
            raise ConvergenceError("the model or its derivative gave NaN or infinity")
        if solution.steady:
            equations = terms[0] * scales / scales[:width, None]
            equations = _balanced(equations, solution.scales.shape) if balance else equations
            expansion, closure = Expansion.of_point(width, len(scales)), equations[:0]
        else:
            values = np.ascontiguousarray(solution.profile).reshape(len(terms), width)
            try:
                stages = condensed(solution.mesh, terms, scales, values, len(solution.sizes))
            except np.linalg.LinAlgError:
                raise ConvergenceError("the equations are singular") from None
            (equations, expansion), closure = reduced(stages), problem.closure(solution, unknowns)
        rows = np.zeros((len(rows_of_problem) + len(conditions), equations.shape[1]))
        for row, condition in zip(rows, [*rows_of_problem, *conditions], strict=True):
            row[-1 - len(free) : -1] = condition.scalars[free] * scales[width:-1]
            row[-1] = condition.value
            expansion.add_row(condition.profile, scales, row)
        matrix = np.concatenate([equations, closure, rows])
        normalise_rows(matrix[width:])
        if not math.isfinite(matrix.sum() + expansion.edges.sum()):
            raise ConvergenceError("the equations are singular")
    return Linear(solution, free, scales, matrix, expansion)


def _balanced(equations: Floats, shape: tuple[int, ...]) -> Floats:
    """The copies of an equation share a scale, as one alone may vanish."""
    largest = np.abs(equations[:, :-1]).max(axis=1, initial=0).reshape(shape)
    shared = np.tile(largest.max(axis=0), len(largest))
    return equations / np.where(shared > 0, shared, 1.0)[:, None]


def least_squares(matrix: Floats, cutoff: float = _ROUNDING) -> Floats:
    """The shortest (unknowns, 1) that brings the matrix times it nearest to 0.

    It is QR with pivoting, straight from LAPACK, which takes a quarter of NumPy's time.
    """
    rows, count = len(matrix), matrix.shape[1] - 1
    vector = np.zeros(count + 1)
    vector[-1] = 1.0
    if rows and count:
        right = np.zeros(max(rows, count))
        right[:rows] = -matrix[:, -1]
        pivots, room = np.zeros(count, np.int32), 40 * (rows + count)
        vector[:-1] = lapack.dgelsy(matrix[:, :-1], right, pivots, cutoff, room)[1][:count]
    return vector


def converge(
    problem: Problem,
    guess: Solution,
    conditions: Sequence[Condition] = (),
    *,
    patient: bool = False,
    cutoff: float = _ROUNDING,
) -> Solution:
    return iterated(problem, guess, conditions, patient=patient, cutoff=cutoff)[0]


def iterated(
    problem: Problem,
    guess: Solution,
    conditions: Sequence[Condition] = (),
    *,
    patient: bool = False,
    cutoff: float = _ROUNDING,
    near: float = 1e-7,
) -> tuple[Solution, Linear]:
    """Solve on the guess's mesh, or raise `ConvergenceError`. `conditions` bind each step.

    It also gives the last linearisation, whose last rows are those conditions. It was made at
    most `near` from the solution.

    A `patient` search takes many damped steps. Directions that the equations constrain less than
    `cutoff` are left as they are.
    """
    solution, last = guess, np.inf
    for iteration in range(60 if patient else 9):
        linear = linearise(problem, solution, conditions)
        vector = least_squares(linear.matrix, cutoff)
        change, size = linear.sized_change(vector)
        quadratic = iteration and size < near and size**3 < _LEFT * last**2
        if size < _CONVERGED or quadratic or 0.5 * last < size < _NOISE:
            if np.abs(linear.matrix @ vector).max(initial=0) > _CONVERGED:
                raise ConvergenceError("the equations are singular")
            return solution.moved(change), linear
        if not (patient or size < (1.2 * last if iteration else 20)):
            break
        solution = solution.moved(change.times(_damping(solution, change)) if patient else change)
        last = size
    raise ConvergenceError("Newton's method did not converge")


def _damping(solution: Solution, change: Change) -> float:
    """A deep trough of a logarithm may move far, since the model hardly feels it."""
    depth = np.where(solution.logarithmic, solution.bounds[1] - solution.path, 0)
    reach = np.abs(change.profile[:, 0] / solution.sizes / (1 + depth)).max(initial=0)
    period = abs(change.scalars[solution.system.period_index])
    return 1 / max(1.0, 2 * reach, 5 * period)


def remeshed(solution: Solution) -> Solution:
    if (count := solution.demand.sum()) > MAX_INTERVALS:
        raise ConvergenceError(
            f"the orbit needs {count:,.0f} mesh intervals, and the limit is {MAX_INTERVALS:,}"
        )
    return solution.on(solution.mesh.adapted(solution.demand))


def is_resolved(solution: Solution, slack: float = 1.15) -> bool:
    return solution.steady or bool(solution.demand.max() <= slack)


def solve(
    problem: Problem, guess: Solution, *, patient: bool = False, cutoff: float = _ROUNDING
) -> Solution:
    """Converge, on a mesh that is adapted until it resolves the solution."""
    solution = converge(problem, guess, patient=patient, cutoff=cutoff)
    for _ in range(12):
        if is_resolved(solution):
            return solution
        solution = converge(problem, remeshed(solution), patient=patient, cutoff=cutoff)
    raise ConvergenceError("no mesh resolves the orbit, as when the model is not smooth")
