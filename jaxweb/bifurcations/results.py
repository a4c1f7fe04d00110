"""What the searches return: equilibria, orbits and bifurcations."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxweb.arrays import Complexes, Floats
from jaxweb.bifurcations.criteria import criteria
from jaxweb.bifurcations.equilibria.kinds import eigenvalues_of, kind_of
from jaxweb.bifurcations.equilibria.multiplicity import Root, examined
from jaxweb.bifurcations.equilibria.roots import Plain
from jaxweb.models import Model
from jaxweb.models.angles import wrapped
from jaxweb.solutions.cycles import turns
from jaxweb.solutions.map_cycles import as_cycle
from jaxweb.solutions.solution import Change, Solution
from jaxweb.solutions.spectra import SUPERSTABLE, Spectrum, descending, spectrum
from jaxweb.stepping.coordinates.flow import to_states
from jaxweb.stepping.status import Status
from jaxweb.tables import Readable, numbers


@dataclass(frozen=True, eq=False, repr=False)
class Found(Readable):
    """`state` is in the model's order, and `params` holds every parameter."""

    _solution: Solution

    @property
    def model(self) -> Model:
        return self._solution.system.model

    @property
    def params(self) -> dict[str, float]:
        return self._solution.system.params(self._solution.constants)

    @property
    def state(self) -> Floats:
        return wrapped(self.model.periods, self._solution.states[0])

    @property
    def absent(self) -> tuple[str, ...]:
        """The positive states that are 0."""
        return tuple(np.array([*self.model.states])[~self._solution.present].tolist())

    @property
    def totals(self) -> dict[str, float]:
        """Each sum of states that the model conserves, as a formula, and its value."""
        system, formulas = self._solution.system, {}
        for weights in system.weights(self._solution.constants):
            terms = zip(weights, self.model.states, strict=True)
            formula = " ".join(
                ("- " if weight < 0 else "+ ") + f"{abs(weight):.6g} {name}".removeprefix("1 ")
                for weight, name in terms
                if weight
            )
            formulas[formula.removeprefix("+ ")] = float(weights @ self._solution.states[0])
        return formulas

    def _by_state(self, values: Floats) -> str:
        return assignments(dict(zip(self.model.states, values, strict=True)))

    def _place(self) -> str:
        changed = {name: v for name, v in self.params.items() if v != self.model.params[name]}
        return self.model.name + (f" at {assignments(changed)}" if changed else "")


def assignments(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name} = {numbers(value)}" for name, value in values.items())


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Found):
    """A state at which the model stands still, or a connected set of such states.

    Attributes
    ----------
    eigenvalues
        Complex, by falling real part. Each conserved total adds a 0. Those of a map are its
        `multipliers`, by falling size. With delays they are the rightmost characteristic roots.
    stable
        Whether it attracts all nearby states that have its totals.
    kind
        node, star, focus, node-focus, saddle, saddle-focus or centre. A double root is a
        saddle-node, another multiple root is degenerate, and a set is a line or a surface.
    multiplicity
        As a root. None for a set, and for a root too degenerate to count, which has at least 4.
    invasion_rates
        The per-capita growth rate of each absent species. In a map, that is the logarithm of the
        factor by which it grows.
    samples
        Of a line or a surface: states on it, one in each row.
    """

    eigenvalues: Complexes
    stable: bool
    kind: str
    multiplicity: int | None
    invasion_rates: dict[str, float]
    samples: Floats | None = None

    @property
    def multipliers(self) -> Complexes:
        """The factors by which a map's iteration, or a unit of time, multiplies small changes."""
        return self.eigenvalues if self.model.discrete else np.exp(self.eigenvalues)

    def _facts(self) -> tuple[str, dict[str, str]]:
        title = f"Equilibrium of {self._place()}: {stability(self.stable)} {self.kind}"
        return title, {
            "state": self._by_state(self.state),
            "multipliers" if self.model.discrete else "eigenvalues": numbers(self.eigenvalues),
            "multiplicity": str(self.multiplicity) if self.multiplicity not in (1, None) else "",
            "invasion rates": assignments(self.invasion_rates),
            "conserved": assignments(self.totals),
        }


def stability(stable: bool) -> str:
    return "stable" if stable else "unstable"


def equilibrium_of(solution: Solution, root: Root | None = None) -> Equilibrium:
    root = root or examined(Plain(solution.system, solution.constants), solution.states[0])
    if solution.system.discrete:
        return _fixed_point_of(as_cycle(solution), root)
    linear = spectrum(solution)
    eigenvalues = eigenvalues_of(solution, multiple=root.multiplicity != 1)
    # A simple zero eigenvalue leaves the decision to the first term that does not vanish.
    inward = (root.multiplicity or 0) % 2 == 1 and root.drift < 0
    stable = linear.stable if root.multiplicity == 1 else _one_sided(linear)
    stable |= inward and bool((eigenvalues.real[1:] < 0).all())
    leading = eigenvalues
    if solution.system.delay_terms:  # its far roots always turn, and say nothing of its kind
        least = eigenvalues.real[: solution.system.size].min()
        leading = eigenvalues[eigenvalues.real >= least]
    kind = kind_of(leading, root.multiplicity)
    eigenvalues = np.append(eigenvalues, np.zeros(linear.conserved))
    eigenvalues = eigenvalues[descending(eigenvalues)]
    rates = invasion_rates(solution, linear)
    return Equilibrium(solution, eigenvalues, stable, kind, root.multiplicity, rates)


def _fixed_point_of(solution: Solution, root: Root) -> Equilibrium:
    """Its kind is that of the logarithms of its multipliers. A negative one does not turn."""
    linear = spectrum(solution)
    logs = np.append(linear.inner, linear.invasion_rates)
    noise = linear.noise * (1 if root.multiplicity == 1 else criteria.critical)
    growth = np.where(np.abs(logs.real) <= noise, 0.0, logs.real)
    kind = kind_of(np.sort_complex(growth + 1j * (logs.imag % np.pi))[::-1], root.multiplicity)
    multipliers, rates = floquet(linear, 1.0)[0], invasion_rates(solution, linear)
    return Equilibrium(solution, multipliers, linear.stable, kind, root.multiplicity, rates)


def _one_sided(linear: Spectrum) -> bool:
    """Whether it attracts although it is multiple, as the other roots have negative densities."""
    return bool((linear.growth < -criteria.critical * linear.noise).all())


def invasion_rates(solution: Solution, linear: Spectrum, period: float = 1.0) -> dict[str, float]:
    names = np.array([*solution.system.model.states])[~solution.present].tolist()
    rates = linear.invasion_rates / period
    rates = np.where(solution.system.discrete & (rates < 0.99 * SUPERSTABLE), -np.inf, rates)
    return dict(zip(names, rates.tolist(), strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class Path(Found):
    """An orbit in time, which starts at `state`."""

    @property
    def mean(self) -> Floats:
        return self._solution.mesh.mean(self._solution.states)

    @property
    def minimum(self) -> Floats:
        return extremes(self._solution)[0]

    @property
    def maximum(self) -> Floats:
        return extremes(self._solution)[1]

    def trajectory(self, times: ArrayLike | None = None) -> xr.Dataset:
        """The states in the form that `simulate` gives, by default from the start to the end."""
        solution, period = self._solution, self._solution.period
        if times is None and self.model.discrete:
            times = np.arange(period + 1)
        elif times is None:
            fine = np.linspace(0, solution.mesh.intervals, 20 * solution.mesh.intervals + 1)
            times = period * np.interp(
                fine, np.arange(len(solution.mesh.edges)), solution.mesh.edges
            )
        times = np.atleast_1d(np.asarray(times, float))
        self.model.check_times("times", times)
        phases = np.where(times == period, 1.0, times / period % 1)
        turned = np.rint(times / period - phases)[:, None] * solution.winding
        positions = solution.with_absent(solution.mesh.evaluate(solution.path, phases) + turned)
        positive, dims = solution.system.positive, ("time", "variable")
        variables = {"state": (dims, to_states(positive, positions)), "status": np.int8(Status.OK)}
        if positive.any():
            variables["log_state"] = (dims, np.where(positive, positions, np.nan))
        coordinates = {"time": times, "variable": list(self.model.states)}
        return xr.Dataset(variables, coordinates, attributes(solution))


def attributes(solution: Solution, varied: tuple[str, ...] = ()) -> dict[str, Any]:
    model, params = solution.system.model, solution.system.params(solution.constants)
    fixed = {n: v for n, v in params.items() if n not in (*varied, *solution.system.tied)}
    return {
        "model": model.name,
        "labels": json.dumps(dict(model.labels), ensure_ascii=False),
        "positive": " ".join(model.positive),
        **({"angles": json.dumps(model.angles)} if model.angles else {}),
        **({"discrete": 1} if model.discrete else {}),
        "params": json.dumps(fixed),
    }


def extremes(solution: Solution) -> Floats:
    """The least and the greatest value of each state."""
    positions = solution.with_absent(solution.mesh.extremes(solution.path))
    return to_states(solution.system.positive, positions)


@dataclass(frozen=True, eq=False, repr=False)
class Orbit(Path):
    """A periodic orbit. That of a forced model is at `state` when t = 0.

    Attributes
    ----------
    multipliers
        The Floquet multipliers: complex, one for each state, by falling size.
    exponents
        ln |multiplier| / period, which also holds what is too small for `multipliers`.
    trivial_error
        How far the multiplier along the orbit is from its exact value, 1. NaN if forced.
    invasion_rates
        The mean per-capita growth rate of each absent species.
    turns
        How many times it goes round the same cycle: 1, unless the guessed period was a multiple.
    """

    period: float
    multipliers: Complexes
    exponents: Floats
    stable: bool
    trivial_error: float
    invasion_rates: dict[str, float]
    turns: int

    def _facts(self) -> tuple[str, dict[str, str]]:
        error = "" if np.isnan(self.trivial_error) else f"1, to within {self.trivial_error:.1g}"
        return f"Periodic orbit of {self._place()}: {stability(self.stable)}", {
            "period": f"{self.period:.10g}" + f" ({self.turns} turns)" * (self.turns > 1),
            "state": self._by_state(self.state),
            "mean": self._by_state(self.mean),
            "multipliers": numbers(self.multipliers),
            "exponents": numbers(self.exponents),
            "trivial multiplier": error,
            "invasion rates": assignments(self.invasion_rates),
            "conserved": assignments(self.totals),
        }


def floquet(linear: Spectrum, period: float) -> tuple[Complexes, Floats]:
    logs = linear.whole[descending(linear.whole)]
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.where(np.isnan(logs), 0.0, np.exp(logs.real))
        real = (logs.imag == 0) | (np.abs(logs.imag) == np.pi)
        multipliers = np.where(real, sizes * np.cos(logs.imag), sizes * np.exp(1j * logs.imag))
    return multipliers, np.where(logs.real == SUPERSTABLE, -np.inf, logs.real / period)


def orbit_of(solution: Solution, *, neutral: bool = False) -> Orbit:
    """At a fold or a crossing one more multiplier is `neutral`, at 1, even if rounding hides it.

    That happens near a homoclinic orbit. The product of the multipliers is still accurate there.
    """
    solution.system.check_smooth(solution.positions, solution.constants)
    linear, period = spectrum(solution), solution.period
    if neutral and np.abs(inner := linear.inner.copy()).min() > 1e-6:
        critical = np.abs(inner.real).argmin()
        inner[-1] += inner[critical].real - 1j * inner[critical].imag
        inner[critical] = 0
        linear = linear._replace(inner=inner)
    error = np.nan if linear.trivial is None else float(abs(np.expm1(linear.trivial)))
    rates = invasion_rates(solution, linear, period)
    return Orbit(
        solution, period, *floquet(linear, period), linear.stable, error, rates, turns(solution)
    )


def described(solution: Solution) -> Equilibrium | Orbit:
    return equilibrium_of(solution) if solution.is_equilibrium else orbit_of(solution)


@dataclass(frozen=True, eq=False, repr=False)
class Bifurcation(Found):
    """A point at which an equilibrium or an orbit changes its character.

    Attributes
    ----------
    kind
        fold, transcritical, pitchfork, hopf, period_doubling, torus, homoclinic or heteroclinic.
        Where several real eigenvalues cross at once, it is branch_point.
    param
        The parameter along which it was found. `value` is `params[param]`.
    invader
        At a transcritical point on a face: the absent species whose invasion rate is 0.
    frequency
        The angular frequency of the oscillation that is born at a Hopf or a torus point.
    lyapunov_coefficient
        The first, at a Hopf point. If it is negative, the cycle born there is as stable as the
        equilibrium was.
    """

    kind: str
    param: str
    invader: str | None = None
    frequency: float | None = None
    lyapunov_coefficient: float | None = None
    _tangent: Change | None = field(default=None, kw_only=True)

    @property
    def value(self) -> float:
        return self.params[self.param]

    @property
    def period(self) -> float | None:
        """Of the orbit that bifurcates, or None for an equilibrium."""
        return None if self._solution.is_equilibrium else self._solution.period

    @property
    def solution(self) -> Equilibrium | Orbit:
        """What bifurcates, with its eigenvalues or multipliers."""
        neutral = self.kind in ("fold", "pitchfork", "transcritical") and self.invader is None
        if neutral and not self._solution.is_equilibrium:
            return orbit_of(self._solution, neutral=True)
        return described(self._solution)

    @property
    def remark(self) -> str:
        if (coefficient := self.lyapunov_coefficient) is not None:
            name = {-1: "supercritical", 1: "subcritical"}.get(np.sign(coefficient), "degenerate")
            return f"{name}, first Lyapunov coefficient {coefficient:.6g}"
        return f"invasion by {self.invader}" if self.invader else ""

    def _facts(self) -> tuple[str, dict[str, str]]:
        return f"Bifurcation of {self._place()}: {self.kind}", {
            self.param: f"{self.value:.10g}",
            "state ": self._by_state(self.state),
            "period ": "" if self.period is None else f"{self.period:.10g}",
            "frequency ": "" if self.frequency is None else f"{self.frequency:.10g}",
            "remark ": self.remark,
        }
