"""One trial step: how long it may be, whether it is accepted, and what to try next."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxweb.stepping import control, jumps, tangents, troughs
from jaxweb.stepping.flow import Flow
from jaxweb.stepping.limits import Limits, for_each_state
from jaxweb.stepping.methods import stiffness
from jaxweb.stepping.methods.method import Attempt, Method, StepProblem
from jaxweb.stepping.observers.observer import BLOCKS, choose
from jaxweb.stepping.state import Settings, State
from jaxweb.stepping.status import Status
from jaxweb.stepping.surfaces import Approach

_MOST_DECAY = 7.0  # of a tangent in an implicit step, in the logarithm


class Move(NamedTuple):
    trial: Attempt
    arrival: Array
    position: Array
    accepted: Array
    floods: Array
    status: Array
    proposal: control.Proposal
    choice: stiffness.Choice
    aim: Array

    def replaced(self, jump: jumps.Jump, state: State) -> "Move":
        """A jump that happens takes the place of the step, and takes no time."""
        instead = {
            "arrival": state.time,
            "position": jump.position,
            "accepted": jump.status == Status.UNFINISHED,
            "status": jump.status,
            "proposal": state.proposal,
            "choice": state.choice,
        }
        chosen = choose(jump.happens, instead, {name: getattr(self, name) for name in instead})
        return self._replace(**chosen, floods=self.floods & ~jump.happens)


@dataclass(frozen=True, eq=False)
class Mover:
    flow: Flow
    method: Method
    exponents: int
    dense: bool

    def tangent_values(
        self, frame: tangents.Tangents, problem: StepProblem, trial: Attempt
    ) -> Array:
        count = problem.states
        values = trial.end[count : count + frame.value.size].reshape(frame.value.shape)
        offset = (trial.end - problem.start)[:count]
        return values * self.flow.factor(offset * self.flow.excess_per_offset)

    def _follows_tangents(
        self, frame: tangents.Tangents, problem: StepProblem, trial: Attempt
    ) -> Array:
        """An implicit step can span a tangent's whole decay, and leave only its own damping."""
        moved = frame._replace(value=self.tangent_values(frame, problem, trial))
        _, stretch = tangents.orthonormalise(moved, self.flow.positive, self.exponents)
        return jnp.all(stretch > -_MOST_DECAY)

    def _choice(
        self,
        state: State,
        settings: Settings,
        trial: Attempt,
        worthwhile: Array,
        accepted: Array,
        stuck: Array,
    ) -> stiffness.Choice:
        if not self.method.implicit:
            return stiffness.after_explicit(state.choice, trial.fastest, worthwhile)
        count = len(self.flow.positive)
        following = stiffness.after_stiff(state.choice, trial.fastest, count, accepted, stuck)
        return choose(settings.switch_steps < jnp.inf, following, state.choice)

    def move(
        self,
        state: State,
        seen: Array,
        worthwhile: Array,
        settings: Settings,
        problem: StepProblem,
        limits: Limits,
        near: Approach | None,
    ) -> Move:
        flow, count = self.flow, len(self.flow.positive)
        rates, states = problem.first_pull[:count], flow.states(state.position)
        peak = for_each_state(flow, state.peak)
        rough = flow.arithmetic.rough
        proposed = jnp.minimum(state.proposal.size, rough(settings.max_step))
        wanted = free = control.limited(flow, state.time, proposed, rates)
        target = edge_time(state.edge, settings)
        if limits.knot is not None:
            target = jnp.where(limits.knot < target, limits.knot, target)
        left = rough(target - state.time)
        lands = 1.01 * wanted >= left
        if near and state.held:
            surface = jnp.where(state.held.aim < jnp.inf, state.held.aim, near.reach)
            surface = jnp.maximum(surface, control.resolution(flow, state.time))
            wanted = jnp.minimum(free, surface)
            lands &= surface + near.moment / 2 >= left  # no step is stretched across a surface
        arrival = jnp.where(lands, target, state.time + wanted)
        size = rough(arrival - state.time)
        trial = self.method.attempt(problem, size, dense=self.dense)
        reached = trial.end[:count]
        position = jnp.where(flow.positive, state.position + flow.displacement(reached), reached)
        if flow.faces.closed:
            position *= troughs.holding(flow, position, peak, settings.scales.closed)

        margin = limits.atol + jnp.abs(rates) * limits.instant
        fraction = control.allowed_fraction(flow, problem.start[:count], reached, margin)
        if self.method.implicit and self.exponents:
            followed = self._follows_tangents(state.tangents, problem, trial)
            fraction = jnp.where(followed, fraction, 0.4)
        share: Any = 1.0
        if near and state.held:
            share, followed = jumps.before_surface(
                flow, state.held, near, position, arrival, settings
            )
            fraction = jnp.where(followed, fraction, jnp.minimum(fraction, 0.5))
        sound = (trial.error <= 1) & (fraction == 1)
        stuck = ~sound & (wanted <= control.resolution(flow, state.time))
        overshoots = sound & (share < 1) & (size > 2 * control.resolution(flow, state.time))
        floods = jnp.zeros(count, bool)
        if flow.faces.fed:
            floods, flooded = troughs.influx(flow, state.position, seen, rates, limits.instant)
            floods &= state.edge <= BLOCKS
            position = jnp.where(floods.any(), flooded, position)
            sound, stuck = sound & ~floods.any(), stuck & ~floods.any()

        # The explicit solver needs no second derivatives, so it may pass where the other sticks.
        choice = self._choice(state, settings, trial, worthwhile, sound, stuck)
        if self.method.implicit:
            stuck &= choice.stiff == state.choice.stiff
        finished, slope = state.edge > BLOCKS, problem.gain * problem.first_pull
        status = _first_verdict(
            control.state_fault(flow, states, rates, margin),
            jnp.where(finished, float(Status.OK), float(Status.UNFINISHED)),
            control.step_fault(flow, state.time, states, peak, slope, stuck, trial.error),
        )
        accepted = (status == Status.UNFINISHED) & sound & ~overshoots
        error = control.above_rounding(flow, trial.error, settings.rtol)
        proposal = control.propose(state.proposal, size, error, accepted, self.method.error_order)
        shortened = jnp.where(
            fraction < 1, jnp.minimum(proposal.size, fraction * size), proposal.size
        )
        # A step cut short to land on an edge or a surface says little about the next one.
        keep = (lands & accepted) | finished | floods.any()
        if near:
            keep |= overshoots | (accepted & (wanted < free))
        proposal = choose(keep, state.proposal, proposal._replace(size=shortened))
        aim = jnp.where(overshoots, share * size, jnp.inf)
        return Move(trial, arrival, position, accepted, floods, status, proposal, choice, aim)


def edge_time(edge: Array, settings: Settings) -> Array:
    block = (settings.end - settings.begin) / BLOCKS
    return jnp.where(edge < BLOCKS, settings.begin + edge * block, settings.end)


def has_reached(state: State, settings: Settings, rough: Callable[[Array], Array]) -> Array:
    """Its next edge, whose time XLA may compute twice: with and without a fused multiply-add."""
    rounding = jnp.where(state.edge < BLOCKS, 2.0**-51 * rough(state.time), 0.0)
    return rough(edge_time(state.edge, settings) - state.time) <= rounding


def _first_verdict(status: Array, *others: Array) -> Array:
    for other in others:
        status = jnp.where(status == Status.UNFINISHED, other, status)
    return status
