"""How far an equilibrium or an orbit is from a bifurcation, as its spectrum tells."""

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.errors import ConvergenceError
from jaxweb.gradients.changes import Changes
from jaxweb.solutions.problems import Problem
from jaxweb.solutions.responses import invasion_response, response, spectrum_response
from jaxweb.solutions.solution import Solution


def margin_of(
    solution: Solution, space: Changes, kind: str, invaders: tuple[int, ...]
) -> tuple[float, Floats]:
    """What is 0 at the bifurcation, and its gradient."""
    change = response(Problem(), solution, space.indices)
    if invaders:
        row = np.flatnonzero(~solution.present).tolist().index(invaders[0])
        where = solution.mesh.times, solution.positions, solution.constants
        rate = solution.mesh.mean(solution.system.linear(*where)[0][:, invaders[0]])
        gradient = invasion_response(solution, change)[row]
        size = np.abs(gradient).max() or 1.0  # a species may grow like its square
        return float(rate / size), gradient / size * space.scales
    values, derivatives = spectrum_response(solution, change)
    keep = np.arange(len(values)) != (np.abs(values).argmin() if solution.has_phase else -1)
    values, derivatives = values[keep], derivatives[keep] * space.scales
    if not len(values):
        raise ConvergenceError("the solution has no direction in which to bifurcate")
    if not solution.steady:  # in multipliers, which may have to change their sign
        derivatives = derivatives * np.exp(np.minimum(values.real, 50) + 1j * values.imag)[:, None]
    paired = (values.imag > 0) & (solution.steady | (values.imag != np.pi))
    points = values if solution.steady else np.exp(np.minimum(values.real, 50) + 1j * values.imag)
    if kind in ("fold", "period_doubling"):
        gaps = points - (0 if solution.steady else 1 if kind == "fold" else -1)
        i = np.abs(gaps).argmin()
        # At a fold the eigenvalue moves like a square root, so its square is the smooth one.
        power = 2 if kind == "fold" else 1
        return abs(gaps[i]) / power, (derivatives[i] * np.exp(-1j * np.angle(gaps[i]))).real
    if paired.any():
        i = np.where(paired, np.abs(values.real), np.inf).argmin()
        slope = derivatives[i] if solution.steady else derivatives[i] / points[i]
        return values[i].real, slope.real
    if len(values) < 2:
        raise ConvergenceError("it takes two directions to oscillate")
    two = np.argsort(np.abs(values.real))[:2]  # the likeliest to become a pair
    slopes = derivatives[two] if solution.steady else derivatives[two] / points[two, None]
    return values[two].real.sum(), slopes.real.sum(axis=0)
