"""How a solution and its spectrum change with the parameters, by implicit differentiation."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Complexes, Floats
from jaxweb.errors import ConvergenceError
from jaxweb.solutions.derivatives import Columns
from jaxweb.solutions.newton import linearise
from jaxweb.solutions.periodic_schur import periodic_schur
from jaxweb.solutions.problems import Problem
from jaxweb.solutions.reduction import condensed
from jaxweb.solutions.solution import Solution
from jaxweb.solutions.spectra import spectrum


class Response(NamedTuple):
    """Derivatives of the path and of the constants. The last axis is the parameter that moves.

    `columns` are the constants that move at all.
    """

    path: Floats
    constants: Floats
    columns: Columns


def response(problem: Problem, solution: Solution, moved: Columns) -> Response:
    """The problem's own varied parameters adjust themselves. NaN where its solution is lost."""
    scales = {index: abs(solution.scalars[index]) or 1.0 for index in moved}
    # In the model's order, so that the same set of constants is compiled only once.
    problem = replace(problem, varied=dict(sorted((scales | problem.varied).items())))
    linear = linearise(problem, solution)
    first = linear.matrix.shape[1] - 1 - len(linear.free)
    given = [first + linear.free.index(index) for index in moved]
    free = np.delete(np.arange(linear.matrix.shape[1] - 1), given)
    matrix, sources = linear.matrix[:, free], -linear.matrix[:, given]
    largest = np.abs(matrix).max(axis=0, initial=0)
    scaled = matrix / np.where(largest > 1e-9, largest, 1.0)
    solved, _, rank, _ = np.linalg.lstsq(scaled, sources, rcond=1e-11)
    if rank < len(free):
        raise ConvergenceError("the equations are singular")
    lost = np.abs(scaled @ solved - sources).max(axis=0, initial=0) > 1e-7 * (
        1 + np.abs(solved).max(axis=0, initial=0)
    )
    lost |= np.isin(np.array([*solution.system.model.params])[list(moved)], [*solution.system.held])
    vectors = np.zeros((linear.matrix.shape[1], len(moved)))
    vectors[free] = np.where(lost, np.nan, solved / np.where(largest > 1e-9, largest, 1.0)[:, None])
    vectors[given] = np.eye(len(moved))
    vectors /= [problem.varied[index] for index in moved]
    path = np.empty((*solution.path.shape, len(moved)))
    scalars = np.empty((len(solution.scalars), len(moved)))
    for column, change in enumerate(map(linear.change, vectors.T)):
        path[..., column], scalars[:, column] = change.profile[:, 0], change.scalars
    return Response(path, scalars[: len(solution.constants)], problem.columns(solution))


def _total(solution: Solution, change: Response, gradient: np.ndarray) -> np.ndarray:
    """The mean over time of the change of rows, given their gradient in (position, columns)."""
    size = solution.system.size
    by_path = gradient[..., :size][..., solution.present] @ change.path
    by_constants = gradient[..., size:] @ change.constants[list(change.columns)]
    return solution.mesh.mean(by_path + by_constants)


def invasion_response(solution: Solution, change: Response) -> Floats:
    """Of each absent species' growth over a period."""
    where = solution.mesh.times, solution.positions, solution.constants, change.columns
    gradient = solution.system.linear(*where)[1][:, ~solution.present]
    return _total(solution, change, gradient)


def spectrum_response(solution: Solution, change: Response) -> tuple[Complexes, Complexes]:
    """The present states' eigenvalues, or logarithms of multipliers, and their derivatives.

    With V the eigenvectors at each time, a derivative is the mean of the diagonal of V⁻¹ dJ V.
    That of a repeated one is NaN. Those of conserved totals are left out.
    """
    system, size = solution.system, len(solution.sizes)
    system.model.refuse_delays("A derivative of eigenvalues")
    if not size:
        return np.zeros(0, complex), np.zeros((0, change.path.shape[-1]), complex)
    values, vectors = _modes(solution)
    vectors = vectors * solution.sizes[:, None]
    images = vectors
    if system.discrete:  # a change of the Jacobian acts on the next iteration's vectors
        steps = (
            solution.flow[1] * (solution.sizes[:, None] / solution.sizes) / solution.mesh.intervals
        )
        images = vectors + steps @ vectors
    try:
        duals = np.linalg.inv(images)
    except np.linalg.LinAlgError:
        duals = np.linalg.pinv(images)
    where = solution.mesh.times, solution.positions, solution.constants, change.columns
    gradient = np.zeros((len(vectors), size, system.size + len(change.columns)), complex)
    for column, state in enumerate(np.flatnonzero(solution.present)):
        direction = np.zeros(gradient.shape[::2])
        direction[:, state] = 1
        bending = system.curvature(*where, direction)[:, solution.present]
        gradient += duals @ bending * vectors[:, column, :, None]
    gaps = np.abs(values[:, None] - values) + np.diag(np.full(size, np.inf))
    scale = np.abs(solution.flow[1]).max() if solution.steady else 1.0
    repeated = gaps.min(axis=1) <= 1e-6 * np.maximum(np.abs(values), 1e-2 * scale)
    modes = _without_totals(solution, values)
    return values[modes], np.where(repeated[:, None], np.nan, _total(solution, change, gradient))[
        modes
    ]


def _without_totals(solution: Solution, values: Complexes) -> list[int]:
    """The modes that are the model's own, and not those that restore its totals."""
    if not solution.system.totals:
        return list(range(len(values)))
    modes: list[int] = []
    for value in [*spectrum(solution).inner, *[0j] * solution.has_phase]:
        modes.append(next(int(i) for i in np.abs(values - value).argsort() if i not in modes))
    return modes


def _modes(solution: Solution) -> tuple[Complexes, Complexes]:
    """The directions of the Floquet vectors, whose lengths may span too many powers of ten."""
    jacobian = solution.flow[1]
    if solution.steady:
        values, vectors = np.linalg.eig(jacobian)
        return values[0].astype(complex), vectors.astype(complex)
    stages = condensed(solution.mesh, jacobian)
    forward = periodic_schur(stages[:, -1])
    adjoint = periodic_schur(stages[::-1, -1].mT, forward.cuts).frames[:0:-1]
    frames, columns, logs = forward.frames[:-1], [], []
    for (low, high), (block_logs, vectors) in zip(
        pairwise(forward.cuts), forward.blocks, strict=True
    ):
        within = [vectors]
        for triangle in forward.triangles[:-1, low:high, low:high]:
            following = triangle @ within[-1]
            within.append(following / np.abs(following).max(axis=0))
        mode = frames[:, :, low:high] @ np.array(within)
        if low:  # take out the part in the faster-growing directions, which the adjoint measures
            faster, measures = frames[:, :, :low], adjoint[:, :, :low].mT
            mode = mode - faster @ np.linalg.solve(measures @ faster, measures @ mode)
        columns.append(mode)
        logs.append(block_logs)
    edges = np.concatenate(columns, axis=2)
    inner = (stages @ edges[:, None]).reshape(-1, *edges.shape[1:])
    return np.concatenate(logs), np.concatenate([edges[:1], inner])
