"""Follows seeds until each has joined a known attractor, and gives the others a verdict."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Floats, Mask, Rows, Values
from jaxweb.models import Model
from jaxweb.multistability import matching
from jaxweb.multistability.criteria import criteria
from jaxweb.multistability.matching import Joining
from jaxweb.multistability.records import ESCAPED, UNRESOLVED, Records, Standing, Table
from jaxweb.multistability.runs import LEFT_FOR_GOOD, Course, Progress, Runs, Tolerance, Watcher
from jaxweb.multistability.seeds import Box, beside_equilibria
from jaxweb.scans.runs.batch_run import Points
from jaxweb.scans.runs.batches import AlikeRunner, Runner
from jaxweb.stepping.coordinates.flow import to_position
from jaxweb.stepping.status import Status
from jaxweb.verdicts.grouping import MAX_ATTRACTORS
from jaxweb.verdicts.regimes import Regime
from jaxweb.verdicts.undecided import UndecidedReason

RAMP_STEPS, LIFETIME_RUNS = 8, 8

_SCOUTS = 4  # starts that go ahead, so that the rest find the large basins' attractors known
_RAMP_PACES = (1.0, 1.37, 1.93)
_LONGER = 4  # times as long, after a verdict that has found nothing new
_GOING_NOWHERE = (UndecidedReason.DRIFTING, UndecidedReason.TIME_DEPENDENT)
_COPIED = ("regime", "period", "loops", "survives", "landmark", "landmark_error")
_COPIED += ("state_mean", "state_mean_error", "state_min", "state_max")  # type: ignore[assignment]


class Seeds(NamedTuple):
    """Positions in `cells`, which came from cells with the parameters `origins`."""

    cells: Rows
    positions: Floats
    origins: Floats
    histories: list[Floats]  # of a model with delays

    def part(self, rows: Rows, cells: Rows) -> "Seeds":
        histories = [self.histories[row] for row in rows] if self.histories else []
        return Seeds(cells, self.positions[rows], self.origins[rows], histories)


class Transients(NamedTuple):
    """The (cell, slot) places of chaos that has ended, and runs from it whose fate is open."""

    places: Rows
    cells: Rows
    positions: Floats


class Outcome(NamedTuple):
    fates: Rows
    are_new: Mask
    position: Floats  # where each run has come to


def first_fates(values: Values) -> Rows:
    """Of runs with verdicts, before any is matched with an attractor."""
    return np.where(np.isin(values["status"], LEFT_FOR_GOOD), ESCAPED, UNRESOLVED)


def are_usable(values: Values) -> Mask:
    """Whether each verdict may be that of an attractor."""
    leaves = values["unstable"] | np.isin(values["undecided_reason"], _GOING_NOWHERE)
    return np.asarray((values["status"] == Status.OK) & ~leaves)


@dataclass(frozen=True, eq=False)
class Discovery:
    """It adds to the `records` of some cells that share a kernel."""

    records: Records
    runs: Runs
    verdicts: AlikeRunner | Runner
    box: Box

    @property
    def model(self) -> Model:
        return self.runs.plan.model

    @property
    def first_span(self) -> float:
        """How long a seed has to join a known attractor, before one may get a verdict."""
        return max(self.runs.plan.transient, self.runs.plan.first_run / 5)

    @property
    def max_time(self) -> float:
        return max(self.runs.plan.max_time, self.runs.plan.first_run)

    def counted(self, cells: Rows, progress: Progress) -> Progress:
        np.add.at(self.records.cells["steps"], cells, progress.steps.astype(int))
        return progress

    def from_starts(self, numbers: Rows, own: Floats) -> None:
        plan, box, cells = self.runs.plan, self.box, np.arange(len(numbers))
        self.fates(cells, box.with_invaders(plan.model, own))
        self.count_starts(cells)
        self.fates(*beside_equilibria(plan, box, numbers, self.runs.params))

    def count_starts(self, cells: Rows) -> None:
        """Only these starts, which are spread over the box, count towards a share."""
        records, box, model = self.records, self.box, self.model
        starts = to_position(model.mask(model.positive), box.starts)
        starts = box.with_invaders(model, starts)
        records.attractors["starts"][cells], records.cells["escapes"][cells] = 0, 0
        for part in np.split(starts, [_SCOUTS]):
            each = cells.repeat(len(part))
            fates = self.fates(each, np.tile(part, (len(cells), 1)))
            np.add.at(records.attractors["starts"], (each[fates >= 0], fates[fates >= 0]), 1)
            np.add.at(records.cells["escapes"], each[fates == ESCAPED], 1)

    def from_neighbours(self, seeds: Seeds, gradually: bool) -> Rows:
        """An attractor with a small basin may move out of it in one step of the grid, but not if
        the parameters change gradually.
        """
        model, box, runs = self.model, self.box, self.runs
        paces = np.repeat(_RAMP_PACES if gradually else (1.0,), len(seeds.cells))
        rows = np.resize(np.arange(len(seeds.cells)), len(paces))
        cells, origins, position = seeds.cells[rows], seeds.origins[rows], seeds.positions[rows]
        for share in np.arange(1, RAMP_STEPS * gradually) / RAMP_STEPS:
            between = replace(runs, params=origins + share * (runs.params[cells] - origins))
            spans = paces * self.first_span / RAMP_STEPS
            progress = between.run(np.arange(len(cells)), position, spans)
            position = self.counted(cells, progress).position
        fates = self.fates(cells, box.nudged(model, box.with_invaders(model, position)))
        reached = np.zeros(len(seeds.cells), np.intp)
        np.bitwise_or.at(reached, rows[fates >= 0], 1 << fates[fates >= 0])
        return reached

    def test_lifetimes(self) -> None:
        """Chaos must hold runs for `max_time` in all."""
        fields = self.records.attractors
        untested = (fields["standing"] == Standing.FOUND) & (fields["regime"] == Regime.CHAOTIC)
        fields["standing"][untested], places = Standing.LASTING, np.argwhere(untested)
        transients = self.transients(places)
        fields["standing"][*transients.places.T] = Standing.TRANSIENT
        self.fates(transients.cells, transients.positions)
        self.count_starts(np.unique(transients.places[:, 0]))

    def transients(self, places: Rows) -> Transients:
        """Of the chaos in these (cell, slot) places. Beside a crisis the solver's error can throw
        a run off a true attractor, so one that leaves is tried again at the full tolerance.
        """
        for tolerance in (Tolerance.ROUGH, Tolerance.TIGHT):
            cells, slots = places.repeat(LIFETIME_RUNS, axis=0).T
            stayed, progress = self._lifetime_runs(cells, slots, tolerance)
            places = places[~stayed.reshape(-1, LIFETIME_RUNS).all(axis=1)]
        elsewhere = ~stayed & (progress.fate == UNRESOLVED)
        return Transients(places, cells[elsewhere], progress.position[elsewhere])

    def _lifetime_runs(
        self, cells: Rows, slots: Rows, tolerance: Tolerance
    ) -> tuple[Mask, Progress]:
        """Lifetimes on a chaotic transient are spread exponentially, so several short runs test
        it as well as one long run does.
        """
        records, model, fields = self.records, self.model, self.records.attractors
        nudges = np.resize(np.linspace(0.01, 0.1, LIFETIME_RUNS), len(cells))[:, None]
        starts = self.box.nudged(model, fields["position"][cells, slots], nudges)
        regular = records.present[cells] & (fields["spacing"][cells, :, 1] == 0)
        joining, course = (
            Joining(model, records, cells, regular),
            Course(criteria.returns, False, tolerance),
        )
        progress = self.runs.run(cells, starts, self.max_time / LIFETIME_RUNS, joining, course)
        stayed = (self.counted(cells, progress).fate == UNRESOLVED) & (progress.total > 0)
        for run in np.flatnonzero(stayed):
            place = cells[run], slots[run]
            latest = progress.latest_returns(int(run))
            stayed[run] = matching.stays_chaotic(
                model, fields[place], records.returns[place], latest
            )
        return stayed, progress

    def fates(self, cells: Rows, seeds: Floats) -> Rows:
        """In each round one seed of a cell gets a verdict, since the rest may then join it."""
        records, fates, position = self.records, np.full(len(cells), UNRESOLVED), seeds.copy()
        spans, ages = np.full(len(records.cells), self.first_span), np.zeros(len(records.cells))
        in_vain = np.zeros(len(records.cells), bool)
        waiting = np.flatnonzero(~np.isnan(seeds).any(axis=1))
        while len(waiting):
            present = records.present[cells[waiting]]
            known = records.attractors["standing"][cells[waiting], 0] != Standing.EMPTY
            rows, mine = waiting[known], cells[waiting[known]]
            joining = Joining(self.model, records, mine, present[known])
            progress = self.counted(mine, self.runs.run(mine, position[rows], spans[mine], joining))
            fates[rows], position[rows] = progress.fate, progress.position
            ages += spans
            is_full = (records.attractors["standing"] > 0).sum(axis=1) >= MAX_ATTRACTORS
            is_open = (fates[waiting] == UNRESOLVED) & ~np.isnan(position[waiting, 0])
            if not len(waiting := waiting[is_open & ~is_full[cells[waiting]]]):
                break

            is_last = (ages >= self.max_time) & in_vain
            judged = is_last[cells[waiting]]
            judged[np.unique(cells[waiting], return_index=True)[1]] = True
            rows, waiting = waiting[judged], waiting[~judged]
            fates[rows], are_new, position[rows] = self._identified(cells[rows], position[rows])
            fruitless = np.setdiff1d(cells[rows], cells[rows[are_new]])
            longer = np.clip(self.max_time - ages, self.first_span, _LONGER * spans)
            spans[fruitless], in_vain[fruitless] = longer[fruitless], True
            # A run on a transient goes on with the others, while there is time.
            again = (fates[rows] == UNRESOLVED) & ~np.isnan(position[rows, 0])
            waiting = np.union1d(waiting, rows[again & ~is_last[cells[rows]]])
        return fates

    def _identified(self, cells: Rows, position: Floats) -> Outcome:
        values = self._verdicts(cells, position)
        fates, usable = first_fates(values), are_usable(values)
        are_new, ends = np.zeros(len(cells), bool), np.full_like(position, np.nan)
        rows = np.flatnonzero(usable)
        candidates, returns = self._described(cells[rows], {n: x[rows] for n, x in values.items()})
        for row, candidate, own in zip(rows, candidates, returns, strict=True):
            if not np.isnan(candidate["position"]).any():
                fates[row], are_new[row] = self._admitted(cells[row], candidate, own)
                if candidate["regime"] == Regime.CHAOTIC:
                    ends[row] = candidate["position"]
        return Outcome(fates, are_new, ends)

    def _verdicts(self, cells: Rows, position: Floats) -> Values:
        """A run that stays on a set that repels is nudged, and tried once more."""

        def judged(cells: Rows, position: Floats, clock: Floats) -> Values:
            params = self.runs.params[cells]
            values = self.verdicts.run(
                Points(params, position, clock), lambda count: self.runs.pulse()
            )
            np.add.at(self.records.cells["steps"], cells, values["steps"])
            return values

        values = judged(cells, position, self.runs.clock[cells])
        if len(rows := np.flatnonzero(values["unstable"])):
            ends = self.box.invaded(self.model, values["last_position"][rows])
            again = judged(cells[rows], self.box.nudged(self.model, ends), values["end_time"][rows])
            for name, column in values.items():
                column[rows] = again[name]
        return values

    def with_verdicts(self, values: Values) -> Table:
        """Records of attractors, with what these verdicts tell of them."""
        found = np.zeros(len(values["regime"]), self.records.attractors.dtype)
        for name in _COPIED:
            found[name] = values[name]
        for name in ("lyapunov", "lyapunov_error"):
            found[name] = values[name][:, 0]
        return found

    def _described(self, cells: Rows, values: Values) -> tuple[Table, list[Floats]]:
        """The attractors of these verdicts, and their returns."""
        found = self.with_verdicts(values)
        regime, periods = values["regime"], self.runs.forcing_periods[cells]
        turns = np.nan_to_num(values["period"] / periods, nan=1.0)
        closed = (regime == Regime.PERIODIC) & (abs(turns - np.rint(turns)) < 1e-9)
        resting = (regime == Regime.EQUILIBRIUM) | (regime == Regime.HETEROCLINIC)
        spans = np.where(closed, 2.01 * values["period"], 4 * self.runs.plan.first_run)
        spans, returns = np.where(resting, 0.0, spans), [np.zeros(0)] * len(cells)
        position, clock = self._without_the_lost(cells, values)
        for rows, tight in ((np.flatnonzero(closed), True), (np.flatnonzero(~closed), False)):
            progress = self.sampled(
                cells[rows],
                position[rows],
                spans[rows],
                Course(criteria.returns, tolerance=Tolerance.TIGHT if tight else Tolerance.LOOSE),
                clock[rows],
            )
            found["position"][rows] = progress.position
            for run, row in enumerate(rows):
                returns[row] = progress.returns(run)
        for row, attractor in zip(np.arange(len(found)), found, strict=True):
            if regime[row] != Regime.HETEROCLINIC and not len(returns[row]):
                attractor["at_rest"], returns[row] = True, attractor["position"][None].copy()
            attractor["unit"] = self.units(attractor, returns[row], values["peak"][row])
            if not closed[row] or len(returns[row]) == criteria.returns:
                attractor["spacing"] = matching.spacing_of(self.model, attractor, returns[row])
        found["radius"] = np.where(regime == Regime.UNDECIDED, criteria.vague, criteria.joined)
        found["standing"] = Standing.FOUND
        return found, returns

    def _without_the_lost(self, cells: Rows, values: Values) -> tuple[Floats, Floats]:
        """Positions and clocks. A species that is dying slowly still moves the others."""
        position, clock = (
            values["last_position"],
            values["end_time"] * (not self.runs.plan.autonomous),
        )
        rare = np.log(criteria.trace * self.box.sizes)
        lingers = self.runs.plan.positive & ~values["survives"] & (position > rare)
        rows = np.flatnonzero(lingers.any(axis=1) & (values["regime"] != Regime.UNDECIDED))
        starts = np.where(lingers, rare, position)[rows]
        progress = self.runs.run(cells[rows], starts, self.first_span, clock=clock[rows])
        position[rows] = self.counted(cells[rows], progress).position
        clock[rows] = self.runs.clock[cells[rows]]
        return position, clock

    def sampled(
        self, cells: Rows, position: Floats, spans: Floats, course: Course, clock: Floats
    ) -> Progress:
        """Runs that end once their logs are full. A forced one knows how long that takes."""
        periods = self.runs.forcing_periods[cells]
        spans = np.fmin(spans, course.kept * periods)
        spans = np.where(
            (periods > 0) & (spans > 0) & (course.tolerance != Tolerance.TIGHT),
            course.kept * periods,
            spans,
        )
        watcher: Watcher | None = None
        if self.runs.plan.autonomous:
            watcher = lambda runs, progress: np.where(progress.total < course.kept, UNRESOLVED, 0)  # noqa: E731
        return self.counted(
            cells, self.runs.run(cells, position, spans, watcher, course, clock=clock)
        )

    def units(self, attractor: np.void, returns: Floats, peak: Floats) -> Floats:
        model, width = self.model, self.box.high - self.box.low
        share = criteria.least_unit if attractor["regime"] else 1.0
        size = np.fmax(abs(attractor["state_min"]), abs(attractor["state_max"]))
        size = np.minimum(np.fmax(size, share * peak), np.where(width > 0, width, np.inf))
        if attractor["regime"] == Regime.EQUILIBRIUM:  # it may be a multiple root
            size = np.fmax(size, attractor["landmark_error"] / criteria.joined)
        size = np.where(size > 0, size, self.box.sizes)
        depth = np.maximum(np.ptp(returns, axis=0), 1.0) if len(returns) else 1.0
        of_species = np.where(attractor["survives"], depth, self.box.sizes)
        units = np.where(model.mask(model.positive), of_species, size)
        return np.where(model.periods > 0, model.periods / (2 * np.pi), units)

    def _admitted(self, cell: int, new: np.void, returns: Floats) -> tuple[int, bool]:
        """The attractor's slot, and whether it is new."""
        records = self.records
        slots = np.flatnonzero(records.attractors["standing"][cell])
        for slot in map(int, slots):
            known = records.attractors[cell, slot]
            transient = known["standing"] == Standing.TRANSIENT
            if (transient or known["regime"] == Regime.CHAOTIC) and 0 < new[
                "regime"
            ] <= Regime.PERIODIC:
                continue  # a stable cycle may lie among the returns of chaos
            if matching.is_same(self.model, known, records.returns[cell, slot], new, returns):
                if known["regime"] or not new["regime"]:
                    return UNRESOLVED if transient else slot, False
                new["starts"] = known["starts"]
                break
        else:
            undecided = (records.attractors["regime"][cell, slots] == Regime.UNDECIDED).sum()
            too_many = not new["regime"] and undecided >= criteria.most_undecided
            if too_many or (slot := len(slots)) == MAX_ATTRACTORS:
                return UNRESOLVED, False
            records.widen(slot + 1)
        records.attractors[cell, slot], records.returns[cell, slot] = new, returns
        for other in np.setdiff1d(np.flatnonzero(records.present[cell]), slot):
            for one, two in ((slot, other), (other, slot)):
                attractor, both = records.attractors[cell, one], records.returns[cell, [one, two]]
                if len(both[0]) and len(both[1]):
                    apart = matching.gaps_to(self.model, attractor, *both).min()
                    attractor["radius"] = min(attractor["radius"], criteria.separation * apart)
        return slot, True
