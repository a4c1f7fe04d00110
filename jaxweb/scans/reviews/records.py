"""What a review knows of one point. Every value is a float64."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.stepping.flow import Floats, Mask
from jaxweb.stepping.observers.observer import Observer
from jaxweb.stepping.observers.recurrence import Recurrence
from jaxweb.stepping.state import Settings, State
from jaxweb.verdicts.evidence import Evidence, Verdict, states_at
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
    forcing_period: Any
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


class History(NamedTuple):
    """The blocks that came before the window, and since when the run has looked chaotic."""

    blocks: Any  # how many rows of `edges` are in use, from the last
    edges: Any  # rows of the two logs of block edges
    streak_time: Any
    streak_growth: Any


class Trial(NamedTuple):
    """An attempt to prove that the paused run is on a cycle or at rest."""

    phase: Any
    count: Any  # of runs within the phase
    start: Any  # of the run that is under way
    paused: State
    settings: Settings
    guess: Verdict
    linear: Any
    noise: Any
    size: Any
    turn: Any
    as_it_is: Any  # the change in the levels over one turn
    position: Any  # with the fading species at their future levels
    matrix: Any
    miss: Any
    turning: ReturnMap
    shift: Any
    exponent: Any  # and its error


class Notes(NamedTuple):
    allowance: Allowance
    later: Any  # whether the first stretch is over
    observed_since: Any
    failed_trials: Any
    trial_steps: Any
    history: History | None
    trial: Trial | None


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
        point.terms.forcing_period,
        point.state.position == -jnp.inf,
        point.state.memories[0],
        point.logs[1],
        point.logs[2],
        point.logs[3],
        **more,
    )
