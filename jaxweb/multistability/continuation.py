"""The course of a search over a grid: which cells to visit next, and what their attractors lead to.

A *link* goes from an attractor to the neighbouring cell in one direction. It holds the slots there
that seeds from the attractor have reached. Two attractors that reach each other are one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxweb.arrays import Floats, Mask, Rows
from jaxweb.multistability.discovery import Seeds
from jaxweb.multistability.records import Records, Standing, Table, widened
from jaxweb.multistability.seeds import Box
from jaxweb.multistability.visits import Findings, Stage, Visit
from jaxweb.scans.plans.plan import Plan
from jaxweb.verdicts.regimes import Regime

LINK = np.dtype([("reached", "i8"), ("tries", "i1"), ("due", "?")])


@dataclass
class Continuation:
    """`links` are by (cell, slot, direction). The `due` cells have not had this `stage` yet."""

    plan: Plan
    box: Box
    scales: Floats | None  # of shocks, if any are wanted
    records: Records
    links: Table
    stage: Stage
    due: Mask

    @classmethod
    def begun(cls, plan: Plan, box: Box, scales: Floats | None) -> "Continuation":
        cells, links = (
            plan.space.size,
            np.zeros((plan.space.size, 1, 2 * len(plan.space.shape)), LINK),
        )
        records = Records.empty(cells, len(plan.model.states))
        return cls(plan, box, scales, records, links, Stage.STARTS, np.ones(cells, bool))

    @cached_property
    def neighbours(self) -> Rows:
        """By (cell, direction), or -1. Directions 2k and 2k + 1 go up and down axis k."""
        space = self.plan.space
        numbers = np.arange(space.size).reshape(space.shape)
        neighbours = np.full((space.size, 2 * len(space.shape)), -1)
        for axis, dimension in enumerate(space.dimensions):
            rising = np.moveaxis(numbers, axis, 0)[np.argsort(dimension.index, kind="stable")]
            neighbours[rising[:-1], 2 * axis] = rising[1:]
            neighbours[rising[1:], 2 * axis + 1] = rising[:-1]
        return neighbours

    def visits(self, size: int) -> Iterator[Visit]:
        """To the due cells, so many at a time."""
        plan, due = self.plan, np.flatnonzero(self.due)
        for numbers in (due[first : first + size] for first in range(0, len(due), size)):
            cells, sources, slots, _ = self._incoming(numbers)
            attractors = self.records.attractors[sources, slots]
            lost = plan.positive & ~attractors["survives"]
            origins = plan.inputs.rows(plan.space.at(sources), len(sources))[0]
            positions = np.where(lost, -np.inf, attractors["position"])
            histories = [*self.records.returns[sources, slots]] if plan.model.delays else []
            seeds = Seeds(cells, positions, origins, histories)
            scales = np.ones(0) if self.scales is None else self.scales
            yield Visit(self.stage, numbers, self.records.part(numbers), seeds, self.box, scales)

    def _incoming(self, numbers: Rows) -> tuple[Rows, ...]:
        """Of each due link to these cells: the cell's place among them, and the link's index."""
        sources = self.neighbours[numbers]
        back = np.arange(sources.shape[1]) ^ 1
        due = self.links["due"][sources, :, back] & (sources >= 0)[..., None]
        cells, directions, slots = np.nonzero(due)
        return cells, sources[cells, directions], slots, back[directions]

    def take_in(self, visit: Visit, findings: Findings) -> None:
        link = self._incoming(visit.numbers)[1:]
        self.links["reached"][link] |= findings.reached
        self.links["tries"][link] += 1
        self.links["due"][link], self.due[visit.numbers] = False, False
        self.records.update(visit.numbers, findings.records)
        self.links = widened(self.links, self.records.slots)

    def plan_next(self) -> None:
        """Attractors spread until nothing is new. Then chaos is tested where an attractor ends,
        since a long transient lies beside the crisis that ends it.
        """
        if self.stage == Stage.SHOCKS:
            self.stage = Stage.DONE
            return
        if self.stage == Stage.LIFETIME:
            self._forget_transients()
        fields, links, has_neighbour = self.records.attractors, self.links, self.neighbours >= 0
        live = self.records.present[..., None] & has_neighbour[:, None]
        loose_ends = live & (self.partners() == 0)
        for stage, due in ((Stage.SPREAD, live), (Stage.RAMP, loose_ends)):
            links["due"] = due & (links["tries"] == stage - Stage.SPREAD)
            if links["due"].any():
                self.stage, self.due[self.neighbours[links["due"].any(axis=1)]] = stage, True
                return
        untested = (fields["standing"] == Standing.FOUND) & (fields["regime"] == Regime.CHAOTIC)
        corners = has_neighbour.sum(axis=1) <= len(self.plan.space.shape)
        self.due = untested.any(axis=1) & (loose_ends.any(axis=(1, 2)) | corners)
        self.stage = Stage.LIFETIME
        if not self.due.any():
            self.stage = Stage.DONE if self.scales is None else Stage.SHOCKS
            self.due[:] = self.scales is not None

    def _forget_transients(self) -> None:
        """A link that led to one is tried anew."""
        transient = self.records.attractors["standing"] == Standing.TRANSIENT
        bits = (transient << np.arange(self.records.slots)).sum(axis=1)
        stale = (self.links["reached"] & bits[self.neighbours][:, None]) != 0
        self.links["reached"][stale], self.links["tries"][stale] = 0, 0

    def partners(self) -> Rows:
        """For each link, the bits of the slots that it reaches, and that reach back."""
        reached, present = self.links["reached"], self.records.present
        partners, own = np.zeros_like(reached), np.arange(self.records.slots)[:, None]
        back = np.arange(reached.shape[2]) ^ 1
        for slot in range(self.records.slots):
            returned = reached[self.neighbours, slot, back] * present[self.neighbours, slot]
            partners |= reached & (((returned[:, None] >> own) & 1) << slot)
        return partners * present[..., None]
