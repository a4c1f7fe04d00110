"""The rotation numbers of a model's angles."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.errors import InputError
from jaxweb.scans.measures.measure import PER_STATE, Averager, Options, Reading, Results, Variable
from jaxweb.stepping import averages
from jaxweb.stepping.observer import Logs, StepRecord
from jaxweb.stepping.trees import choose
from jaxweb.verdicts.regimes import Regime


class Turning(NamedTuple):
    change: Array
    weighted: Array  # that change under each of `averages.weights`, and then the time's


@dataclass(frozen=True)
class Rotation(Averager):
    angles: tuple[int, ...]  # indices of states
    discrete: bool = False  # a map's fixed point may go round in each iteration
    name = "rotation"
    variables = {"rotation": Variable("mean turns of an angle per unit time", PER_STATE)}

    @classmethod
    def of(cls, options: Options) -> Self:
        model = options.model
        if not model.angles:
            raise InputError(
                f"The rotation measure needs angles, and '{model.name}' declares none."
            )
        return cls(tuple(np.flatnonzero(model.periods).tolist()), model.discrete)

    def start(self, position: Floats) -> Turning:
        points, count = len(position), len(self.angles)
        shapes = (points, count), (points, averages.WEIGHTS, count + 1)
        return Turning._make(map(np.zeros, shapes))

    def restart(self, memory: Turning, afresh: Array | bool) -> Turning:
        return Turning(jnp.where(afresh, 0.0, memory.change), jnp.zeros_like(memory.weighted))

    def update(self, memory: Turning, step: StepRecord) -> tuple[Turning, Logs]:
        end = step.transition
        change = end.position - step.start.position if end.leap is None else end.leap
        change = change[np.array(self.angles)]
        weighted = memory.weighted + step.window[:, None] * jnp.append(change, step.size)
        return choose(step.counts, Turning(memory.change + change, weighted), memory), {}

    def on_attractor(self, before: Turning, turn: Turning, period: Array, fading: Array) -> Turning:
        return Turning(before.change, averages.of_a_turn(turn.change, period))

    def read(self, run: Reading) -> Results:
        """On a cycle it is a whole number of turns in a period."""
        (change, sums), angular = run.state.memories[self.name], run.periods > 0
        periods, span = run.periods[angular], run.observed_time
        weighted, error = averages.average(sums[:, :-1], run.settings, sums[:, -1])
        converged = (error < 0.1 * periods / span) & run.weighted
        turns = jnp.where(converged, weighted, change / span) / periods
        if verdict := run.verdict:
            whole = jnp.rint(turns * verdict.period) / verdict.period
            turns = jnp.where(verdict.regime == Regime.PERIODIC, whole, turns)
            turns = jnp.where(
                verdict.regime == Regime.EQUILIBRIUM, jnp.rint(turns) * self.discrete, turns
            )
        return {"rotation": jnp.where(angular, turns[np.cumsum(angular) - 1] + 0.0, jnp.nan)}
