"""`permanence`: whether every species recovers from any disturbance, by invasion rates.

An invariant set on a face leads to another if the species that differ could invade and be lost
that way. Within each group that can lead round to itself, some weighted sum of the logarithms of
the densities must grow at every member.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from jaxweb.arrays import Floats
from jaxweb.bifurcations.arguments import Box, Setting, setting_of
from jaxweb.bifurcations.criteria import criteria
from jaxweb.bifurcations.equilibria.multiplicity import Root
from jaxweb.bifurcations.equilibrium_search import search
from jaxweb.bifurcations.orbits import settled_cycle
from jaxweb.bifurcations.results import Equilibrium, Orbit, assignments, equilibrium_of, orbit_of
from jaxweb.errors import ConvergenceError, InputError
from jaxweb.jax_setup import standard_jax
from jaxweb.models.loading import ModelLike
from jaxweb.notices import signs_of_life
from jaxweb.scans.attractors import settle
from jaxweb.scans.inputs.parameters import ParamsLike
from jaxweb.solutions.solution import Solution
from jaxweb.solutions.spectra import spectrum
from jaxweb.stepping.coordinates.flow import to_position
from jaxweb.tables import Columns, Readable
from jaxweb.verdicts.regimes import Regime

Resident = Equilibrium | Orbit


@dataclass(frozen=True, eq=False, repr=False)
class Permanence(Readable):
    """`permanent` is True, False, or None where the `residents` on the faces do not decide it."""

    permanent: bool | None
    reason: str
    residents: list[Resident]

    def _facts(self) -> tuple[str, dict[str, str]]:
        verdict = {True: "Permanent", False: "Not permanent", None: "Undecided"}[self.permanent]
        return f"{verdict}: {self.reason}", {}

    def _columns(self) -> Columns:
        return {
            "resident": [_name(resident) for resident in self.residents],
            "invasion rates": [assignments(r.invasion_rates) for r in self.residents],
        }


def _name(resident: Resident) -> str:
    present = [s for s in resident.model.positive if s not in resident.absent]
    what = f"cycle (period {resident.period:.6g})" if isinstance(resident, Orbit) else "equilibrium"
    return f"{what} of {', '.join(present) or 'no species'}"


@standard_jax()
@signs_of_life("permanence")
def permanence(
    model: ModelLike, *, params: ParamsLike | None = None, box: Box | None = None
) -> Permanence:
    """Whether all `positive` states persist together, from every start at which all are present.

    It takes the equilibria on the faces, where some species are absent, and the cycles that runs
    on each face settle on. It assumes that runs stay bounded, and that no other invariant set on a
    face is worse.

    Parameters
    ----------
    model
        A model, a catalogue name or a file.
    params
        Overrides of the model's defaults, as for `scan`.
    box
        Limits the search, as for `equilibria`.

    Returns
    -------
    Permanence
        The answer, its reason, and the invasion rates at each of those sets.

    Examples
    --------
    >>> @jw.model(states={"a": 0.1, "b": 0.1}, params={"overlap": 0.5}, positive=True)
    ... def rivals(t, y, p):
    ...     return y * (1 - y - p.overlap * y[::-1])
    >>> jw.permanence(rivals).permanent
    True
    """
    setting = setting_of(model, params, None, troughs=True)
    for fed in setting.system.fed:
        raise InputError(
            f"The state '{list(setting.system.model.states)[fed]}' has an inflow, so it has no "
            "invasion rate of its own. For permanence, leave it out of `positive`."
        )
    if not setting.system.positive.any():
        raise InputError("Permanence is about populations. Declare the model's `positive` states.")
    steady = [e for e in search(setting, box) if e.absent or e.samples is not None]
    residents: list[Resident] = [r for e in steady for r in _members(e) if r.absent]
    cycles, doubts = _attractors(setting, residents)
    residents += cycles
    rates = np.zeros((len(residents), setting.system.size))
    for row, resident in zip(rates, residents, strict=True):
        solution = resident._solution
        stability = spectrum(solution)
        growth = stability.leading_invasion
        signed = np.abs(growth) > criteria.neutral * stability.noise
        row[~solution.present] = np.where(signed, growth, 0) / solution.period
    absent = np.array([~resident._solution.present for resident in residents]).reshape(rates.shape)
    return Permanence(*_verdict(residents, rates, absent, doubts), residents)


def _members(equilibrium: Equilibrium) -> list[Equilibrium]:
    """Invasion rates vary along a line of equilibria, so several points stand for it."""
    if equilibrium.samples is None:
        return [equilibrium]
    system, constants = equilibrium._solution.system, equilibrium._solution.constants
    chosen = equilibrium.samples[np.linspace(0, len(equilibrium.samples) - 1, 7).astype(int)]
    return [
        equilibrium_of(
            Solution.of(system, to_position(system.positive, x), constants), Root(x, None, 0)
        )
        for x in chosen
    ]


def _attractors(setting: Setting, steady: list[Resident]) -> tuple[list[Orbit], list[str]]:
    """The cycles reached on each face from the default start and from beside each equilibrium."""
    system, random = setting.system, np.random.default_rng(0)
    default = to_position(system.positive, system.typical)
    starts = []
    for resident in steady:
        solution = resident._solution
        if solution.present.sum() > (0 if system.discrete else 1):
            nudge = 0.02 * solution.sizes * random.normal(size=len(solution.sizes))
            starts += [solution.with_absent(solution.path + nudge)[0]]
            starts += [np.where(solution.present, default, -np.inf)]
    if not starts:
        return [], []
    positions = np.unique(starts, axis=0)
    fates = settle(setting.inputs, np.tile(setting.params, (len(positions), 1)), positions)
    cycles: list[Orbit] = []
    doubts = []
    for position, fate in zip(positions, fates, strict=True):
        if fate.status or fate.regime in (Regime.EQUILIBRIUM, Regime.HETEROCLINIC):
            continue
        with suppress(ConvergenceError):
            cycle = orbit_of(settled_cycle(system, setting.params, fate))
            if not any(np.allclose(cycle.mean, c.mean, 1e-6, 0) for c in cycles):
                cycles.append(cycle)
            continue
        names = ", ".join(np.array([*system.model.states])[~np.isneginf(position)])
        doubts.append(f"the run of {names} is {fate.regime.name.lower()}")
    return cycles, doubts


def _verdict(
    residents: list[Resident], rates: Floats, absent: np.ndarray, doubts: list[str]
) -> tuple[bool | None, str]:
    closed = [
        r
        for r, growth, out in zip(residents, rates, absent, strict=True)
        if (growth[out] < 0).all()
    ]
    for resident in sorted(closed, key=lambda r: not r.stable)[:1]:
        draws = "" if resident.stable else ", and though unstable it draws in some starts"
        return False, f"no species can invade the {_name(resident)}{draws}"
    gained, lost = absent[:, None] & ~absent, ~absent[:, None] & absent
    leads = ~(gained & (rates[:, None] < 0)).any(axis=2) & ~(lost & (rates > 0)).any(axis=2)
    count, groups = connected_components(leads, connection="strong")
    for group in (np.flatnonzero(groups == label) for label in range(count)):
        if _has_weights(rates[group]):
            continue
        names = "; ".join(dict.fromkeys(_name(residents[i]) for i in group))
        simple = len(group) > 2 and ((rates[group] > 0).sum(axis=1) == 1).all()
        if simple and _has_weights(-rates[group]):
            return False, f"a heteroclinic cycle attracts, through the {names}"
        return None, f"the invasion rates do not decide it at the {names}"
    if doubts:
        return None, f"{doubts[0]}, so its invasion rates are not known"
    return True, "every equilibrium and cycle found on a face repels the interior"


def _has_weights(rates: Floats) -> bool:
    """Whether some positive weights give every row a positive sum."""
    largest = np.abs(rates).max(axis=1, keepdims=True)
    scaled = rates / np.where(largest > 0, largest, 1)
    return bool(
        linprog(np.ones(rates.shape[1]), -scaled, -np.ones(len(rates)), bounds=(1, 1e9)).success
    )
