"""The work that a search gives to its workers: one stage of it, in some cells.

A cell's result depends on that cell alone, so it is the same on any number of workers.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Floats, Rows
from jaxweb.engines.integrator import Report
from jaxweb.multistability import shocks
from jaxweb.multistability.delayed import DelayedDiscovery, DelayedShockSearch
from jaxweb.multistability.discovery import Discovery, Seeds
from jaxweb.multistability.records import Records
from jaxweb.multistability.runs import Runs
from jaxweb.multistability.seeds import Box
from jaxweb.scans.runs.batches import Runner
from jaxweb.stepping.coordinates.flow import to_position


class Stage(IntEnum):
    STARTS = 0
    SPREAD = 1  # from the attractors of neighbouring cells
    RAMP = 2  # the same, with the parameters changed gradually
    LIFETIME = 3  # of chaos
    SHOCKS = 4
    DONE = 5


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
                discovery.from_starts(self.numbers[cells], own[cells])
            elif self.stage == Stage.LIFETIME:
                discovery.test_lifetimes()
            elif self.stage == Stage.SHOCKS:
                search = DelayedShockSearch if plan.model.delays else shocks.ShockSearch
                shocks.find_shocks(discovery, self.scales, search)
            else:
                rows = np.flatnonzero(np.isin(self.seeds.cells, cells))
                places = np.argsort(cells)[np.searchsorted(np.sort(cells), self.seeds.cells[rows])]
                seeds = self.seeds.part(rows, places)
                reached[rows] = discovery.from_neighbours(seeds, self.stage == Stage.RAMP)
            records.update(cells, discovery.records)
        return Findings(records, reached)
