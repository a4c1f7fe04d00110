"""One adaptive step of one trajectory, with its tangents and observers.

`start` works on NumPy arrays of many points. `step` is pure JAX for one point, has no branches,
and is repeated by an engine until it says that it is done.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.stepping import averages, control, tangents, troughs
from jaxweb.stepping.flow import Floats, Flow, to_states
from jaxweb.stepping.limits import Limits, for_each_state, next_peak, step_limits
from jaxweb.stepping.methods import stiffness
from jaxweb.stepping.methods.method import Attempt, Method, StepProblem
from jaxweb.stepping.observers.observer import BLOCKS, Log, Observer, Segment, choose, tangent_count
from jaxweb.stepping.problem import step_problem
from jaxweb.stepping.state import Growth, Scales, Settings, State
from jaxweb.stepping.status import Status

_SLOW_STRETCH = 0.01  # of a tangent in an explicit step, in the logarithm
_MOST_DECAY = 7.0  # of a tangent in an implicit step, in the logarithm


class _Move(NamedTuple):
    trial: Attempt
    arrival: Array
    position: Array
    accepted: Array
    floods: Array
    status: Array
    proposal: control.Proposal
    choice: stiffness.Choice


@dataclass(frozen=True, eq=False)
class Stepper:
    """Its first log has a row of `Growth.total` and `Growth.area` for each block edge."""

    flow: Flow
    method: Method
    exponents: int
    observers: tuple[Observer, ...] = ()

    def log_rows(self) -> list[int]:
        return [BLOCKS + 1, *(rows for observer in self.observers for rows in observer.log_rows())]

    def plain_settings(self, params: Floats, end: Floats) -> Settings:
        """Loose ones in the model's own units, to try the step with."""
        ones, each = np.ones(len(end)), np.ones((len(end), len(self.flow.positive)))
        scales = Scales(each, each, np.ones((len(end), len(self.flow.faces.closed))))
        tolerances, never = (1e-5 * ones, 1e-7 * ones, 1e-9 * ones), np.inf * ones
        times, limits = (0 * ones, end, 0 * ones), (end, never, end, never, never)
        return Settings(*times, *tolerances, *limits, scales, params)

    def start(self, position: Floats, settings: Settings) -> State:
        zeros, sums = np.zeros(len(position)), np.zeros((len(position), self.exponents))
        size = np.minimum(1e-3 * settings.end, 0.01) + zeros
        vectors = tangent_count(self.exponents, self.observers)
        sizes = np.fmax(np.abs(to_states(self.flow.positive, position)), settings.scales.sizes)
        return State(
            status=zeros + Status.UNFINISHED,
            time=zeros,
            position=position,
            peak=sizes[:, ~self.flow.positive],
            history=np.zeros_like(settings.scales.closed),
            proposal=control.Proposal(size, size),  # type: ignore[arg-type]
            choice=stiffness.Choice.of(zeros),
            steps=zeros,
            edge=zeros,
            tangents=tangents.initial_tangents(self.flow.positive, position, vectors),
            growth=Growth(sums, sums, np.stack([sums] * averages.WEIGHTS, axis=1), zeros),
            memories=tuple(observer.start(position) for observer in self.observers),
        )

    def step(self, state: State, settings: Settings) -> tuple[State, Array, list[Log]]:
        """Normalise the tangents, then try a step. At the end, a last call only normalises."""
        flow, count = self.flow, len(self.flow.positive)
        frame, coupling = tangents.rebalance(state.tangents, flow.positive, state.position)
        frame, stretch = tangents.orthonormalise(frame, flow.positive, self.exponents)
        total = state.growth.total + stretch
        area = state.growth.area + (total - stretch / 2) * state.growth.pending
        middle = state.time - state.growth.pending / 2
        weighted = state.growth.weighted + averages.weights(middle, settings)[:, None] * stretch
        at_edge = state.time >= _edge_time(state.edge, settings)
        edge = state.edge + at_edge

        # No solver takes long steps while an exponent that it must measure is fast.
        worthwhile = settings.end - state.time > settings.switch_steps * state.proposal.size
        worthwhile &= jnp.all(jnp.abs(stretch) < _SLOW_STRETCH)

        seen, seen_frame = state.position, frame
        if flow.faces.linked:
            seen, seen_frame = troughs.lifted(flow, state.position, frame)
            coupling = tangents.couplings(seen_frame, flow.positive, seen)
        limits = step_limits(flow, state, settings)
        problem, integrals = step_problem(
            flow, self.observers, state, seen, seen_frame, coupling, settings, limits
        )
        move = self._try(
            state._replace(edge=edge, tangents=frame), seen, worthwhile, settings, problem, limits
        )
        history, regrown = troughs.watched(
            flow, state.history, state.position, limits.atol, settings.scales.closed
        )
        change = move.trial.end - problem.start

        logs = [Log(at_edge, state.edge, jnp.concatenate([total, area]))]
        memories = []
        directions = (frame.value * tangents.weights(frame, flow.positive))[self.exponents :]
        curve = jnp.zeros((0, len(change))) if move.trial.curve is None else move.trial.curve
        end_time = state.time + (move.arrival - state.time)
        end_slope = problem.pull(end_time, problem.view * move.trial.end)
        if self.method.implicit and len(curve):  # a stiff rate would magnify the state's error
            end_slope = np.arange(1.0, len(curve) + 1) @ curve
        for observer, memory, own in zip(self.observers, state.memories, integrals, strict=True):
            segment = Segment(
                flow=flow,
                implicit=self.method.implicit,
                params=settings.params,
                weights=settings.scales.weights,
                window=averages.weights((state.time + move.arrival) / 2, settings),
                time=state.time,
                arrival=move.arrival,
                accepted=move.accepted,
                floods=move.floods,
                counts=move.accepted & (edge > 0),
                at_edge=at_edge,
                edge=state.edge,
                position=state.position,
                end=move.position,
                rates=problem.first_pull[:count],
                directions=directions,
                offset=change[:count],
                curve=curve[:, :count],
                rising=end_slope[:count] > 0,
                integrals=change[own],
                integrals_rising=end_slope[own] > 0,
                integral_curve=curve[:, own],
            )
            memory, written = observer.update(memory, segment)
            memories.append(memory)
            logs += written

        values = self._tangent_values(frame, problem, move.trial)
        time = jnp.where(move.accepted, move.arrival, state.time)
        position = jnp.where(move.accepted | move.floods, move.position, state.position)
        following = State(
            status=jnp.where(regrown, float(Status.UNRESOLVED), move.status),
            time=time,
            position=position,
            peak=next_peak(flow, state, position, move.trial, limits),
            history=history,
            proposal=move.proposal,
            choice=move.choice,
            steps=state.steps + (edge <= BLOCKS),
            edge=edge,
            tangents=frame._replace(value=jnp.where(move.accepted, values, frame.value)),
            growth=Growth(total, jnp.where(at_edge, 0.0, area), weighted, time - state.time),
            memories=tuple(memories),
        )
        # A run that has arrived is not paused before its last call.
        due = (following.steps >= settings.pause_at) | (time > settings.pause_after)
        paused = (due & (time < settings.end)) | (move.choice.stiff != state.choice.stiff)
        return following, (following.status != Status.UNFINISHED) | paused, logs

    def _tangent_values(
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
        moved = frame._replace(value=self._tangent_values(frame, problem, trial))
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

    def _try(
        self,
        state: State,
        seen: Array,
        worthwhile: Array,
        settings: Settings,
        problem: StepProblem,
        limits: Limits,
    ) -> _Move:
        flow, count = self.flow, len(self.flow.positive)
        rates, states = problem.first_pull[:count], flow.states(state.position)
        peak = for_each_state(flow, state.peak)
        proposed = jnp.minimum(state.proposal.size, settings.max_step)
        wanted = control.limited(flow, state.time, proposed, rates)
        target = _edge_time(state.edge, settings)
        if limits.knot is not None:
            target = jnp.where(limits.knot < target, limits.knot, target)
        lands = state.time + 1.01 * wanted >= target
        arrival = jnp.where(lands, target, state.time + wanted)
        size = arrival - state.time
        trial = self.method.attempt(problem, size, dense=any(o.dense for o in self.observers))
        reached = trial.end[:count]
        position = jnp.where(flow.positive, state.position + flow.displacement(reached), reached)
        if flow.faces.closed:
            position *= troughs.holding(flow, position, peak, settings.scales.closed)

        margin = limits.atol + jnp.abs(rates) * limits.instant
        fraction = control.allowed_fraction(flow, problem.start[:count], reached, margin)
        if self.method.implicit and self.exponents:
            followed = self._follows_tangents(state.tangents, problem, trial)
            fraction = jnp.where(followed, fraction, 0.4)
        sound = (trial.error <= 1) & (fraction == 1)
        stuck = ~sound & (wanted <= control.resolution(state.time))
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
        accepted = (status == Status.UNFINISHED) & sound
        proposal = control.propose(
            state.proposal, size, trial.error, accepted, self.method.error_order
        )
        shortened = jnp.where(
            fraction < 1, jnp.minimum(proposal.size, fraction * size), proposal.size
        )
        # A step cut short to land on an edge says little about the next one.
        keep = (lands & accepted) | finished | floods.any()
        proposal = choose(keep, state.proposal, proposal._replace(size=shortened))
        return _Move(trial, arrival, position, accepted, floods, status, proposal, choice)


def _edge_time(edge: Array, settings: Settings) -> Array:
    block = (settings.end - settings.begin) / BLOCKS
    return jnp.where(edge < BLOCKS, settings.begin + edge * block, settings.end)


def _first_verdict(status: Array, *others: Array) -> Array:
    for other in others:
        status = jnp.where(status == Status.UNFINISHED, other, status)
    return status
