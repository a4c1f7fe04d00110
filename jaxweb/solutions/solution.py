"""An equilibrium or an orbit, as the numbers that Newton's method works on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Floats, Mask
from jaxweb.errors import ConvergenceError
from jaxweb.models.angles import wrapped
from jaxweb.solutions.loops.copies import inner_product
from jaxweb.solutions.mesh import POINT, Mesh, bounds
from jaxweb.solutions.system import System
from jaxweb.stepping.coordinates.flow import to_states

# The last scalars: a squared frequency, and the change of the period along each null vector.
FREQUENCY, DRIFTS = -3, (-2, -1)

_RESOLVED = 2.0  # the most e-folds or radians of the linearised flow in an interval
_AFFORDABLE = 500  # intervals that may go to fast decay alone


class Change(NamedTuple):
    profile: Floats
    scalars: Floats

    def times(self, factor: float) -> "Change":
        return Change(factor * self.profile, factor * self.scalars)


@dataclass(frozen=True, eq=False)
class Solution:
    """`profile` has the axes (time, copy, present state), and `scalars` begin with the constants.

    Copy 0 is the position. At a bifurcation, further copies hold its critical vectors. An orbit
    that connects equilibria has their positions after the constants.
    """

    system: System
    present: Mask
    mesh: Mesh
    profile: Floats
    scalars: Floats

    @classmethod
    def of(
        cls, system: System, positions: Floats, constants: Floats, mesh: Mesh = POINT
    ) -> "Solution":
        positions = np.atleast_2d(positions)
        present = ~np.isneginf(positions[0])
        for absent in (i for i in system.fed if not present[i]):
            raise ConvergenceError(
                f"The state '{list(system.model.states)[absent]}' has an inflow, and is absent "
                "here. For this solution, leave it out of `positive`."
            )
        scalars = np.append(constants, np.zeros(-FREQUENCY))
        return cls(system, present, mesh, positions[:, None, present], scalars)

    @property
    def steady(self) -> bool:
        return not self.mesh.intervals

    @property
    def is_equilibrium(self) -> bool:
        """A map's fixed point is held as a cycle of one iteration."""
        system = self.system
        return self.steady or (system.discrete and self.mesh.intervals == 1 and not system.timed)

    @property
    def has_phase(self) -> bool:
        """Whether a shift in time gives the same orbit, whose period is then an unknown."""
        return not (self.steady or self.system.forced or self.system.discrete)

    @property
    def constants(self) -> Floats:
        return self.scalars[: self.system.period_index + 1]

    @property
    def period(self) -> float:
        return self.system.period(self.constants)

    @property
    def forcing_periods(self) -> int:
        return round(np.exp(self.constants[-1]))

    @property
    def whole(self) -> bool:
        """Whether every state is present."""
        return self.profile.shape[2] == self.system.size

    def among_present(self, terms: Floats) -> Floats:
        """Without the rows and the columns of the absent states."""
        if self.whole:
            return terms
        kept = np.append(self.present, np.ones(terms.shape[2] - len(self.present), bool))
        return np.ascontiguousarray(terms[:, self.present][:, :, kept])

    @property
    def logarithmic(self) -> Mask:
        return self.system.positive[self.present]

    @property
    def path(self) -> Floats:
        return self.profile[:, 0]

    @cached_property
    def winding(self) -> Floats:
        """What the path gains in a period: whole turns of its angles."""
        return self.whole_turns(self.path[-1] - self.path[0])

    def whole_turns(self, change: Floats) -> Floats:
        return change - wrapped(self.system.model.periods[self.present], change)

    def with_absent(self, path: Floats) -> Floats:
        positions = np.full((len(path), self.system.size), -np.inf)
        positions[:, self.present] = path
        return positions

    @cached_property
    def positions(self) -> Floats:
        return self.path if self.whole else self.with_absent(self.path)

    @property
    def states(self) -> Floats:
        positive = self.system.positive
        dust = ~positive & (np.abs(self.positions) < 1e-25 * self.system.typical)  # Newton's, at 0
        return to_states(positive, np.where(dust, 0.0, self.positions))

    @cached_property
    def bounds(self) -> Floats:
        """The least and the greatest of the path, at the points of the mesh."""
        return bounds(self.path)

    @cached_property
    def sizes(self) -> Floats:
        """What counts as a change of order 1 in each present state."""
        reach = np.maximum(-self.bounds[0], self.bounds[1])
        reach *= self.system.model.periods[self.present] == 0
        largest = np.maximum(reach, self.system.typical[self.present])
        return np.where(self.logarithmic, 1.0, largest)

    @cached_property
    def lengths(self) -> list[float]:
        """Of each copy's vector, and 1 for the position."""
        lengths = [self.norm(self.profile[:, copy]) for copy in range(1, self.profile.shape[1])]
        return [1.0, *(length if length > 1e-100 else 1.0 for length in lengths)]

    @cached_property
    def scales(self) -> Floats:
        """The `sizes` of each copy."""
        return np.multiply.outer(self.lengths, self.sizes)

    @cached_property
    def flow(self) -> tuple[Floats, Floats]:
        """The field of every state, and the Jacobian of the present ones in units of `sizes`."""
        terms = self.system.terms(self.mesh.times, self.positions, self.constants)
        ratios = self.sizes / self.sizes[:, None]
        return terms[..., -1], self.among_present(terms)[..., :-1] * ratios

    @cached_property
    def local_rates(self) -> Floats:
        """The eigenvalues of that Jacobian at two stages of each interval, times its width."""
        if self.system.discrete:  # no mesh has anything to resolve
            return np.zeros((self.mesh.intervals, 1, 1))
        samples = np.nan_to_num(self.mesh.stages(self.flow[1])[:, 1::4])
        return np.linalg.eigvals(samples) * self.mesh.widths[:, None, None]

    @cached_property
    def demand(self) -> Floats:
        """Into how many parts each interval should be cut.

        At a bifurcation the critical vectors are resolved themselves, so fast decay need not be.
        """
        return self._least_demand if self.profile.shape[1] > 1 else self.floquet_demand

    @cached_property
    def _least_demand(self) -> Floats:
        if self.system.discrete:
            return np.ones(self.mesh.intervals)
        rates = self.local_rates
        growing = np.where(rates.real > -np.abs(rates.imag), np.abs(rates), 0).max(axis=(1, 2))
        return np.maximum(self.mesh.roughness(self.profile / self.scales), growing / _RESOLVED)

    @property
    def floquet_demand(self) -> Floats:
        needed = self._least_demand
        whole = np.maximum(needed, np.abs(self.local_rates).max(axis=(1, 2)) / _RESOLVED)
        return whole if whole.sum() < _AFFORDABLE + 4 * needed.sum() else needed

    def moved(self, change: Change) -> "Solution":
        profile, scalars = self.profile + change.profile, self.scalars + change.scalars
        return Solution(self.system, self.present, self.mesh, profile, scalars)

    def with_scalar(self, index: int, value: float) -> "Solution":
        scalars = self.scalars.copy()
        scalars[index] = value
        return replace(self, scalars=scalars)

    def with_vectors(self, *vectors: Floats) -> "Solution":
        """The position, with these as the other copies."""
        return replace(self, profile=np.stack([self.path, *vectors], axis=1))

    def on(self, mesh: Mesh) -> "Solution":
        return replace(self, mesh=mesh, profile=self.mesh.evaluate(self.profile, mesh.times))

    def repeated(self, turns: int) -> "Solution":
        gain = self.winding * (np.arange(self.profile.shape[1]) == 0)[:, None]
        laps = [self.profile[1:] + turn * gain for turn in range(turns)]
        profile = np.concatenate([self.profile[:1], *laps])
        longer = replace(self, mesh=self.mesh.repeated(turns), profile=profile)
        return longer.stretched(turns)

    def first_of(self, turns: int) -> "Solution":
        return self.part(0.0, 1 / turns)

    def part(self, begin: float, end: float) -> "Solution":
        mesh = self.mesh.part(begin, end)
        profile = self.mesh.evaluate(self.profile, begin + mesh.times * (end - begin))
        return replace(self, mesh=mesh, profile=profile).stretched(end - begin)

    def stretched(self, factor: float) -> "Solution":
        index = self.system.period_index
        return self.with_scalar(index, self.scalars[index] + np.log(factor))

    def at_rest(self, position: Floats) -> "Solution":
        """A guess of an equilibrium with the same parameters and present states."""
        constants = np.append(self.constants[:-1], 0.0)
        return Solution.of(self.system, self.with_absent(position[None]), constants)

    def averaged(self) -> "Solution":
        """The equilibrium that a tiny orbit surrounds, roughly."""
        return self.at_rest(self.mesh.mean(self.path))

    def shifted(self, values: Floats, fraction: float) -> Floats:
        """Periodic values on this mesh, that fraction of the period later."""
        return self.mesh.evaluate(values, (self.mesh.times + fraction) % 1)

    def norm(self, values: Floats) -> float:
        """The root mean square of a change in the path."""
        return float(np.sqrt(self.inner(values, values)))

    def inner(self, first: Floats, second: Floats) -> float:
        first, second = np.ascontiguousarray(first), np.ascontiguousarray(second)
        return inner_product(first, second, self.mesh.weights, self.sizes)
