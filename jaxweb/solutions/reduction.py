"""Shrinks the linear equations of collocation to a small dense system.

Each interval's stages are eliminated first. The edges between intervals are then removed by
orthogonal transformations, which stay accurate however much the orbit stretches and contracts.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from jaxweb.arrays import Floats
from jaxweb.solutions.loops.edges import contract, eliminate_edges, expand
from jaxweb.solutions.loops.stages import eliminate_stages
from jaxweb.solutions.mesh import INTEGRALS, STAGES, Iterations, Mesh

_FEW_STATES = 20  # with more, LAPACK's blocked elimination is the faster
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
    if isinstance(mesh, Iterations):
        return _iterated(mesh, terms, scales, values)
    if max(first, size - first) > _FEW_STATES:
        return _condensed_by_lapack(mesh, terms, scales, values, first)
    terms = np.ascontiguousarray(terms)
    return eliminate_stages(terms, scales, values, mesh.widths, INTEGRALS, first)


def _iterated(mesh: Mesh, terms: Floats, scales: Floats, values: Floats) -> Floats:
    size = terms.shape[1]
    stages = mesh.stages(terms) * (scales / scales[:size, None] / mesh.intervals)
    stages[..., :size] += np.eye(size)
    if len(values):
        stages[:, 0, :, -1] -= np.diff(values, axis=0) / scales[:size]
    return np.ascontiguousarray(stages)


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
        return expand(self.stages, self.edges, np.ascontiguousarray(vector), scales)

    def add_row(self, weights: Floats, scales: Floats, row: Floats) -> None:
        """That which gives the sum of the weights times those values."""
        weights = np.ascontiguousarray(weights).reshape(len(weights), -1)
        contract(self.stages, self.edges, weights, scales, row)


def reduced(stages: Floats) -> tuple[Floats, Expansion]:
    """Equations that join the two ends, and the values between them.

    Both are linear in (the value at time 0, the value at time 1, the sources).
    """
    equations, edges = eliminate_edges(stages)
    return equations, Expansion(stages, edges)


def shifted_by(mesh: Mesh, terms: Floats, generator: Floats) -> Floats:
    """The terms of copies of a state that also change among themselves, at the rates `generator`.

    The first columns are the copies' own. A map's copies change so for one iteration at a time.
    """
    size, count = terms.shape[1], mesh.intervals
    own, spread = np.eye(size, terms.shape[2]), np.eye(size // len(generator))
    if not isinstance(mesh, Iterations):
        return terms + np.kron(generator, spread) @ own
    return count * (np.kron(expm(generator / count), spread) @ (own + terms / count) - own)


def periodic_solution(mesh: Mesh, jacobian: Floats, sign: float = 1.0) -> Floats:
    """The solution of x' = jacobian x that comes nearest to x(1) = sign x(0)."""
    size = jacobian.shape[-1]
    equations, expansion = reduced(condensed(mesh, jacobian))
    start = np.linalg.svd(equations[:, :size] + sign * equations[:, size:]).Vh[-1]
    return expansion.values(np.append(start, sign * start), np.ones(size))[0]
