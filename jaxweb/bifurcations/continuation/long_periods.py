"""The equilibrium at which a cycle with a very long period spends its time, if there is one."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.bifurcations.continuation import defining_systems
from jaxweb.bifurcations.continuation.curve_points import CurvePoint
from jaxweb.bifurcations.criteria import criteria
from jaxweb.errors import ConvergenceError
from jaxweb.models.angles import wrapped
from jaxweb.solutions.newton import converge
from jaxweb.solutions.problems import Problem
from jaxweb.solutions.solution import Solution
from jaxweb.solutions.spectra import spectrum


class Approached(NamedTuple):
    """A saddle, or else the saddle-node that is born on the orbit as the parameter moves on."""

    solution: Solution
    is_saddle: bool


def distance_to_line(points: Floats) -> float:
    """From the origin to the line through these points."""
    chords = np.diff(points, axis=0, append=points[-1:])
    along = -(points * chords).sum(axis=1) / np.maximum((chords**2).sum(axis=1), 1e-300)
    return float(np.linalg.norm(points + along.clip(0, 1)[:, None] * chords, axis=1).min())


def approached(here: CurvePoint, near: float) -> Approached | None:
    """Distances are in the model's own states, since a saddle may lack some of the species."""
    orbit, system = here.solution, here.solution.system
    states = orbit.states
    extent = np.maximum(np.ptp(states, axis=0), 1e-6 * np.abs(states).max(axis=0) + 1e-300)
    velocity = orbit.flow[0] * np.where(system.positive, states, 1.0)
    slowest = int(np.abs(velocity / extent).max(axis=1).argmin())
    guess = orbit.at_rest(orbit.path[slowest])
    rare = system.positive & orbit.present & (states[slowest] < criteria.near_saddle * extent)

    def is_near(rest: Solution, within: float) -> bool:
        turns = states - rest.states[0]
        turns = turns - (turns - wrapped(system.model.periods, turns))[slowest]
        return distance_to_line(turns / extent) < within

    faces = [defining_systems.on_face(guess, tuple(np.flatnonzero(rare)))] * bool(rare.any())
    for start in (*faces, guess):
        with suppress(ConvergenceError):
            rest = converge(Problem(), start, patient=True)
            growth = spectrum(rest).growth
            if growth.min() < 0 < growth.max() and is_near(rest, near):
                return Approached(rest, True)
    index = list(here.problem.varied)[np.abs(here.slopes).argmax()]
    scale = here.problem.varied[index]
    for start in (*faces, guess):
        with suppress(ConvergenceError):
            fold = Problem("fold", {index: scale})
            rest = converge(fold, defining_systems.extended(start, "fold"), patient=True)
            shift = abs(rest.scalars[index] - orbit.scalars[index]) / scale
            if shift < criteria.near_saddle and is_near(rest, criteria.near_saddle_node):
                return Approached(rest.with_vectors(), False)
    return None
