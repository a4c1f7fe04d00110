"""Watches a branch for bifurcations, and locates them."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from jaxweb.bifurcations.continuation import defining_systems
from jaxweb.bifurcations.continuation.arclength import Event
from jaxweb.bifurcations.continuation.curve_points import CurvePoint
from jaxweb.bifurcations.continuation.endings import End
from jaxweb.bifurcations.continuation.location import Located, changes_sign, locate
from jaxweb.bifurcations.continuation.normal_forms import lyapunov_coefficient
from jaxweb.bifurcations.results import Bifurcation
from jaxweb.errors import ConvergenceError
from jaxweb.solutions.newton import solve
from jaxweb.solutions.problems import Problem
from jaxweb.solutions.solution import Change, Solution
from jaxweb.stepping.flow import Floats

_FLAT = 1e-6  # the slope in the parameter, below which a branch is normal to it


def parity(curve_point: CurvePoint, angle: float = 0.0) -> float:
    """Changes its sign as a real eigenvalue passes 0, or a multiplier passes exp(i angle)."""
    inner = curve_point.spectrum.inner
    beyond = ((inner.real > 0) & (np.abs(inner.imag) == angle)).sum()
    distances = np.hypot(inner.real, np.abs(inner.imag) - angle)
    return float(
        (-1) ** beyond * distances.min(initial=np.inf if curve_point.solution.steady else 1)
    )


class BranchWatcher:
    def margins(self, curve_point: CurvePoint) -> Floats:
        growth = curve_point.spectrum.growth
        return growth if curve_point.solution.steady else np.tanh(growth)

    def events(self, before: CurvePoint, after: CurvePoint) -> list[Event]:
        noise = 10 * max(before.spectrum.noise, after.spectrum.noise)
        events = self._real(before, after, noise)
        flip = partial(parity, angle=np.pi)
        if not before.solution.steady and changes_sign(flip(before), flip(after), noise):
            events.append(_event(locate(before, after, flip), "period_doubling"))
        events += self._complex(before, after, noise, explained=len(events))
        names = np.array([*before.solution.system.model.states])[~before.solution.present]
        for i, name in enumerate(names.tolist()):

            def rate(curve_point: CurvePoint, i: int = i) -> float:
                return float(curve_point.spectrum.leading_invasion[i])

            if changes_sign(rate(before), rate(after), noise):
                events.append(_event(locate(before, after, rate), "transcritical", invader=name))
        return events

    def _real(self, before: CurvePoint, after: CurvePoint, noise: float) -> list[Event]:
        """At a fold an eigenvalue crosses and the branch turns. One alone means another branch."""
        crosses = changes_sign(parity(before), parity(after), noise)
        turns = changes_sign(before.slopes[0], after.slopes[0], 1e-10)
        if crosses and turns:
            return [_event(locate(before, after, parity), "fold")]
        if not (crosses or turns):
            return []
        place = locate(before, after, parity if crosses else lambda s: s.slopes[0], roughly=True)
        with suppress(ConvergenceError):
            return [_crossing(place, before.to(after.solution))]
        if crosses:
            place = locate(before, after, parity)
            flat = abs(place.curve_point.slopes[0]) < _FLAT
            return [_event(place, "fold" if flat else "branch_point")]
        if max(abs(before.slopes[0]), abs(after.slopes[0])) < 1e-3:
            return []  # a fold of a nearly vertical branch, whose multiplier crosses a step away
        raise ConvergenceError("the branch turns at a singular point")

    def _complex(
        self, before: CurvePoint, after: CurvePoint, noise: float, explained: int
    ) -> list[Event]:
        """Sorted real parts pass 0 only at true crossings, unlike sums of pairs of eigenvalues."""
        ends = zip(before.spectrum.inner.real, after.spectrum.inner.real, strict=True)
        crossing = [k for k, pair in enumerate(ends) if changes_sign(*pair, noise)]
        events: list[Event] = []
        while len(crossing) > explained:
            k = crossing.pop(0)
            place = locate(before, after, lambda s, k=k: s.spectrum.inner[k].real)  # type: ignore[misc]
            solution, inner = place.curve_point.solution, place.curve_point.spectrum.inner
            critical_now = np.abs(inner.real) <= 1e6 * noise
            frequency, twice = abs(inner[k].imag), critical_now.sum() > 1
            if not (critical_now[k] and twice):
                explained = max(explained - 1, 0)  # a real one, or a jump at a kink
                continue
            crossing = [j for j in crossing if j != k + 1]
            if frequency < 1e6 * noise:
                events.append(_event(place, "branch_point"))
            elif solution.steady:
                events.append(Event(place, hopf_point(place.curve_point, solution)))
            elif frequency > np.pi - 1e-6:
                events.append(_event(place, "period_doubling"))
            else:
                events.append(_event(place, "torus", frequency=frequency / solution.period))
        return events


def _param(curve_point: CurvePoint) -> str:
    return list(curve_point.solution.system.model.params)[next(iter(curve_point.problem.varied))]


def _event(place: Located, kind: str, **details: Any) -> Event:
    curve_point = place.curve_point
    found = Bifurcation(
        curve_point.solution, kind, _param(curve_point), _tangent=curve_point.tangent, **details
    )
    return Event(place, found)


def hopf_point(near: CurvePoint, solution: Solution) -> Bifurcation:
    frequency = defining_systems.critical_pair(solution).imag
    coefficient = lyapunov_coefficient(solution, frequency)
    return Bifurcation(solution, "hopf", _param(near), None, frequency, coefficient)


def _crossing(rough: Located, step: Change) -> Event:
    """So near a crossing a tangent may belong to either branch, and only the step tells which."""
    near = rough.curve_point
    point, directions = defining_systems.crossing_near(near.solution, near.problem.varied)
    if near.length(near.to(point)) > near.length(step):
        raise ConvergenceError("the crossing is elsewhere")
    branches = [CurvePoint(near.problem, point, d).normalised(step) for d in directions]
    own = max(branches, key=lambda branch: near.inner(step, branch.tangent))
    normal = min(abs(branch.slopes[0]) for branch in branches) < _FLAT
    return _event(Located(rough.fraction, own), "pitchfork" if normal else "transcritical")


def landing(last: CurvePoint, end: End) -> Bifurcation | None:
    """The bifurcation in which a branch ends, if it ends in one."""
    solution, varied = last.solution, last.problem.varied
    with suppress(ConvergenceError):
        if end.kind == "extinction":
            problem = Problem("invasion", varied, invaders=end.species)
            found = solve(problem, defining_systems.on_face(solution, end.species))
            invader = list(solution.system.model.states)[end.species[0]]
            return _if_near(last, Bifurcation(found, "transcritical", _param(last), invader))
        if end.kind == "collapse":
            found = solve(
                Problem("pair", varied), defining_systems.extended(solution.averaged(), "pair")
            )
            return _if_near(last, hopf_point(last, found.with_vectors()))
        if end.kind == "halving":
            found = solve(
                Problem("flip", varied), defining_systems.extended(solution.first_of(2), "flip")
            )
            return _if_near(
                last, Bifurcation(found.with_vectors(), "period_doubling", _param(last))
            )
    return None


def _if_near(last: CurvePoint, found: Bifurcation) -> Bifurcation | None:
    ((index, scale),) = last.problem.varied.items()
    gap = abs(found._solution.scalars[index] - last.solution.scalars[index])
    return found if gap < 1e-2 * scale else None
