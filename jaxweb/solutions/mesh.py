"""Piecewise polynomials over the time from 0 to 1, held by their values at Radau points.

Radau collocation has order 13 at the edges of the intervals, and damps stiff directions.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from jaxweb.arrays import Floats
from jaxweb.solutions.loops import polynomials

STAGES = 7
FEWEST_INTERVALS = 12

_NODES = (1 + np.append(-1, legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real)) / 2
_NODES[-1] = 1.0
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(2 * _NODES - 1, STAGES))
_TO_POWERS = np.linalg.inv(np.vander(2 * _NODES - 1))
_BARYCENTRIC = 1 / (_NODES[:, None] - _NODES + np.eye(STAGES + 1)).prod(axis=1)
_SLOPES = 2 * legendre.legval(2 * _NODES - 1, legendre.legder(_TO_LEGENDRE)).T.copy()
# Row i integrates slopes at the stages from the start of an interval to stage i.
INTEGRALS = np.linalg.inv(_SLOPES[1:, 1:])

_TOLERANCE = 2e-7  # of a polynomial's last coefficient; the error at the edges is near its square
_HEADROOM = 1.3


@dataclass(frozen=True, eq=False)
class Mesh:
    """Values have a row for time 0 and one for each stage. An equilibrium has only the first."""

    edges: Floats
    nodes = STAGES  # in an interval

    @property
    def intervals(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.edges)

    @cached_property
    def times(self) -> Floats:
        return np.append(0, self.edges[:-1, None] + self.widths[:, None] * _NODES[1:])

    @cached_property
    def weights(self) -> Floats:
        """Of the quadrature, whose sum is a mean over time."""
        return np.append(float(not self.intervals), self.widths[:, None] * INTEGRALS[-1])

    def mean(self, values: np.ndarray) -> Floats:
        return (self.weights @ values.reshape(len(values), -1)).reshape(values.shape[1:])

    def stages(self, values: Floats) -> Floats:
        return values[1:].reshape(self.intervals, STAGES, *values.shape[1:])

    def evaluate(self, values: Floats, times: Floats) -> Floats:
        flat, times = _flat(values), np.ascontiguousarray(times, float)
        intervals = self.edges[1:-1].searchsorted(times, "right")
        flat = polynomials.interpolate(flat, self.edges, intervals, times, _NODES, _BARYCENTRIC)
        return flat.reshape(len(times), *values.shape[1:])

    def derivative(self, values: Floats) -> Floats:
        flat, rates = _flat(values), 1 / self.widths
        at_start = polynomials.apply_to_pieces(_SLOPES[:1], flat, rates[:1])
        at_stages = polynomials.apply_to_pieces(_SLOPES[1:], flat, rates)
        return np.concatenate([at_start, at_stages]).reshape(values.shape)

    def extremes(self, values: Floats) -> Floats:
        """The least and the greatest value of each column."""
        return polynomials.extremes(_flat(values), _NODES, _TO_POWERS)

    def integral(self, slopes: Floats) -> Floats:
        """Of one function, from time 0."""
        within = self.widths[:, None] * (self.stages(slopes) @ INTEGRALS.T)
        return np.append(0, within + (np.cumsum(within[:, -1]) - within[:, -1])[:, None])

    def roughness(self, values: Floats) -> Floats:
        """Into how many parts each interval should be cut to resolve these scaled values."""
        tail = polynomials.apply_to_pieces(
            _TO_LEGENDRE[-2:], _flat(values), np.ones(self.intervals)
        )
        tail = np.abs(tail).reshape(self.intervals, 2, -1).max(axis=2)
        # The last coefficient alone may vanish by symmetry.
        error = np.maximum(tail[:, 1], 0.3 * tail[:, 0] ** (STAGES / (STAGES - 1)))
        return (error / _TOLERANCE) ** (1 / STAGES)

    def adapted(self, demand: Floats) -> "Mesh":
        """A mesh that gives each present interval the number of parts that it demands."""
        demand = np.maximum(_HEADROOM * demand, FEWEST_INTERVALS * self.widths)
        # A feature moves a little from one solution to the next.
        density = np.pad(demand / self.widths, 1, "edge")
        spread = np.minimum(np.maximum(density[:-2], density[2:]) * self.widths, 1.0)
        total = np.append(0, np.cumsum(np.maximum(demand, 0.7 * spread)))
        return Mesh(np.interp(np.linspace(0, total[-1], int(total[-1]) + 2), total, self.edges))

    def cut(self, parts: Floats) -> "Mesh":
        """Each interval into that whole number of parts."""
        total = np.append(0, np.cumsum(parts))
        return Mesh(np.interp(np.arange(total[-1] + 1), total, self.edges))

    def part(self, begin: float, end: float) -> "Mesh":
        """What lies between two times, stretched to run from 0 to 1."""
        edges = (self.edges - begin) / (end - begin)
        return Mesh(np.concatenate([[0.0], edges[(edges > 1e-9) & (edges < 1 - 1e-9)], [1.0]]))

    def repeated(self, turns: int) -> "Mesh":
        return Mesh(np.append(0, np.arange(turns)[:, None] + self.edges[1:]) / turns)


class Iterations(Mesh):
    """The cycle of a map, with one interval for each iteration.

    A map is Euler's method for the field that `System` gives it, so a stage is an interval's start.
    """

    nodes = 1

    @classmethod
    def of(cls, count: int) -> "Iterations":
        return cls(np.linspace(0, 1, count + 1))

    @cached_property
    def times(self) -> Floats:
        return self.edges

    @cached_property
    def weights(self) -> Floats:
        return np.append(self.widths, 0.0)

    def stages(self, values: Floats) -> Floats:
        return values[:-1, None]

    def evaluate(self, values: Floats, times: Floats) -> Floats:
        return values[np.rint(np.multiply(times, self.intervals)).astype(int)]

    def extremes(self, values: Floats) -> Floats:
        return bounds(values)

    def integral(self, slopes: Floats) -> Floats:
        return np.append(0, np.cumsum(self.widths * slopes[:-1]))

    def adapted(self, demand: Floats) -> "Mesh":
        return self

    def part(self, begin: float, end: float) -> "Mesh":
        return self.of(round((end - begin) * self.intervals))

    def repeated(self, turns: int) -> "Mesh":
        return self.of(turns * self.intervals)


def bounds(values: Floats) -> Floats:
    """The least and the greatest value of each column, at the nodes."""
    return polynomials.bounds(_flat(values))


def _flat(values: Floats) -> Floats:
    return np.ascontiguousarray(values, float).reshape(len(values), -1)


POINT = Mesh(np.zeros(1))
