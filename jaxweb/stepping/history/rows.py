"""A step as it is kept in the ring, from which the run is read at any time within it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

LOG = "history"
DEGREE = 4
NODES = np.polynomial.chebyshev.chebpts2(32)  # at which a history is handed to another run
ROUGHEST = 5.0  # a jump in the state, which is felt until it has moved to the fifth derivative


class Row(NamedTuple):
    """`curve` is the offset's, as in a `Path`, and `value_curve` that of the tangents' values.

    A tangent's component is its value times its `weight`, and for a logarithm times the state too.
    `roughness` is above 0 if the step ends on a breakpoint, where a derivative jumps.
    """

    begin: Array
    length: Array
    roughness: Array
    position: Array
    curve: Array
    value: Array
    value_curve: Array
    weight: Array

    @property
    def end(self) -> Array:
        return self.begin + self.length

    def flat(self) -> Array:
        return jnp.concatenate([jnp.ravel(part) for part in self])


@dataclass(frozen=True)
class Ring:
    """So many `rows`, for so many states and tangents. Only positive states need weights.

    A run that `resumes` has the history of an earlier one in its settings' `path`: whether there is
    one, and the Chebyshev coefficients of its position over the longest delay.
    """

    rows: int
    states: int
    tangents: int
    weighted: bool
    resumes: bool = False

    @property
    def path_size(self) -> int:
        return (1 + len(NODES) * self.states) * self.resumes

    @property
    def _shapes(self) -> list[tuple[int, ...]]:
        each, frame = (self.states,), (self.tangents, self.states)
        weights = frame if self.weighted else (0,)
        return [(), (), (), each, (DEGREE, *each), frame, (DEGREE, *frame), weights]

    @property
    def width(self) -> int:
        return sum(map(math.prod, self._shapes))

    def row(self, flat: Array) -> Row:
        edges = np.cumsum([0, *map(math.prod, self._shapes)])
        pairs = zip(edges[:-1], edges[1:], self._shapes, strict=True)
        return Row._make(flat[first:last].reshape(shape) for first, last, shape in pairs)
