"""Batches of runs to given times, with forward sensitivities beside the state.

Once a `Runs` is made, it starts no computation in XLA, so JAX can call it back without deadlock.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxweb_kernels as kernels
from jaxweb.arrays import Floats, Mask
from jaxweb.engines import Integrator, Job, Workload, available_threads, integrator_for
from jaxweb.engines.integrator import take
from jaxweb.engines.sampling import Sampled, sampled
from jaxweb.models import Model
from jaxweb.models.probing import probe_of
from jaxweb.models.structure import ModelStructure
from jaxweb.scans.inputs.histories import LARGER, fits, ring_for
from jaxweb.scans.inputs.parameters import declared_periods
from jaxweb.scans.inputs.scales import first_sizes
from jaxweb.scans.inputs.tolerances import Tolerances
from jaxweb.stepping.coordinates.flow import LN2, to_states
from jaxweb.stepping.sampler import Sample, Sampler
from jaxweb.stepping.state import Scales, Settings, State, changed
from jaxweb.stepping.status import Status
from jaxweb.stepping.tangents import Tangents

_MOST_DIRECTIONS, _MOST_ENTRIES = 6, 160  # in one lane; more would only take longer to compile
_BATCH_NUMBERS = 2**22
_UNDERFLOW = 1e-280  # so much reaches an absent species, as the step's powers of 2 have a floor


class Starts(NamedTuple):
    """Rows of parameters, with the position and the time that each run starts from."""

    params: Floats
    position: Floats
    clock: Floats
    paths: Floats | None = None  # the `PathSettings` of runs with noise


class Directions(NamedTuple):
    """By (point, direction): changes of the varied parameters, and of the position.

    Along an absent species, a change of the position stands for one of the density itself.
    """

    params: Floats
    position: Floats


class Solution(NamedTuple):
    """By (point, time). `changes` of the position are by (point, time, direction, state).

    `error` estimates the solver's relative error so far, which grows without bound in chaos.
    """

    position: Floats
    rates: Floats
    changes: Floats
    error: Floats


@dataclass(frozen=True, eq=False)
class Runs:
    """Derivatives are taken by the `varied` parameters. A backward run's times are negated."""

    model: Model
    fingerprint: str
    structure: ModelStructure
    tolerances: Tolerances
    varied: tuple[int, ...] = ()
    engine: str = "auto"
    solver: Any = None
    backward: bool = False
    threads: int | None = None
    history_rows: int = 0

    @cached_property
    def positive(self) -> Mask:
        return self.model.mask(self.model.positive)

    def job(self, directions: int = 0) -> Job:
        """For a lane with its share of so many directions."""
        job = Job(self.model, self.fingerprint, 0, (Sampler(),), self.backward)
        job = replace(job, structure=self.structure, history_rows=self.history_rows)
        if not directions:
            return job
        most = min(max(_MOST_ENTRIES // len(self.positive), 1), _MOST_DIRECTIONS)
        lanes = -(-directions // most)
        return replace(job, sensitivities=1 - (-directions // lanes), varied=self.varied)

    @cached_property
    def _integrators(self) -> dict[tuple[Job, int], Integrator]:
        return {}

    def integrator(self, job: Job, points: int = 1, time: float = 0.0) -> Integrator:
        """The engine is chosen anew for each power of 16 in the number of points."""
        key = job, points.bit_length() // 4
        if key not in self._integrators:
            work = Workload(points, time, time, self.threads or available_threads())
            self._integrators[key] = integrator_for(job, self.engine, self.solver, work)
        return self._integrators[key]

    def states(self, position: Floats) -> Floats:
        return to_states(self.positive, position)

    def per_position(self, position: Floats) -> Floats:
        """The change in each state for a change of 1 in its position."""
        return np.where(self.positive & (position != -np.inf), self.states(position), 1.0)

    @np.errstate(all="ignore")
    def solve(
        self, starts: Starts, times: Floats, directions: Directions | None = None
    ) -> Solution:
        """Each point has its row of times. All is NaN from where its run fails."""
        count = directions.position.shape[1] if directions else 0
        if directions and self.model.delays:
            return self._by_differences(starts, times, directions)
        parts = []
        for rows in self.batches(times, count):
            batch = take(starts, rows), times[rows]
            parts.append(
                self._along(*batch, take(directions, rows)) if directions else self._plain(*batch)
            )
        return (
            parts[0]
            if len(parts) == 1
            else Solution(*map(np.concatenate, zip(*parts, strict=True)))
        )

    def batches(self, times: Floats, directions: int = 0) -> Iterator[slice]:
        each = (times.shape[1] + 4) * len(self.positive) * (3 + 3 * directions)
        each += self.history_rows * ring_for(self.model, 0, 0).width // 4
        size = max(_BATCH_NUMBERS // (each + len(self.model.params) * (1 + directions)), 1)
        return (slice(first, first + size) for first in range(0, len(times), size))

    def _plain(self, starts: Starts, times: Floats) -> Solution:
        samples = self.sampled(self.job(), starts, times).samples
        none = np.zeros((*times.shape, 0, len(self.positive)))
        return Solution(samples.position, samples.rates, none, np.zeros(times.shape))

    def _along(self, starts: Starts, times: Floats, directions: Directions) -> Solution:
        """A lane takes a few directions, so a point with many has several lanes."""
        (points, count, size), sizes = directions.position.shape, self.sizes(starts, times)
        job, lengths = self.job(count), self.lengths(starts, directions, sizes)
        each = job.sensitivities - 1
        lanes = -(-count // each)

        def by_lane(changes: Floats) -> Floats:
            changes = np.pad(changes / lengths[..., None], ((0, 0), (0, -count % each), (0, 0)))
            return changes.reshape(points * lanes, each, changes.shape[2])

        unit, point = Directions(*map(by_lane, directions)), np.arange(points).repeat(lanes)
        copies = take(starts, point), times[point]
        samples = self.sampled(job, *copies, unit, sizes=sizes[point]).samples
        changes = self.changes(samples)
        error = self._error(samples, changes[:, :, -1], copies[1])[::lanes]
        changes = changes[:, :, :-1].reshape(points, lanes, -1, each, size).swapaxes(1, 2)
        changes = changes.reshape(points, -1, lanes * each, size)[:, :, :count]
        position, rates = samples.position[::lanes], samples.rates[::lanes]
        # In long chaos the sensitivities overflow, where the run itself goes on.
        if len(failed := np.flatnonzero(np.isnan(position[:, :, 0]).any(axis=1))):
            plain = self._plain(take(starts, failed), times[failed])
            position[failed], rates[failed] = plain.position, plain.rates
        return Solution(position, rates, changes * lengths[:, None, :, None], error)

    def _by_differences(self, starts: Starts, times: Floats, directions: Directions) -> Solution:
        """The ring holds no sensitivities. A central difference keeps 2/3 of the run's digits."""
        lengths = self.lengths(starts, directions, self.sizes(starts, times))
        nudges = np.cbrt(self.tolerances.rtol) / 10 / lengths[..., None]
        sides, (points, count) = np.array([1.0, -1.0])[:, None, None, None], lengths.shape
        params = np.tile(starts.params[:, None], (2, 1, count, 1))
        params[..., self.varied] += sides * nudges * directions.params
        position = starts.position[:, None] + sides * nudges * directions.position
        point = np.tile(np.arange(points).repeat(count), 2)
        rows = params.reshape(len(point), -1), position.reshape(len(point), -1)
        moved = Starts(*rows, starts.clock[point])
        ahead, behind = self.solve(moved, times[point]).position.reshape(
            2, points, count, *times.shape[1:], -1
        )
        changes = np.where(ahead == -np.inf, 0.0, ahead - behind) / (2 * nudges[..., None])
        return self.solve(starts, times)._replace(changes=changes.swapaxes(1, 2))

    def lengths(self, starts: Starts, directions: Directions, sizes: Floats) -> Floats:
        """Each direction's largest relative change, by which its tolerance is scaled."""
        values = np.abs(starts.params[:, self.varied])
        scales = np.hstack([values, np.where(self.positive, 1.0, sizes)])
        relative = np.abs(np.concatenate(directions, 2)) / np.where(scales > 0, scales, 1)[:, None]
        lengths = relative.max(axis=2)
        return np.asarray(np.where(lengths > 0, lengths, 1.0))

    def sampled(
        self,
        job: Job,
        starts: Starts,
        times: Floats,
        directions: Directions | None = None,
        *,
        sizes: Floats | None = None,
        log_rows: Mapping[str, int] | None = None,
    ) -> Sampled:
        """The job's tangents begin as the `directions`, and any further ones as 0."""
        ends = np.fmax.reduce(times, axis=1)
        integrator = self.integrator(job, len(times), float(np.median(ends - starts.clock)))
        sizes = self.sizes(starts, times) if sizes is None else sizes
        scales = Scales._make([sizes, sizes, np.ones((len(sizes), len(self.structure.closed)))])
        periods = declared_periods(self.model, starts.params)
        settings = self.tolerances.settings(starts.params, periods, times[:, 0], ends, scales)
        if self.structure.noise:
            budget = self.tolerances.budget(ends, path=starts.paths)
            settings = changed(settings, path=starts.paths, budget=budget)
        state = integrator.stepper.start(starts.position, settings, starts.clock)
        if directions:
            state, settings = self._aimed(job, state, settings, directions)
        threads = self.threads or available_threads()
        result = sampled(integrator, state, settings, times, threads, log_rows)
        larger = replace(job, history_rows=LARGER * job.history_rows)
        full = np.flatnonzero(result.last.status == Status.HISTORY_FULL)
        for row in full if fits(ring_for(self.model, larger.history_rows, 0)) else ():
            one = np.array([row])
            again = self.sampled(larger, take(starts, one), times[one], sizes=sizes[one])
            for whole, part in zip(*map(jax.tree.leaves, (result[:2], again[:2])), strict=True):
                whole[one] = part
        return result

    def _aimed(
        self, job: Job, state: State, settings: Settings, directions: Directions
    ) -> tuple[State, Settings]:
        position, changes = np.asarray(state.position)[:, None], directions.position
        present = self.positive & (position > -np.inf)
        scale = np.where(present, np.rint(position / LN2), 0.0).repeat(job.vectors, axis=1)
        value = np.pad(changes, ((0, 0), (0, job.vectors - changes.shape[1]), (0, 0)))
        value *= np.where(present, np.exp(position - scale * LN2), 1.0)
        if job.exponents and self.positive.all():  # a tiny one could not be normalised
            scale -= scale.max(axis=2, keepdims=True)
        state = state._replace(tangents=Tangents._make([value, scale]))
        return state, changed(settings, directions=directions.params) if job.varied else settings

    def changes(self, samples: Sample) -> Floats:
        """Of the position, from the tangents."""
        if not self.positive.any():
            return samples.value
        position = np.where(self.positive & (samples.position > -np.inf), samples.position, 0.0)
        factor = np.exp(samples.scale * LN2 - position[..., None, :])
        changes = np.where(samples.value == 0, 0.0, samples.value * factor)
        return np.where(np.abs(changes) < _UNDERFLOW, 0.0, changes)

    def _error(self, samples: Sample, grown: Floats, times: Floats) -> Floats:
        """From the last sensitivity, and never less than at an earlier time."""
        sizes = np.maximum(np.abs(samples.position), 1.0)
        sizes[..., ~self.positive] = samples.peak + 1e-300
        error = self.tolerances.rtol * (np.abs(grown) / sizes).max(axis=2)
        order = np.argsort(times, axis=1)
        rising = np.fmax.accumulate(np.take_along_axis(error, order, axis=1), axis=1)
        so_far = np.take_along_axis(rising, np.argsort(order, axis=1), axis=1)
        return np.asarray(np.maximum(error, so_far))

    def sizes(self, starts: Starts, times: Floats) -> Floats:
        """As in a scan, a state that starts at 0 takes its size from those that drive it."""
        states = self.states(starts.position)
        sizes, plain = np.abs(states), ~self.positive
        if len(rows := np.flatnonzero((states[:, plain] == 0).any(axis=1))):
            spans = np.fmax.reduce(times[rows], axis=1)
            sizes[rows] = first_sizes(
                self._derivatives, starts.params[rows], states[rows], spans, plain
            )
        return np.where(self.model.periods > 0, self.model.periods / 2, sizes)

    def _derivatives(self, times: Floats, states: Floats, params: Floats) -> Floats:
        if self._pointwise is None:
            return probe_of(self.model, self.fingerprint).derivatives(times, states, params)
        return self._pointwise(np.column_stack([times, states, params]))

    @cached_property
    def _pointwise(self) -> kernels.Pointwise | None:
        model, size = self.model, len(self.positive)
        try:
            return kernels.Pointwise(
                lambda row: model(row[0], row[1 : 1 + size], model.named(row[1 + size :])),
                1 + size + len(model.params),
            )
        except kernels.Unsupported:  # then the runs are on the diffrax engine too
            return None
