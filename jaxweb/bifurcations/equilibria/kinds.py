"""An equilibrium's eigenvalues as they are reported, and the name that they give it."""

import numpy as np

from jaxweb.arrays import Complexes
from jaxweb.bifurcations.criteria import criteria
from jaxweb.solutions.solution import Solution
from jaxweb.solutions.spectra import descending, spectrum, within_totals


def eigenvalues_of(solution: Solution, *, multiple: bool = False) -> Complexes:
    """By falling real part, without those of conserved totals.

    What differs from 0 or from a twin only by rounding is made exact.
    """
    if solution.system.delay_terms:
        return _characteristic_roots(solution)
    jacobian, stability = within_totals(solution, solution.flow[1])[0][0], spectrum(solution)
    values, vectors = np.linalg.eig(jacobian)
    values = values.astype(complex)
    # Rounding splits a repeated eigenvalue that has a single eigenvector by its square root.
    split = criteria.twin_eigenvalues * np.abs(jacobian).max(initial=0)
    close = np.abs(values[:, None] - values) <= split
    twins = close & (np.abs(vectors.conj().T @ vectors) > 1 - 1e-11)
    values = np.append(twins @ values / twins.sum(axis=1), stability.invasion_rates)
    if multiple:
        values[np.abs(values).argmin()] = 0
    noise = stability.noise * (criteria.critical if multiple else 1)
    real, imaginary = (np.where(np.abs(x) <= noise, 0, x) for x in (values.real, values.imag))
    values = real + 1j * imaginary
    return values[descending(values)]


def _characteristic_roots(solution: Solution) -> Complexes:
    """The rightmost, with no half of a complex pair."""
    stability = spectrum(solution)
    values = stability.whole[~np.isnan(stability.whole)]
    values = values[np.isin(values.conj(), values)]
    values = np.where(np.abs(values.real) <= stability.noise, 0, values.real) + 1j * values.imag
    return values[descending(values)]


def kind_of(eigenvalues: Complexes, multiplicity: int | None = 1) -> str:
    real, turning = eigenvalues.real, eigenvalues.imag != 0
    if multiplicity != 1:
        return "saddle-node" if multiplicity == 2 and (real == 0).sum() == 1 else "degenerate"
    if (turning & (real == 0)).any():
        return "centre"
    if real.min(initial=0) < 0 < real.max(initial=0):
        return "saddle-focus" if turning.any() else "saddle"
    if turning.any():
        return "focus" if turning.all() else "node-focus"
    equal = np.abs(np.diff(real)) <= criteria.equal_eigenvalues * np.abs(real[1:])
    return "star" if equal.any() else "node"
