"""The first curve points of the branch that is born at a bifurcation."""

from dataclasses import replace

import numpy as np

from jaxweb.bifurcations.continuation import defining_systems
from jaxweb.bifurcations.continuation.curve_points import CurvePoint
from jaxweb.bifurcations.results import Bifurcation
from jaxweb.errors import ConvergenceError, InputError
from jaxweb.solutions.mesh import FEWEST_INTERVALS, Mesh
from jaxweb.solutions.problems import Problem
from jaxweb.solutions.solution import Change, Solution
from jaxweb.solutions.spectra import eigenfunction, spectrum

_RARE = 1e-8  # an invader's first density, relative to its default start
_NEUTRAL, _SHORTEST = 0.1, 1e-7  # the logarithm of a newborn cycle's multiplier; a first step


def departures(origin: Bifurcation, problem: Problem) -> list[CurvePoint]:
    """One, or two where the new branch passes through. Each heads away from the origin."""
    solution = origin._solution
    if origin.invader is not None:
        return [_invading(solution, origin.invader, problem)]
    if origin.kind == "hopf":
        solution.system.model.refuse_delays("The continuation of cycles")
        return [_off(CurvePoint(problem, *_small_cycle(solution)))]
    if origin.kind == "period_doubling":
        vector = eigenfunction(solution, 1j * np.pi).real
        twice = solution.repeated(2)
        return [_off(CurvePoint(problem, twice, _along(twice, np.vstack([vector, -vector[1:]]))))]
    if origin.kind in ("transcritical", "pitchfork"):
        curve_point = _other_branch(origin, problem)
        return [_off(curve_point.reversed()), _off(curve_point)]
    raise InputError(
        f"No branch can be started at a point of the kind {origin.kind}. Start from its "
        "`solution`, or trace it in two parameters with `boundary`."
    )


def _along(solution: Solution, path: np.ndarray) -> Change:
    return Change(path[:, None], np.zeros_like(solution.scalars))


def _off(origin: CurvePoint) -> CurvePoint:
    """Late in a cascade the whole branch is short, so the first step must be shorter still."""
    origin = origin.normalised()
    for distance in (1e-3, 1e-4, 1e-2):
        try:
            first = origin.corrected(origin.solution.moved(origin.tangent.times(distance)))
            while distance > _SHORTEST and not _is_nearly_neutral(first.solution):
                distance /= 4
                first = origin.corrected(origin.solution.moved(origin.tangent.times(distance)))
            return first
        except ConvergenceError as error:
            reason = error
    raise ConvergenceError(f"The new branch could not be started, as {reason}.")


def _is_nearly_neutral(solution: Solution) -> bool:
    return solution.steady or bool(np.abs(spectrum(solution).inner).min(initial=1) < _NEUTRAL)


def _small_cycle(centre: Solution) -> tuple[Solution, Change]:
    exponent, mesh = (
        defining_systems.critical_pair(centre),
        Mesh(np.linspace(0, 1, FEWEST_INTERVALS + 1)),
    )
    wave = (eigenfunction(centre, exponent) * np.exp(2j * np.pi * mesh.times)[:, None]).real
    still = replace(centre, mesh=mesh, profile=np.repeat(centre.profile, len(wave), axis=0))
    return still.stretched(2 * np.pi / exponent.imag), _along(still, wave)


def _invading(resident: Solution, invader: str, problem: Problem) -> CurvePoint:
    """While it is rare, an invader's logarithm is the integral of its growth rate."""
    system, mesh = resident.system, resident.mesh
    index = list(system.model.states).index(invader)
    rate = resident.flow[0][:, index]
    shape = np.zeros(1) if resident.steady else mesh.integral(rate - mesh.mean(rate))
    for density in (_RARE, 1e3 * _RARE):
        positions = resident.positions.copy()
        positions[:, index] = np.log(density * system.typical[index]) + shape - shape.max()
        guess = Solution.of(system, positions, resident.constants, mesh)
        rise = np.tile(np.flatnonzero(guess.present) == index, (len(shape), 1)).astype(float)
        try:
            return CurvePoint(problem, guess, _along(guess, rise)).corrected(guess)
        except ConvergenceError as error:
            reason = error
    raise ConvergenceError(f"The branch with {invader} could not be started, as {reason}.")


def _other_branch(origin: Bifurcation, problem: Problem) -> CurvePoint:
    if origin._tangent is None or origin._solution.system.index(origin.param) not in problem.varied:
        raise InputError(
            f"The branches cross along '{origin.param}', so the new one must be followed in it."
        )
    try:
        point, directions = defining_systems.crossing_near(origin._solution, problem.varied)
    except ConvergenceError as error:
        raise ConvergenceError(f"The new branch could not be started, as {error}.") from None
    branches = [CurvePoint(problem, point, direction).normalised() for direction in directions]
    old = origin._tangent
    return min(branches, key=lambda branch: abs(branch.inner(branch.tangent, old)))
