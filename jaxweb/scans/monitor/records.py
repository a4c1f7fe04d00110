"""What the monitor knows of one point. Every value is a float64."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxweb.arrays import Floats, Mask
from jaxweb.scans.measures.measure import Averager, Measure
from jaxweb.scans.monitor.check_state import Check
from jaxweb.stepping.history.rows import Ring
from jaxweb.stepping.observer import Observer
from jaxweb.stepping.state import BLOCKS, Settings, State, changed
from jaxweb.stepping.status import Status
from jaxweb.stepping.trees import floats
from jaxweb.verdicts.evidence import Evidence, states_at
from jaxweb.verdicts.recurrence import Recurrence


@dataclass(frozen=True)
class MonitorSpec:
    """All that a compiled monitor depends on. Models of one shape share it."""

    logarithms: tuple[bool, ...]
    inflows: tuple[bool, ...]
    angles: tuple[float, ...]
    autonomous: bool
    jumps: bool
    measures: tuple[Measure, ...]
    stops_early: bool = False
    uses_time: bool = True  # a map is not `autonomous`, even without it
    ring: Ring | None = None  # of a model with delays

    @property
    def positive(self) -> Mask:
        return np.array(self.logarithms)

    @property
    def fed(self) -> Mask:
        return np.array(self.inflows)

    @property
    def periods(self) -> Floats:
        return np.array(self.angles)

    @property
    def observers(self) -> list[Observer]:
        return [measure for measure in self.measures if isinstance(measure, Observer)]

    @property
    def averagers(self) -> list[Averager]:
        return [measure for measure in self.measures if isinstance(measure, Averager)]

    @property
    def judges(self) -> bool:
        return any(isinstance(measure, Recurrence) for measure in self.measures)


class RunLimits(NamedTuple):
    """What the host tells the monitor of a point."""

    solver: Array  # 1 while the point is with the second of its two kernels
    mixed: Array  # whether those are a float32 and a float64 one, and not explicit and stiff
    clock: Array  # the time at its start
    steps: Array  # likewise
    first: Array  # 0 for a run that continues another
    first_run: Array  # transient + duration
    duration: Array
    max_time: Array
    budget: Array  # of steps in the first run
    largest_budget: Array
    declared: Array  # whether the forcing period is the model's own, and not inferred
    periodic: Array  # whether the model is known to repeat in time, or not to depend on it
    rtol: Array  # of the checks. A run with a greater one is *loose*.
    peak_share: Array  # likewise
    loose_rtol: Array
    finer_rtol: Array
    stops_early: Array
    weighted: Array  # whether weighted averages are wanted
    shares_section: Array  # with other starts, whose landmarks are compared


class BudgetState(NamedTuple):
    """The steps before this extension, and the run when its budget was last looked at."""

    first_steps: Array
    time: Array
    steps: Array
    sizes: Array
    mean_step: Array
    position: Array
    growth: Array  # of the tangents


class History(NamedTuple):
    """The blocks that came before the window, and since when the run has looked chaotic."""

    blocks: Array  # how many of the `edges` are in use, from the last
    edges: dict[str, Array]  # earlier rows of the logs of block edges
    chaotic_since: Array
    growth_then: Array


class MonitorState(NamedTuple):
    budget: BudgetState
    extended: Array  # whether the first run is over
    observed_since: Array
    failed_checks: Array
    check_steps: Array
    history: History | None  # None, as is the check, unless the monitor judges
    check: Check | None


class Point(NamedTuple):
    state: State
    settings: Settings
    limits: RunLimits
    results: dict[str, Array]
    monitor: MonitorState
    logs: dict[str, Array]

    @property
    def check(self) -> Check:
        assert self.monitor.check
        return self.monitor.check

    @property
    def history(self) -> History:
        assert self.monitor.history
        return self.monitor.history

    @property
    def is_first_run(self) -> Array:
        return (self.limits.first > 0) & (self.monitor.extended == 0)

    @property
    def is_loose(self) -> Array:
        return self.settings.rtol > self.limits.rtol

    @property
    def tight_settings(self) -> Settings:
        return self.settings._replace(rtol=self.limits.rtol, peak_share=self.limits.peak_share)

    @property
    def is_final(self) -> Array:
        """Whether too little time is left for another extension."""
        settings, limits = self.settings, self.limits
        least = jnp.maximum(limits.first_run / 4, (settings.end - settings.begin) / BLOCKS)
        return limits.max_time - settings.end <= least

    def with_monitor(self, **fields: object) -> "Point":
        return self._replace(monitor=changed(self.monitor, **fields))

    def given_up(self) -> "Point":
        """A loose run ends with no result, and the host repeats it at the full tolerance."""
        ended = changed(self.state, status=float(Status.OK))
        return self._replace(state=ended).with_results(given_up=1.0)

    def with_results(self, **results: ArrayLike) -> "Point":
        return changed(self, results=self.results | results)

    def where(self, condition: Array, change: Callable[["Point"], "Point"]) -> "Point":
        return jax.lax.cond(condition, lambda: floats(change(self)), lambda: floats(self))


def of_each_state(spec: MonitorSpec, plain: Array, otherwise: ArrayLike) -> Array:
    """From values for the states that are not positive."""
    if not len(plain):
        return jnp.broadcast_to(otherwise, len(spec.positive))
    return jnp.where(spec.positive, otherwise, plain[np.cumsum(~spec.positive) - 1])


def absolute_tolerances(spec: MonitorSpec, state: State, settings: Settings) -> Array:
    return of_each_state(spec, settings.atol + settings.peak_share * state.dynamics.peak, 0.0)


def peaks(spec: MonitorSpec, state: State) -> Array:
    """Each state's greatest size so far. A positive state's is known if regimes are measured."""
    levels = state.memories["regime"].record if spec.judges else state.position
    levels = jnp.where(state.position == -jnp.inf, -jnp.inf, levels)
    return of_each_state(spec, state.dynamics.peak, states_at(spec.positive, levels))


def restarted_memories(spec: MonitorSpec, state: State, afresh: Array | bool) -> dict[str, object]:
    return {each.name: each.restart(state.memories[each.name], afresh) for each in spec.observers}


def evidence_of(spec: MonitorSpec, point: Point) -> Evidence:
    return Evidence(
        spec.positive,
        spec.fed,
        spec.periods,
        spec.autonomous,
        spec.jumps,
        point.settings,
        absolute_tolerances(spec, point.state, point.settings),
        of_each_state(spec, point.state.dynamics.peak, 1.0),
        point.state.position == -jnp.inf,
        point.state.memories["regime"],
        point.logs,
        spec.uses_time,
        bool(spec.ring),
    )
