"""The latest points of a Poincaré section: on a surface, or once in each forcing period."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.errors import InputError, brief, finite_number
from jaxweb.models import Model, Params
from jaxweb.models.angles import wrapped
from jaxweb.models.definition import source_of
from jaxweb.models.signatures import signature
from jaxweb.models.tracing import trace
from jaxweb.scans.measures.measure import Attributes, Options, Reading, Results, Surface, Variable
from jaxweb.scans.measures.sampling import PER_SAMPLE, Sampler
from jaxweb.stepping.observer import Logs, StepRecord, zero_between

if TYPE_CHECKING:
    from jaxweb.scans.plans.plan import Plan

Memory = tuple[Array, Array]  # the entries so far, and 1 while the orbit is below the surface


@dataclass(frozen=True)
class _Returns(Sampler):
    def log_rows(self) -> dict[str, int]:
        return {self.name: self.rows}

    def start(self, position: Floats) -> tuple[Floats, Floats]:
        return np.zeros(len(position)), np.zeros(len(position))

    def logged(self, when: Array, count: Array, step: StepRecord, fraction: Array) -> Logs:
        time, position = step.time_at(fraction), step.position_at(fraction)
        return {self.name: self.entry(when, count, time, position)}

    def read(self, run: Reading) -> Results:
        times, positions = self.entries(run.logs[self.name], run.state.memories[self.name][0])
        return {self.name: run.states(positions), f"{self.name}_time": times}


@dataclass(frozen=True)
class Section(_Returns):
    """Where `surface(time, states, params)` rises through 0. `fingerprint` stands for it."""

    fingerprint: str
    surface: Callable[[Array, Array, Array], Array] = field(compare=False)
    described: Attributes = field(compare=False)
    longest: float  # a greater rise in a step is an angle's wrap
    name = "section"
    allows_noise = False
    variables = {
        "section": Variable("state on the section", PER_SAMPLE),
        "section_time": Variable("times on the section", ("sample",)),
    }

    @classmethod
    def of(cls, options: Options) -> Self:
        model, given, longest = options.model, options.section, np.inf
        if model.discrete:
            raise InputError(
                f"Model '{model.name}' is a map, so it crosses no section. The measure "
                "stroboscopic keeps its latest states."
            )
        function = given
        if isinstance(given, Mapping) and len(given) == 1:
            ((state, level),) = given.items()
            state = model.resolve(state, model.states)
            function, longest = _plane(model, state, level), model.angles.get(state, np.inf) / 2
        if not callable(function):
            raise InputError(
                "The section measure needs section=, as {state: level} or as a function of "
                f"(t, y, p) that rises through 0, but got {brief(given)}."
            )

        def surface(t: Array, y: Array, p: Params) -> Array:
            height = jnp.asarray(function(t, y, p), dtype=float)
            if height.size != 1:
                raise InputError(f"The section must return one number, not shape {height.shape}.")
            return height.reshape(())

        fingerprint = trace(model, surface, "The section").fingerprint
        text = source_of(given).strip() if callable(given) else str(given)
        described: Attributes = {"section": text} if text else {}
        described |= {"section_fingerprint": fingerprint, "section_signature": signature(given)}
        rows = cls.checked_rows(options)
        return cls(
            rows, fingerprint, lambda t, y, p: surface(t, y, model.named(p)), described, longest
        )

    def attributes(self) -> Attributes:
        return self.described | super().attributes()

    def update(self, memory: Memory, step: StepRecord) -> tuple[Memory, Logs]:
        (count, was_below), end, params = memory, step.transition, step.settings.params

        def height(fraction: Array) -> Array:
            states = step.states_after(step.offset_at(fraction))
            return self.surface(step.time_at(fraction), states, params)

        at_start = self.surface(step.start.time, step.start_states, params)
        at_end = self.surface(end.time, step.states_after(end.offset.change), params)
        crosses = step.counts & (was_below > 0) & (at_end >= 0) & (at_end - at_start < self.longest)
        fraction = zero_between(height, at_start, at_end, rounds=6)
        if end.jump:  # a jump crosses nothing
            landed = self.surface(end.time, step.end_states, params)
            at_end = jnp.where(end.jump.happens, landed, at_end)
            crosses &= ~end.jump.happens
        below = jnp.where(end.accepted, at_end < 0, was_below)
        return (count + crosses, below), self.logged(crosses, count, step, fraction)


def _plane(model: Model, state: str, level: float | str) -> Surface:
    index = list(model.states).index(state)
    period = model.periods[index]
    if isinstance(level, str):
        name = model.resolve(level, model.params)
        return lambda t, y, p: wrapped(period, y[index] - p[name])
    value = finite_number("The level of the section", level)
    return lambda t, y, p: wrapped(period, y[index] - value)


@dataclass(frozen=True)
class Stroboscopic(_Returns):
    """The orbit at whole multiples of the forcing period, or after each iteration of a map."""

    name = "stroboscopic"
    allows_noise = False
    synonyms = ("orbit", "iterates")
    variables = {
        "stroboscopic": Variable("state at multiples of the forcing period", PER_SAMPLE),
        "stroboscopic_time": Variable("times of the stroboscopic samples", ("sample",)),
    }

    @classmethod
    def of(cls, options: Options) -> Self:
        if options.model.forcing_period is None and not options.model.discrete:
            raise InputError(
                f"Stroboscopic samples need a forcing_period, and '{options.model.name}' has none."
            )
        return cls(cls.checked_rows(options))

    def check(self, plan: "Plan") -> None:
        periods = plan.forcing_periods(plan.sample[0])
        if not (np.isfinite(periods) & (periods > 0)).all():
            raise InputError("Stroboscopic samples need a finite forcing period above 0.")

    def update(self, memory: Memory, step: StepRecord) -> tuple[Memory, Logs]:
        (count, unused), period, time = memory, step.settings.forcing_period, step.start.time
        # The margin keeps a run that ends on a multiple, give or take rounding, from missing it.
        before, after = jnp.floor(jnp.stack([time, step.transition.time]) / period + 1e-9)
        due = step.counts & (after > before)
        fraction = (after * period - time) / step.size
        return (count + due, unused), self.logged(due, count, step, fraction)
