"""From a state and a number of iterations to a converged cycle of a map."""

from contextlib import suppress

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.errors import ConvergenceError
from jaxweb.models.angles import wrapped
from jaxweb.solutions.mesh import Iterations
from jaxweb.solutions.newton import MAX_INTERVALS, solve
from jaxweb.solutions.problems import Problem
from jaxweb.solutions.solution import Solution
from jaxweb.solutions.system import System

_SEARCHED, _GUESSES = 4000, 40  # iterations in which near returns are looked for, and those tried


def iterates(system: System, position: Floats, params: Floats, count: int, time: float) -> Floats:
    """The positions from `time` on. They stop early where the run fails."""
    present, periods = ~np.isneginf(position), system.model.periods
    unit = system.period(np.append(params, 0.0))
    row, path = system.rows(0.0, position[None], np.append(params, 0.0)), [position]
    with np.errstate(all="ignore"):
        for step in range(count):
            row[0, 0], row[0, 1 : 1 + system.size] = (time + step) / unit, path[-1]
            following = wrapped(periods, path[-1] + system.velocity(row)[0] / unit)
            if not (np.abs(following[present]) < 1e100).all():
                break
            path.append(np.where(present, following, -np.inf))
    return np.array(path)


def cycle_through(
    system: System, position: Floats, params: Floats, period: int, time: float
) -> Solution:
    """A cycle with this least period if one is found near the run, and else one of a divisor."""
    if period > MAX_INTERVALS:
        raise ConvergenceError(f"a cycle may have up to {MAX_INTERVALS:,} iterations")
    unit = round(system.period(np.append(params, 0.0)))
    lead = -round(time) % unit
    path = iterates(system, position, params, lead + period + _SEARCHED, time)[lead:]
    if len(path) <= period:
        raise ConvergenceError("the run from this start fails within one period")
    present = ~np.isneginf(position)
    gaps = wrapped(system.model.periods[present], path[period:, present] - path[:-period, present])
    misses = np.abs(gaps / np.where(system.positive, 1.0, system.typical)[present])
    nearest = unit * np.argsort(misses.max(axis=1, initial=0)[::unit], kind="stable")
    constants, shorter = np.append(params, np.log(period / unit)), []
    for first in (0, *nearest[:_GUESSES]):
        guess = path[first + np.arange(period + 1) % period]
        with suppress(ConvergenceError):
            start = Solution.of(system, guess, constants, Iterations.of(period))
            shorter.append(cycle := solve(Problem(), start, patient=True))
            if least_period(cycle) == period:
                return cycle
    if not shorter:
        raise ConvergenceError("Newton's method did not converge")
    return shorter[0]


def least_period(cycle: Solution) -> int:
    count, path = cycle.mesh.intervals, cycle.path[:-1]
    unit, periods = count // cycle.forcing_periods, cycle.system.model.periods[cycle.present]
    for lag in range(unit, count, unit):
        if not count % lag:
            gaps = wrapped(periods, path - np.roll(path, lag, axis=0))
            if (np.abs(gaps) <= 1e-9 * cycle.sizes).all():
                return lag
    return count


def as_cycle(fixed_point: Solution) -> Solution:
    """A map's fixed point is followed as a cycle of one iteration, which can also double."""
    positions = fixed_point.positions[[0, 0]]
    return Solution.of(fixed_point.system, positions, fixed_point.constants, Iterations.of(1))
