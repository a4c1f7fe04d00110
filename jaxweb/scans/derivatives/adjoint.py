"""The gradient of one weighted sum of a run's samples, by any number of parameters at once.

A run records its steps. Their discrete adjoint then takes the weights back to the start, at a cost
that grows with the model but not with the number of parameters (Hairer, Nørsett and Wanner, I.14).
Runs that jump, turn stiff or lack a species use forward sensitivities instead.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxweb_kernels as kernels
from jaxweb.arrays import Floats, Mask
from jaxweb.engines.integrator import take
from jaxweb.models.structure import exact_when_rare
from jaxweb.scans.derivatives.runs import Directions, Runs, Starts
from jaxweb.stepping.coordinates.flow import Arithmetic
from jaxweb.stepping.dynamics.kinds import own_method
from jaxweb.stepping.methods.tableau import PD87
from jaxweb.stepping.recorder import StepRecorder
from jaxweb.stepping.sampler import Sampler

_STAGES = PD87.stages
_MOST_STEPS = 2**17
_NUMBERS = 2**21  # in the steps of the points that are taken back together
_INSIDE = 1e-12  # of the time: a stage stays so far within its step, whose ends may be knots


class _Steps(NamedTuple):
    """By (step, point): where each begins. A point with fewer steps ends with some of size 0."""

    time: Floats
    size: Floats
    position: Floats


@dataclass(frozen=True, eq=False)
class Adjoint:
    runs: Runs

    @np.errstate(all="ignore")
    def gradient(self, starts: Starts, times: Floats, weights: Floats) -> Floats:
        """By the varied parameters and then the start's position, of sum(weights * position)."""
        runs, size = self.runs, len(self.runs.positive)
        gradient = np.full((len(times), len(runs.varied) + size), np.nan)
        smooth, steps = self._first_look(starts, times)
        rows = np.flatnonzero(smooth)
        together = max(_NUMBERS // int(steps[rows].max(initial=1) * _STAGES * size), 1)
        for first in range(0, len(rows), together):
            part = rows[first : first + together]
            given = take(starts, part), times[part]
            recorded = self._recorded(*given, int(steps[part].max()))
            gradient[part] = self._taken_back(recorded, given[0].params, given[1], weights[part])
        for row in np.flatnonzero(~smooth):
            unit = np.split(np.eye(gradient.shape[1])[None], [len(runs.varied)], axis=2)
            changes = runs.solve(
                take(starts, np.array([row])), times[[row]], Directions(*unit)
            ).changes
            gradient[row] = np.einsum("tdn,tn->d", changes[0], weights[row])
        return gradient

    def generic_direction(self, starts: Starts, times: Floats) -> Directions:
        """A run that follows this one too has steps that are short enough for any other."""
        runs, random = self.runs, np.random.default_rng(0)
        values = starts.params[:, runs.varied]
        sizes = (
            np.where(values == 0, 1.0, values),
            np.where(runs.positive, 1.0, runs.sizes(starts, times)),
        )
        return Directions(
            *((each * random.uniform(-1, 1, each.shape[1]))[:, None] for each in sizes)
        )

    def _first_look(self, starts: Starts, times: Floats) -> tuple[Mask, Floats]:
        """Which runs have an adjoint, and their numbers of steps."""
        runs = self.runs
        special = runs.model.events or runs.structure.switches or runs.structure.fed
        if special or runs.solver or own_method(runs.model, runs.structure):
            return np.zeros(len(times), bool), np.zeros(len(times))
        direction = self.generic_direction(starts, times)
        last = runs.sampled(runs.job(1), starts, times, direction).last
        smooth = ~last.dynamics.choice.ever_stiff & (last.steps < _MOST_STEPS)
        return np.asarray(smooth & np.isfinite(starts.position).all(axis=1)), np.asarray(last.steps)

    def _recorded(self, starts: Starts, times: Floats, most: int) -> _Steps:
        job = replace(self.runs.job(1), observers=(Sampler(), StepRecorder(_MOST_STEPS)))
        direction, rows = self.generic_direction(starts, times), {"steps": most + 1}
        log = self.runs.sampled(job, starts, times, direction, log_rows=rows).logs["steps"]
        size = len(self.runs.positive)
        first = np.column_stack([starts.clock, starts.position])[:, None]
        nodes = np.concatenate([first, log[:, :, : 1 + size]], axis=1)
        count = (~np.isnan(nodes[:, :, 0])).sum(axis=1)
        held = np.minimum(np.arange(count.max() + 1)[:, None], count - 1)
        nodes = nodes[np.arange(len(nodes)), held]
        return _Steps(nodes[:-1, :, 0], np.diff(nodes[:, :, 0], axis=0), nodes[:-1, :, 1:])

    def _taken_back(self, steps: _Steps, params: Floats, times: Floats, weights: Floats) -> Floats:
        rates, by_position, by_params = self._functions
        (count, points, size), table = steps.position.shape, PD87.weights[:, :_STAGES]
        lengths = steps.size[..., None]

        def on_all(function: kernels.Pointwise, *columns: Floats) -> Floats:
            rows = np.concatenate([*columns, np.broadcast_to(params, (count, *params.shape))], 2)
            return function(rows.reshape(count * points, -1)).reshape(count, points, -1)

        margin = np.minimum(_INSIDE * (steps.time + steps.size), steps.size / 2)[..., None]
        slopes, stages = np.zeros((_STAGES, count, points, size)), []
        for i in range(_STAGES):
            time = steps.time[..., None] + np.clip(
                PD87.nodes[i] * lengths, margin, lengths - margin
            )
            position = steps.position + lengths * np.tensordot(table[i], slopes, 1)
            stages.append(np.concatenate([time, position], axis=2))
            slopes[i] = on_all(rates, stages[i], 0 * position)

        entering = np.zeros((count, points, size))
        for point in range(points):
            nodes = np.searchsorted(steps.time[:, point], times[point] * (1 - _INSIDE / 100))
            np.add.at(entering[:, point], np.minimum(nodes, count - 1), weights[point])
        adjoint, of_stages = np.zeros((points, size)), slopes
        row = np.hstack([stages[0][0], adjoint, params])
        for step in reversed(range(count)):
            pulled = np.zeros((_STAGES + 1, points * size))
            pulled[-1] = adjoint.ravel()
            for i in reversed(range(_STAGES)):
                weight = lengths[step] * (table[: _STAGES + 1, i] @ pulled).reshape(points, size)
                row[:, : 1 + size] = stages[i][step]
                row[:, 1 + size : 1 + 2 * size] = of_stages[i, step] = weight
                pulled[i] = by_position(row).ravel()
            adjoint = pulled.sum(axis=0).reshape(points, size) + entering[step]
        total = sum(on_all(by_params, stages[i], of_stages[i]).sum(axis=0) for i in range(_STAGES))
        return np.hstack([np.asarray(total)[:, :-1], adjoint])

    @cached_property
    def _functions(self) -> list[kernels.Pointwise]:
        """Of a row (time, position, weights, parameters): the rates, and their gradients."""
        runs, size = self.runs, len(self.runs.positive)
        model, positive = exact_when_rare(runs.model, runs.fingerprint), runs.positive

        def rates(time: Array, position: Array, params: Array) -> Array:
            densities = jnp.exp(
                jnp.where(positive, jnp.maximum(position, Arithmetic().log_floor), 0)
            )
            states = jnp.where(positive, densities, position)
            return model(time, states, model.named(params)) / densities

        def gradients(row: Array) -> tuple[Array, Array, Array]:
            time, position, weights, params = jnp.split(row, [1, 1 + size, 1 + 2 * size])
            values, pull_back = jax.vjp(lambda *at: rates(time[0], *at), position, params)
            by_position, by_params = pull_back(weights)
            return values, by_position, jnp.append(by_params[np.array(runs.varied, int)], 0.0)

        def part(number: int) -> Callable[[Array], Array]:
            return lambda row: gradients(row)[number]

        return [kernels.Pointwise(part(k), 1 + 2 * size + len(model.params)) for k in range(3)]
