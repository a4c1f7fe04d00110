"""A bifurcation as a regular solution of its own equations."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxweb.errors import ConvergenceError
from jaxweb.solutions.newton import converge, linearise
from jaxweb.solutions.problems import Problem
from jaxweb.solutions.solution import DRIFTS, FREQUENCY, Change, Solution
from jaxweb.solutions.spectra import eigenfunction, spectrum

EQUATIONS = {
    "fold": "fold",
    "transcritical": "crossing",
    "pitchfork": "crossing",
    "hopf": "pair",
    "torus": "pair",
    "period_doubling": "flip",
}


def critical_pair(solution: Solution) -> complex:
    """The complex eigenvalue, or logarithm of a multiplier, nearest to the imaginary axis."""
    inner = spectrum(solution).inner
    upper = inner[(inner.imag > 0) & (solution.steady | (inner.imag != np.pi))]
    if not len(upper):
        raise ConvergenceError("there is no complex pair here")
    return complex(upper[np.abs(upper.real).argmin()])


def extended(solution: Solution, kind: str) -> Solution:
    """The solution with a guess of the vectors that a problem of this kind needs."""
    if kind == "flip":
        return solution.with_vectors(eigenfunction(solution, 1j * np.pi).real)
    if kind == "pair":
        exponent = critical_pair(solution)
        q = eigenfunction(solution, exponent)
        # With v on the short axis of the ellipse, w stays apart from it at low frequencies.
        q = 1j * q * np.exp(-0.5j * np.angle(solution.mesh.mean((q / solution.sizes) ** 2).sum()))
        q *= np.exp(0.25j * np.pi) if solution.system.delay_terms else 1  # one state can oscillate
        q /= solution.norm(q.real)
        guess = solution.with_vectors(q.real, -exponent.imag * q.imag)
        return guess.with_scalar(FREQUENCY, exponent.imag**2)
    if kind in ("fold", "crossing"):
        (null,) = linearise(Problem(), solution, balance=False).free_directions(1)
        null = null.times(1 / solution.norm(null.profile[:, 0]))
        guess = solution.with_vectors(*[null.profile[:, 0]] * (1 + (kind == "crossing")))
        for index in DRIFTS:
            guess = guess.with_scalar(index, null.scalars[solution.system.period_index])
        return guess
    return solution


def crossing_near(solution: Solution, varied: Mapping[int, float]) -> tuple[Solution, list[Change]]:
    """The point where two branches meet, and the direction of each."""
    problem, plain = (
        Problem("crossing", dict(varied), across=dict(varied)),
        Problem(varied=dict(varied)),
    )
    crossing = converge(problem, extended(solution, "crossing"), patient=True)
    point, columns = crossing.with_vectors(), list(plain.columns(crossing))
    nulls = []
    for copy, drift in enumerate(DRIFTS, 1):
        scalars = np.zeros_like(crossing.scalars)
        scalars[list(varied)] = np.multiply([*varied.values()], copy == 2)
        scalars[crossing.system.period_index] = crossing.scalars[drift] * crossing.has_phase
        nulls.append(Change(crossing.profile[:, [copy]], scalars))

    def direction(null: Change) -> np.ndarray:
        values = np.zeros((len(null.profile), crossing.system.size + len(columns)))
        values[:, np.flatnonzero(crossing.present)] = null.profile[:, 0]
        values[:, crossing.system.size :] = null.scalars[columns]
        return values

    # The branches are the directions along which the second derivative needs no correction.
    form, where = np.zeros((2, 2)), (point.mesh.times, point.positions, point.constants)
    left = np.linalg.svd(linearise(plain, point, balance=False).matrix[:, :-1]).U[:, -1]
    for i, j in ((0, 0), (0, 1), (1, 1)):
        bending = crossing.system.curvature(*where, tuple(columns), direction(nulls[i]))
        source = (bending @ direction(nulls[j])[..., None])[:, crossing.present, 0]
        form[i, j] = form[j, i] = (
            left @ linearise(plain, point, (), source, balance=False).matrix[:, -1]
        )
    (negative, positive), axes = np.linalg.eigh(form)
    if not negative < 0 < positive:
        raise ConvergenceError("no two branches cross here")
    mixes = [axes @ [np.sqrt(positive), sign * np.sqrt(-negative)] for sign in (1, -1)]
    pairs = list(zip(*nulls, strict=True))
    return point, [Change(*(a * v + b * w for v, w in pairs)) for a, b in mixes]


def on_face(solution: Solution, lost: tuple[int, ...]) -> Solution:
    present = solution.present.copy()
    present[list(lost)] = False
    return replace(solution, present=present, profile=solution.positions[:, None, present])
