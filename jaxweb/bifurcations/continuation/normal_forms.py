"""The coefficients that tell a supercritical bifurcation from a subcritical one."""

from itertools import product

import numpy as np

from jaxweb.arrays import Complexes, Floats
from jaxweb.bifurcations.criteria import criteria
from jaxweb.bifurcations.equilibria.roots import Plain
from jaxweb.solutions.newton import least_squares, linearise
from jaxweb.solutions.problems import Problem
from jaxweb.solutions.reduction import condensed, reduced
from jaxweb.solutions.solution import Solution


def lyapunov_coefficient(solution: Solution, frequency: float) -> float:
    """The first, in the model's own states, with an eigenvector q of length 1.

    For z' = i w z + a z |z|², written in x + i y = z, it is 2 a / w. Rounding is returned as 0.
    """
    system, present = solution.system, solution.present
    plain = Plain(system, solution.constants)
    states = plain.floored(solution.states[0])
    if system.delay_terms:
        return _real_part(_terms_with_delays(solution, states, frequency), frequency)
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
    return _real_part(terms, frequency)


def _terms_with_delays(solution: Solution, states: Floats, frequency: float) -> Complexes:
    """The same terms, in which each vector has its values at the present and at the delays."""
    system, present, root = solution.system, solution.present, 1j * frequency
    field = system.delay_terms
    assert field
    linear = field.characteristic(states, solution.constants, np.zeros(system.size, bool), present)
    (matrix,), (slope,) = linear.matrices(np.array([root]))
    lefts, _, rights = np.linalg.svd(matrix)
    q = rights[-1].conj()
    p = lefts[:, -1].conj() / (lefts[:, -1].conj() @ slope @ q)

    def spread(vector: np.ndarray, exponent: complex) -> Complexes:
        whole = np.zeros((len(linear.delays), system.size), complex)
        whole[:, present] = np.exp(-exponent * linear.delays)[:, None] * vector
        return whole

    def form(*vectors: Complexes) -> Complexes:
        total = np.zeros(system.size, complex)
        for parts in product((0, 1), repeat=len(vectors)):
            real = (x.imag if part else x.real for x, part in zip(vectors, parts, strict=True))
            total += 1j ** sum(parts) * np.asarray(
                field.multilinear(states, solution.constants, *real)
            )
        return total[present]

    wave = spread(q, root)
    steady = spread(np.linalg.lstsq(linear.matrix(0), form(wave, wave.conj()))[0], 0)
    doubled = spread(np.linalg.lstsq(linear.matrix(2 * root), form(wave, wave))[0], 2 * root)
    return (
        np.array(
            [form(wave, wave, wave.conj()), 2 * form(wave, steady), form(wave.conj(), doubled)]
        )
        @ p
    )


def _real_part(terms: Complexes, frequency: float) -> float:
    total = float(terms.sum().real)
    return total / (2 * frequency) if abs(total) > criteria.cancelled * np.abs(terms).sum() else 0.0


def doubling_coefficient(flip: Solution) -> float:
    """The c of a' = c a³, where a is the amplitude along the critical vector, in units of time.

    If it is negative, the doubled cycle is as stable as the cycle was. The orbit is expanded in a:
    the second order is periodic, and the third can be solved only with this drift.
    """
    orbit, system, mesh = flip.with_vectors(), flip.system, flip.mesh
    vector = flip.profile[:, 1] / flip.norm(flip.profile[:, 1])
    columns, present = Problem().columns(orbit), orbit.present

    def widened(values: Floats, stretch: float = 0.0) -> Floats:
        whole = np.full((len(values), system.size + len(columns)), stretch)
        whole[:, : system.size] = 0.0
        whole[:, np.flatnonzero(present)] = values
        return whole

    def bending(positions: Floats) -> Floats:
        return system.curvature(mesh.times, positions, orbit.constants, columns, along)[:, present]

    along = widened(vector)
    bilinear = bending(orbit.positions)
    square = (bilinear @ along[..., None])[..., 0]
    # The orbit's own residual is 0, so the change is the response to the source alone.
    linear = linearise(Problem(), orbit, (), square / 2)
    second = linear.change(least_squares(linear.matrix))
    ahead, behind = (bending(orbit.with_absent(orbit.path + h * vector)) for h in (1e-5, -1e-5))
    shift = widened(second.profile[:, 0], second.scalars[system.period_index])
    source = ((ahead - behind) @ along[..., None] / 12e-5 + bilinear @ shift[..., None])[..., 0]
    drifting = np.roll(vector, -1, axis=0) if system.discrete else vector  # as it arrives
    sources = np.stack([source, drifting], axis=-1) / orbit.sizes[:, None]
    terms, size = np.concatenate([orbit.flow[1], sources], axis=-1), len(orbit.sizes)
    equations = reduced(condensed(mesh, terms))[0]
    adjoint = np.linalg.svd(equations[:, :size] - equations[:, size : 2 * size]).U[:, -1]
    driven, drift = adjoint @ equations[:, -2:]
    return float(driven / drift / orbit.period)
