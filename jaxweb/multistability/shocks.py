"""The smallest push that takes a run from an attractor out of its basin.

This is the minimal fatal shock of Halekotte and Feudel. A first generation of pushes goes far in
many directions. Each later one tries to better the smallest fatal push so far, by shortening it,
turning it, and moving it along the attractor. The size of those changes adapts as in an evolution
strategy. Every push that is kept has been seen to be fatal, so the result is an upper bound.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Floats, Mask, Rows
from jaxweb.models.angles import wrapped
from jaxweb.multistability.criteria import criteria
from jaxweb.multistability.discovery import Discovery
from jaxweb.multistability.matching import Joining
from jaxweb.multistability.records import ESCAPED
from jaxweb.multistability.runs import Course, Tolerance
from jaxweb.stepping.coordinates.flow import to_position, to_states
from jaxweb.verdicts.regimes import Regime

_PATH = 512  # points along an attractor
_PATH_BYTES = 32e6
_RAYS, _FIRST_LENGTHS = 12, (1, 0.3, 0.1, 0.03)  # in the box's diagonal
_SHORTENINGS = (0.7, 1.4, 2.8)
_FINEST_TURN, _GENERATIONS = 2e-3, 80  # a turn by θ changes the shortest push by θ²/2
_RAREST = 1e-12  # of its density, to which a push can bring a population
_PATIENCE = 2  # first runs, after which a pushed run that has joined nothing is not called fatal


class Pushes(NamedTuple):
    """By (attractor, trial): the point of the path at which each acts, and the push in scales."""

    base: Rows
    vector: Floats


def find_shocks(discovery: Discovery, scales: Floats, search: type["ShockSearch"]) -> None:
    """An attractor that is alone, and from whose box no start escapes, has none."""
    records = discovery.records
    fields, present = records.attractors, records.present
    has_rival = (present.sum(axis=1) > 1) | (records.cells["escapes"] > 0)
    fields["shock"] = np.where(has_rival[:, None], np.nan, np.inf)
    fields["shock_direction"] = fields["shock_state"] = np.nan
    known = ~np.isin(fields["regime"], (Regime.UNDECIDED, Regime.HETEROCLINIC))
    places = np.argwhere(present & known & has_rival[:, None])
    pieces = int(len(places) * _PATH * 8 * (len(scales) + 1) / _PATH_BYTES) + 1
    for part in np.array_split(places, pieces):
        if len(part):
            search(discovery, scales, *part.T).run()


@dataclass
class ShockSearch:
    discovery: Discovery
    scales: Floats
    cells: Rows
    slots: Rows

    def __post_init__(self) -> None:
        self.model, count = self.discovery.model, len(self.cells)
        self.positive = self.model.mask(self.model.positive)
        self.attractors = self.discovery.records.attractors[self.cells, self.slots]
        self.times, self.path = self.paths()
        self.base, self.vector = (
            np.zeros(count, np.intp),
            np.full((count, len(self.scales)), np.inf),
        )

    def run(self) -> None:
        everyone, turn = np.arange(len(self.cells)), np.ones(len(self.cells))
        self._try(everyone, self._far_pushes())
        for generation in range(_GENERATIONS):
            if not len(
                rows := np.flatnonzero((turn > _FINEST_TURN) & np.isfinite(self.vector[:, 0]))
            ):
                break
            pushes, turns = self._changed_pushes(rows, turn[rows], generation)
            best = self._try(rows, pushes)
            better = turns[np.arange(len(rows)), best]
            turn[rows] = np.where(best >= 0, np.minimum(better, 1.0), turn[rows] / 2)
        fields, place = self.discovery.records.attractors, (self.cells, self.slots)
        fields["shock"][place] = size = np.linalg.norm(self.vector, axis=1)
        found = np.isfinite(size)
        place, states = (self.cells[found], self.slots[found]), self.path[everyone, self.base]
        fields["shock_direction"][place] = self.vector[found] * self.scales / size[found, None]
        fields["shock_state"][place] = wrapped(self.model.periods, states[found])

    def paths(self) -> tuple[Floats, Floats]:
        """Times and states along each attractor, with its lost species at 0."""
        runs, attractors = self.discovery.runs, self.attractors
        periods = runs.forcing_periods[self.cells]
        turn = np.where(attractors["at_rest"], periods, attractors["period"])
        span = np.where(turn > 0, turn, ~attractors["at_rest"] * runs.plan.duration)
        course = Course(_PATH, every_step=True, tolerance=Tolerance.TIGHT)
        step = np.where(turn > 0, turn / (_PATH / 2), np.inf)
        progress = runs.run(self.cells, attractors["position"], span, None, course, max_step=step)
        self._count(self.cells, progress.steps)
        log, still = progress.log, progress.total == 0
        log[still, 0] = np.column_stack([runs.clock[self.cells], attractors["position"]])[still]
        filled = np.clip(progress.total, 1, _PATH)[:, None]
        rows = (np.arange(_PATH) * filled / _PATH).astype(int)[:, : 1 if still.all() else _PATH]
        log = log[np.arange(len(log))[:, None], rows]
        lost = (self.positive & ~attractors["survives"])[:, None]
        times = log[..., 0] * (not runs.plan.autonomous)
        return times, np.where(lost, 0.0, to_states(self.positive, log[..., 1:]))

    def _far_pushes(self) -> Pushes:
        """Along each state and in random directions, to the other attractors and to some starts."""
        box, records, (count, size) = self.discovery.box, self.discovery.records, self.vector.shape
        random = np.random.default_rng(0)
        rays = np.vstack([np.eye(size), _unit(random.normal(size=(_RAYS // 2 * (size > 1), size)))])
        diagonal = np.linalg.norm((box.high - box.low) / self.scales)
        rays = np.vstack([sign * x * diagonal * rays for x in _FIRST_LENGTHS for sign in (1, -1)])
        rivals = to_states(self.positive, records.attractors["position"][self.cells])
        rivals = np.where(records.present[self.cells][..., None], rivals, np.nan)
        starts = np.broadcast_to(box.starts[:32], (count, *box.starts[:32].shape))
        targets = np.concatenate([starts, rivals], axis=1)
        base = random.integers(self.path.shape[1], size=len(rays)) + np.zeros((count, 1), np.intp)
        towards = wrapped(self.model.periods, targets - self.path[:, :1]) / self.scales
        return Pushes(
            np.hstack([base, np.zeros(targets.shape[:2], np.intp)]),
            np.concatenate([np.broadcast_to(rays, (count, *rays.shape)), towards], axis=1),
        )

    def _changed_pushes(self, rows: Rows, turn: Floats, generation: int) -> tuple[Pushes, Floats]:
        """Each is shorter than the best by what its turn could gain. Two are wholly new."""
        random, (points, size) = np.random.default_rng(generation + 1), self.path.shape[1:]
        pairs = min(size + 1, 12) if size > 1 or points > 1 else 0
        sideways, along = random.normal(size=(pairs, size)), random.normal(size=pairs)
        paces = 2 ** random.uniform(-1, 1.5, pairs)
        straight = np.zeros((len(_SHORTENINGS), size))
        sideways = np.vstack([straight, sideways, -sideways]) / np.sqrt(size)
        along = np.concatenate([straight[:, 0], along, -along]) * (generation % 2)
        turns = turn[:, None] * np.concatenate([_SHORTENINGS, paces, paces])
        length = np.linalg.norm(self.vector[rows], axis=1)[:, None]
        direction = _unit(_unit(self.vector[rows])[:, None] + turns[..., None] * sideways)
        base = self.base[rows, None] + np.rint(turns * along * points / 8).astype(np.intp)
        fresh = np.broadcast_to(_unit(random.normal(size=(2, size))), (len(rows), 2, size))
        direction, turns = np.concatenate([direction, fresh], 1), np.pad(turns, ((0, 0), (0, 2)))
        base = np.hstack([base, np.tile(random.integers(points, size=2), (len(rows), 1))])
        turns[:, -2:] = 0.3
        shorter = length * (1 - np.minimum(turns**2 / 4, 0.5))
        return Pushes(base % points, direction * shorter[..., None]), turns

    def _try(self, rows: Rows, pushes: Pushes) -> Rows:
        """Keeps each attractor's shortest fatal push if it is a new best, and gives its number."""
        origin = self.path[rows[:, None], pushes.base]
        targets = origin + pushes.vector * self.scales
        floor = np.where(origin > 0, _RAREST * origin, criteria.trace * self.discovery.box.sizes)
        targets = np.where(self.positive, np.maximum(targets, floor), targets)
        vectors = (targets - origin) / self.scales
        lengths = np.linalg.norm(vectors, axis=2)
        tried = lengths < np.linalg.norm(self.vector[rows], axis=1)[:, None]
        owners, times = (
            np.broadcast_to(rows[:, None], tried.shape),
            self.times[rows[:, None], pushes.base],
        )
        fatal = np.zeros_like(tried)
        fatal[tried] = self.are_fatal(owners[tried], targets[tried], origin[tried], times[tried])
        best = np.where(fatal, lengths, np.inf).argmin(axis=1)
        found = np.flatnonzero(fatal.any(axis=1))
        self.base[rows[found]] = pushes.base[found, best[found]]
        self.vector[rows[found]] = vectors[found, best[found]]
        if self.discovery.runs.plan.autonomous:
            self.move_to_nearest(rows[found], targets[found, best[found]])
        return np.where(fatal.any(axis=1), best, -1)

    def move_to_nearest(self, rows: Rows, targets: Floats) -> None:
        vectors = wrapped(self.model.periods, targets[:, None] - self.path[rows]) / self.scales
        self.base[rows] = np.linalg.norm(vectors, axis=2).argmin(axis=1)
        self.vector[rows] = vectors[np.arange(len(rows)), self.base[rows]]

    def are_fatal(self, rows: Rows, targets: Floats, origin: Floats, times: Floats) -> Mask:
        """A run has come back only once it is much nearer than the push took it."""
        records, runs, cells = self.discovery.records, self.discovery.runs, self.cells[rows]
        position, attractors = to_position(self.positive, targets), self.attractors[rows]
        in_logs = self.positive & attractors["survives"]
        moved = np.where(in_logs, position - to_position(in_logs, origin), targets - origin)
        reach = criteria.separation * np.abs(moved / attractors["unit"]).max(axis=1, initial=0)
        joining = Joining(self.model, records, cells, records.present[cells], reach)
        span, course = _PATIENCE * runs.plan.first_run, Course(tolerance=Tolerance.LOOSE)
        progress = runs.run(cells, position, span, joining, course, clock=times)
        self._count(cells, progress.steps)
        fate = progress.fate
        return np.asarray((fate == ESCAPED) | ((fate >= 0) & (fate != self.slots[rows])))

    def _count(self, cells: Rows, steps: Floats) -> None:
        np.add.at(self.discovery.records.cells["shock_steps"], cells, steps.astype(int))


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
