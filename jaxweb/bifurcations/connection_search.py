"""Finds the parameter value at which an orbit leads from one saddle to another, or back.

Runs along the smaller manifold give near misses. From the best of them, a boundary-value problem
moves the parameter while the orbit is made longer, until both ends are at their saddles.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.bifurcations.arguments import Range
from jaxweb.bifurcations.continuation.connection_equations import Connection, Saddle, with_saddles
from jaxweb.bifurcations.continuation.truncation import distances, prolonged
from jaxweb.bifurcations.criteria import criteria
from jaxweb.errors import ConvergenceError
from jaxweb.solutions.cycles import fitted, trajectory
from jaxweb.solutions.newton import solve
from jaxweb.solutions.solution import Solution

_SAMPLES = 25  # parameter values, before the best places are searched more finely
_REFINEMENTS = 5
_TRIES = 8
_STEPS = 900

# The saddle, or the source and the target, at a value of the parameter.
Saddles = Callable[[float], list[Saddle]]


class _NearMiss(NamedTuple):
    """A run that came within `miss` of its aim, relative to how far from it it had been."""

    miss: float
    length: float
    guess: Solution


def shortest_connection(
    saddles_at: Saddles, index: int, limits: Range, allowed: Callable[[Solution], bool]
) -> Solution:
    low, high = limits
    varied = {index: max(high - low, 1e-2 * abs(low))}
    best: dict[float, float] = {}
    values, came_near = np.linspace(low, high, _SAMPLES).tolist(), False
    for refinement in range(_REFINEMENTS + 1):
        misses = []
        for value in values:
            best[value] = np.inf
            with suppress(ConvergenceError):
                permitted = [run for run in _near_misses(saddles_at(value)) if allowed(run.guess)]
                best[value] = min((run.miss for run in permitted), default=1.0)
                misses += permitted
        came_near |= bool(misses)
        connections: list[tuple[float, Solution]] = []
        for tried in _most_promising(misses, _TRIES // 2 if refinement else _TRIES):
            if not any(length < 1.2 * tried.length for length, _ in connections):
                with suppress(ConvergenceError):
                    orbit = connected(Connection.of(tried.guess, varied), tried.guess)
                    if low <= orbit.scalars[index] <= high and allowed(orbit):
                        connections.append(
                            (min(tried.length, _length(orbit.path / orbit.sizes)), orbit)
                        )
        if connections:
            return min(connections, key=lambda pair: pair[0])[1]
        values = _beside_the_best(best)
    if np.isinf([*best.values()]).all():
        raise ConvergenceError("there is no saddle within its face")
    raise ConvergenceError("no near miss closes" if came_near else "no run comes near")


def _most_promising(misses: list[_NearMiss], count: int) -> list[_NearMiss]:
    nearest = sorted(misses, key=lambda run: run.miss)
    shortest = sorted(nearest[: 6 * count], key=lambda run: run.length)
    return list(dict.fromkeys([*nearest[: count // 2], *shortest[: count // 2], *nearest[:count]]))


def _beside_the_best(best: dict[float, float]) -> list[float]:
    """More values on both sides of the three lowest dips of the miss."""
    values = np.array(sorted(best))
    misses = np.pad([best[value] for value in values], 1, constant_values=np.inf)
    inner = misses[1:-1]
    dips = np.flatnonzero((inner < 1) & (inner <= misses[:-2]) & (inner <= misses[2:]))
    return [
        float(values[i] + share * (values[j] - values[i]))
        for i in dips[inner[dips].argsort()[:3]]
        for j in (i - 1, i + 1)
        if 0 <= j < len(values)
        for share in (0.25, 0.6)
    ]


def _length(offsets: Floats) -> float:
    return float(np.linalg.norm(np.diff(offsets, axis=0), axis=1).sum())


def _near_misses(saddles: list[Saddle]) -> Iterator[_NearMiss]:
    backward = 2 * saddles[0].unstable > len(saddles[0].sizes)
    origin, aim = (saddles[0], saddles[-1])[:: -1 if backward else 1]
    leaving, arriving = origin.leading[backward], aim.leading[not backward]
    vector = np.linalg.svd(origin.jacobian - leaving * np.eye(len(origin.sizes))).Vh[-1].conj()
    vector = vector / vector[np.abs(vector).argmax()]
    duration = 40 / abs(leaving.real) + 20 / abs(arriving.real)
    solution, sign = origin.solution, -1 if backward else 1
    for phase in np.linspace(0, 2 * np.pi, 8 if leaving.imag else 2, endpoint=False):
        start = solution.path + 1e-4 * (vector * np.exp(1j * phase)).real * origin.sizes
        times, path = trajectory(
            solution.system,
            solution.with_absent(start)[0],
            solution.constants,
            (0.0, sign * duration),
            most_steps=_STEPS,
            rtol=1e-6,
            until=lambda path: bool(np.abs((path - solution.path[0]) / origin.sizes).max() > 1e3),
        )
        distance = np.linalg.norm(aim.offsets(path), axis=1)
        miss = distance / np.maximum.accumulate(distance)
        dips = 1 + np.flatnonzero(
            (miss[1:-1] < miss[:-2]) & (miss[1:-1] <= miss[2:]) & (miss[1:-1] < 0.8)
        )
        for last in dips[miss[dips] <= np.minimum.accumulate(miss[dips])][:4]:
            span, part = abs(times[last]), slice(last, None, -1) if backward else slice(last + 1)
            guess = fitted(solution, times[part] / span + backward, path[part]).stretched(span)
            guess = with_saddles(guess, *(saddle.solution for saddle in saddles))
            yield _NearMiss(float(miss[last]), _length(path[part] / guess.sizes), guess)


def connected(problem: Connection, guess: Solution) -> Solution:
    """The connection near a guess, whose ends may still be far from the saddles."""
    orbit, folds = solve(problem, guess, patient=True), 0.5
    for _ in range(80):
        saddles = problem.saddles(orbit)
        if any(Saddle.at(saddle.solution).unstable != problem.unstable for saddle in saddles):
            raise ConvergenceError("the saddle changes its kind")
        gaps = np.array([distances(orbit, saddle)[-end] for end, saddle in enumerate(saddles)])
        if gaps.max() < criteria.connected:
            return orbit
        end = int(gaps.argmax())
        time = min(folds, np.log(2 * gaps.max() / criteria.connected)) / abs(
            saddles[end].leading[end].real
        )
        try:
            longer = solve(problem, prolonged(orbit, saddles[end], end, time))
            orbit, folds = longer, 2 * folds
        except ConvergenceError:
            if (folds := folds / 3) < 0.01:
                raise
    raise ConvergenceError("the ends do not approach the saddle")
