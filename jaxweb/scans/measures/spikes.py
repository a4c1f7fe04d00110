"""The prominent maxima in a period. Each periodic point goes round a few more times to count."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.errors import InputError, finite_number
from jaxweb.scans.measures.measure import (
    PER_STATE,
    Attributes,
    Batch,
    Options,
    SecondPass,
    Variable,
)
from jaxweb.scans.measures.turns import Turns
from jaxweb.stepping.observer import Logs, Observer, StepRecord, turning_point
from jaxweb.stepping.status import Status
from jaxweb.stepping.trees import choose
from jaxweb.verdicts.regimes import Regime

_PROMINENCE = 0.1
_RIPPLE = 1e-6  # of a state's size: a smaller swing may be the solver's
# The first turns show each state's range. A spike on the edge of the others may count once too
# often or too seldom, which the rounding of their mean undoes.
_LEAD, _COUNTED = 2, 4


class SpikeState(NamedTuple):
    """Per state: its range so far, whether it last rose, its extreme since then, and its spikes."""

    low: Array
    high: Array
    rose: Array
    extreme: Array
    spikes: Array


@dataclass(frozen=True)
class Spikes(SecondPass, Observer):
    """Counts the maxima that stand out on both sides by this share of the state's range."""

    prominence: float
    name = "spikes"
    variables = {"spikes": Variable("prominent maxima in a period", PER_STATE, "int16", -1)}
    dense = True

    @classmethod
    def of(cls, options: Options) -> Self:
        given = options.prominence
        share = finite_number("prominence", _PROMINENCE if given is None else given)
        if not 0 <= share < 1:
            raise InputError(f"prominence is a share of a state's range, below 1, not {share:g}.")
        return cls(share)

    def attributes(self) -> Attributes:
        return {"prominence": self.prominence}

    def start(self, position: Floats) -> SpikeState:
        zeros = np.zeros_like(position)
        return SpikeState._make([zeros + np.inf, zeros - np.inf, zeros, zeros + np.inf, zeros])

    def update(self, memory: SpikeState, step: StepRecord) -> tuple[SpikeState, Logs]:
        inside, moved = step.offset_at(turning_point(step.transition.offset.curve)), memory
        # An angle that keeps turning has no range but its period.
        widest = np.where(step.flow.periods > 0, step.flow.periods, np.inf)
        for states in (step.states_after(inside), step.end_states):
            low, high = jnp.minimum(moved.low, states), jnp.maximum(moved.high, states)
            span, size = jnp.minimum(high - low, widest), jnp.maximum(abs(low), abs(high))
            back = jnp.where(moved.rose > 0, moved.extreme - states, states - moved.extreme)
            turns = back > jnp.maximum(self.prominence * span, _RIPPLE * size)
            moved = SpikeState(
                low,
                high,
                jnp.where(turns, 1 - moved.rose, moved.rose),
                jnp.where(turns | (back < 0), states, moved.extreme),
                moved.spikes + (turns & (moved.rose > 0) & step.counts),
            )
        return choose(step.transition.accepted, moved, memory), {}

    def complete(self, batch: Batch) -> None:
        spikes = batch.values["spikes"]
        spikes[batch.rows_in(Regime.EQUILIBRIUM)] = 0
        if not len(rows := batch.rows_in(Regime.PERIODIC)):
            return
        turns = Turns(batch, replace(batch.plan.job, exponents=0, observers=(self,)), rows)
        end, _ = turns.run(turns.start, _LEAD, _LEAD + _COUNTED)
        counts = np.rint(end.memories[self.name].spikes / _COUNTED) * batch.values["survives"][rows]
        spikes[rows] = np.where((end.status == Status.OK)[:, None], counts, -1).clip(max=2**15 - 1)
