"""The search for the attractors of a delay equation, whose state is its whole history.

The present state cannot show that a run has joined an attractor, so every run gets a verdict, and
verdicts are compared. An attractor's `returns` are its history: its positions at the `NODES`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Floats, Mask, Rows, Values
from jaxweb.multistability import matching
from jaxweb.multistability.criteria import criteria
from jaxweb.multistability.discovery import (
    LIFETIME_RUNS,
    RAMP_STEPS,
    Discovery,
    Seeds,
    Transients,
    are_usable,
    first_fates,
)
from jaxweb.multistability.records import ESCAPED, UNRESOLVED, Standing
from jaxweb.multistability.shocks import ShockSearch
from jaxweb.scans.runs.batch_run import Points
from jaxweb.scans.runs.sweeps import history_path
from jaxweb.stepping.coordinates.flow import to_position, to_states
from jaxweb.stepping.history.rows import NODES
from jaxweb.verdicts.grouping import MAX_ATTRACTORS
from jaxweb.verdicts.regimes import Regime

_PHASES = 24  # of a cycle or of chaos, at which a shock may act


class Starts(NamedTuple):
    """`histories` are by (run, node, state). One of NaN stands for the model's own."""

    position: Floats
    histories: Floats

    @classmethod
    def constant(cls, position: Floats) -> "Starts":
        return cls(position, position[:, None].repeat(len(NODES), axis=1))

    @classmethod
    def after(cls, values: Values) -> "Starts":
        position = values["last_position"]
        return cls(position, values["last_history"].reshape(-1, len(NODES), position.shape[1]))

    def part(self, rows: Rows | Mask) -> "Starts":
        return Starts(self.position[rows], self.histories[rows])

    @np.errstate(invalid="ignore")
    def moved(self, position: Floats) -> "Starts":
        """With its whole history. A species that was absent has always been at its new level."""
        shift = (position - self.position)[:, None]
        return Starts(
            position, np.where(np.isfinite(shift), self.histories + shift, position[:, None])
        )


@dataclass(frozen=True, eq=False)
class DelayedDiscovery(Discovery):
    def from_starts(self, numbers: Rows, own: Floats) -> None:
        if self.model.history:
            unknown = Starts.constant(own).histories * np.nan
            self.followed(np.arange(len(numbers)), Starts(own, unknown))
        super().from_starts(numbers, own)

    def fates(self, cells: Rows, seeds: Floats) -> Rows:
        return self.followed(cells, Starts.constant(seeds))

    def followed(self, cells: Rows, starts: Starts) -> Rows:
        """A run that ends on a set that repels, or on a known transient, goes on."""
        fates, rows = np.full(len(cells), UNRESOLVED), np.arange(len(cells))
        going: Mask = ~np.asarray(np.isnan(starts.position).any(axis=1))
        for _ in range(1 + math.ceil(self.max_time / self.runs.plan.first_run)):
            if not len(rows := rows[going]):
                break
            values = self.judged(cells[rows], starts.part(going))
            fates[rows], ends = first_fates(values), Starts.after(values)
            going, candidates = values["unstable"].copy(), self.with_verdicts(values)
            for run in np.flatnonzero(are_usable(values)):
                cell, candidate = cells[rows[run]], candidates[run]
                candidate["position"] = ends.position[run]
                candidate["unit"] = self.units(candidate, ends.histories[run], values["peak"][run])
                slot = self._slot_for(cell, candidate, ends.histories[run])
                going[run] = slot >= 0 and not self.records.present[cell, slot]
                fates[rows[run]] = UNRESOLVED if going[run] else slot
            invaded = self.box.invaded(self.model, ends.position)
            lost = self.runs.plan.positive & ~values["survives"]
            starts = ends.moved(self.box.nudged(self.model, np.where(lost, invaded, ends.position)))
        return fates

    def judged(
        self, cells: Rows, starts: Starts, params: Floats | None = None, tally: str = "steps"
    ) -> Values:
        path = history_path(
            starts.histories.reshape(len(cells), -1), np.zeros_like(starts.position)
        )
        params = self.runs.params[cells] if params is None else params
        points = Points(params, starts.position, np.zeros(len(cells)), path)
        values = self.verdicts.run(points, lambda count: self.runs.pulse())
        np.add.at(self.records.cells[tally], cells, values["steps"])
        return values

    def is_same(self, known: np.void, new: np.void) -> bool:
        """An undecided run may still be some way from where it is going."""
        apart = np.fmax(*(abs(known[name] - new[name]) for name in ("state_min", "state_max")))
        width = np.fmax(*(each["state_max"] - each["state_min"] for each in (known, new)))
        sizes = np.fmax(width, self.box.sizes)
        if not (known["regime"] and new["regime"]):
            return not (apart > criteria.vague * sizes).any()
        other_survivors = self.runs.plan.positive & (known["survives"] != new["survives"])
        if known["regime"] != new["regime"] or other_survivors.any():
            return False
        allowed = np.fmax(criteria.same_range * width, criteria.same * sizes)
        near = not ((apart > allowed) & known["survives"]).any() and np.isfinite(apart).any()
        other_period = abs(known["period"] / new["period"] - 1) > criteria.joined
        return matching.agree(known, new, "landmark") or bool(near and not other_period)

    def _slot_for(self, cell: int, new: np.void, history: Floats) -> int:
        """That of a known attractor, or else a new one. A proof replaces an undecided run."""
        fields = self.records.attractors[cell]
        slots = np.flatnonzero(fields["standing"])
        slot = next((int(i) for i in slots if self.is_same(fields[i], new)), len(slots))
        if slot < len(slots):
            if fields["regime"][slot] or not new["regime"]:
                return slot
            new["starts"] = fields["starts"][slot]
        elif slot == MAX_ATTRACTORS or (
            not new["regime"] and (fields["regime"][slots] == 0).sum() >= criteria.most_undecided
        ):
            return UNRESOLVED
        self.records.widen(slot + 1)
        new["standing"], new["at_rest"] = Standing.FOUND, new["regime"] == Regime.EQUILIBRIUM
        self.records.attractors[cell, slot], self.records.returns[cell, slot] = new, history.copy()
        return slot

    def on_attractors(self, cells: Rows, slots: Rows) -> Starts:
        position = self.records.attractors["position"][cells, slots]
        histories = np.array([*self.records.returns[cells, slots]])
        return Starts(position, histories.reshape(-1, len(NODES), position.shape[1]))

    def stay(self, cells: Rows, slots: Rows, values: Values) -> Mask:
        """Whether these verdicts are those of the attractors in the slots."""
        pairs = zip(self.records.attractors[cells, slots], self.with_verdicts(values), strict=True)
        return np.array([self.is_same(*pair) for pair in pairs], bool) & (values["status"] == 0)

    def from_neighbours(self, seeds: Seeds, gradually: bool) -> Rows:
        histories = np.reshape(seeds.histories, (-1, len(NODES), len(self.model.states)))
        cells, origins, starts = seeds.cells, seeds.origins, Starts(seeds.positions, histories)
        position = self.box.with_invaders(self.model, starts.position)
        starts = starts.moved(self.box.nudged(self.model, position))
        for share in np.arange(1, RAMP_STEPS * gradually * bool(len(cells))) / RAMP_STEPS:
            params = origins + share * (self.runs.params[cells] - origins)
            starts = Starts.after(self.judged(cells, starts, params))
        fates = self.followed(cells, starts)
        return np.where(fates >= 0, 1 << np.maximum(fates, 0), 0)

    def transients(self, places: Rows) -> Transients:
        runs = LIFETIME_RUNS
        cells, slots = places.repeat(runs, axis=0).T
        starts, stayed = self.on_attractors(cells, slots), np.ones(len(cells), bool)
        nudges = np.resize(np.linspace(0.1, 1, runs), len(cells))[:, None]
        starts = starts.moved(self.box.nudged(self.model, starts.position, nudges))
        rounds = math.ceil(self.max_time / runs / self.runs.plan.first_run)
        for _ in range(rounds * bool(len(cells))):
            values = self.judged(cells, starts)
            unclear = (values["regime"] == Regime.UNDECIDED) & (values["status"] == 0)
            stayed &= self.stay(cells, slots, values) | unclear
            starts = Starts.after(values)
        ended = places[~stayed.reshape(-1, runs).all(axis=1)]
        return Transients(ended, cells[:0], starts.position[:0])


@dataclass
class DelayedShockSearch(ShockSearch):
    """A push moves the present state, and leaves its history as it was."""

    discovery: DelayedDiscovery

    def paths(self) -> tuple[Floats, Floats]:
        """The ends of runs that follow one another. Their numbers stand for their times."""
        ends = [self.discovery.on_attractors(self.cells, self.slots)]
        for _ in range(0 if self.attractors["at_rest"].all() else _PHASES - 1):
            values = self.discovery.judged(self.cells, ends[-1], tally="shock_steps")
            ends.append(Starts.after(values))
        position, histories = (np.stack(each, axis=1) for each in zip(*ends, strict=True))
        lost = (self.positive & ~self.attractors["survives"])[:, None]
        self.histories = np.where(lost[:, None], -np.inf, histories)
        numbers = np.broadcast_to(np.arange(len(ends)), position.shape[:2]).astype(float)
        return numbers, np.where(lost, 0.0, to_states(self.positive, position))

    def move_to_nearest(self, rows: Rows, targets: Floats) -> None:
        """Another point of the attractor has another history, so the push stays where it is."""

    def are_fatal(self, rows: Rows, targets: Floats, origin: Floats, times: Floats) -> Mask:
        if not len(rows):
            return np.zeros(0, bool)
        discovery, cells = self.discovery, self.cells[rows]
        starts = Starts(
            to_position(self.positive, targets), self.histories[rows, times.astype(int)]
        )
        values = discovery.judged(cells, starts, tally="shock_steps")
        fatal, proved = first_fates(values) == ESCAPED, are_usable(values) & (values["regime"] > 0)
        elsewhere = proved & ~discovery.stay(cells, self.slots[rows], values)
        for slot in range(discovery.records.slots):
            is_rival = discovery.records.present[cells, slot] & elsewhere
            fatal |= is_rival & discovery.stay(cells, np.full(len(cells), slot), values)
        return np.asarray(fatal)
