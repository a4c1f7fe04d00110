"""The equations of an equilibrium or a cycle, alone or at a bifurcation.

Let L be the Jacobian, less d/dt for a cycle. A bifurcation adds copies v and w of the state:

    fold        L v = 0
    flip        L v = 0, where v changes its sign over a period
    pair        L v = w and L w = -frequency² v: a Hopf or a torus point
    crossing    L v = 0 and L w = -df/dp: two branches meet. One equation is redundant.
    invasion    no copies; an absent species has a mean growth rate of 0
"""

from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm_frechet

from jaxweb.arrays import Floats
from jaxweb.solutions.derivatives import Columns
from jaxweb.solutions.loops.copies import place_copy, place_first, weigh
from jaxweb.solutions.solution import DRIFTS, FREQUENCY, Solution


class Condition(NamedTuple):
    """value + the sum of profile * its change + the sum of scalars * their change = 0."""

    profile: Floats
    scalars: Floats
    value: float = 0.0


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
        lengths = solution.lengths[1:]
        if self.kind == "pair":
            scales[FREQUENCY] = (lengths[1] / lengths[0]) ** 2
        elif self._drifts(solution):
            scales |= dict(zip(DRIFTS, lengths, strict=False))
        return scales

    def _drifts(self, solution: Solution) -> bool:
        return solution.has_phase and self.kind in ("fold", "crossing")

    def linearised(
        self, solution: Solution, unknowns: dict[int, float]
    ) -> tuple[Floats, list[Condition]]:
        """The terms of the field, and the conditions that go with it.

        The terms have the axes (time, copy and state, column). Their columns are the derivatives
        in the profile and in the unknowns, and then the field itself.
        """
        system, columns = solution.system, self.columns(solution)
        whole = system.terms(solution.mesh.times, solution.positions, solution.constants, columns)
        terms, conditions = solution.among_present(whole), self.gauges(solution)
        if system.discrete and not solution.steady:  # an angle may gain whole turns at any point
            steps, count = np.diff(solution.path, axis=0), solution.mesh.intervals
            terms[:-1, :, -1] -= count * solution.whole_turns(terms[:-1, :, -1] / count - steps)
        for invader in self.invaders:
            rates = np.delete(whole[:, invader], np.flatnonzero(~solution.present), axis=1)
            conditions.append(_zero_mean(solution, columns, rates))
        if system.delay_terms and self.kind == "pair":
            copies = np.zeros((3, system.size))
            copies[0], copies[1:, solution.present] = solution.positions[0], solution.profile[0, 1:]
            at = solution.constants, solution.scalars[FREQUENCY], solution.present, columns
            terms = system.delay_terms.pair_terms(copies, *at)
        elif solution.profile.shape[1] > 1 or len(unknowns) > len(columns):
            terms = self._with_copies(solution, terms, list(unknowns))
        return terms, conditions

    def _with_copies(self, solution: Solution, plain: Floats, unknowns: list[int]) -> Floats:
        system, columns = solution.system, self.columns(solution)
        points, copies, size = solution.profile.shape
        where = solution.mesh.times, solution.positions, solution.constants, columns
        terms = np.zeros((points, copies * size, copies * size + len(unknowns) + 1))
        place_first(plain, terms)
        for copy in range(1, copies):
            direction = np.zeros((points, system.size + len(columns)))
            direction[:, np.flatnonzero(solution.present)] = solution.profile[:, copy]
            if self.kind == "crossing" and copy == 2:
                direction[:, system.size :] = [self.across.get(index, 0) for index in columns]
            if self._drifts(solution):
                direction[:, -1] = solution.scalars[DRIFTS[copy - 1]]
                column = copies * size + unknowns.index(DRIFTS[copy - 1])
                terms[:, copy * size : (copy + 1) * size, column] = plain[..., -2]
            bending = solution.among_present(system.curvature(*where, direction))
            if not solution.whole:
                direction = np.delete(direction, np.flatnonzero(~solution.present), axis=1)
            place_copy(plain, bending, np.ascontiguousarray(direction), copy, terms)
        if self.kind == "pair" and system.discrete:
            _turn_pair(solution, terms)
        elif self.kind == "pair":
            _, v, w = solution.profile.swapaxes(0, 1)
            second, third = slice(size, 2 * size), slice(2 * size, 3 * size)
            terms[:, second, -1] -= w
            terms[:, third, -1] += solution.scalars[FREQUENCY] * v
            terms[:, second, third] = -np.eye(size)
            terms[:, third, second] = solution.scalars[FREQUENCY] * np.eye(size)
            terms[:, third, -2] = v
        return terms

    def closure(self, solution: Solution, unknowns: dict[int, float]) -> Floats:
        """What joins the end of an orbit to its start, as rows of `newton.Linear.matrix`."""
        profile = solution.profile
        signs, rows = _joining(*profile.shape[1:], len(unknowns), flips=self.kind == "flip")
        gaps, rows = profile[-1] + signs * profile[0], rows.copy()
        gaps[0] -= solution.winding
        rows[:, -1] = (gaps / solution.scales).ravel()
        return rows

    def gauges(self, solution: Solution) -> list[Condition]:
        """Forbid the changes that only shift an orbit in time, or rescale its vectors."""
        path, *vectors = solution.profile.swapaxes(0, 1)
        if self.kind == "pair" and solution.system.delay_terms:
            return _fixed_phase(solution, *vectors)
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


def _fixed_phase(solution: Solution, v: Floats, w: Floats) -> list[Condition]:
    """With delays v and w may be parallel, so the complex vector keeps its size and its phase."""
    square = abs(solution.scalars[FREQUENCY])
    return [
        Condition(
            orthogonal_to(solution, 1, a).profile + orthogonal_to(solution, 2, b).profile,
            np.zeros(len(solution.scalars)),
        )
        for a, b in ((square * v, w), (w, -v))
    ]


def _turn_pair(solution: Solution, terms: Floats) -> None:
    """In a map, v and w turn once in each iteration, by as much as they would in a flow."""
    size, count = len(solution.sizes), solution.mesh.intervals
    generator = np.array([[0, -1], [solution.scalars[FREQUENCY], 0]])
    change = np.array([[0, 0], [1.0, 0]])
    turn, slope = (
        np.kron(x, np.eye(size)) for x in expm_frechet(generator / count, change / count)
    )
    vectors = solution.profile[:, 1:].reshape(len(terms), 2 * size)
    own = np.broadcast_to(np.eye(2 * size, terms.shape[2], size), terms[:, size:].shape).copy()
    own[..., -1] = vectors
    mapped = count * own + terms[:, size:]
    terms[:, size:] = turn @ mapped - count * own
    terms[:, size:, -2] = mapped[..., -1] @ slope.T


@cache
def _joining(copies: int, size: int, unknowns: int, *, flips: bool) -> tuple[Floats, Floats]:
    """The sign with which each start is added to its end, and those equations with no gap."""
    signs = np.full((copies, size), -1.0)
    signs[1:] *= -1 if flips else 1
    rest = np.eye(signs.size, signs.size + unknowns + 1)
    return signs, np.hstack([np.diag(signs.ravel()), rest])


def orthogonal_to(solution: Solution, copy: int, values: Floats) -> Condition:
    row = np.zeros(solution.profile.shape)
    weigh(np.ascontiguousarray(values), solution.mesh.weights, solution.sizes, copy, row)
    return Condition(row, np.zeros(len(solution.scalars)))


def rejection(solution: Solution, values: Floats, other: Floats) -> Floats:
    """The part of `values` that is orthogonal to `other`."""
    return values - other * solution.inner(values, other) / solution.inner(other, other)


def _zero_mean(solution: Solution, columns: Columns, terms: Floats) -> Condition:
    mesh, size = solution.mesh, solution.profile.shape[2]
    scalars, means = np.zeros_like(solution.scalars), mesh.mean(terms)
    scalars[list(columns)] = means[size:-1]
    profile = (mesh.weights[:, None] * terms[:, :size])[:, None]
    return Condition(profile, scalars, float(means[-1]))
