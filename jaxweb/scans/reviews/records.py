"""What a review knows of one point. Every value is a float64."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.stepping.flow import Floats, Mask
from jaxweb.stepping.observers.observer import BLOCKS, Observer
from jaxweb.stepping.observers.recurrence import Recurrence
from jaxweb.stepping.state import Settings, State
from jaxweb.verdicts.evidence import Evidence, Proposal, states_at
from jaxweb.verdicts.return_maps import ReturnMap


@dataclass(frozen=True)
class Brief:
    """All that a compiled review depends on. Models of one shape share it."""

    logarithms: tuple[bool, ...]
    fed: tuple[int, ...]
    angles: tuple[float, ...]
    autonomous: bool
    observers: tuple[tuple[str, Observer], ...]  # by the names of their measures
    stops_early: bool = False

    @property
    def positive(self) -> Mask:
        return np.array(self.logarithms)

    @property
    def periods(self) -> Floats:
        return np.array(self.angles)

    @property
    def judges(self) -> bool:
        """The recurrence observer is always the first."""
        return any(isinstance(observer, Recurrence) for _, observer in self.observers)


class Terms(NamedTuple):
    """What the host tells a review of a point. `first` is 0 for a run that continues another."""

    solver: Any  # 1 while the point is with the stiff kernel
    clock: Any
    steps: Any
    first: Any
    first_run: Any
    duration: Any
    max_time: Any
    budget: Any  # of the first stretch
    largest_budget: Any
    declared: Any  # whether the forcing period is the model's own, and not inferred
    finer_rtol: Any
    stops_early: Any
    weighted: Any
    shares_section: Any


class Allowance(NamedTuple):
    """The steps before this leg, and the run at the last check for an escape."""

    first_steps: Any
    time: Any
    steps: Any
    sizes: Any
    mean_step: Any
    position: Any
    growth: Any  # of the tangents


class History(NamedTuple):
    """The blocks that came before the window, and since when the run has looked chaotic."""

    blocks: Any  # how many rows of `edges` are in use, from the last
    edges: Any  # rows of the two logs of block edges
    streak_time: Any
    streak_growth: Any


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
    REMAINDER = 8  # from the last whole turn to the end of the first stretch
    SPECTRUM = 9  # a further turn, which measures several exponents


class Check(NamedTuple):
    """An attempt to confirm that the paused run is on a cycle or at rest."""

    phase: Any
    attempt: Any  # the number of the proposal, or 0 in mid-course
    doubt: Any  # that any attempt has raised
    steps: Any
    paused: State
    settings: Settings
    last_rows: tuple[Any, ...]  # of the logs of block edges

    proposal: Proposal
    noise: Any
    size: Any
    scale: Any
    rtol: Any
    max_step: Any
    affordable: Any  # whether the return map is worth measuring

    # The next run.
    clock: Any
    start: Any
    period: Any
    column: Any
    part: Any
    later: Any
    knot: Any

    # What the turn has shown.
    low: Any
    high: Any
    share: Any  # of the period, after which the run first returned
    closest: Any  # the least miss before that, in units of the noise
    closest_before: Any  # in the turn before
    drift: Any  # of the levels in a period

    # Newton's method.
    matrix: Any
    miss: Any  # of the runs that gave the matrix
    turning: ReturnMap
    contraction: Any  # of the run's distance from the attractor, in a turn
    attracts: Any  # whether it is known to draw in all runs near it
    shift: Any
    corrections: Any
    retimed: Any

    # Early stopping.
    first_period: Any
    as_it_is: Any  # the change in the levels over that time
    turns: Any  # that have measured the spectrum, or NaN if none is needed
    exponents: Any
    errors: Any

    @classmethod
    def example(cls, state: State, settings: Settings, logs: list[Any]) -> "Check":
        size = len(state.position)
        each, square = np.zeros(size), np.zeros((size, size))
        vectors = "noise", "size", "scale", "start", "low", "high", "drift", "miss", "shift"
        return cls._make([0.0] * len(cls._fields))._replace(
            **dict.fromkeys((*vectors, "as_it_is"), each),
            paused=state,
            settings=settings,
            last_rows=tuple(log[0] for log in logs[:2]),
            proposal=Proposal.none(size),
            matrix=square,
            turning=ReturnMap(square, square, each, each, *np.zeros(4)),
            exponents=state.growth.total,
            errors=state.growth.total,
        )


class Notes(NamedTuple):
    allowance: Allowance
    later: Any  # whether the first stretch is over
    observed_since: Any
    failed_checks: Any
    check_steps: Any
    history: History | None
    check: Check | None


class Point(NamedTuple):
    state: State
    settings: Settings
    terms: Terms
    results: dict[str, Any]
    notes: Notes
    logs: list[Array]


def floats(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jax.lax.convert_element_type(leaf, np.float64), tree)


def when(condition: Array, change: Any, point: Point) -> Point:
    return jax.lax.cond(condition, lambda: floats(change(point)), lambda: floats(point))


def noted(point: Point, **notes: Any) -> Point:
    return point._replace(notes=point.notes._replace(**notes))


def recorded(point: Point, **results: Any) -> Point:
    return point._replace(results=point.results | results)


def is_first_stretch(point: Point) -> Array:
    return (point.terms.first > 0) & (point.notes.later == 0)


def is_final(point: Point) -> Array:
    """Whether too little time is left for another leg."""
    settings, terms = point.settings, point.terms
    least = jnp.maximum(terms.first_run / 4, (settings.end - settings.begin) / BLOCKS)
    return terms.max_time - settings.end <= least


def levels_of(position: Array) -> Array:
    """An absent species' level sums its per-capita growth, from 0."""
    return jnp.where(position == -jnp.inf, 0.0, position)


def of_each_state(brief: Brief, plain: Array, otherwise: Any) -> Array:
    """From values for the states that are not positive."""
    if not len(plain):
        return jnp.broadcast_to(otherwise, len(brief.positive))
    return jnp.where(brief.positive, otherwise, plain[np.cumsum(~brief.positive) - 1])


def absolute_tolerances(brief: Brief, state: State, settings: Settings) -> Array:
    return of_each_state(brief, settings.atol + settings.peak_share * state.peak, 0.0)


def peaks(brief: Brief, state: State) -> Array:
    """Each state's greatest size so far. A positive state's is known if regimes are measured."""
    levels = state.memories[0].record if brief.judges else state.position
    levels = jnp.where(state.position == -jnp.inf, -jnp.inf, levels)
    return of_each_state(brief, state.peak, states_at(brief.positive, levels))


def evidence_of(brief: Brief, point: Point, **more: Any) -> Evidence:
    return Evidence(
        brief.positive,
        np.isin(np.arange(len(brief.positive)), brief.fed),
        brief.periods,
        brief.autonomous,
        point.state.held is not None,
        point.settings,
        absolute_tolerances(brief, point.state, point.settings),
        of_each_state(brief, point.state.peak, 1.0),
        point.state.position == -jnp.inf,
        point.state.memories[0],
        point.logs[1],
        point.logs[2 : 2 + 2 * len(point.state.memories[0].tallies)],
        **more,
    )
