"""Pseudo-arclength continuation: follows a curve of solutions until it ends."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.bifurcations.arguments import Range, checked_range
from jaxweb.bifurcations.continuation import endings
from jaxweb.bifurcations.continuation.curve_points import CurvePoint
from jaxweb.bifurcations.continuation.endings import End
from jaxweb.bifurcations.continuation.jumps import Earlier, jumped
from jaxweb.bifurcations.continuation.location import Located, locate
from jaxweb.bifurcations.continuation.truncation import retruncated
from jaxweb.bifurcations.criteria import criteria
from jaxweb.errors import ConvergenceError, InputError, positive_number, whole_number
from jaxweb.solutions.newton import is_resolved
from jaxweb.solutions.solution import Change, Solution

# A parameter's range has the length 5, so the longest step crosses a fiftieth of it.
RANGE_LENGTH = 5.0
_FIRST, _LONGEST, _SHORTEST = 0.01, 0.1, 1e-8

MAX_POINTS = 1000


class Stepping(NamedTuple):
    """What a user may set. `step` is the shortest and the longest, in a parameter's units."""

    max_points: int = MAX_POINTS
    step: Range | None = None
    max_period: float | None = None

    @classmethod
    def checked(cls, max_points: object, step: object, max_period: object) -> "Stepping":
        if step is not None:
            step = checked_range("step", step, or_single=True)
            if step[0] <= 0:
                raise InputError(f"The shortest step must be above 0, not {step[0]:g}.")
        longest = None if max_period is None else positive_number("max_period", max_period)
        return cls(whole_number("max_points", max_points, 1, 10**6), step, longest)

    def lengths(self, start: CurvePoint) -> Range:
        """Of the shortest and the longest step, as arclength."""
        if self.step is None:
            return _SHORTEST, _LONGEST
        scale = max(start.problem.varied.values())
        return self.step[0] / scale, self.step[1] / scale


class Event(NamedTuple):
    place: Located
    point: Any  # a `Bifurcation`, or a `Special` point of a boundary


class Watcher(Protocol):
    def margins(self, curve_point: CurvePoint) -> Floats:
        """Continuous functions that are 0 at the events. Steps resolve them near 0."""

    def events(self, before: CurvePoint, after: CurvePoint) -> list[Event]: ...


@dataclass
class Walk:
    """`events` holds each with the index of its curve point."""

    curve_points: list[CurvePoint]
    events: list[tuple[int, Any]] = field(default_factory=list)
    end: End = field(default_factory=lambda: End("", "start"))


@dataclass(frozen=True)
class Continuation:
    ranges: Mapping[int, Range]
    watcher: Watcher
    stepping: Stepping
    until: Collection[str] = ()  # the kinds of event at which to stop

    def both_ways(self, start: CurvePoint) -> tuple[Walk, Walk]:
        """Against the tangent, and along it."""
        forward = self.walk(start)
        closed = forward.end.kind == "closed"
        return Walk([start], end=forward.end) if closed else self.walk(start.reversed()), forward

    def walk(self, start: CurvePoint) -> Walk:
        walk, here = Walk([start]), start
        size = float(np.clip(_FIRST, *self.stepping.lengths(start)))
        earlier: Earlier | None = None
        capped = self.stepping.max_period is not None
        for _ in range(self.stepping.max_points):
            if end := self._at_edge(here) or endings.natural_end(walk.curve_points, here, capped):
                walk.end = end
                return walk
            try:
                size = min(size, endings.longest_step(here))
                here = _prepared(here)
                after, events, size = self._step(earlier, here, size)
            except ConvergenceError as error:
                walk.end = End(f"{error}, even for the shortest step", "failed")
                return walk
            length = here.length(here.to(after.solution))
            earlier = Earlier(here, length) if length else None
            last, ending = self._cut_short(walk, here, after, events)
            for place, special in sorted(events, key=lambda event: event.place.fraction):
                if place.fraction <= last.fraction:
                    walk.events.append((len(walk.curve_points), special))
                    walk.curve_points.append(place.curve_point)
                    if special.kind in self.until:
                        name = special.kind.replace("saddle_node", "saddle-node")
                        walk.end = End(f"it reached a {name}", "event")
                        return walk
            if last.curve_point is not walk.curve_points[-1]:
                walk.curve_points.append(last.curve_point)
            if ending:
                walk.end = ending
                return walk
            here = after
        steps = self.stepping.max_points
        walk.end = End(f"it has taken {steps:,} steps; raise max_points", "failed")
        return walk

    def _at_edge(self, here: CurvePoint) -> End | None:
        solution = here.solution
        for (index, (low, high)), slope in zip(self.ranges.items(), here.slopes, strict=True):
            value, margin = solution.scalars[index], 1e-8 * (high - low)
            if (slope > 0 and value >= high - margin) or (slope < 0 and value <= low + margin):
                name = list(solution.system.model.params)[index]
                return End(f"{name} reached the end of its range", "range")
        longest, system = self.stepping.max_period, solution.system
        periodic = not solution.steady and here.problem.kind != "connection"
        if longest and periodic and solution.period > longest * (1 - 1e-9):
            change = here.tangent.scalars[: system.period_index + 1]
            if system.log_period_gradient(solution.constants) @ change > 0:
                return End("the period reached max_period", "range")
        return None

    def _step(
        self, earlier: Earlier | None, here: CurvePoint, size: float
    ) -> tuple[CurvePoint, list[Event], float]:
        """The next curve point, the events on the way, and the size of the step to try next."""
        growth, (shortest, longest) = 1.6, self.stepping.lengths(here)
        previous = earlier.curve_point if earlier else None
        while True:
            try:
                after = self._stride(here, _predicted(previous, here, size))
                chord = here.to(after.solution)
                length, turn = here.length(chord), _turn(here, after, chord)
                smooth = turn < criteria.most_turn and is_resolved(after.solution, 1.6)
                least = size <= shortest
                foreseen = smooth and (least or self._foreseen(earlier, here, after, length))
                if (foreseen or size < criteria.kink_step) and not jumped(
                    earlier, here, after, length
                ):
                    following = size * min(growth, 0.6 * criteria.most_turn / max(turn, 1e-9))
                    # The chord is a little longer than the step.
                    following = max(min(max(following, size / 2), 0.99 * longest), shortest)
                    return after, self.watcher.events(here, after), following
                if least:
                    raise ConvergenceError("the curve bends too sharply")
                size = min(size, length)
            except ConvergenceError:
                if size <= shortest:
                    raise
            size, growth, previous = max(size / 2, shortest), 1.0, None

    def _stride(self, here: CurvePoint, guess: Solution) -> CurvePoint:
        """A step that would leave the range, or pass max_period, ends on that edge."""
        start, ranges = here.solution.scalars, dict(self.ranges)
        period = here.solution.system.period_index
        if self.stepping.max_period and period in here.problem.columns(guess):
            top = max(math.log(self.stepping.max_period), start[period])
            ranges[period] = top - 100, top
        for attempt in range(2):  # the predicted point, and then the corrected one
            shares = {}
            for index, (low, high) in ranges.items():
                value = guess.scalars[index]
                edge = min(max(value, low), high)
                if abs(edge - value) > 1e-10 * (high - low):
                    shares[index, edge] = (edge - start[index]) / (value - start[index])
            if shares:
                index, edge = min(shares, key=shares.__getitem__)
                return here.pinned(
                    here.solution.moved(here.to(guess).times(shares[index, edge])), index, edge
                )
            if not attempt:
                after = here.corrected(guess)
                guess = after.solution
        return after

    def _foreseen(
        self, earlier: Earlier | None, here: CurvePoint, after: CurvePoint, length: float
    ) -> bool:
        """Whether each margin is too near to its trend to have crossed 0 and come back."""
        if earlier is None or length < criteria.finest_look:
            return True
        before, now, then = map(self.watcher.margins, (earlier.curve_point, here, after))
        surprise = np.abs(then - now - (now - before) * length / earlier.length)
        room = np.where(now * then > 0, np.minimum(abs(now), abs(then)), abs(then - now))
        allowed = criteria.margin_surprise * room + criteria.neutral * after.spectrum.noise
        return bool((surprise <= allowed).all()) if len(now) else True

    def _cut_short(
        self, walk: Walk, here: CurvePoint, after: CurvePoint, events: list[Event]
    ) -> tuple[Located, End | None]:
        """Where within a step the curve ends, if it does."""
        if (name := endings.negative_state(after)) is not None:
            end = End(f"{name} reached 0", "face")
            for event in events:
                if abs(endings.lowest(event.place.curve_point, name)) < 1e-9:
                    return event.place, end
            try:
                return locate(
                    here, after, lambda curve_point: endings.lowest(curve_point, name)
                ), end
            except (ConvergenceError, ValueError):  # it began at 0
                return Located(0.0, walk.curve_points[-1]), end
        if len(walk.curve_points) > 4:
            fraction = endings.passes(walk.curve_points[0], here, after)
            if fraction is not None:
                return Located(fraction, walk.curve_points[0]), End("it is a closed loop", "closed")
        return Located(1.0, after), None


def _turn(here: CurvePoint, after: CurvePoint, chord: Change) -> float:
    """The larger of the angles from the tangent to the next one, and to the chord."""
    cosines = (here.inner(here.tangent, x) / (here.length(x) or 1) for x in (after.tangent, chord))
    return math.acos(min(max(min(cosines), -1), 1))


def _predicted(previous: CurvePoint | None, here: CurvePoint, size: float) -> Solution:
    """On the cubic through the last two points, which saves Newton's method an iteration."""
    if (
        previous
        and previous.solution.mesh is here.solution.mesh
        and previous.problem is here.problem
    ):
        back = previous.length(previous.to(here.solution))
        if size < 2 * back and previous.inner(previous.tangent, here.tangent) > 0.9:
            guess = previous.between(here, 1 + size / back)
            if here.solution.system.delay_terms:  # the cubic would magnify a drift of their phase
                return guess.with_vectors(*here.solution.profile.swapaxes(0, 1)[1:])
            return guess
    return here.solution.moved(here.tangent.times(size))


def _prepared(here: CurvePoint) -> CurvePoint:
    """On a mesh that suits it, and for a crossing with a direction that leads across its curve."""
    if here.problem.kind == "connection":
        here = retruncated(here)
    solution, problem = here.solution, here.problem
    if problem.kind == "crossing":
        scales = np.array([*problem.varied.values()])
        normal = here.slopes[::-1] * [1, -1] / (np.linalg.norm(here.slopes) or 1)
        present = np.array([problem.across.get(index, 0) for index in problem.varied]) / scales
        if abs(normal @ present) < 0.5 and normal.any():
            problem = replace(
                problem, across=dict(zip(problem.varied, normal * scales, strict=True))
            )
            here = replace(here, problem=problem).corrected(solution)
    wasteful = not solution.steady and solution.mesh.intervals > 2 * solution.demand.sum() + 24
    return here.remeshed() if wasteful or not is_resolved(solution) else here


def joined(backward: Walk, forward: Walk) -> tuple[list[CurvePoint], list[tuple[int, Any]]]:
    """One curve from two walks with the same start. An event at the start is kept once."""
    start = len(backward.curve_points) - 1
    curve_points = [
        curve_point.reversed() for curve_point in backward.curve_points[:0:-1]
    ] + forward.curve_points
    events = [(start - i, special) for i, special in backward.events[::-1]]
    events += [(start + i, special) for i, special in forward.events]
    kept: list[tuple[int, Any]] = []
    for i, special in events:
        if not any(
            special.kind == other.kind
            and getattr(special, "invader", None) == getattr(other, "invader", None)
            and curve_points[i].problem.kind == curve_points[j].problem.kind
            and np.abs(curve_points[i].signature - curve_points[j].signature).max()
            < criteria.same_point
            for j, other in (*kept[:1], *kept[-1:])
        ):
            kept.append((i, special))
    return curve_points, kept
