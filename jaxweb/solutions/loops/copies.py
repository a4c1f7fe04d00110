"""Assembles the equations of a position and of its critical vectors, which `problems` explains."""

from jaxweb.arrays import Floats
from jaxweb.solutions.loops import compiled


@compiled
def place_first(plain: Floats, terms: Floats) -> None:
    """The position's mean terms, as the first rows of those of all the copies."""
    size, field = plain.shape[1], plain.shape[2] - 1
    for n in range(plain.shape[0]):
        for i in range(size):
            for j in range(size):
                terms[n, i, j] = plain[n, i, j]
            for j in range(size, field):
                terms[n, i, terms.shape[1] + j - size] = plain[n, i, j]
            terms[n, i, terms.shape[2] - 1] = plain[n, i, field]


@compiled
def place_copy(plain: Floats, bending: Floats, direction: Floats, copy: int, terms: Floats) -> None:
    """A vector's field is the Jacobian times a direction, along which the Jacobian is `bending`."""
    size, count = plain.shape[1], direction.shape[1]
    for n in range(plain.shape[0]):
        for i in range(size):
            row, field = copy * size + i, 0.0
            for j in range(size):
                terms[n, row, j], terms[n, row, copy * size + j] = bending[n, i, j], plain[n, i, j]
            for j in range(size, count):
                terms[n, row, terms.shape[1] + j - size] = bending[n, i, j]
            for j in range(count):
                field += plain[n, i, j] * direction[n, j]
            terms[n, row, terms.shape[2] - 1] = field


@compiled
def weigh(values: Floats, weights: Floats, sizes: Floats, copy: int, row: Floats) -> None:
    """The row that takes the inner product of one copy with these values."""
    for i in range(sizes.shape[0]):
        factor = 1.0 / (sizes[i] * sizes[i])
        for n in range(values.shape[0]):
            row[n, copy, i] = weights[n] * values[n, i] * factor


@compiled
def inner_product(first: Floats, second: Floats, weights: Floats, sizes: Floats) -> float:
    """The mean over time, summed over the first columns in units of their sizes."""
    total = 0.0
    for i in range(sizes.shape[0]):
        mean, inverse = 0.0, 1.0 / sizes[i]
        for n in range(weights.shape[0]):
            mean += weights[n] * (first[n, i] * inverse) * (second[n, i] * inverse)
        total += mean
    return total
