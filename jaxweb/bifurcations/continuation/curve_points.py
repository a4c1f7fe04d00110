"""A point on a curve of solutions, with its tangent and the norm of pseudo-arclength."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import TypeVar

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.solutions.newton import converge, iterated, linearise, remeshed
from jaxweb.solutions.problems import Condition, Problem
from jaxweb.solutions.solution import FREQUENCY, Change, Solution
from jaxweb.solutions.spectra import Spectrum, spectrum

T = TypeVar("T")


def once_a_point(function: Callable[["CurvePoint"], T]) -> Callable[["CurvePoint"], T]:
    """Keeps its result with the point. It must not depend on the tangent."""

    @wraps(function)
    def kept(point: "CurvePoint") -> T:
        if function.__name__ not in vars(point):
            vars(point)[function.__name__] = function(point)
        return vars(point)[function.__name__]

    return kept


@dataclass(frozen=True, eq=False)
class CurvePoint:
    problem: Problem
    solution: Solution
    tangent: Change

    @classmethod
    def at(
        cls, problem: Problem, solution: Solution, heading: Change | None = None
    ) -> "CurvePoint":
        """With a tangent of length 1 that points along `heading`."""
        (tangent,) = linearise(problem, solution).free_directions(1)
        return cls(problem, solution, tangent).normalised(heading)

    def normalised(self, heading: Change | None = None) -> "CurvePoint":
        sign = -1 if heading is not None and self.inner(heading, self.tangent) < 0 else 1
        return self._with(self.tangent.times(sign / (self.length(self.tangent) or 1)))

    def reversed(self) -> "CurvePoint":
        return self._with(self.tangent.times(-1))

    def _with(self, tangent: Change) -> "CurvePoint":
        turned = CurvePoint(self.problem, self.solution, tangent)
        vars(turned).update({**vars(self), "tangent": tangent})  # what is cached stays true
        return turned

    @cached_property
    def spectrum(self) -> Spectrum:
        return spectrum(self.solution)

    @cached_property
    def _metric(self) -> Change:
        """A logarithm counts for less the deeper it goes, so a species dies out in a few steps."""
        solution, (low, high) = self.solution, self.solution.bounds
        typical = np.log(solution.system.typical[solution.present])
        depth = 3 + high - low + np.abs(high - typical)
        profile, scalars = np.zeros(solution.profile.shape), np.zeros(len(solution.scalars))
        scales = np.where(solution.logarithmic, depth, solution.sizes)
        profile[:, 0] = solution.mesh.weights[:, None] / scales**2
        for index in self.problem.columns(solution):
            scalars[index] = self.problem.varied.get(index, 1.0) ** -2.0
        if self.problem.kind == "pair" and not solution.steady:
            scalars[FREQUENCY] = 0.1
        return Change(profile, scalars)

    def inner(self, first: Change, second: Change) -> float:
        profile, scalars = self._metric
        return float(
            np.vdot(profile * first.profile, second.profile)
            + np.vdot(scalars * first.scalars, second.scalars)
        )

    def length(self, change: Change) -> float:
        return math.sqrt(self.inner(change, change))

    def to(self, other: Solution) -> Change:
        return Change(other.profile - self.solution.profile, other.scalars - self.solution.scalars)

    @property
    def slopes(self) -> Floats:
        """The tangent's part in each varied parameter, from -1 to 1."""
        scalars = self.tangent.scalars
        return np.array([scalars[index] / scale for index, scale in self.problem.varied.items()])

    def plane(self) -> Condition:
        """The condition that Newton's steps are normal to the curve."""
        weights, tangent = self._metric, self.tangent
        return Condition(weights.profile * tangent.profile, weights.scalars * tangent.scalars)

    def corrected(self, guess: Solution) -> "CurvePoint":
        # The tangent's error must stay far below its slopes, whose signs tell a fold.
        near = max(1e-4 * np.abs(self.slopes).max(), 1e-8)
        solution, linear = iterated(self.problem, guess, [self.plane()], near=near)
        (tangent,) = linear.free_directions(1, without=1)
        return CurvePoint(self.problem, solution, tangent).normalised(self.tangent)

    def pinned(self, guess: Solution, index: int, value: float) -> "CurvePoint":
        """The curve point near a guess at which a parameter has exactly that value."""
        held = Condition(np.zeros_like(guess.profile), np.eye(len(guess.scalars))[index])
        converged = converge(self.problem, guess.with_scalar(index, value), [held])
        return CurvePoint.at(self.problem, converged.with_scalar(index, value), self.tangent)

    def between(self, other: "CurvePoint", fraction: float) -> Solution:
        """A guess, on the cubic that leaves and arrives along the two tangents."""
        chord, s = self.to(other.solution), fraction
        reach = self.length(chord) * s * (1 - s)
        arriving = other.tangent.times(1 / (self.length(other.tangent) or 1))
        parts = zip(chord, self.tangent, arriving, strict=True)
        change = [s * s * (3 - 2 * s) * c + reach * ((1 - s) * a - s * b) for c, a, b in parts]
        return self.solution.moved(Change(*change))

    def remeshed(self) -> "CurvePoint":
        guess = remeshed(self.solution)
        profile = self.solution.mesh.evaluate(self.tangent.profile, guess.mesh.times)
        return CurvePoint(self.problem, guess, Change(profile, self.tangent.scalars)).corrected(
            guess
        )

    @cached_property
    def signature(self) -> Floats:
        """Numbers that tell two solutions apart, on any mesh and at any phase."""
        solution = self.solution
        path = solution.path - solution.mesh.times[:, None] * solution.winding
        mean = solution.mesh.mean(path)
        spread = np.sqrt(solution.mesh.mean((path - mean) ** 2))
        if self.problem.kind == "connection":  # its means depend on where it is cut off
            mean, spread = solution.path[0], np.ptp(solution.path, axis=0)
        mean = np.where(solution.system.model.periods[solution.present] > 0, 0.0, mean)
        typical = np.where(solution.logarithmic, 1.0, solution.system.typical[solution.present])
        scalars = [
            solution.scalars[i] / self.problem.varied.get(i, 1.0)
            for i in self.problem.columns(solution)
        ]
        return np.concatenate([scalars, np.arcsinh(mean / typical), np.arcsinh(spread / typical)])
