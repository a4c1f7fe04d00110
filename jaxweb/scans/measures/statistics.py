"""Each state's minimum, maximum and time mean."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.models.angles import wrapped
from jaxweb.scans.measures.measure import PER_STATE, Averager, Reading, Results, Variable
from jaxweb.stepping import averages
from jaxweb.stepping.coordinates.flow import Flow
from jaxweb.stepping.observer import Logs, StepRecord, turning_point
from jaxweb.stepping.trees import choose
from jaxweb.verdicts.evidence import states_at

_CONVERGED_MEAN = 1e-4  # of a state's range


class Extent(NamedTuple):
    """The extremes of the position, and the time integral of the states."""

    low: Array
    high: Array
    integral: Array
    weighted: Array  # that integral under each of `averages.weights`, and then that of 1


@dataclass(frozen=True)
class Statistics(Averager):
    name = "statistics"
    variables = {
        "state_min": Variable("minimum", PER_STATE),
        "state_max": Variable("maximum", PER_STATE),
        "state_mean": Variable("time mean", PER_STATE),
        "state_mean_error": Variable("bound on the error of the time mean", PER_STATE),
        "log_state_min": Variable("logarithm of the minimum", PER_STATE),
    }
    synonyms = ("min", "max", "mean", "minimum", "maximum", "extrema")
    dense = True

    def start(self, position: Floats) -> Extent:
        zeros = np.zeros_like(position)
        weighted = np.zeros((len(position), averages.WEIGHTS, position.shape[1] + 1))
        return Extent._make([zeros + np.inf, zeros - np.inf, zeros, weighted])

    def restart(self, memory: Extent, afresh: Array | bool) -> Extent:
        kept = choose(afresh, (jnp.inf, -jnp.inf, 0.0), memory[:3])
        return Extent._make([*kept, jnp.zeros_like(memory.weighted)])

    def integrands(self, flow: Flow, states: Array, rates: Array, weights: Array) -> Array:
        return states

    def update(self, memory: Extent, step: StepRecord) -> tuple[Extent, Logs]:
        inside = step.position_at(turning_point(step.transition.offset.curve))
        seen = jnp.stack([step.start.position, inside, step.transition.position])
        integral = step.transition.integrals[self.name].change
        wider = Extent(
            jnp.minimum(memory.low, seen.min(axis=0)),
            jnp.maximum(memory.high, seen.max(axis=0)),
            memory.integral + integral,
            memory.weighted + step.window[:, None] * jnp.append(integral, step.size),
        )
        return choose(step.counts, wider, memory), {}

    def on_attractor(self, before: Extent, turn: Extent, period: Array, fading: Array) -> Extent:
        low, high = choose(fading, before[:2], turn[:2])
        return Extent(low, high, before.integral, averages.of_a_turn(turn.integral, period))

    def read(self, run: Reading) -> Results:
        extent, settings = run.state.memories[self.name], run.settings
        if run.verdict:  # a fading species may have skipped to its end
            fading = run.positive & (run.verdict.fading > 0)
            lowest = jnp.minimum(extent.low, run.state.position)
            extent = extent._replace(low=jnp.where(fading, lowest, extent.low))
        low, high = states_at(run.positive, extent.low), states_at(run.positive, extent.high)
        sums, times = extent.weighted[:, :-1], extent.weighted[:, -1]
        weighted, error = averages.average(sums, settings, times)
        converged = (error < _CONVERGED_MEAN * (high - low)) & run.weighted
        mean = jnp.where(converged, weighted, extent.integral / run.observed_time)
        noise = 100 * settings.rtol * jnp.maximum(abs(low), abs(high))
        error = jnp.minimum(error + abs(mean - weighted), high - low) + noise
        # An angle's range is given around its wrapped mean. One that goes all round has no mean.
        mean, half = jnp.clip(mean, low, high), run.periods / 2
        turns, rotates = mean - wrapped(run.periods, mean), (half > 0) & (high - low >= 2 * half)
        return {
            "state_min": jnp.where(rotates, -half, low - turns) if half.any() else low,
            "state_max": jnp.where(rotates, half, high - turns) if half.any() else high,
            "state_mean": jnp.where(rotates, jnp.nan, wrapped(run.periods, mean)),
            "state_mean_error": jnp.where(rotates, jnp.nan, error),
            "log_state_min": jnp.where(run.positive, extent.low, jnp.nan),
        }
