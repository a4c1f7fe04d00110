"""`unfold`: the branches into which a multiple equilibrium splits.

The reduced equation g(s, eps) = 0 is expanded in both. Each edge of its Newton polygon gives a
power mu, and the real roots of the edge's polynomial give the branches s = c eps^mu.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.bifurcations.arguments import refuse_maps
from jaxweb.bifurcations.criteria import criteria
from jaxweb.bifurcations.equilibria.kinds import kind_of
from jaxweb.bifurcations.equilibria.multiplicity import Reduction
from jaxweb.bifurcations.equilibria.roots import Plain
from jaxweb.bifurcations.results import Equilibrium, stability
from jaxweb.errors import ConvergenceError, InputError, brief
from jaxweb.jax_setup import standard_jax
from jaxweb.notices import signs_of_life
from jaxweb.tables import Readable, numbers

_PROBE = 1e-3  # how far along a branch its stability is read


@dataclass(frozen=True, eq=False, repr=False)
class Splitting(Readable):
    """A branch `state + m * eps**mu`, where eps > 0 is the size of the parameter's change.

    `stable` and `kind` hold for small eps. `feasible` is false if a population is negative there.
    """

    state: Floats
    mu: float
    m: Floats
    stable: bool
    kind: str
    feasible: bool

    def _facts(self) -> tuple[str, dict[str, str]]:
        power = Fraction(self.mu).limit_denominator(12)
        branch = f"({numbers(self.state)}) + ({numbers(self.m)}) eps^({power})".removesuffix("^(1)")
        negative = "" if self.feasible else ", with a negative population"
        return f"{branch}: {stability(self.stable)} {self.kind}{negative}", {}


@standard_jax()
@signs_of_life("unfold")
def unfold(equilibrium: Equilibrium, param: str = "eps", *, side: int = 1) -> list[Splitting]:
    """The branches into which an equilibrium splits as a parameter changes.

    Parameters
    ----------
    equilibrium
        As a rule a multiple root, such as a saddle-node.
    param
        The parameter that changes.
    side
        1 if it rises, and -1 if it falls.

    Returns
    -------
    list of Splitting
        A double root gives two branches or none, and a simple one gives its linear shift.

    Examples
    --------
    >>> fold = jw.model(states={"x": 1.0}, params={"eps": 0.0})(lambda t, y, p: p.eps - y**2)
    >>> [branch.mu for branch in jw.unfold(jw.equilibria(fold)[0])]  # x = ±√eps
    [0.5, 0.5]
    """
    if not isinstance(equilibrium, Equilibrium):
        raise InputError(f"unfold needs an Equilibrium, not {brief(equilibrium)}.")
    if side not in (1, -1):
        raise InputError(f"side must be 1 or -1, not {brief(side)}.")
    refuse_maps(equilibrium.model, "unfold")
    solution, multiplicity = equilibrium._solution, equilibrium.multiplicity
    shift = side * np.eye(len(solution.constants))[solution.system.index(param)]
    if multiplicity is None:
        raise ConvergenceError(
            "This equilibrium cannot be unfolded: it is not isolated, or is singular in more than "
            "one direction."
        )
    reduction = Reduction(Plain(solution.system, solution.constants), equilibrium.state)
    unit, order = _unit(reduction, shift), max(multiplicity, 3)
    shift = shift * unit
    leading = _leading_terms(_coefficients(reduction, shift, order), multiplicity, param)
    across = reduction.series(order, 0.0, shift)[1]
    results = []
    for power, coefficient in leading:
        terms = {Fraction(k): across[k] for k in range(1, order + 1)}
        terms[power] = terms.get(power, 0) + coefficient * reduction.direction
        least = criteria.zero_term * reduction.sizes
        terms = {k: np.where(np.abs(m) > least, m, 0.0) for k, m in terms.items()}
        mu = min((k for k, m in terms.items() if m.any()), default=Fraction(1))
        eps = min(_PROBE, *((_PROBE / abs(c)) ** (1 / float(k)) for k, c in leading if c), 1.0)
        traits = _traits(reduction, order, coefficient * eps ** float(power), eps * shift)
        results.append(
            Splitting(equilibrium.state, float(mu), terms[mu] / unit ** float(mu), *traits)
        )
    return sorted(results, key=lambda result: (-result.mu, *result.m))


def _unit(reduction: Reduction, shift: Floats) -> float:
    """A change of the parameter that changes the equations by about their own size."""
    states = reduction.states + 0.05 * reduction.sizes
    curve = np.array([np.append(states, reduction.plain.constants), np.append(0 * states, shift)])
    effect = np.abs(reduction.plain.system.taylor(1, curve) / reduction.terms).max()
    return float(1 / effect) if effect > 0 else 1.0


def _coefficients(reduction: Reduction, shift: Floats, order: int) -> dict[tuple[int, int], float]:
    """Of s^i eps^j, from the series along several rays."""
    angles = np.pi * np.arange(order + 1) / (order + 1)
    rays = np.array([reduction.series(order, np.cos(a), np.sin(a) * shift)[0] for a in angles])
    coefficients: dict[tuple[int, int], float] = {}
    for k in range(1, order + 1):
        i = np.arange(k + 1)
        basis = np.cos(angles)[:, None] ** i * np.sin(angles)[:, None] ** (k - i)
        fitted = np.linalg.lstsq(basis, rays[:, k])[0]
        coefficients |= {(int(power), int(k - power)): float(fitted[power]) for power in i}
    return coefficients


def _leading_terms(
    coefficients: dict[tuple[int, int], float], multiplicity: int, param: str
) -> list[tuple[Fraction, float]]:
    """The power and the coefficient of each real branch of s."""
    corner = (multiplicity, 0)
    points = {(i, j): c for (i, j), c in coefficients.items() if j and abs(c) > criteria.zero_term}
    points[corner] = coefficients[corner]
    branches, apart = [], True
    while slopes := {
        (i, j): Fraction(j - corner[1], corner[0] - i) for i, j in points if i < corner[0]
    }:
        power = min(slopes.values())
        edge = [corner, *(point for point, slope in slopes.items() if slope == power)]
        corner = min(edge)
        polynomial = np.zeros(edge[0][0] - corner[0] + 1)
        for point in edge:
            polynomial[edge[0][0] - point[0]] = points[point]
        roots = np.roots(polynomial)
        gaps = np.abs(roots[:, None] - roots) + np.diag(np.abs(roots))
        apart &= bool((gaps > criteria.distinct_branches * np.abs(roots)).all())
        branches += [(power, float(root.real)) for root in roots if root.imag == 0]
    if corner[0] > 1 or not apart:
        raise ConvergenceError(
            f"'{param}' does not split this equilibrium at leading order: it stays multiple."
        )
    return branches + [(Fraction(1), 0.0)] * corner[0]


def _traits(reduction: Reduction, order: int, s: float, shift: Floats) -> tuple[bool, str, bool]:
    """Stability, kind and feasibility of the equilibrium a little way along a branch."""
    plain = Plain(reduction.plain.system, reduction.plain.constants + shift)
    states = reduction.states + reduction.series(order, s, shift)[1].sum(axis=0)
    for _ in range(8):
        field, jacobian = plain.linear(states[None])
        states = states - np.linalg.lstsq(jacobian[0], field[0])[0]
    states = np.where(np.abs(states) < criteria.on_face * reduction.sizes, 0.0, states)
    if not plain.is_root(states[None])[0]:
        raise ConvergenceError("A branch of this equilibrium could not be confirmed by Newton.")
    values = np.linalg.eigvals(plain.linear(states[None])[1][0]).astype(complex)
    values.real[np.abs(values.real) < 1e-12 * np.abs(values).max()] = 0
    model = plain.system.model
    feasible = (states >= 0)[model.mask((*model.positive, *model.nonnegative))].all()
    return bool((values.real < 0).all()), kind_of(np.sort(values)), bool(feasible)
