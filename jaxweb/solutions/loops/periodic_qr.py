"""The loops of periodic QR iteration."""

from math import sqrt

from jaxweb.arrays import Floats
from jaxweb.solutions.loops import compiled


@compiled
def sweep(factors: Floats, frames: Floats, triangles: Floats) -> None:
    """From the first frame, factors[n] @ frames[n] = frames[n + 1] @ triangles[n]."""
    size = factors.shape[1]
    for n in range(factors.shape[0]):
        for i in range(size):
            for j in range(size):
                triangles[n, i, j], frames[n + 1, i, j] = 0.0, 0.0
            frames[n + 1, i, i] = 1.0
            for k in range(size):
                for j in range(size):
                    triangles[n, i, j] += factors[n, i, k] * frames[n, k, j]
        for k in range(size - 1):
            for i in range(k + 1, size):  # a Givens rotation, scaled against underflow
                largest = max(abs(triangles[n, k, k]), abs(triangles[n, i, k]))
                if largest > 0.0:
                    a, b = triangles[n, k, k] / largest, triangles[n, i, k] / largest
                    cos, sin = a / sqrt(a * a + b * b), b / sqrt(a * a + b * b)
                    for j in range(k, size):
                        a, b = triangles[n, k, j], triangles[n, i, j]
                        triangles[n, k, j], triangles[n, i, j] = (
                            cos * a + sin * b,
                            cos * b - sin * a,
                        )
                    for j in range(size):
                        a, b = frames[n + 1, j, k], frames[n + 1, j, i]
                        frames[n + 1, j, k], frames[n + 1, j, i] = (
                            cos * a + sin * b,
                            cos * b - sin * a,
                        )
                    triangles[n, i, k] = 0.0


@compiled
def multiply_block(triangles: Floats, first: int, product: Floats, scales: Floats) -> None:
    """Multiplies `product` by each diagonal block from that row on, and divides it by `scales`."""
    size = product.shape[0]
    for n in range(triangles.shape[0]):
        largest = 1e-300
        for i in range(size):
            for j in range(size):
                total = 0.0
                for k in range(i, size):
                    total += triangles[n, first + i, first + k] * product[k, j]
                product[i, j], largest = total, max(largest, abs(total))
        scales[n] = largest
        for i in range(size):
            for j in range(size):
                product[i, j] /= largest


@compiled
def turn_to_flow(factors: Floats, velocity: Floats) -> None:
    """Reflects both sides of each factor, so that the first axis lies along the velocity there.

    The velocities become the mirrors' normals.
    """
    count, size = velocity.shape[0], velocity.shape[1]
    for n in range(count):
        largest, norm = 1e-300, 1e-300
        for i in range(size):
            largest = max(largest, abs(velocity[n, i]))
        for i in range(size):
            velocity[n, i] /= largest
            norm += velocity[n, i] * velocity[n, i]
        norm = -sqrt(norm) if velocity[n, 0] < 0.0 else sqrt(norm)
        velocity[n, 0] += norm
        scale = 1.0 / sqrt(norm * velocity[n, 0])
        for i in range(size):
            velocity[n, i] *= scale
    for n in range(count):
        following = (n + 1) % count
        for i in range(size):
            along = 0.0
            for j in range(size):
                along += factors[n, i, j] * velocity[n, j]
            for j in range(size):
                factors[n, i, j] -= along * velocity[n, j]
        for j in range(size):
            along = 0.0
            for i in range(size):
                along += factors[n, i, j] * velocity[following, i]
            for i in range(size):
                factors[n, i, j] -= along * velocity[following, i]


@compiled
def coupling(turn: Floats, couplings: Floats) -> None:
    """For each k, the largest entry from row k on that lies before column k."""
    for i in range(turn.shape[0]):
        largest = 0.0
        for k in range(1, i + 1):
            largest = max(largest, abs(turn[i, k - 1]))
            couplings[k] = max(couplings[k], largest)
