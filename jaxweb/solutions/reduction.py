"""Shrinks the linear equations of collocation to a small dense system.

Each interval's stages are eliminated first. The edges between intervals are then removed by
orthogonal transformations, which stay accurate however much the orbit stretches and contracts.
"""

import numpy as np

from jaxweb.solutions import nests
from jaxweb.solutions.mesh import INTEGRALS, STAGES, Mesh
from jaxweb.stepping.flow import Floats

_FEW_STATES = 12  # with more, LAPACK's blocked elimination is the faster


def _stage_matrices(mesh: Mesh, jacobian: Floats) -> Floats:
    """The derivative of each interval's collocation equations in its stages."""
    size = STAGES * jacobian.shape[-1]
    scaled = mesh.stages(jacobian) * mesh.widths[:, None, None, None]
    rows = scaled.transpose(0, 2, 1, 3).reshape(mesh.intervals, 1, -1, size)
    matrices = (np.repeat(-INTEGRALS, jacobian.shape[-1], axis=1)[:, None] * rows).reshape(
        -1, size, size
    )
    matrices[:, np.arange(size), np.arange(size)] += 1
    return matrices


def integrated(mesh: Mesh, slopes: Floats) -> Floats:
    """From the start of each interval to each of its stages."""
    stages = mesh.stages(slopes)
    flat = INTEGRALS @ stages.reshape(mesh.intervals, STAGES, -1) * mesh.widths[:, None, None]
    return flat.reshape(stages.shape)


def condensed(mesh: Mesh, jacobian: Floats, sources: Floats | None = None) -> Floats:
    """The stages of x' = jacobian x, as a map of each interval's start and then of its sources.

    The shape is (interval, stage, row, column). The last stage maps the start to the end.
    """
    size = jacobian.shape[-1]
    width = size + (0 if sources is None else sources.shape[-1])
    stages = np.empty((mesh.intervals, STAGES, size, width))
    stages[..., :size] = np.eye(size)
    if sources is not None:
        stages[..., size:] = sources
    if size > _FEW_STATES:
        flat = stages.reshape(mesh.intervals, STAGES * size, width)
        return np.linalg.solve(_stage_matrices(mesh, jacobian), flat).reshape(stages.shape)  # type: ignore[return-value]
    columns = (STAGES * size + 3) // 4 * 4 + (width + 3) // 4 * 4
    work, row = np.zeros((STAGES * size, columns)), np.zeros(columns)
    nests.eliminate_stages(
        np.ascontiguousarray(jacobian), mesh.widths, INTEGRALS, stages, work, row
    )
    return stages


def condensed_in_turn(mesh: Mesh, jacobian: Floats, sources: Floats, first: int) -> Floats:
    """As `condensed`, where the `first` rows do not depend on the others. It is much less work."""
    size = jacobian.shape[-1]
    if first == size:
        return condensed(mesh, jacobian, sources)
    own = condensed(mesh, jacobian[:, :first, :first], sources[:, :, :first])
    slopes = mesh.stages(jacobian[:, first:, :first]) @ own
    driven = (INTEGRALS @ slopes.reshape(mesh.intervals, STAGES, -1)).reshape(slopes.shape)
    driven *= mesh.widths[:, None, None, None]
    driven[..., first:] += sources[:, :, first:]
    others = condensed(mesh, jacobian[:, first:, first:], driven)
    stages = np.zeros((*own.shape[:2], size, size + sources.shape[-1]))
    stages[:, :, :first, :first], stages[:, :, :first, size:] = own[..., :first], own[..., first:]
    stages[:, :, first:, first:size] = others[..., : size - first]
    stages[:, :, first:, :first] = others[..., size - first : size]
    stages[:, :, first:, size:] = others[..., size:]
    return stages


def reduced(stages: Floats) -> tuple[Floats, Floats]:
    """Equations that join the two ends, and the value at every point of the mesh.

    Both are linear in (the value at time 0, the value at time 1, the sources).
    """
    count, _, size, width = stages.shape
    kept, work = np.empty((count, size, 2 * size + width)), np.zeros((2 * size, 2 * size + width))
    values = np.zeros((1 + count * STAGES, size, size + width))
    nests.eliminate_edges(stages, kept, work, np.empty(2 * size + width))
    nests.substitute_back(stages, kept, values)
    return work[size:, size:], values


def periodic_solution(mesh: Mesh, jacobian: Floats, sign: float = 1.0) -> Floats:
    """The solution of x' = jacobian x that comes nearest to x(1) = sign x(0)."""
    size = jacobian.shape[-1]
    equations, values = reduced(condensed(mesh, jacobian))
    start = np.linalg.svd(equations[:, :size] + sign * equations[:, size:]).Vh[-1]
    return values @ np.append(start, sign * start)
