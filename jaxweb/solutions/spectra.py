"""The linear stability of a solution: eigenvalues, Floquet multipliers and invasion rates."""

from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Complexes, Floats
from jaxweb.errors import ConvergenceError
from jaxweb.solutions.characteristic import MORE_ROOTS, Characteristic
from jaxweb.solutions.loops.periodic_qr import turn_to_flow
from jaxweb.solutions.mesh import STAGES
from jaxweb.solutions.periodic_schur import log_eigenvalues
from jaxweb.solutions.reduction import condensed, periodic_solution, shifted_by
from jaxweb.solutions.solution import Solution
from jaxweb.solutions.system import FLOOR, LOG_FLOOR

_UNRESOLVED = 3.5  # e-folds in an interval
SUPERSTABLE = -750.0  # stands for the logarithm of a map's multiplier of 0
_SINGULAR = 1e-14  # of a factor's greatest singular value: a smaller one is lost in its rounding


class Spectrum(NamedTuple):
    """Growth over one period, or over a unit of time for an equilibrium.

    `inner` are the eigenvalues, or the logarithms of the multipliers, among the present states,
    by falling real part. They leave out an orbit's `trivial` one, and the last `stiff` of them are
    only known to be very negative. `invasion` is for each absent species. Sizes below `noise`
    cannot be told from 0. Each of the `conserved` totals has a 0 that is not among these.
    """

    inner: Complexes
    invasion: Floats
    noise: float
    trivial: complex | None = None
    stiff: int = 0
    conserved: int = 0

    @property
    def leading_invasion(self) -> Floats:
        """Where a rare species grows like its square, the coefficient of that square."""
        return np.where(np.abs(self.invasion) < 1e-100, self.invasion / FLOOR, self.invasion)

    @property
    def growth(self) -> Floats:
        """What must be negative for the solution to attract."""
        return np.concatenate([self.inner.real, self.leading_invasion])

    @property
    def stable(self) -> bool:
        return bool((self.growth < -self.noise).all())

    @property
    def invasion_rates(self) -> Floats:
        return np.where(np.abs(self.invasion) < 1e-100, 0.0, self.invasion)

    @property
    def whole(self) -> Complexes:
        """One for each state, unsorted, with NaN for the stiff."""
        known = np.arange(len(self.inner)) < len(self.inner) - self.stiff
        trivial = [0j] * self.conserved + ([] if self.trivial is None else [self.trivial])
        return np.concatenate([np.where(known, self.inner, np.nan), self.invasion_rates, trivial])


def descending(values: Complexes) -> np.ndarray:
    """The order by falling real part, and then by falling imaginary part."""
    return np.lexsort((-values.imag, -values.real))


def spectrum(solution: Solution) -> Spectrum:
    rates = np.zeros((0, 0, 0)) if solution.steady else np.abs(solution.local_rates)
    has_vectors = solution.profile.shape[1] > 1 and not solution.steady
    if has_vectors and (demand := solution.floquet_demand).max() > 1.15:
        parts = np.maximum(np.ceil(demand), 1)
        solution, rates = (
            solution.with_vectors().on(solution.mesh.cut(parts)),
            rates / parts[:, None, None],
        )
    field, jacobian = solution.flow
    mesh, size = solution.mesh, jacobian.shape[-1]
    rare = field[:, ~solution.present]
    if solution.system.discrete:  # a species that grows like its square stands at the floor there
        rare = np.where(
            rare < solution.period * LOG_FLOOR / 1.1, solution.period * SUPERSTABLE, rare
        )
    invasion = mesh.mean(rare)
    if solution.system.delay_terms:
        return _with_delays(characteristic_of(solution), invasion)
    if solution.steady:
        inner = np.linalg.eigvals(within_totals(solution, jacobian)[0][0]).astype(complex)
        fastest = np.abs(np.append(jacobian, invasion)).max(initial=0)
        return Spectrum(
            inner[descending(inner)], invasion, 1e-12 * fastest, None, 0, size - len(inner)
        )
    if not solution.present.any():
        return Spectrum(np.zeros(0, complex), invasion, 1e-9)
    factors, frames = within_totals(solution, condensed(mesh, jacobian)[:, -1])
    trivial, conserved = None, size - factors.shape[-1]
    if solution.has_phase:
        velocity = field[:-1:STAGES, solution.present] / solution.sizes
        factors, trivial = _across_the_flow(factors, (velocity[:, None] @ frames)[:, 0])
    inner = log_eigenvalues(factors)
    if solution.system.discrete:
        inner.real, singular = np.maximum(inner.real, SUPERSTABLE), np.linalg.svdvals(factors)
        lost = int((singular < _SINGULAR * singular[:, :1]).sum(axis=1).max(initial=0))
        return Spectrum(inner, invasion, 1e-9, trivial, lost, conserved)
    stiff = min(int((rates > _UNRESOLVED).sum(axis=2).max()), len(inner))
    if stiff == 1:  # Liouville: the logarithms sum to the integral of the trace
        rest = mesh.mean(np.trace(jacobian, axis1=1, axis2=2)) - inner[:-1].real.sum()
        if totals := solution.system.totals:
            rest += conserved * totals.rate * solution.period
        inner[-1], stiff = rest + 1j * np.pi * (np.cos(inner[:-1].imag.sum()) < 0), 0
    return Spectrum(inner, invasion, 1e-9, trivial, stiff, conserved)


def characteristic_of(solution: Solution) -> Characteristic:
    """Of an equilibrium with delays, in units of its `sizes`."""
    system = solution.system
    assert system.delay_terms
    at = solution.positions[0], solution.constants, system.positive, solution.present
    jacobians, delays = system.delay_terms.characteristic(*at)
    return Characteristic(jacobians * solution.sizes / solution.sizes[:, None], delays)


def _with_delays(characteristic: Characteristic, invasion: Floats) -> Spectrum:
    """It has a fixed number of roots. Those that are not found count as stiff."""
    roots, size = characteristic.roots(), characteristic.jacobians.shape[1]
    fastest = np.abs(np.append(characteristic.jacobians, invasion)).max(initial=0)
    roots, count = roots[descending(roots)], size + MORE_ROOTS
    far = np.full(max(count - len(roots), 0), min(roots.real.min(initial=0), -1e3 * fastest, -1e-3))
    return Spectrum(np.append(roots[:count], far), invasion, 1e-12 * fastest, None, len(far))


def within_totals(solution: Solution, maps: Floats) -> tuple[Floats, Floats]:
    """The Jacobian, or each interval's factor, on the changes that keep the conserved totals.

    It also gives the orthonormal frames of those changes.
    """
    system = solution.system
    if not system.totals:
        return maps, np.eye(maps.shape[-1])
    states = solution.states[:: solution.mesh.nodes][: len(maps)]
    if not system.keeps_totals(states, solution.constants).all():
        raise ConvergenceError("a total that the model conserves elsewhere is not conserved here")
    weights = system.weights(solution.constants)[:, solution.present]
    slopes = np.where(solution.logarithmic, states[:, solution.present], solution.sizes)
    rank = np.linalg.matrix_rank(weights) if weights.size else 0
    normals = weights * slopes[:, None]
    normals /= np.abs(normals).max(axis=2, keepdims=True, initial=1e-300)
    frames = np.linalg.svd(normals).Vh[:, rank:].mT
    return np.roll(frames, -1, axis=0).mT @ maps @ frames, frames


def _across_the_flow(factors: Floats, velocity: Floats) -> tuple[Floats, complex]:
    """The factors on planes normal to the orbit, and the logarithm of the multiplier along it.

    Left together, a second multiplier near 1 and the trivial one would spoil each other.
    """
    turned = factors.copy()
    turn_to_flow(turned, np.array(velocity, order="C"))
    return turned[:, 1:, 1:], complex(log_eigenvalues(turned[:, :1, :1])[0])


def eigenfunction(solution: Solution, exponent: complex) -> Complexes:
    """The v with L v = exponent v, where L is as in `problems`. It has norm 1."""
    jacobian, size = solution.flow[1], solution.profile.shape[2]
    if solution.system.delay_terms:
        vector = np.linalg.svd(characteristic_of(solution).matrix(exponent)).Vh[-1:].conj()
    elif solution.steady:
        vector = np.linalg.svd(jacobian[0] - exponent * np.eye(size)).Vh[-1:].conj()
    elif exponent.imag in (0, np.pi):  # real, and for π it changes its sign over a period
        shifted = shifted_by(solution.mesh, jacobian, np.array([[-exponent.real]]))
        vector = periodic_solution(solution.mesh, shifted, np.cos(exponent.imag)).astype(complex)
    else:
        rotation = np.array([[-exponent.real, exponent.imag], [-exponent.imag, -exponent.real]])
        shifted = shifted_by(solution.mesh, np.kron(np.eye(2), jacobian).astype(float), rotation)
        parts = periodic_solution(solution.mesh, shifted)
        vector = parts[:, :size] + 1j * parts[:, size:]
    vector = vector * solution.sizes
    return vector / solution.norm(np.abs(vector))
