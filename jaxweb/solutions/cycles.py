"""From a state and a rough period to a converged cycle."""

import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.integrate import LSODA
from scipy.interpolate import CubicSpline

from jaxweb.arrays import Floats
from jaxweb.errors import ConvergenceError
from jaxweb.solutions import map_cycles
from jaxweb.solutions.mesh import FEWEST_INTERVALS, Mesh
from jaxweb.solutions.newton import MAX_INTERVALS, solve
from jaxweb.solutions.problems import Problem
from jaxweb.solutions.solution import Solution
from jaxweb.solutions.spectra import spectrum
from jaxweb.solutions.system import System
from jaxweb.stepping.dynamics.step_size import MAX_LOG_CHANGE

_STEPS_PER_INTERVAL = 6
_STILL = 1e-7  # a swing below this is an equilibrium
_MOST_TURNS = 64
_LEEWAY = 0.2  # by which the run may correct a guess of the period
_LSODA = threading.Lock()  # before SciPy 1.17 it keeps its state in globals


def trajectory(
    system: System,
    position: Floats,
    constants: Floats,
    span: tuple[float, float],
    *,
    most_steps: int = _STEPS_PER_INTERVAL * MAX_INTERVALS,
    max_step: float = np.inf,
    rtol: float = 1e-8,
    until: Callable[[Floats], bool] = lambda path: False,
) -> tuple[Floats, Floats]:
    """A rough run, as times and the path of the present states. It stops early where it fails.

    SciPy's solver needs no compilation, and switches by itself for stiffness.
    """
    present = ~np.isneginf(position)
    row, places = system.rows(0.0, position[None], constants), 1 + np.flatnonzero(present)
    velocity = system.velocity
    logarithmic = system.positive[present]

    def field(time: float, path: Floats) -> Floats:
        row[0, 0], row[0, places] = time, path
        return velocity(row)[0, present]

    times, paths = [span[0]], [position[present]]
    atol = rtol * np.where(logarithmic, 1.0, 1e-2 * system.typical[present])
    ceiling = np.where(logarithmic, 200, 1e100)
    leap = np.where(logarithmic, 2 * MAX_LOG_CHANGE, np.inf)
    with _LSODA, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        solver = LSODA(field, span[0], paths[0], span[1], rtol=rtol, atol=atol, max_step=max_step)
        while solver.status == "running" and len(times) <= most_steps and not until(paths[-1]):
            solver.step()
            if solver.status == "failed" or solver.t == times[-1]:
                break
            if not ((solver.y < ceiling) & (solver.y > -1e100)).all():
                break
            if (np.abs(solver.y - paths[-1]) > leap).any():
                # It may have stepped over an outbreak.
                shorter = abs(solver.t - times[-1]) / 4
                solver = LSODA(
                    field, times[-1], paths[-1], span[1], rtol=rtol, atol=atol, max_step=shorter
                )
                continue
            times.append(solver.t)
            paths.append(solver.y)
    return np.array(times), np.array(paths)


def fitted(template: Solution, times: Floats, path: Floats) -> Solution:
    """The template with a run in place of its profile. The times rise from 0 to 1."""
    edges = np.append(times[:-1][::_STEPS_PER_INTERVAL], 1.0)
    if len(edges) <= FEWEST_INTERVALS:
        edges = np.linspace(0, 1, FEWEST_INTERVALS + 1)
    mesh = Mesh(edges)
    return replace(template, mesh=mesh, profile=CubicSpline(times, path)(mesh.times)[:, None])


def cycle_through(
    system: System, position: Floats, params: Floats, period: float, time: float = 0.0
) -> Solution:
    """Newton's method from one turn of the run that is at `position` at that time."""
    if system.discrete:
        return map_cycles.cycle_through(system, position, params, round(period), time)
    unit = system.period(np.append(params, 0.0))
    length = max(round(period / unit), 1) if system.forced else period
    template = Solution.of(system, position, np.append(params, np.log(length)))
    if not template.present.any():
        raise ConvergenceError("every species is absent, which is an equilibrium")
    if system.forced and (phase := time / (length * unit) % 1) > 1e-12:
        position = template.with_absent(_run(template, position, phase, 1.0)[1][-1:])[0]
    times, path = _run(template, position, 0.0, 1.0 if system.forced else 1 + _LEEWAY)
    system.check_smooth(template.with_absent(path), template.constants)
    if system.forced:
        return closed(template, times, path, 1.0)
    with suppress(ConvergenceError):
        return closed(template, times, path, _nearest_return(template, times, path))
    try:
        return closed(template, times, path, 1.0)
    except ConvergenceError as error:
        with suppress(ConvergenceError):  # a stable cycle has drawn the run in by now
            times, path = _run(template, template.with_absent(path[-1:])[0], 0.0, 1 + _LEEWAY)
            return closed(template, times, path, _nearest_return(template, times, path))
        raise error


def _run(template: Solution, position: Floats, begin: float, end: float) -> tuple[Floats, Floats]:
    times, path = trajectory(template.system, position, template.constants, (begin, end))
    if times[-1] < 1:
        raise ConvergenceError("the run from this start fails within one period")
    return times, path


def _nearest_return(template: Solution, times: Floats, path: Floats) -> float:
    """A relaxation cycle is found only from a period that is right to within one of its jumps."""
    late = np.flatnonzero(times > 1 - _LEEWAY)[0] - 1
    goal = path[0] + template.whole_turns(path[np.searchsorted(times, 1 - 1e-9)] - path[0])
    step, _ = _nearest(template, times[late:], path[late:] - goal)
    begin, end = times[late + step : late + step + 2]
    position = template.with_absent(path[[late + step]])[0]
    close, fine = trajectory(
        template.system, position, template.constants, (begin, end), max_step=(end - begin) / 16
    )
    return _nearest(template, close, fine - goal)[1] if len(close) > 1 else 1.0


def _nearest(template: Solution, times: Floats, offsets: Floats) -> tuple[int, float]:
    """The step of a run that comes nearest to 0, and when."""
    offsets = offsets / template.sizes
    chords = np.diff(offsets, axis=0)
    along = -(offsets[:-1] * chords).sum(axis=1) / np.maximum((chords**2).sum(axis=1), 1e-300)
    along = along.clip(0, 1)
    step = int(np.linalg.norm(offsets[:-1] + along[:, None] * chords, axis=1).argmin())
    return step, max(times[step] + along[step] * (times[step + 1] - times[step]), 1 - _LEEWAY)


def last_return(template: Solution, times: Floats, positions: Floats) -> float | None:
    """How long before its end a sampled run last came within a hundredth of its size of it."""
    offsets = positions[::-1, template.present] - positions[-1, template.present]
    reach = np.maximum.accumulate(np.linalg.norm(offsets / template.sizes, axis=1))[1:]
    chords = np.diff(offsets, axis=0) / template.sizes
    offsets = (offsets - template.whole_turns(offsets))[:-1] / template.sizes
    along = -(offsets * chords).sum(axis=1) / np.maximum((chords**2).sum(axis=1), 1e-300)
    misses = np.linalg.norm(offsets + along[:, None] * chords, axis=1)
    close = (along > 0) & (along <= 1) & (misses < 1e-2 * reach) & (reach > 1e3 * _STILL)
    for i in np.flatnonzero(close)[:1]:
        return float(times[-1] - times[-1 - i] + along[i] * (times[-1 - i] - times[-2 - i]))
    return None


def closed(template: Solution, times: Floats, path: Floats, end: float) -> Solution:
    """The cycle near a run that has nearly returned by the time `end`."""
    kept = np.append(times[times < end * (1 - 1e-9)], end)
    path, times = CubicSpline(times, path)(kept), kept / end
    miss = path[-1] - path[0] - template.whole_turns(path[-1] - path[0])
    guess = fitted(template, times, path - times[:, None] * miss).stretched(end)
    _require_motion(guess)
    cycle = _one_of_a_family(guess) or solve(Problem(), guess, patient=True)
    _require_motion(cycle)
    return cycle


def resting_orbit(system: System, position: Floats, params: Floats) -> Solution:
    """A forced model's rest state, as the orbit with one period of the forcing."""
    if system.discrete:
        return cycle_through(system, position, params, system.period(np.append(params, 0.0)))
    mesh = Mesh(np.linspace(0, 1, FEWEST_INTERVALS + 1))
    positions = np.tile(position, (len(mesh.times), 1))
    return solve(Problem(), Solution.of(system, positions, np.append(params, 0.0), mesh))


def _one_of_a_family(guess: Solution) -> Solution | None:
    """Among the neutral cycles of a conservative model, Newton's method must not wander."""
    if np.abs(spectrum(guess).inner).min(initial=1) < 1e-4:
        with suppress(ConvergenceError):
            cycle = solve(Problem(), guess, cutoff=1e-7)
            if np.abs(spectrum(cycle).inner).min() < 1e-8:
                return cycle
    return None


def swing(solution: Solution) -> float:
    return solution.norm(solution.path - solution.mesh.mean(solution.path))


def _require_motion(solution: Solution) -> None:
    if solution.has_phase and swing(solution) < _STILL:
        raise ConvergenceError("it leads to an equilibrium")


def turns(solution: Solution) -> int:
    """How many times the solution goes round the same cycle."""
    mesh, path = solution.mesh, solution.path
    if solution.system.discrete:
        return mesh.intervals // map_cycles.least_period(solution)
    counts = np.arange(_MOST_TURNS, 1, -1)
    if solution.system.forced:
        counts = counts[solution.forcing_periods % counts == 0]
    if not len(counts):
        return 1
    allowed = 1e-6 * swing(solution) + 1e-9
    winding = solution.winding
    counts = counts[
        np.isclose(solution.whole_turns(winding / counts[:, None]) * counts[:, None], winding).all(
            1
        )
    ]
    path = path - mesh.times[:, None] * winding
    gaps = np.abs((mesh.evaluate(path, 1 / counts) - path[0]) / solution.sizes).max(axis=1)
    for count in counts[gaps < 1e3 * allowed]:
        if solution.norm(solution.shifted(path, 1 / count) - path) < allowed:
            return int(count)
    return 1


def one_turn(solution: Solution) -> Solution:
    count = turns(solution)
    return solution if count == 1 else solve(Problem(), solution.first_of(count))
