"""The step controller: how long a step may be, whether it is accepted, and what to try next."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.stepping.coordinates import rare_states
from jaxweb.stepping.coordinates.flow import Flow
from jaxweb.stepping.dynamics import step_size
from jaxweb.stepping.dynamics.dynamics import Path
from jaxweb.stepping.dynamics.limits import for_each_state
from jaxweb.stepping.dynamics.problem import StepSetup
from jaxweb.stepping.dynamics.step_size import Proposal
from jaxweb.stepping.methods import stiffness
from jaxweb.stepping.methods.method import Attempt, Method, StepProblem
from jaxweb.stepping.state import BLOCKS, Settings, State
from jaxweb.stepping.status import Status
from jaxweb.stepping.tangents import Tangents, orthonormalise
from jaxweb.stepping.trees import choose

_MOST_DECAY = 7.0  # of a tangent in an implicit step, in the logarithm
_SLOW_GROWTH = 0.01  # of a tangent in an explicit step, in the logarithm


class Barrier(NamedTuple):
    """A place that no step may cross, about `distance` ahead, and located to within a `moment`.

    `share_before(position, time)` gives the share of a step with that end which lies before it,
    and whether the step is short enough to tell.
    """

    distance: Array
    moment: Array
    share_before: Callable[[Array, Array], tuple[Array, Array]]


class Trial(NamedTuple):
    """As a `Transition`. The `path` is that of the solver's whole vector."""

    accepted: Array
    status: Array
    time: Array
    position: Array
    tangents: Tangents
    path: Path
    inflow_jumps: Array
    proposal: Proposal
    choice: stiffness.Choice
    attempt: Attempt
    aim: Array  # after a step that crossed the barrier, the length that would end on it


class _Span(NamedTuple):
    """A step wants a length that is less than its `free` one if a barrier is near."""

    free: Array
    wanted: Array
    lands: Array  # on a block edge or a knot
    arrival: Array


@dataclass(frozen=True, eq=False)
class StepController:
    flow: Flow
    method: Method
    exponents: int

    def trial(
        self,
        state: State,
        last: Proposal,
        setup: StepSetup,
        settings: Settings,
        barrier: Barrier | None = None,
    ) -> Trial:
        flow, problem, count = self.flow, setup.problem, len(self.flow.positive)
        span = self._span(state, setup, settings, barrier)
        size = flow.arithmetic.to_stage_precision(span.arrival - state.time)
        attempt = self.method.attempt(problem, size, dense=setup.dense)
        reached, peak = attempt.end[:count], for_each_state(flow, state.dynamics.peak)
        position = jnp.where(flow.positive, state.position + flow.displacement(reached), reached)
        if flow.structure.closed:
            position *= rare_states.against_underflow(flow, position, peak, settings.scales.closed)
        moved = self._moved(state.tangents, problem, attempt)

        # A step within the tolerance may still have gone too far. Then a fraction of it is tried.
        margin = setup.limits.atol + jnp.abs(setup.rates) * setup.limits.instant
        fraction = step_size.allowed_fraction(flow, problem.start[:count], reached, margin)
        if self.method.implicit and self.exponents:
            # An implicit step can span a tangent's whole decay, and leave only its own damping.
            log_growth = orthonormalise(moved, flow.positive, self.exponents)[1]
            fraction = jnp.where(jnp.all(log_growth > -_MOST_DECAY), fraction, 0.4)
        share, shortest = jnp.ones(()), step_size.resolution(flow, state.time)
        if barrier:
            share, can_tell = barrier.share_before(position, span.arrival)
            fraction = jnp.where(can_tell, fraction, jnp.minimum(fraction, 0.5))
        excess, error = step_size.above_rounding(flow, attempt, settings.rtol)
        sound = (excess <= 1) & (fraction == 1)
        stuck = ~sound & (span.wanted <= shortest)
        overshoots = sound & (share < 1) & (size > 2 * shortest)
        inflow_jumps = jnp.zeros(count, bool)
        if flow.structure.fed:
            inflow_jumps, after_inflow = rare_states.inflow_jump(
                flow, state.position, setup.seen_position, setup.rates, setup.limits.instant
            )
            inflow_jumps &= state.edge <= BLOCKS
            position = jnp.where(inflow_jumps.any(), after_inflow, position)
            sound, stuck = sound & ~inflow_jumps.any(), stuck & ~inflow_jumps.any()

        # The explicit solver needs no second derivatives, so it may pass where the other sticks.
        choice = self._choice(state, setup, settings, attempt, sound, stuck)
        if self.method.implicit:
            stuck &= choice.stiff == state.dynamics.choice.stiff
        finished, slope = state.edge > BLOCKS, problem.output_scale * problem.first_rhs
        states = flow.states(state.position)
        status = _first_ending(
            step_size.state_fault(flow, states, setup.rates, margin),
            jnp.where(finished, float(Status.OK), float(Status.UNFINISHED)),
            step_size.step_fault(flow, state.time, states, peak, slope, stuck, attempt.error),
        )
        accepted = (status == Status.UNFINISHED) & sound & ~overshoots
        proposal = step_size.propose(last, size, error, accepted, self.method.error_order)
        shorter = jnp.where(
            fraction < 1, jnp.minimum(proposal.size, fraction * size), proposal.size
        )
        # A step cut short to land on an edge or a barrier says little about the next one.
        keep = (span.lands & accepted) | finished | inflow_jumps.any()
        if barrier:
            keep |= overshoots | (accepted & (span.wanted < span.free))
        return Trial(
            accepted=accepted,
            status=status,
            time=span.arrival,
            position=position,
            tangents=moved._replace(value=jnp.where(accepted, moved.value, state.tangents.value)),
            path=self._path(problem, attempt, size),
            inflow_jumps=inflow_jumps,
            proposal=choose(keep, last, proposal._replace(size=shorter)),
            choice=choice,
            attempt=attempt,
            aim=jnp.where(overshoots, share * size, jnp.inf),
        )

    def _span(
        self, state: State, setup: StepSetup, settings: Settings, barrier: Barrier | None
    ) -> _Span:
        flow, knot, rounded = self.flow, setup.limits.knot, self.flow.arithmetic.to_stage_precision
        proposed = jnp.minimum(state.dynamics.step_size, rounded(settings.max_step))
        wanted = free = step_size.limited(flow, state.time, proposed, setup.rates)
        target = settings.edge_time(state.edge)
        if knot is not None:
            target = jnp.where(knot < target, knot, target)
        left = rounded(target - state.time)
        lands = 1.01 * wanted >= left
        if barrier:
            distance = jnp.maximum(barrier.distance, step_size.resolution(flow, state.time))
            wanted = jnp.minimum(free, distance)
            lands &= distance + barrier.moment / 2 >= left  # no step is stretched across it
        return _Span(free, wanted, lands, jnp.where(lands, target, state.time + wanted))

    def _moved(self, tangents: Tangents, problem: StepProblem, attempt: Attempt) -> Tangents:
        count, flow = problem.states, self.flow
        values = attempt.end[count : count + tangents.value.size].reshape(tangents.value.shape)
        offset = (attempt.end - problem.start)[:count]
        return tangents._replace(value=values * flow.factor(offset * flow.excess_per_offset))

    def _path(self, problem: StepProblem, attempt: Attempt, size: Array) -> Path:
        change = attempt.end - problem.start
        curve = jnp.zeros((0, len(change))) if attempt.curve is None else attempt.curve
        end_slope = problem.rhs(problem.time + size, problem.input_scale * attempt.end)
        if self.method.implicit and len(curve):  # a stiff rate would magnify the state's error
            end_slope = np.arange(1.0, len(curve) + 1) @ curve
        return Path(change, curve, end_slope > 0)

    def _choice(
        self,
        state: State,
        setup: StepSetup,
        settings: Settings,
        attempt: Attempt,
        sound: Array,
        stuck: Array,
    ) -> stiffness.Choice:
        last, rounded = state.dynamics.choice, self.flow.arithmetic.to_stage_precision
        if self.method.implicit:
            count = len(self.flow.positive)
            following = stiffness.after_stiff(last, attempt.fastest, count, sound, stuck)
            return choose(settings.switch_steps < jnp.inf, following, last)
        left = rounded(settings.end) - rounded(state.time)
        worthwhile = left > settings.switch_steps * state.dynamics.step_size
        # No solver takes long steps while an exponent that it must measure is fast.
        worthwhile &= jnp.all(jnp.abs(setup.log_growth) < _SLOW_GROWTH)
        return stiffness.after_explicit(last, attempt.fastest, worthwhile)


def _first_ending(status: Array, *others: Array) -> Array:
    for other in others:
        status = jnp.where(status == Status.UNFINISHED, other, status)
    return status
