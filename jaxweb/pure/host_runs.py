"""The host's side of `trajectory` and `lyapunov`: NumPy functions that JAX calls back.

Each takes `inputs` with any leading axes, so a `vmap` arrives as one batch. A row of inputs holds
the values that the caller gave, and then the times.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.engines.integrator import take
from jaxweb.models import Model
from jaxweb.pure.guards import TRUSTED
from jaxweb.pure.tangent_flow import first_tangent
from jaxweb.scans.derivatives.adjoint import Adjoint
from jaxweb.scans.derivatives.preparation import examined
from jaxweb.scans.derivatives.runs import Directions, Runs, Solution, Starts
from jaxweb.scans.inputs.tolerances import Tolerances
from jaxweb.stepping.coordinates.flow import to_position

_FOR_DIFFERENCES = 1e-12  # the tolerance of runs whose difference is taken


class Call(NamedTuple):
    """What stays the same from one call to the next.

    `sources` pairs each given parameter or state, counted in that order, with its input. `end` is
    about how long the runs are.
    """

    model: Model
    fingerprint: str
    sources: tuple[tuple[int, int], ...]
    given: int
    end: float
    tolerances: Tolerances
    engine: str
    solver: str | None

    def tightened(self) -> "Call":
        usual = self.tolerances
        rtol = min(usual.rtol, _FOR_DIFFERENCES)
        return self._replace(tolerances=replace(usual, rtol=rtol, max_steps=None))


@lru_cache(maxsize=64)
def host_runs(call: Call, chosen: tuple[int, ...] = ()) -> "HostRuns":
    """For derivatives by the `chosen` inputs."""
    model, count, wanted = call.model, len(call.model.params), set(chosen)
    varied = tuple(column for column, i in call.sources if column < count and i in wanted)
    unknown = [column for column, _ in call.sources if column < count]
    rows = np.array([[*model.params.values()]]), np.array([[*model.states.values()]])
    model, structure = examined(model, call.fingerprint, rows, call.end, varied, unknown)
    parts = call.fingerprint, structure, call.tolerances, varied, call.engine, call.solver
    return HostRuns(call, chosen, Runs(model, *parts))


@dataclass(frozen=True, eq=False)
class HostRuns:
    call: Call
    chosen: tuple[int, ...]
    runs: Runs

    def states(self, inputs: Floats) -> Floats:
        """By (time, state)."""
        return self.runs.states(self.runs.solve(*self._starts(inputs)).position)

    def jacobian(self, inputs: Floats) -> Floats:
        """By (time, column, state): the states, their velocity and their derivatives."""
        starts, times = self._starts(inputs)
        changes = np.broadcast_to(self._spread, (len(times), *self._spread.shape))
        directions = self._directions(starts, changes) if self.chosen else None
        solution = self.runs.solve(starts, times, directions)
        states = self.runs.states(solution.position)
        velocity = np.where(self.runs.positive, states, 1.0) * solution.rates
        parts = states[:, :, None], velocity[:, :, None], self._of_states(solution)
        return np.concatenate(parts, axis=2)

    def forward(self, inputs: Floats, changes: Floats) -> Floats:
        """The states' change for these changes of the chosen inputs."""
        starts, times = self._starts(inputs)
        directions = self._directions(starts, (changes @ self._spread)[:, None])
        return self._of_states(self.runs.solve(starts, times, directions))[:, :, 0]

    def backward(self, inputs: Floats, weights: Floats) -> Floats:
        """The transpose of `forward`."""
        (starts, times), runs = self._starts(inputs), self.runs
        solution = runs.solve(starts, times, self._adjoint.generic_direction(starts, times))
        gradient = np.full((len(times), self._spread.shape[1]), np.nan)
        if len(rows := np.flatnonzero((solution.error < TRUSTED).all(axis=1))):
            starts = take(starts, rows)
            weights = weights[rows] * runs.per_position(solution.position[rows])
            of_rows = self._adjoint.gradient(starts, times[rows], weights)
            of_rows[:, len(runs.varied) :] /= runs.per_position(starts.position)
            gradient[rows] = of_rows
        used = self._spread.any(axis=0)
        return gradient[:, used] @ self._spread[:, used].T

    def exponent(self, inputs: Floats) -> Floats:
        """Between the two times."""
        (starts, times), runs = self._starts(inputs), self.runs
        seeds = np.tile(first_tangent(len(runs.positive)), (len(times), 1, 1))
        job, growths = replace(runs.job(), exponents=1), []
        for rows in runs.batches(times, 1):
            given = take(starts, rows), times[rows]
            samples = runs.sampled(job, *given, Directions(seeds[rows, :, :0], seeds[rows])).samples
            growths.append(samples.growth[:, :, 0])
        first, last = np.concatenate(growths).T
        return np.where(last == -np.inf, last, (last - first) / (times[:, 1] - times[:, 0]))

    @cached_property
    def _adjoint(self) -> Adjoint:
        return Adjoint(self.runs)

    @cached_property
    def _spread(self) -> Floats:
        """By (chosen input, varied parameter and then state): 1 where the input sets it."""
        model, sources = self.call.model, dict(self.call.sources)
        columns = [*self.runs.varied, *(len(model.params) + np.arange(len(model.states)))]
        return 1.0 * (np.array(self.chosen)[:, None] == [sources.get(c, -1) for c in columns])

    def _starts(self, inputs: Floats) -> tuple[Starts, Floats]:
        model, given = self.call.model, self.call.given
        rows = np.tile([*model.params.values(), *model.states.values()], (len(inputs), 1))
        columns, sources = np.array(self.call.sources, int).reshape(-1, 2).T
        rows[:, columns] = inputs[:, sources]
        params, states = np.split(rows, [len(model.params)], axis=1)
        sound = (states[:, model.mask(model.positive)] >= 0).all(axis=1) & ~np.isnan(rows).any(
            axis=1
        )
        starts = Starts(params, to_position(self.runs.positive, states), np.zeros(len(rows)))
        return starts, np.where(sound[:, None], inputs[:, given:], np.nan)

    def _directions(self, starts: Starts, changes: Floats) -> Directions:
        of_params, of_states = np.split(changes, [len(self.runs.varied)], axis=2)
        return Directions(of_params, of_states / self.runs.per_position(starts.position)[:, None])

    def _of_states(self, solution: Solution) -> Floats:
        factor = self.runs.per_position(solution.position)
        factor[~(solution.error < TRUSTED)] = np.nan
        return solution.changes * factor[:, :, None]
