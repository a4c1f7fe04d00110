"""Multiple equilibria, by Lyapunov-Schmidt reduction.

Where the Jacobian has one null vector v, the other directions can be solved for. What remains is
one equation g(s) = 0 in the distance s along v. The multiplicity is the order of its zero.
"""

from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.bifurcations.criteria import criteria
from jaxweb.bifurcations.equilibria.roots import Plain

MAX_MULTIPLICITY = 5


class Reduction:
    """At some states. Distances are in units of `sizes`, and g in those of the equations' terms."""

    def __init__(self, plain: Plain, states: Floats) -> None:
        self.plain, self.states = plain, states
        self.sizes, self.terms = plain.sizes(states), plain.terms(states[None])[0]
        field, jacobian = plain.linear(states[None])
        self.field = field[0] / self.terms
        self.jacobian = np.nan_to_num(jacobian[0] * self.sizes / self.terms[:, None])
        left, self.singular, right = np.linalg.svd(self.jacobian)
        self.left, self.right = left[:, -1], right[-1]

    @property
    def direction(self) -> Floats:
        return self.right * self.sizes

    def series(
        self, order: int, along: float, shift: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Taylor coefficients in t of g and of the states, for s = along t and constants + shift t.

        The first row of the states is their correction across v.
        """
        size = len(self.states)
        border = np.block([[self.jacobian, -self.left[:, None]], [self.right, 0]])
        curve = np.zeros((order + 1, size + len(self.plain.constants)))
        curve[0] = np.append(self.plain.floored(self.states), self.plain.constants)
        curve[1, :size] = along * self.direction
        curve[1, size:] = 0 if shift is None else shift
        solved = [np.linalg.solve(border, np.append(-self.field, 0))]
        for k in range(1, order + 1):
            rest = self.plain.system.taylor(k, curve) / self.terms
            solved.append(np.linalg.solve(border, np.append(-rest, 0)))
            curve[k, :size] += solved[k][:-1] * self.sizes
        curve[0, :size] = solved[0][:-1] * self.sizes
        return np.array(solved)[:, -1], curve[:, :size]

    def radii(self, g: Floats) -> Floats:
        """For each order from 1, how far from a zero of that order rounding hides g."""
        near = self.states + np.array([[0], [1e-3], [-1e-3]]) * self.direction
        noises = self.plain.noise(near) / self.terms @ np.abs(self.left)
        level, slope = noises[0] + 1e-120, max(noises[1:].max() - noises[0], 0) / 1e-3
        sizes, orders = np.abs(g[2:]), np.arange(2, len(g))
        with np.errstate(all="ignore"):
            higher = np.fmax((level / sizes) ** (1 / orders), (slope / sizes) ** (1 / (orders - 1)))
            return np.append(level / max(abs(g[1]) - slope, 0), higher)


class Root(NamedTuple):
    """No other root can be told from it within `radius`. A multiplicity of None is at least 4.

    `drift` is the sign of the flow along v for s > 0, where that is known.
    """

    states: Floats
    multiplicity: int | None
    radius: float
    drift: float = 0.0


def examined(plain: Plain, states: Floats) -> Root:
    """An isolated root's multiplicity, and its centre to full accuracy."""
    reduction = Reduction(plain, states)
    if reduction.singular[-1] > criteria.nearly_singular:
        return Root(states, 1, 0.0)
    if len(states) > 1 and _has_second_null(reduction):
        return Root(states, None, 1e-4)
    for order in range(2, MAX_MULTIPLICITY + 1):
        g, _ = reduction.series(order, 1.0)
        radii = np.nan_to_num(reduction.radii(g), nan=np.inf, posinf=np.inf)
        if radii.min() < 0.1 * 1e-13 ** (1 / (order + 1)):  # no higher order could do better
            break
    multiplicity, radius = int(radii.argmin()) + 1, float(radii.min())
    if radius > criteria.widest_root:
        return Root(states, None, criteria.widest_root)
    if multiplicity == 1:
        return Root(states, 1, radius)
    absent = plain.system.positive & (states == 0)
    for _ in range(4):
        g, curve = reduction.series(multiplicity, 1.0)
        # The centre is a simple zero of the derivative of order multiplicity - 1.
        s = -g[-2] / (multiplicity * g[-1])
        states = np.where(absent, 0.0, states + s ** np.arange(multiplicity + 1) @ curve)
        reduction = Reduction(plain, states)
    g, _ = reduction.series(multiplicity, 1.0)
    overlap = (reduction.left / reduction.terms) @ reduction.direction
    return Root(states, multiplicity, radius, float(np.sign(g[-1] * overlap)))


def _has_second_null(reduction: Reduction) -> bool:
    """Tiny states in poor units also give small singular values, but no small eigenvalues."""
    if not reduction.singular[-2] < criteria.second_null:
        return False
    rates = reduction.jacobian * reduction.terms[:, None] / reduction.sizes[:, None]
    eigenvalues = np.sort(np.abs(np.linalg.eigvals(rates)))
    return bool(eigenvalues[1] <= 1e-6 * (eigenvalues[-1] if eigenvalues[-1] > 1e-5 else 10.0))
