"""A bifurcation as a regular solution of its own equations, and what kind it is."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxweb.bifurcations.equilibria.roots import Plain
from jaxweb.errors import ConvergenceError
from jaxweb.solutions.newton import converge, linearise
from jaxweb.solutions.problems import Problem
from jaxweb.solutions.products import Complexes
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
        q /= solution.norm(q.real)
        found = solution.with_vectors(q.real, -exponent.imag * q.imag)
        return found.with_scalar(FREQUENCY, exponent.imag**2)
    if kind in ("fold", "crossing"):
        (null,) = linearise(Problem(), solution, balance=False).free_directions(1)
        null = null.times(1 / solution.norm(null.profile[:, 0]))
        found = solution.with_vectors(*[null.profile[:, 0]] * (1 + (kind == "crossing")))
        for index in DRIFTS:
            found = found.with_scalar(index, null.scalars[solution.system.period_index])
        return found
    return solution


def crossing_near(solution: Solution, varied: Mapping[int, float]) -> tuple[Solution, list[Change]]:
    """The point where two branches meet, and the direction of each."""
    problem, plain = (
        Problem("crossing", dict(varied), across=dict(varied)),
        Problem(varied=dict(varied)),
    )
    found = converge(problem, extended(solution, "crossing"), patient=True)
    point, columns = found.with_vectors(), list(plain.columns(found))
    nulls = []
    for copy, drift in enumerate(DRIFTS, 1):
        scalars = np.zeros_like(found.scalars)
        scalars[list(varied)] = np.multiply([*varied.values()], copy == 2)
        scalars[found.system.period_index] = found.scalars[drift] * found.has_phase
        nulls.append(Change(found.profile[:, [copy]], scalars))

    def direction(null: Change) -> np.ndarray:
        values = np.zeros((len(null.profile), found.system.size + len(columns)))
        values[:, np.flatnonzero(found.present)] = null.profile[:, 0]
        values[:, found.system.size :] = null.scalars[columns]
        return values

    # The branches are the directions along which the second derivative needs no correction.
    form, where = np.zeros((2, 2)), (point.mesh.times, point.positions, point.constants)
    left = np.linalg.svd(linearise(plain, point, balance=False).matrix[:, :-1]).U[:, -1]
    for i, j in ((0, 0), (0, 1), (1, 1)):
        bending = found.system.curvature(*where, tuple(columns), direction(nulls[i]))
        source = (bending @ direction(nulls[j])[..., None])[:, found.present, 0]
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


def lyapunov_coefficient(solution: Solution, frequency: float) -> float:
    """The first, in the model's own states, with an eigenvector q of length 1.

    For z' = i w z + a z |z|², written in x + i y = z, it is 2 a / w. Rounding is returned as 0.
    """
    system, present = solution.system, solution.present
    plain = Plain(system, solution.constants)
    states = plain.floored(solution.states[0])
    jacobian = plain.linear(states[None])[1][0][np.ix_(present, present)]
    identity = np.eye(len(jacobian))
    lefts, _, rights = np.linalg.svd(jacobian - 1j * frequency * identity)
    q = rights[-1].conj()
    p = lefts[:, -1].conj() / (lefts[:, -1].conj() @ q)

    def power(order: int, direction: np.ndarray) -> np.ndarray:
        curve = np.zeros((2, system.size + len(plain.constants)))
        curve[0], curve[1, np.flatnonzero(present)] = np.append(states, plain.constants), direction
        return system.taylor(order, curve)[present]

    def bilinear(first: np.ndarray, second: np.ndarray) -> Complexes:
        total = np.zeros(len(q), complex)
        for a, x in ((1, first.real), (1j, first.imag)):
            for b, y in ((1, second.real), (1j, second.imag)):
                if (size := np.linalg.norm(y)) > 0:
                    total += a * b * size * (power(2, x + y / size) - power(2, x - y / size)) / 2
        return total

    a, b = q.real, q.imag
    plus, minus = power(3, a + b), power(3, a - b)
    cubic = 4 * power(3, a) + plus + minus + 1j * (4 * power(3, b) + plus - minus)
    steady = np.linalg.lstsq(jacobian, bilinear(q, q.conj()))[0]
    doubled = np.linalg.lstsq(2j * frequency * identity - jacobian, bilinear(q, q))[0]
    terms = np.array([p @ cubic, -2 * p @ bilinear(q, steady), p @ bilinear(q.conj(), doubled)])
    total = float(terms.sum().real)
    return total / (2 * frequency) if abs(total) > 1e-11 * np.abs(terms).sum() else 0.0
