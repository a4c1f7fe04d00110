"""Shrinks the linear equations of collocation to a small dense system.

Each interval's stages are eliminated first. The chain of intervals is then halved again and again
by orthogonal transformations, which stay accurate however much the orbit stretches and contracts.
"""

import numpy as np

from jaxweb.solutions.mesh import INTEGRALS, STAGES, Mesh
from jaxweb.stepping.flow import Floats


def stage_matrices(mesh: Mesh, jacobian: Floats) -> Floats:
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
    right = np.broadcast_to(np.eye(size), (mesh.intervals, STAGES, size, size))
    if sources is not None:
        right = np.concatenate([right, sources], axis=-1)
    flat = right.reshape(mesh.intervals, STAGES * size, -1)
    return np.asarray(np.linalg.solve(stage_matrices(mesh, jacobian), flat), float).reshape(
        right.shape
    )


def reduced(stages: Floats) -> tuple[Floats, Floats]:
    """Equations that join the two ends, and the value at every point of the mesh.

    Both are linear in (the value at time 0, the value at time 1, the sources).
    """
    count, _, size, _ = stages.shape
    last = stages[:, -1]
    right = np.broadcast_to(-np.eye(size), (count, size, size))
    chain = np.concatenate([last[..., :size], right, last[..., size:]], axis=-1)
    equations, edges = _halved(chain / np.abs(chain[..., : 2 * size]).max(2, keepdims=True), size)
    inner = stages[..., :size] @ edges[:-1, None]
    inner[..., 2 * size :] += stages[..., size:]
    inner[:, -1] = edges[1:]
    return equations, np.concatenate([edges[:1], inner.reshape(-1, *edges.shape[1:])])


def _halved(chain: Floats, size: int) -> tuple[Floats, Floats]:
    """Link j of the chain says that its rows times (x[j], x[j + 1], sources) are 0."""
    count, _, width = chain.shape
    if count == 1:
        return chain[0], np.eye(2 * size, width).reshape(2, size, width)
    pairs = count // 2
    first, second = chain[0 : 2 * pairs : 2], chain[1::2]
    # The columns are the middle of a pair, its two ends and the sources.
    joined = np.zeros((pairs, 2 * size, size + width))
    joined[:, :size, :size] = first[..., size : 2 * size]
    joined[:, :size, size : 2 * size] = first[..., :size]
    joined[:, :size, 3 * size :] = first[..., 2 * size :]
    joined[:, size:, :size] = second[..., :size]
    joined[:, size:, 2 * size :] = second[..., size:]
    rotation = np.linalg.qr(joined[..., :size], mode="complete").Q
    joined = rotation.mT @ joined
    equations, coarse = _halved(np.concatenate([joined[:, size:, size:], chain[2 * pairs :]]), size)
    middle = -np.linalg.solve(joined[:, :size, :size], joined[:, :size, size:])
    between = middle[..., :size] @ coarse[:pairs]
    between += middle[..., size : 2 * size] @ coarse[1 : pairs + 1]
    between[..., 2 * size :] += middle[..., 2 * size :]
    edges = np.empty((count + 1, size, width))
    edges[0 : 2 * pairs + 1 : 2], edges[1 : 2 * pairs : 2] = coarse[: pairs + 1], between
    edges[-1] = coarse[-1]
    return equations, edges


def periodic_solution(mesh: Mesh, jacobian: Floats, sign: float = 1.0) -> Floats:
    """The solution of x' = jacobian x that comes nearest to x(1) = sign x(0)."""
    size = jacobian.shape[-1]
    equations, values = reduced(condensed(mesh, jacobian))
    start = np.linalg.svd(equations[:, :size] + sign * equations[:, size:]).Vh[-1]
    return values @ np.append(start, sign * start)
