"""Exact derivatives of what an equilibrium, an orbit or a bifurcation consists of."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.bifurcations.boundaries import defining
from jaxweb.bifurcations.results import Bifurcation, Equilibrium, Orbit
from jaxweb.errors import ConvergenceError
from jaxweb.solutions.derivatives import Columns
from jaxweb.solutions.problems import Problem
from jaxweb.solutions.responses import Response, invasion_response, response, spectrum_response
from jaxweb.solutions.solution import Solution
from jaxweb.solutions.spectra import descending

# Each function gives the derivatives with the parameters along the last axis.
Rule = Callable[..., np.ndarray]


@lru_cache(maxsize=4)
def _response(solution: Solution, moved: Columns) -> Response:
    """One linear solve serves all the quantities of a solution."""
    return response(Problem(), solution, moved)


def _states(solution: Solution, moved: Columns) -> Floats:
    """At every point of the mesh, in the model's own coordinates."""
    changes = np.zeros((len(solution.path), solution.system.size, len(moved)))
    changes[:, solution.present] = _response(solution, moved).path
    return changes * np.where(solution.system.positive, solution.states, 1.0)[..., None]


def state(subject: Equilibrium | Orbit, moved: Columns) -> Floats:
    return _states(subject._solution, moved)[0]


def mean(subject: Equilibrium | Orbit, moved: Columns) -> Floats:
    return subject._solution.mesh.mean(_states(subject._solution, moved))


def _log_period(solution: Solution, moved: Columns) -> Floats:
    gradient = solution.system.log_period_gradient(solution.constants)
    return gradient @ _response(solution, moved).constants


def period(orbit: Orbit, moved: Columns) -> Floats:
    return orbit.period * _log_period(orbit._solution, moved)


def invasion_rates(subject: Equilibrium | Orbit, moved: Columns) -> Floats:
    solution = subject._solution
    growth = invasion_response(solution, _response(solution, moved)) / solution.period
    return growth - np.outer([*subject.invasion_rates.values()], _log_period(solution, moved))


def _growth(subject: Equilibrium | Orbit, moved: Columns) -> np.ndarray:
    """Of the eigenvalues or the logarithms of the multipliers, in the order that they have."""
    solution = subject._solution
    change = _response(solution, moved)
    inner, derivatives = spectrum_response(solution, change)
    if solution.has_phase:
        trivial = np.abs(inner).argmin()
        inner[trivial], derivatives[trivial] = 0, 0
    conserved = len(solution.sizes) - len(inner)
    inner, derivatives = (
        np.pad(inner, (0, conserved)),
        np.pad(derivatives, ((0, conserved), (0, 0))),
    )
    invading = solution.period * np.array([*subject.invasion_rates.values()])
    order = descending(np.append(inner, invading))
    return np.vstack([derivatives, invasion_response(solution, change)])[order]


def eigenvalues(equilibrium: Equilibrium, moved: Columns) -> np.ndarray:
    derivatives = _growth(equilibrium, moved)
    if equilibrium.model.discrete:
        derivatives = equilibrium.multipliers[:, None] * derivatives
    return np.where(equilibrium.eigenvalues.imag[:, None] == 0, derivatives.real + 0j, derivatives)


def exponents(orbit: Orbit, moved: Columns) -> Floats:
    values = np.where(np.abs(orbit.exponents * orbit.period) < 1e-8, 0, orbit.exponents)
    return _growth(orbit, moved).real / orbit.period - np.outer(
        values, _log_period(orbit._solution, moved)
    )


def multipliers(orbit: Orbit, moved: Columns) -> np.ndarray:
    return orbit.multipliers[:, None] * _growth(orbit, moved)


def location(subject: Bifurcation, moved: Columns) -> Floats:
    """It does not depend on its own parameter, whose value it is."""
    varied = subject._solution.system.index(subject.param)
    others = tuple(index for index in moved if index != varied)
    if not others:
        return np.zeros(len(moved))
    problem, solution = defining(subject, {varied: abs(subject.value) or 1.0})
    derivatives = dict(
        zip(others, response(problem, solution, others).constants[varied], strict=True)
    )
    return np.array([derivatives.get(index, 0.0) for index in moved])


def each_that_exists(
    rule: Rule, subject: object, moved: Columns, shape: tuple[int, ...]
) -> np.ndarray:
    """A parameter in which the model has no slope spoils the others, unless each goes alone."""
    try:
        return rule(subject, moved)
    except ConvergenceError as error:
        if "NaN" not in str(error):
            raise
    columns = []
    for index in moved:
        try:
            columns.append(rule(subject, (index,)))
        except ConvergenceError:
            columns.append(np.full((*shape, 1), np.nan))
    return np.concatenate(columns, axis=-1)
