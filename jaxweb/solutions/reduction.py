"""Shrinks the linear equations of collocation to a small dense system.

Each interval's stages are eliminated first. The edges between intervals are then removed by
orthogonal transformations, which stay accurate however much the orbit stretches and contracts.
"""

import math
import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.solutions.mesh import INTEGRALS, STAGES, Mesh
from jaxweb.solutions.nests.edges import contract, eliminate_edges, expand
from jaxweb.solutions.nests.stages import eliminate_stages
from jaxweb_kernels import LANES

_FEW_STATES = 24  # with more, LAPACK's blocked elimination is the faster
_NO_VALUES = np.zeros((0, 0))


def condensed(
    mesh: Mesh,
    terms: Floats,
    scales: Floats | None = None,
    values: Floats = _NO_VALUES,
    first: int | None = None,
) -> Floats:
    """The stages of x' = terms @ (x, sources), as a map of each interval's start and the sources.

    The shape is (interval, stage, row, column), and the last stage maps the start to the end.
    Both x and the sources are in units of `scales`. If x is a change of `values`, the last source
    is their field, and their own slope is taken from it. If the `first` rows do not depend on the
    others, that saves much work.
    """
    size, total = terms.shape[1:]
    scales, first = np.ones(total) if scales is None else scales, first or size
    if (largest := max(first, size - first)) > _FEW_STATES:
        return _condensed_by_lapack(mesh, terms, scales, values, first)
    stages, terms = np.empty((mesh.intervals, STAGES, size, total)), np.ascontiguousarray(terms)
    scratch = _scratch(size, total, STAGES * largest, threading.get_ident())
    eliminate_stages(terms, scales, values, mesh.widths, INTEGRALS, first, stages, *scratch)
    return stages


@lru_cache(maxsize=16)
def _scratch(size: int, total: int, rows: int, thread: int) -> list[Floats]:
    """Each vector lies in one line of the cache."""
    arrays = []
    for shape in ((STAGES, size, total + 1), (STAGES, size, total), (rows + 1, rows + total)):
        room = np.zeros((math.prod(shape) + 1) * LANES)
        offset = -room.ctypes.data // room.itemsize % LANES
        arrays.append(room[offset : offset - LANES].reshape(*shape, LANES))
    return arrays


def _condensed_by_lapack(
    mesh: Mesh, terms: Floats, scales: Floats, values: Floats, first: int
) -> Floats:
    size, total = terms.shape[1:]
    local = mesh.stages(terms) * (mesh.widths[:, None, None, None] * scales / scales[:size, None])
    stages = np.zeros(local.shape)
    stages[..., :size] = np.eye(size)
    if len(values):
        stages[..., -1] = (values[:-1:STAGES, None] - mesh.stages(values)) / scales[:size]
    for rows in (slice(0, first), slice(first, size))[: 1 + (first < size)]:
        slopes = local[:, :, rows, : rows.start] @ stages[:, :, : rows.start]
        slopes[..., size:] += local[:, :, rows, size:]
        right = stages[:, :, rows].reshape(len(local), STAGES, -1)
        right = right + INTEGRALS @ slopes.reshape(right.shape)
        count = STAGES * slopes.shape[2]
        coupling = INTEGRALS[:, None, :, None] * local[:, None, :, rows, rows].swapaxes(2, 3)
        matrices = np.eye(count) - coupling.reshape(-1, count, count)
        solved = np.linalg.solve(matrices, right.reshape(-1, count, total))
        stages[:, :, rows] = solved.reshape(slopes.shape)
    return stages


class Expansion(NamedTuple):
    """The values on the mesh, as a linear function of a vector that ends with the sources."""

    stages: Floats
    edges: Floats

    @classmethod
    def of_point(cls, size: int, total: int) -> "Expansion":
        """An equilibrium's values are the first of the vector."""
        return cls(np.zeros((0, STAGES, size, total)), np.eye(size, total)[None])

    def values(self, vector: Floats, scales: Floats) -> tuple[Floats, float]:
        """Times their scales, and the largest before that."""
        count, _, size, total = self.stages.shape
        values = np.empty((1 + STAGES * count, size))
        vector = np.ascontiguousarray(vector)
        return values, expand(self.stages, self.edges, vector, scales, values, np.empty(total))

    def add_row(self, weights: Floats, scales: Floats, row: Floats) -> None:
        """That which gives the sum of the weights times those values."""
        weights = np.ascontiguousarray(weights).reshape(len(weights), -1)
        contract(self.stages, self.edges, weights, scales, row, np.empty(self.stages.shape[3]))


def reduced(stages: Floats) -> tuple[Floats, Expansion]:
    """Equations that join the two ends, and the values between them.

    Both are linear in (the value at time 0, the value at time 1, the sources).
    """
    count, _, size, total = stages.shape
    columns = _in_vectors(size + total)
    equations, edges = np.empty((size, size + total)), np.zeros((count + 1, size, columns))
    work = np.zeros((2 * size, _in_vectors(2 * size + total)))
    kept = np.zeros((count, size, max(work.shape[1], size + columns)))
    eliminate_edges(stages, equations, edges, kept, work, np.empty(2 * size))
    return equations, Expansion(stages, edges)


def _in_vectors(count: int) -> int:
    return count + -count % LANES


def periodic_solution(mesh: Mesh, jacobian: Floats, sign: float = 1.0) -> Floats:
    """The solution of x' = jacobian x that comes nearest to x(1) = sign x(0)."""
    size = jacobian.shape[-1]
    equations, expansion = reduced(condensed(mesh, jacobian))
    start = np.linalg.svd(equations[:, :size] + sign * equations[:, size:]).Vh[-1]
    return expansion.values(np.append(start, sign * start), np.ones(size))[0]
