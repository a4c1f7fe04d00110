"""Watches a branch for bifurcations, and locates them."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.bifurcations.continuation import defining_systems
from jaxweb.bifurcations.continuation.arclength import Event
from jaxweb.bifurcations.continuation.curve_points import CurvePoint
from jaxweb.bifurcations.continuation.endings import End
from jaxweb.bifurcations.continuation.location import Located, Test, changes_sign, locate
from jaxweb.bifurcations.continuation.normal_forms import lyapunov_coefficient
from jaxweb.bifurcations.criteria import criteria
from jaxweb.bifurcations.results import Bifurcation
from jaxweb.errors import ConvergenceError, ConvergenceWarning
from jaxweb.notices import warn
from jaxweb.solutions.newton import converge, solve
from jaxweb.solutions.problems import Problem
from jaxweb.solutions.solution import Change, Solution


def parity(curve_point: CurvePoint, angle: float = 0.0) -> float:
    """Changes its sign as a real eigenvalue passes 0, or a multiplier passes exp(i angle)."""
    gaps = [complex(z.real, abs(z.imag) - angle) for z in curve_point.spectrum.inner.tolist()]
    beyond = sum(gap.real > 0 and gap.imag == 0 for gap in gaps)
    return (-1) ** beyond * min([np.inf if curve_point.solution.steady else 1.0, *map(abs, gaps)])


class BranchWatcher:
    def margins(self, curve_point: CurvePoint) -> Floats:
        growth = curve_point.spectrum.growth
        return (
            growth
            if curve_point.solution.steady
            else np.append(np.tanh(growth), curve_point.slopes)
        )

    def events(self, before: CurvePoint, after: CurvePoint) -> list[Event]:
        noise = criteria.sign_change * max(before.spectrum.noise, after.spectrum.noise)
        events = self._real(before, after, noise)
        flip = partial(parity, angle=np.pi)
        if not before.solution.steady and changes_sign(flip(before), flip(after), noise):
            events += _doubling(before, after, flip)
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
        turns = changes_sign(_slope(before), _slope(after), criteria.noisy_slope)
        if not (crosses or turns):
            return []
        if crosses and turns:
            with suppress(ConvergenceError):
                place = locate(before, after, parity)
                if abs(_slope(place.curve_point)) < criteria.flat_slope and _is_critical(
                    place.curve_point, 0.0
                ):
                    return [_event(place, "fold")]
            return [_fold(before, after)]
        if (
            max(abs(_slope(before)), abs(_slope(after))) <= criteria.noisy_slope
        ):  # as in a canard explosion
            place = _sharpened(locate(before, after, parity), "fold")
            return [_event(place, "fold")] if _is_critical(place.curve_point, 0.0) else []
        events = []
        with suppress(ConvergenceError):
            rough = locate(before, after, parity if crosses else _slope, roughly=True)
            crossing, on_side_branch = _crossing(rough, before.to(after.solution))
            if on_side_branch:
                return [crossing]
            events.append(crossing)
        if turns:  # a pitchfork's side branch turns in it, and any other turn is a fold
            fold = _fold(before, after)
            return [fold, *(events or _beside_fold(before, after, fold.place.fraction))]
        if events:
            return events
        place = locate(before, after, parity)
        kind = "fold" if abs(_slope(place.curve_point)) < criteria.noisy_slope else "branch_point"
        return [_event(place, kind)] if _is_critical(place.curve_point, 0.0) else []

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
            critical_now = np.abs(inner.real) <= criteria.located * noise
            frequency, twice = abs(inner[k].imag), critical_now.sum() > 1
            if not (critical_now[k] and twice):
                explained = max(explained - 1, 0)  # a real one, or a jump at a kink
                continue
            crossing = [j for j in crossing if j != k + 1]
            if frequency < criteria.located * noise:
                events.append(_event(place, "branch_point"))
            elif solution.steady:
                events.append(Event(place, hopf_point(place.curve_point, solution)))
            elif frequency > np.pi - criteria.half_turn:
                events.append(_event(place, "period_doubling"))
            else:
                events.append(_event(place, "torus", frequency=frequency / solution.period))
        return events


def _slope(curve_point: CurvePoint) -> float:
    return float(curve_point.slopes[0])


def _is_critical(curve_point: CurvePoint, angle: float, share: float = 1.0) -> bool:
    """An equilibrium's eigenvalue may jump at a kink of the model, which is a bifurcation too."""
    within = share * criteria.critical_multiplier
    return curve_point.solution.steady or abs(parity(curve_point, angle)) < within


def _sharpened(place: Located, kind: str) -> Located:
    """Near a homoclinic orbit a multiplier moves so fast that only these equations pin it down."""
    near = place.curve_point
    if _is_critical(near, np.pi * (kind == "flip"), share=1e-3):
        return place
    with suppress(ConvergenceError):
        problem = Problem(kind, near.problem.varied)
        converged = converge(problem, defining_systems.extended(near.solution, kind)).with_vectors()
        if near.length(near.to(converged)) < criteria.same_curve:
            return Located(place.fraction, CurvePoint(near.problem, converged, near.tangent))
    return place


def _fold(before: CurvePoint, after: CurvePoint) -> Event:
    return _event(_sharpened(locate(before, after, _slope), "fold"), "fold")


def _beside_fold(before: CurvePoint, after: CurvePoint, fold: float) -> list[Event]:
    """The eigenvalue has crossed back within the step, so another branch crosses close by."""
    for offset in np.outer(10.0 ** -np.arange(1, 8), [1, -1]).ravel():
        with suppress(ConvergenceError):
            middle = before.corrected(before.between(after, min(max(fold + offset, 0), 1)))
            if changes_sign(parity(before), parity(middle)):
                ends = (middle, after) if offset > 0 else (before, middle)
                near = locate(*ends, parity, roughly=True).curve_point
                return [_crossing(Located(fold + offset, near), before.to(after.solution))[0]]
    return []


def _doubling(before: CurvePoint, after: CurvePoint, flip: Test) -> list[Event]:
    place = _sharpened(locate(before, after, flip), "flip")
    if _is_critical(place.curve_point, np.pi):
        return [_event(place, "period_doubling")]
    point = place.curve_point
    message = (
        f"A multiplier leaps past -1 at the period {point.solution.period:.7g}, faster than "
        "rounding can follow. No doubling is listed there."
    )
    warn(message, ConvergenceWarning)
    return []


def _param(curve_point: CurvePoint) -> str:
    return list(curve_point.solution.system.model.params)[next(iter(curve_point.problem.varied))]


def _event(place: Located, kind: str, **details: Any) -> Event:
    curve_point = place.curve_point
    solution, (index, scale) = curve_point.solution, next(iter(curve_point.problem.varied.items()))
    if abs(solution.scalars[index]) < 1e-14 * scale:  # rounding, which must not pass for a scale
        scalars = solution.scalars.copy()
        scalars[index] = 0
        solution = replace(solution, scalars=scalars)
    bifurcation = Bifurcation(
        solution, kind, _param(curve_point), _tangent=curve_point.tangent, **details
    )
    return Event(place, bifurcation)


def hopf_point(near: CurvePoint, solution: Solution) -> Bifurcation:
    frequency = defining_systems.critical_pair(solution).imag
    coefficient = lyapunov_coefficient(solution, frequency)
    return Bifurcation(solution, "hopf", _param(near), None, frequency, coefficient)


def _crossing(rough: Located, step: Change) -> tuple[Event, bool]:
    """It also says whether this branch alone is normal to the parameter, as a pitchfork's side is.

    So near a crossing a tangent may belong to either branch, and only the step tells which.
    """
    near = rough.curve_point
    point, directions = defining_systems.crossing_near(near.solution, near.problem.varied)
    if near.length(near.to(point)) > near.length(step):
        raise ConvergenceError("the crossing is elsewhere")
    branches = [CurvePoint(near.problem, point, d).normalised(step) for d in directions]
    other, this = sorted(branches, key=lambda branch: near.inner(step, branch.tangent))
    normal, other_normal = (abs(_slope(branch)) < criteria.flat_slope for branch in (this, other))
    kind = "pitchfork" if normal or other_normal else "transcritical"
    return _event(Located(rough.fraction, this), kind), normal and not other_normal


def landing(last: CurvePoint, end: End) -> Bifurcation | None:
    """The bifurcation in which a branch ends, if it ends in one."""
    solution, varied = last.solution, last.problem.varied
    with suppress(ConvergenceError):
        if end.kind == "extinction":
            problem = Problem("invasion", varied, invaders=end.species)
            limit = solve(problem, defining_systems.on_face(solution, end.species))
            invader = list(solution.system.model.states)[end.species[0]]
            return _if_near(last, Bifurcation(limit, "transcritical", _param(last), invader))
        if end.kind == "collapse":
            limit = solve(
                Problem("pair", varied), defining_systems.extended(solution.averaged(), "pair")
            )
            return _if_near(last, hopf_point(last, limit.with_vectors()))
        if end.kind == "halving":
            limit = solve(
                Problem("flip", varied), defining_systems.extended(solution.first_of(2), "flip")
            )
            return _if_near(
                last, Bifurcation(limit.with_vectors(), "period_doubling", _param(last))
            )
    return None


def _if_near(last: CurvePoint, bifurcation: Bifurcation) -> Bifurcation | None:
    ((index, scale),) = last.problem.varied.items()
    gap = abs(bifurcation._solution.scalars[index] - last.solution.scalars[index])
    return bifurcation if gap < criteria.end_point * scale else None
