"""The state of a direct check, which a point's lane makes in several short runs."""

from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.stepping.state import GrowthLog, Settings, State, changed
from jaxweb.verdicts.evidence import Proposal
from jaxweb.verdicts.recurrence import BlockLog
from jaxweb.verdicts.return_maps import ReturnMap

EDGE_LOGS: dict[str, type[GrowthLog | BlockLog]] = {"growth": GrowthLog, "blocks": BlockLog}


class Phase(IntEnum):
    """The outcome of a check, or the run that it is on."""

    PROVED = 0
    REFUTED = 1
    VELOCITY = 2
    COLUMN = 3  # of the return map
    TURN = 4  # from the supposed attractor, as far as the shortest fraction of its period
    PART = 5  # on to the next fraction
    LATER = 6  # a turn at a later time
    AS_IT_IS = 7  # a turn as the run would go on
    REMAINDER = 8  # from the last whole turn to the end of the first run
    SPECTRUM = 9  # a further turn, which measures several exponents


class Check(NamedTuple):
    """An attempt to confirm that the paused run is on a cycle or at rest."""

    phase: Array
    attempt: Array  # the number of the proposal, or 0 in mid-course
    reason: Array  # for leaving the point undecided, if any attempt has raised one
    steps: Array
    paused: State
    settings: Settings
    last_rows: dict[str, Array]  # of the logs of block edges, which its runs overwrite

    proposal: Proposal
    noise: Array
    size: Array
    scale: Array
    rtol: Array
    max_step: Array
    affordable: Array  # whether the return map is worth measuring

    # The next run.
    clock: Array
    start: Array
    period: Array
    column: Array
    part: Array
    later: Array
    knot: Array

    # What the turn has shown.
    low: Array
    high: Array
    share: Array  # of the period, after which the run first returned
    closest: Array  # the least miss before that, in units of the noise
    closest_before: Array  # in the turn before
    drift: Array  # of the levels in a period

    # Newton's method.
    matrix: Array
    miss: Array  # of the runs that gave the matrix
    return_map: ReturnMap
    contraction: Array  # of the run's distance from the attractor, in a turn
    attracts: Array  # whether it is known to draw in all runs near it
    shift: Array
    off_attractor: Array  # where the matrix was measured, as a share of the states' scale
    corrections: Array
    retimed: Array
    remeasured: Array

    # Early stopping.
    first_period: Array
    as_it_is: Array  # the change in the levels over that time
    turns: Array  # that have measured the spectrum, or NaN if none is needed
    exponents: Array
    errors: Array
    averages: dict[str, object]  # the memories that the averagers would have on the attractor

    @property
    def is_neutral(self) -> Array:
        """Whether it has measured a largest multiplier of 1, as a conserved quantity has."""
        return (self.corrections > 0) & (self.attracts == 0) & (self.contraction <= 1)

    @classmethod
    def example(
        cls, state: State, settings: Settings, logs: dict[str, Array], averagers: list[str]
    ) -> "Check":
        size = len(state.position)
        each, square = np.zeros(size), np.zeros((size, size))
        vectors = "noise", "size", "scale", "start", "low", "high", "drift", "miss", "shift"
        return changed(
            cls._make([0.0] * len(cls._fields)),
            **dict.fromkeys((*vectors, "as_it_is"), each),
            paused=state,
            settings=settings,
            last_rows={name: logs[name][0] for name in EDGE_LOGS},
            proposal=Proposal.none(size),
            matrix=square,
            return_map=ReturnMap._make([square, square, each, each, *np.zeros(4)]),
            exponents=state.growth.total,
            errors=state.growth.total,
            averages={name: state.memories[name] for name in averagers},
        )


def levels_of(position: Array) -> Array:
    """An absent species' level sums its per-capita growth, from 0."""
    return jnp.where(position == -jnp.inf, 0.0, position)
