"""Newton's method on a problem, and the refinement of its mesh."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxweb.errors import ConvergenceError
from jaxweb.solutions.mesh import STAGES
from jaxweb.solutions.problems import Condition, Problem
from jaxweb.solutions.reduction import condensed_in_turn, integrated, reduced
from jaxweb.solutions.solution import Change, Solution
from jaxweb.stepping.flow import Floats

MAX_INTERVALS = 20_000

_CONVERGED = 1e-9  # a last step of this size leaves an error near its square
_LEFT = 1e-13  # the error that may be left, as quadratic convergence foretells it
_NOISE = 2e-7  # steps that stop shrinking below this size are rounding, amplified
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Linear:
    """A problem's equations at a solution, reduced to `matrix` @ (unknowns, 1) = 0.

    The unknowns are scaled: the profile at each end of the mesh, and then the free scalars.
    `expansion` gives the change of the whole scaled profile from the same vector.
    """

    solution: Solution
    unknowns: dict[int, float]
    matrix: Floats
    expansion: Floats

    def change(self, vector: Floats) -> Change:
        profile = (self.expansion @ vector).reshape(self.solution.profile.shape)
        scalars = np.zeros_like(self.solution.scalars)
        own = vector[len(vector) - 1 - len(self.unknowns) : -1]
        scalars[list(self.unknowns)] = own * list(self.unknowns.values())
        return Change(profile * self.solution.scales, scalars)

    def row(self, condition: Condition) -> Floats:
        weights = (condition.profile * self.solution.scales).ravel()
        row = weights @ self.expansion.reshape(len(weights), self.matrix.shape[1])
        own = condition.scalars[list(self.unknowns)] * list(self.unknowns.values())
        row[len(row) - 1 - len(own) : -1] += own
        row[-1] += condition.value
        return row

    def free_directions(self, count: int, without: int = 0) -> list[Change]:
        """Those that the equations constrain least, `without` so many of the last."""
        matrix = self.matrix[: len(self.matrix) - without, :-1]
        vectors = np.linalg.svd(matrix).Vh if len(matrix) else np.eye(matrix.shape[1])
        return [self.change(np.append(vector, 0)) for vector in vectors[-count:]]

    def size(self, change: Change) -> float:
        scalars = change.scalars[list(self.unknowns)] / list(self.unknowns.values())
        profile = np.abs(change.profile / self.solution.scales).max(initial=0)
        return float(np.abs(scalars).max(initial=profile))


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
    mesh, unknowns = solution.mesh, problem.unknowns(solution)
    scales = solution.scales.ravel()
    with np.errstate(all="ignore"):
        field, by_profile, by_scalars, own = problem.linearised(solution)
        field = (field if source is None else field + source) / scales
        by_profile = by_profile * scales / scales[:, None]
        by_scalars = by_scalars * list(unknowns.values()) / scales[:, None]
        _require_finite(field, by_profile, by_scalars)
        if solution.steady:
            matrix = np.column_stack([by_profile[0], by_scalars[0], field[0]])
            # The copies of an equation share a scale, as one alone may vanish.
            largest = np.abs(matrix[:, :-1]).max(axis=1, initial=0).reshape(solution.scales.shape)
            shared = np.tile(largest.max(axis=0), len(largest))
            matrix = matrix / np.where(balance & (shared > 0), shared, 1.0)[:, None]
            expansion = np.eye(len(scales), matrix.shape[1])[None]
        else:
            values = solution.profile.reshape(len(field), -1) / scales
            defect = values[:-1:STAGES, None] + integrated(mesh, field) - mesh.stages(values)
            sources = np.concatenate([integrated(mesh, by_scalars), defect[..., None]], axis=-1)
            try:
                stages = condensed_in_turn(mesh, by_profile, sources, len(solution.sizes))
                matrix, expansion = reduced(stages)
            except np.linalg.LinAlgError:
                raise ConvergenceError("the equations are singular") from None
            matrix = np.vstack([matrix, _normalised(problem.closure(solution, unknowns))])
        if rows := [*own, *conditions]:
            partial = Linear(solution, unknowns, matrix, expansion)
            matrix = np.vstack([matrix, _normalised(np.array([*map(partial.row, rows)]))])
    if not np.isfinite(matrix.sum() + expansion.sum()):
        raise ConvergenceError("the equations are singular")
    return Linear(solution, unknowns, matrix, expansion)


def _normalised(rows: Floats) -> Floats:
    largest = np.abs(rows[:, :-1]).max(axis=1, initial=0, keepdims=True)
    return rows / np.where(largest > 0, largest, 1.0)


def _require_finite(*arrays: Floats) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise ConvergenceError("the model or its derivative gave NaN or infinity")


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
        matrix, residual = linear.matrix[:, :-1], linear.matrix[:, -1]
        vector = np.linalg.lstsq(matrix, -residual, rcond=cutoff)[0]
        change = linear.change(np.append(vector, 1))
        size = linear.size(change)
        quadratic = iteration and size < near and size**3 < _LEFT * last**2
        if size < _CONVERGED or quadratic or 0.5 * last < size < _NOISE:
            if np.abs(matrix @ vector + residual).max(initial=0) > _CONVERGED:
                raise ConvergenceError("the equations are singular")
            return solution.moved(change), linear
        if not (patient or size < (1.2 * last if iteration else 20)):
            break
        solution = solution.moved(change.times(_damping(solution, change) if patient else 1.0))
        last = size
    raise ConvergenceError("Newton's method did not converge")


def _damping(solution: Solution, change: Change) -> float:
    """A deep trough of a logarithm may move far, since the model hardly feels it."""
    depth = np.where(solution.logarithmic, solution.path.max(axis=0) - solution.path, 0)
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
