"""The events of a flow with noise. A step ends at one, and the next call of the step resets."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.models import Event
from jaxweb.stepping import tangents as frames
from jaxweb.stepping.coordinates.flow import Flow
from jaxweb.stepping.dynamics.sde_model import NoisyModel
from jaxweb.stepping.dynamics.sde_schemes import Phase
from jaxweb.stepping.noise.crossings import Diffusion, Ends, crossing
from jaxweb.stepping.noise.draws import Address, Purpose, normals
from jaxweb.stepping.trees import choose

_AT_THE_END, _WITHIN = 1.0, 2.0  # of a step: where a pending event has happened
_SLACK = 1e-12


@dataclass(frozen=True, eq=False)
class NoisyEvents:
    flow: Flow
    noisy: NoisyModel

    @property
    def events(self) -> tuple[Event, ...]:
        return self.noisy.model.driven.events

    def next_time(self, time: Array, params: Array) -> Array:
        """Of a regular event, or inf."""
        return jnp.array([jnp.inf, *(self._due(e, time, params) for e in self.events)]).min()

    def _due(self, event: Event, time: Array, params: Array) -> Array | float:
        if event.when is not None:
            return np.inf
        every = event.interval(self.noisy.model.named(params))
        return every * (jnp.floor(time / every * (1 + _SLACK)) + 1)

    def stops(self, pending: Array) -> Array:
        return ((pending > 0) & np.array([event.stop for event in self.events], bool)).any()

    def first(
        self, end: Phase, ends: Ends, diffusion: Diffusion, params: Array
    ) -> tuple[Phase, Array, Array]:
        """The step as far as its first event, that one's time, and the events that are then due."""
        (begin, time), (start, position) = ends
        p, times = self.noisy.model.named(params), []
        for number, event in enumerate(self.events):
            if event.when is None:
                due = self._due(event, begin, params)
                times.append(jnp.where(due <= ends.times[1] * (1 + _SLACK), ends.times[1], jnp.inf))
                continue
            address = diffusion.address._replace(cuts=diffusion.address.cuts + 2**20 * number)
            surface, own = partial(event.surface, p=p), diffusion._replace(address=address)
            found = crossing(self.flow, surface, event.direction, ends, own, Purpose.EVENT)
            # Clear of the step's ends, so that time passes and something is left of the piece.
            margin = 1e-6 * (ends.times[1] - begin)
            moment = jnp.clip(found.time, begin + margin, ends.times[1] - margin)
            times.append(jnp.where(found.happens, moment, jnp.inf))
            time, position = choose(times[-1] < time, (moment, found.position), (time, position))
        within = time < ends.times[1]
        pending = jnp.where(jnp.stack(times) <= time, jnp.where(within, _WITHIN, _AT_THE_END), 0.0)
        leap = jnp.where(
            within & (start > -jnp.inf) & (position > -jnp.inf), position - start, end.leap
        )
        return end._replace(position=position, leap=leap), time, pending

    def reset(
        self, phase: Phase, pending: Array, time: Array, diffusion: Diffusion, params: Array
    ) -> Phase:
        """In a reset, a white source is a standard normal number. It depends on the time alone."""
        flow, noisy, path = self.flow, self.noisy, diffusion.path
        intervals = time / path.base_step
        address = Address(
            jnp.floor(intervals), jnp.floor(2**31 * (intervals - jnp.floor(intervals)))
        )
        white = normals(path, address, Purpose.RESET, noisy.whites) if noisy.whites else None
        p = noisy.model.driven.named(noisy.inputs(params, phase.colours, white))

        def after(states: Array) -> Array:
            for event, is_due in zip(self.events, pending > 0, strict=True):
                states = jnp.where(is_due, event.reset(time, states, p), states)
            return states

        before, frame = flow.states(phase.position), phase.tangents
        states, linear = jax.linearize(after, before)
        # A species below the floor is seen at the floor, and keeps its depth unless it is stocked.
        ratio = jnp.log(states / before)
        deep = (phase.position < flow.arithmetic.log_floor) & (
            ratio < -flow.arithmetic.log_floor / 2
        )
        level = jnp.where(deep, phase.position + ratio, jnp.log(states))
        position = jnp.where(flow.positive, level, states)
        leap = jnp.where(flow.positive, jnp.where(states > 0, ratio, 0.0), states - before)
        if len(frame.value):
            weight = frames.weights(frame, flow.positive)
            frame = frame._replace(value=jax.vmap(linear)(frame.value * weight) / weight)
        return Phase(position, frame, phase.colours, leap)
