"""The work that a search gives to its workers: one stage of it, in some cells.

A cell's result depends on that cell alone, so it is the same on any number of workers.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Floats, Mask, Rows
from jaxweb.engines.integrator import Report
from jaxweb.multistability import matching, shocks
from jaxweb.multistability.criteria import criteria
from jaxweb.multistability.delayed import DelayedDiscovery, DelayedShockSearch, Starts
from jaxweb.multistability.discovery import Discovery
from jaxweb.multistability.matching import Joining
from jaxweb.multistability.records import ESCAPED, UNRESOLVED, Records, Standing
from jaxweb.multistability.runs import Course, Progress, Runs, Tolerance
from jaxweb.multistability.seeds import Box, beside_equilibria
from jaxweb.scans.runs.batches import Runner
from jaxweb.stepping.coordinates.flow import to_position
from jaxweb.stepping.history.rows import NODES
from jaxweb.verdicts.regimes import Regime

_SCOUTS = 4  # starts that go ahead, so that the rest find the large basins' attractors known
_RAMP_STEPS, _RAMP_PACES = 8, (1.0, 1.37, 1.93)
_LIFETIME_RUNS = 8


class Stage(IntEnum):
    STARTS = 0
    SPREAD = 1  # from the attractors of neighbouring cells
    RAMP = 2  # the same, with the parameters changed gradually
    LIFETIME = 3  # of chaos
    SHOCKS = 4
    DONE = 5


class Seeds(NamedTuple):
    """Positions in `cells`, which came from cells with the parameters `origins`."""

    cells: Rows
    positions: Floats
    origins: Floats
    histories: list[Floats]  # of a model with delays

    def part(self, rows: Rows, cells: Rows) -> "Seeds":
        histories = [self.histories[row] for row in rows] if self.histories else []
        return Seeds(cells, self.positions[rows], self.origins[rows], histories)


class Findings(NamedTuple):
    """`reached` has a bit for each slot that a seed has led to."""

    records: Records
    reached: Rows


@dataclass(frozen=True, eq=False)
class Visit:
    """A `Task` in the cells with these `numbers` in the grid. A shock is measured in `scales`."""

    stage: Stage
    numbers: Rows
    records: Records
    seeds: Seeds
    box: Box
    scales: Floats

    def run(self, runner: Runner, report: Report) -> Findings:
        plan, records = runner.plan, self.records
        params, starts = plan.inputs.rows(plan.space.at(self.numbers), len(self.numbers))
        own, reached = to_position(plan.positive, starts), np.zeros(len(self.seeds.cells), np.intp)
        for alike, cells in runner.parted(params, own).items():
            runs = Runs(
                alike.plan, alike.integrator, params[cells], alike.threads, lambda: report(0)
            )
            discovery = Discovery(records.part(cells), runs, alike, self.box)
            # Only the whole runner gives a longer ring to a run that needs it.
            if plan.model.delays:
                discovery = DelayedDiscovery(discovery.records, runs, runner, self.box)
            if self.stage == Stage.STARTS:
                _from_starts(discovery, self.numbers[cells], own[cells])
            elif self.stage == Stage.LIFETIME:
                _test_lifetimes(discovery)
            elif self.stage == Stage.SHOCKS:
                search = DelayedShockSearch if plan.model.delays else shocks.ShockSearch
                shocks.find_shocks(discovery, self.scales, search)
            else:
                rows = np.flatnonzero(np.isin(self.seeds.cells, cells))
                places = np.argsort(cells)[np.searchsorted(np.sort(cells), self.seeds.cells[rows])]
                seeds = self.seeds.part(rows, places)
                reached[rows] = _from_neighbours(discovery, seeds, self.stage == Stage.RAMP)
            records.update(cells, discovery.records)
        return Findings(records, reached)


def _from_starts(discovery: Discovery, numbers: Rows, own: Floats) -> None:
    plan, box, cells = discovery.runs.plan, discovery.box, np.arange(len(numbers))
    if isinstance(discovery, DelayedDiscovery) and plan.model.history:
        discovery.followed(cells, Starts(own, Starts.constant(own).histories * np.nan))
    discovery.fates(cells, box.with_invaders(plan.model, own))
    _count_starts(discovery, cells)
    discovery.fates(*beside_equilibria(plan, box, numbers, discovery.runs.params))


def _count_starts(discovery: Discovery, cells: Rows) -> None:
    """Only these starts, which are spread over the box, count towards a share."""
    records, box, model = discovery.records, discovery.box, discovery.model
    starts = to_position(model.mask(model.positive), box.starts)
    starts = box.with_invaders(model, starts)
    records.attractors["starts"][cells], records.cells["escapes"][cells] = 0, 0
    for part in np.split(starts, [_SCOUTS]):
        each = cells.repeat(len(part))
        fates = discovery.fates(each, np.tile(part, (len(cells), 1)))
        np.add.at(records.attractors["starts"], (each[fates >= 0], fates[fates >= 0]), 1)
        np.add.at(records.cells["escapes"], each[fates == ESCAPED], 1)


def _from_neighbours(discovery: Discovery, seeds: Seeds, gradually: bool) -> Rows:
    """An attractor with a small basin may move out of it in one step of the grid, but not if the
    parameters change gradually.
    """
    model, box, runs = discovery.model, discovery.box, discovery.runs
    if isinstance(discovery, DelayedDiscovery):
        histories = np.reshape(seeds.histories, (-1, len(NODES), len(model.states)))
        starts, stages = Starts(seeds.positions, histories), _RAMP_STEPS if gradually else 1
        fates = discovery.from_neighbours(seeds.cells, starts, seeds.origins, stages)
        return np.where(fates >= 0, 1 << np.maximum(fates, 0), 0)
    paces = np.repeat(_RAMP_PACES if gradually else (1.0,), len(seeds.cells))
    rows = np.resize(np.arange(len(seeds.cells)), len(paces))
    cells, origins, position = seeds.cells[rows], seeds.origins[rows], seeds.positions[rows]
    for share in np.arange(1, _RAMP_STEPS * gradually) / _RAMP_STEPS:
        between = replace(runs, params=origins + share * (runs.params[cells] - origins))
        spans = paces * discovery.first_span / _RAMP_STEPS
        progress = between.run(np.arange(len(cells)), position, spans)
        position = discovery.counted(cells, progress).position
    fates = discovery.fates(cells, box.nudged(model, box.with_invaders(model, position)))
    reached = np.zeros(len(seeds.cells), np.intp)
    np.bitwise_or.at(reached, rows[fates >= 0], 1 << fates[fates >= 0])
    return reached


def _test_lifetimes(discovery: Discovery) -> None:
    """Chaos must hold runs for `max_time` in all. Beside a crisis the solver's error can throw a
    run off a true attractor, so one that leaves is tried again at the full tolerance.
    """
    fields = discovery.records.attractors
    untested = (fields["standing"] == Standing.FOUND) & (fields["regime"] == Regime.CHAOTIC)
    fields["standing"][untested], places = Standing.LASTING, np.argwhere(untested)
    if isinstance(discovery, DelayedDiscovery):
        places = places[discovery.transients(places, _LIFETIME_RUNS)]
        fields["standing"][*places.T] = Standing.TRANSIENT
        _count_starts(discovery, np.unique(places[:, 0]))
        return
    for tolerance in (Tolerance.ROUGH, Tolerance.TIGHT):
        cells, slots = places.repeat(_LIFETIME_RUNS, axis=0).T
        stayed, progress = _lifetime_runs(discovery, cells, slots, tolerance)
        places = places[~stayed.reshape(-1, _LIFETIME_RUNS).all(axis=1)]
    fields["standing"][*places.T] = Standing.TRANSIENT
    elsewhere = ~stayed & (progress.fate == UNRESOLVED)
    discovery.fates(cells[elsewhere], progress.position[elsewhere])
    _count_starts(discovery, np.unique(places[:, 0]))


def _lifetime_runs(
    discovery: Discovery, cells: Rows, slots: Rows, tolerance: Tolerance
) -> tuple[Mask, Progress]:
    """Lifetimes on a chaotic transient are spread exponentially, so several short runs test it as
    well as one long run does.
    """
    records, model, fields = discovery.records, discovery.model, discovery.records.attractors
    nudges = np.resize(np.linspace(0.01, 0.1, _LIFETIME_RUNS), len(cells))[:, None]
    starts = discovery.box.nudged(model, fields["position"][cells, slots], nudges)
    regular = records.present[cells] & (fields["spacing"][cells, :, 1] == 0)
    joining, course = (
        Joining(model, records, cells, regular),
        Course(criteria.returns, False, tolerance),
    )
    progress = discovery.runs.run(
        cells, starts, discovery.max_time / _LIFETIME_RUNS, joining, course
    )
    stayed = (discovery.counted(cells, progress).fate == UNRESOLVED) & (progress.total > 0)
    for run in np.flatnonzero(stayed):
        place = cells[run], slots[run]
        latest = progress.latest_returns(int(run))
        stayed[run] = matching.stays_chaotic(model, fields[place], records.returns[place], latest)
    return stayed, progress
