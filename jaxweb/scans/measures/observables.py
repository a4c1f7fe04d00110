"""The statistics of a user's own quantity, and the correlation of two."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxweb_kernels as kernels
from jaxweb.arrays import Floats
from jaxweb.scans.measures.measure import Batch, Reading, Results, Variable
from jaxweb.scans.measures.quantities import (
    WEIGHTS,
    Observed,
    Resolving,
    StepLimit,
    Trace,
    on_circles,
    traced,
)
from jaxweb.stepping import averages
from jaxweb.stepping.observer import Logs, StepRecord
from jaxweb.stepping.trees import choose, zeroed
from jaxweb.verdicts.regimes import Regime

_CONVERGED = 1e-4  # of the range
_NOISE = 100  # times the tolerance and the size: what the solver's error can amount to


class Moments(NamedTuple):
    """Sums are of the distance from the first value, `origin`, so that no digits cancel.

    They hold the integrals of that distance, of its products and of 1, and `weighted` holds the
    same under each of `averages.weights`.
    """

    limit: StepLimit
    rtol: Array  # of the latest step
    scale: Array
    origin: Array
    last: Array
    low: Array
    high: Array
    sums: Array
    weighted: Array


class _Means(NamedTuple):
    mean: Array
    error: Array
    products: Array  # the central moments of second order
    still: Array  # whether an entry varies by no more than the solver's noise
    low: Array
    high: Array


@dataclass(frozen=True)
class _OfMoments(Resolving):
    """The `pairs` are the entries whose products are summed."""

    @property
    def pairs(self) -> np.ndarray:
        return np.tile(np.arange(self.quantities[0].size), (2, 1))

    def start(self, position: Floats) -> Moments:
        points, size = len(position), sum(quantity.size for quantity in self.quantities)
        zeros, sums = np.zeros((points, size)), np.zeros((points, size + len(self.pairs.T) + 1))
        weighted = np.stack([sums] * averages.WEIGHTS, axis=1)
        extremes = zeros + np.inf, zeros - np.inf
        return Moments._make(
            [
                StepLimit.none(points, size),
                np.zeros(points),
                zeros,
                zeros,
                zeros,
                *extremes,
                sums,
                weighted,
            ]
        )

    def restart(self, memory: Moments, afresh: Array | bool) -> Moments:
        fresh = zeroed(memory)._replace(
            low=zeroed(memory.low) + jnp.inf, high=zeroed(memory.low) - jnp.inf
        )
        memory = choose(afresh, fresh._replace(limit=memory.limit.lifted()), memory)
        return memory._replace(weighted=fresh.weighted)

    def trace(self, memory: Moments, step: StepRecord) -> Trace:
        def all_of(*at: Array) -> Array:
            return jnp.concatenate([quantity(*at) for quantity in self.quantities])

        return traced(on_circles(all_of, step), step, memory.scale, memory.limit.noise)

    def is_watching(self, memory: Moments, step: StepRecord) -> Array:
        return step.counts

    def update(self, memory: Moments, step: StepRecord) -> tuple[Moments, Logs]:
        values, _, _, extreme, scale, _ = self.trace(memory, step)
        origin = jnp.where(memory.sums[-1] > 0, memory.origin, values[0])
        nodes, weights = values[1:-1], WEIGHTS
        if step.transition.diffusion:
            nodes, weights = values[:: len(values) - 1], np.array([0.5, 0.5])
        apart, (left, right) = nodes - origin, self.pairs
        means = weights @ jnp.hstack([apart, apart[:, left] * apart[:, right]])
        sums, seen = step.size * jnp.append(means, 1.0), jnp.vstack([values, extreme])
        wider = Moments(
            memory.limit,
            step.settings.rtol,
            scale,
            origin,
            values[-1],
            jnp.minimum(memory.low, seen.min(axis=0)),
            jnp.maximum(memory.high, seen.max(axis=0)),
            memory.sums + sums,
            memory.weighted + step.window[:, None] * sums,
        )
        return choose(step.counts, wider, memory), {}

    def allows_skip(self, before: Moments, turn: Moments, turns: Array, rtol: Array) -> Array:
        """Not if the quantity changes from turn to turn, as a dying species' logarithm does."""
        drift = abs(turn.last - turn.origin)
        return ~(
            drift > 100 * _NOISE * rtol * jnp.fmax(turn.scale, before.scale) + 2 * turn.limit.noise
        ).any()

    def on_attractor(self, before: Moments, turn: Moments, period: Array, fading: Array) -> Moments:
        return turn._replace(weighted=averages.of_a_turn(turn.sums[:-1], turn.sums[-1]))

    def _means(self, run: Reading) -> _Means:
        memory, (left, right) = run.state.memories[self.name], self.pairs
        size, width = len(memory.origin), memory.high - memory.low
        weighted, error = averages.average(
            memory.weighted[:, :-1], run.settings, memory.weighted[:, -1]
        )
        converged = (error < _CONVERGED * jnp.append(width, width[left] * width[right])).all()
        means = jnp.where(converged & run.weighted, weighted, memory.sums[:-1] / memory.sums[-1])
        noise = _NOISE * memory.rtol * memory.scale + 2 * memory.limit.noise
        error = jnp.minimum((error + abs(means - weighted))[:size], width) + noise
        mean = jnp.clip(memory.origin + means[:size], memory.low, memory.high)
        still = width <= noise
        rests = still & (run.verdict.regime == Regime.EQUILIBRIUM if run.verdict else False)
        products = jnp.where(rests[left], 0.0, means[size:] - means[left] * means[right])
        low, high = (jnp.where(rests, mean, edge) for edge in (memory.low, memory.high))
        return _Means(mean, error, products, still, *(edge + 0 * mean for edge in (low, high)))


@dataclass(frozen=True)
class Observable(_OfMoments):
    @property
    def dims(self) -> tuple[str, ...]:
        rank = len(self.quantities[0].shape)
        return tuple(f"{self.name}_entry{i if rank > 1 else ''}" for i in range(rank))

    @property
    def variables(self) -> dict[str, Variable]:  # type: ignore[override]
        titles = {
            "mean": "time mean of",
            "mean_error": "bound on the error of the time mean of",
            "std": "standard deviation of",
            "min": "minimum of",
            "max": "maximum of",
            "final": "final value of",
        }
        return {
            f"{self.name}_{key}": Variable(f"{title} {self.name}", self.dims)
            for key, title in titles.items()
        }

    def coordinates(self) -> dict[str, np.ndarray]:
        return dict(zip(self.dims, map(np.arange, self.quantities[0].shape), strict=True))

    def read(self, run: Reading) -> Results:
        mean, error, variance, _, low, high = self._means(run)
        std = jnp.sqrt(jnp.maximum(variance, 0.0))
        found = {"mean": mean, "mean_error": error, "std": std, "min": low, "max": high}
        return {
            f"{self.name}_{key}": x.reshape(self.quantities[0].shape) for key, x in found.items()
        }

    def complete(self, batch: Batch) -> None:
        """The final value is that of the state `final`."""
        (quantity,), final = self.quantities, batch.values["final"]
        rows = np.column_stack([batch.final_time, final, batch.params])
        values = _on_rows(quantity, final.shape[1], rows.shape[1])(rows)
        values = np.where(np.isnan(final[:, :1]), np.nan, values)
        batch.values[f"{self.name}_final"][:] = values.reshape(len(rows), *quantity.shape)


@lru_cache(maxsize=32)
def _on_rows(quantity: Observed, states: int, size: int) -> Any:
    def of_row(row: Array) -> Array:
        return quantity(row[0], row[1 : 1 + states], row[1 + states :])

    try:
        return kernels.Pointwise(of_row, size)
    except kernels.Unsupported:
        return jax.jit(jax.vmap(of_row))


@dataclass(frozen=True)
class CorrelationMeasure(_OfMoments):
    @property
    def pairs(self) -> np.ndarray:
        return np.array([[0, 1, 0], [0, 1, 1]])

    @property
    def variables(self) -> dict[str, Variable]:  # type: ignore[override]
        return {self.name: Variable(f"{self.name}, a correlation in time")}

    def read(self, run: Reading) -> Results:
        """It has no meaning where either quantity is constant."""
        means = self._means(run)
        first, second, shared = means.products
        correlation = jnp.clip(shared / jnp.sqrt(first) / jnp.sqrt(second), -1.0, 1.0)
        return {self.name: jnp.where(means.still.any(), jnp.nan, correlation)}
