"""The equations of an equilibrium or a cycle, alone or at a bifurcation.

Let L be the Jacobian, less d/dt for a cycle. A bifurcation adds copies v and w of the state:

    fold        L v = 0
    flip        L v = 0, where v changes its sign over a period
    pair        L v = w and L w = -frequency² v: a Hopf or a torus point
    crossing    L v = 0 and L w = -df/dp: two branches meet. One equation is redundant.
    invasion    no copies; an absent species has a mean growth rate of 0
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxweb.solutions.derivatives import Columns
from jaxweb.solutions.solution import DRIFTS, FREQUENCY, Solution
from jaxweb.stepping.flow import Floats


class Condition(NamedTuple):
    """value + the sum of profile * its change + the sum of scalars * their change = 0."""

    profile: Floats
    scalars: Floats
    value: float = 0.0


class Linearised(NamedTuple):
    """Each has the axes (time, copy and state), and the derivatives have one more."""

    field: Floats
    by_profile: Floats
    by_scalars: Floats
    conditions: list[Condition]


@dataclass(frozen=True, eq=False)
class Problem:
    """`varied` maps the index of each free parameter to what counts as a large change in it.

    `invaders` are indices of states. `across` is a direction in the varied parameters along which
    a crossing is passed.
    """

    kind: str = "plain"
    varied: dict[int, float] = field(default_factory=dict)
    invaders: tuple[int, ...] = ()
    across: dict[int, float] = field(default_factory=dict)

    def columns(self, solution: Solution) -> Columns:
        """The constants that are unknown."""
        return (*self.varied, *[solution.system.period_index] * solution.has_phase)

    def unknowns(self, solution: Solution) -> dict[int, float]:
        """The scalars that are unknown, with their scales. `columns` come first."""
        scales = {index: self.varied.get(index, 1.0) for index in self.columns(solution)}
        lengths = solution.scales[1:, 0] / solution.sizes[0] if solution.sizes.size else []
        if self.kind == "pair":
            scales[FREQUENCY] = (lengths[1] / lengths[0]) ** 2
        elif self._drifts(solution):
            scales |= dict(zip(DRIFTS, lengths, strict=False))
        return scales

    def _drifts(self, solution: Solution) -> bool:
        return solution.has_phase and self.kind in ("fold", "crossing")

    def linearised(self, solution: Solution) -> Linearised:
        system, mesh, present = solution.system, solution.mesh, solution.present
        points, copies, size = solution.profile.shape
        columns, unknowns = self.columns(solution), list(self.unknowns(solution))
        where = mesh.times, solution.positions, solution.constants, columns
        whole_field, whole = system.linear(*where)
        kept = np.append(present, np.ones(len(columns), bool))
        own: Any = ... if present.all() else (slice(None), *np.ix_(present, kept))
        jacobian = whole[own]

        values = np.zeros((points, copies, size))
        by_profile = np.zeros((points, copies, size, copies, size))
        by_scalars = np.zeros((points, copies, size, len(unknowns)))
        values[:, 0] = whole_field[:, present]
        by_scalars[:, 0, :, : len(columns)] = jacobian[..., size:]
        for copy in range(copies):
            by_profile[:, copy, :, copy] = jacobian[..., :size]
        for copy in range(1, copies):
            direction = np.zeros((points, len(kept)))
            direction[:, np.flatnonzero(present)] = solution.profile[:, copy]
            if self.kind == "crossing" and copy == 2:
                direction[:, system.size :] = [self.across.get(index, 0) for index in columns]
            if self._drifts(solution):
                direction[:, -1] = solution.scalars[DRIFTS[copy - 1]]
                by_scalars[:, copy, :, unknowns.index(DRIFTS[copy - 1])] = jacobian[..., -1]
            values[:, copy] = (jacobian @ direction[:, kept, None])[..., 0]
            bending = system.curvature(*where, direction)[own]
            by_profile[:, copy, :, 0] = bending[..., :size]
            by_scalars[:, copy, :, : len(columns)] = bending[..., size:]
        if self.kind == "pair":
            _, v, w = solution.profile.swapaxes(0, 1)
            values[:, 1] -= w
            values[:, 2] += solution.scalars[FREQUENCY] * v
            by_profile[:, 1, :, 2] = -np.eye(size)
            by_profile[:, 2, :, 1] = solution.scalars[FREQUENCY] * np.eye(size)
            by_scalars[:, 2, :, -1] = v

        conditions = self.gauges(solution)
        for invader in self.invaders:
            rates = whole_field[:, invader], whole[:, invader, kept]
            conditions.append(_zero_mean(solution, columns, *rates))
        width = copies * size
        return Linearised(
            values.reshape(points, width),
            by_profile.reshape(points, width, width),
            by_scalars.reshape(points, width, len(unknowns)),
            conditions,
        )

    def closure(self, solution: Solution, unknowns: dict[int, float]) -> Floats:
        """What joins the end of an orbit to its start, as rows of `newton.Linear.matrix`."""
        profile, size = solution.profile, solution.scales.size
        signs = np.full(profile.shape[1:], -1.0)
        signs[1:] *= -1 if self.kind == "flip" else 1
        gaps = profile[-1] + signs * profile[0]
        gaps[0] -= solution.winding
        rows, each = np.zeros((size, 2 * size + len(unknowns) + 1)), np.arange(size)
        rows[each, each], rows[each, size + each] = signs.ravel(), 1.0
        rows[:, -1] = (gaps / solution.scales).ravel()
        return rows

    def gauges(self, solution: Solution) -> list[Condition]:
        """Forbid the changes that only shift an orbit in time, or rescale its vectors."""
        path, *vectors = solution.profile.swapaxes(0, 1)
        forbidden = []
        if solution.has_phase:
            velocity = solution.mesh.derivative(path)
            copies = 1 + len(vectors) * self._drifts(solution)
            forbidden += [(copy, velocity) for copy in range(copies)]
        if vectors:
            forbidden.append((1, vectors[0]))
        if self.kind == "pair":
            forbidden.append((1, rejection(solution, vectors[1], vectors[0])))
        if self.kind == "crossing":
            forbidden.append((2, vectors[0]))
        return [orthogonal_to(solution, copy, values) for copy, values in forbidden]


def orthogonal_to(solution: Solution, copy: int, values: Floats) -> Condition:
    row = np.zeros_like(solution.profile)
    row[:, copy] = solution.mesh.weights[:, None] * values / solution.sizes**2
    return Condition(row, np.zeros_like(solution.scalars))


def rejection(solution: Solution, values: Floats, other: Floats) -> Floats:
    """The part of `values` that is orthogonal to `other`."""
    return values - other * solution.inner(values, other) / solution.inner(other, other)


def _zero_mean(solution: Solution, columns: Columns, rate: Floats, gradient: Floats) -> Condition:
    mesh, size = solution.mesh, solution.profile.shape[2]
    scalars = np.zeros_like(solution.scalars)
    scalars[list(columns)] = mesh.mean(gradient[:, size:])
    profile = (mesh.weights[:, None] * gradient[:, :size])[:, None]
    return Condition(profile, scalars, float(mesh.mean(rate)))
