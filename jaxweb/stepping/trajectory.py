"""One adaptive step of one trajectory, with its tangents and observers.

`start` works on NumPy arrays of many points. `step` is pure JAX for one point, has no branches,
and is repeated by an engine until it says that it is done. Every value in a state is a float64.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.stepping import control, tangents, troughs
from jaxweb.stepping.flow import Floats, Flow, to_states
from jaxweb.stepping.methods import Attempt, Method, StepProblem
from jaxweb.stepping.observers import BLOCKS, Log, Observer, Segment, choose, tangent_count
from jaxweb.stepping.status import Status

# A tangent's error does not feed back into the orbit, so it may be this many times the tolerance.
TANGENT_SLACK = 10.0


# A step this many instants short is at a jump or a singularity, where a state at 0 has no scale.
_CRAMPED, _CRAMPED_SHARE = 16, 1e3


class Scales(NamedTuple):
    """Each state's first size and its weight in the section, and which groups are closed."""

    sizes: Any
    weights: Any
    closed: Any


class Settings(NamedTuple):
    """What stays the same throughout a run. Measures cover the time from `begin` to `end`.

    A state's absolute tolerance is `atol` plus the share `peak_share` of its peak so far.
    """

    params: Any
    begin: Any
    end: Any
    rtol: Any
    atol: Any
    peak_share: Any
    max_step: Any
    pause_at: Any  # a number of steps, after which the run stops and can be resumed
    pause_after: Any  # a time, likewise. A pause changes no step.
    scales: Scales


class Growth(NamedTuple):
    """Each tangent's summed log growth, and the time integral of that sum over this block."""

    total: Any
    area: Any
    pending: Any  # the time since the tangents were last normalised


class State(NamedTuple):
    status: Any
    time: Any
    position: Any
    peak: Any  # the greatest size so far of each state that is not positive
    history: Any  # of each closed group: whether it has sunk below the tolerance
    proposal: control.Proposal
    steps: Any
    edge: Any  # the next block edge to reach
    tangents: tangents.Tangents
    growth: Growth
    memories: tuple[Any, ...]


class _Limits(NamedTuple):
    """Of one step: the states' absolute tolerances, and the next knot of the model in time."""

    atol: Array
    instant: Array
    cramped: Array
    knot: Array | None


class _Move(NamedTuple):
    trial: Attempt
    arrival: Array
    position: Array
    accepted: Array
    floods: Array
    status: Array
    proposal: control.Proposal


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
        limits = 1e-5 * ones, 1e-7 * ones, 1e-9 * ones, end, np.inf * ones, end
        return Settings(params, 0 * ones, end, *limits, scales)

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
            steps=zeros,
            edge=zeros,
            tangents=tangents.initial_tangents(self.flow.positive, position, vectors),
            growth=Growth(sums, sums, zeros),
            memories=tuple(observer.start(position) for observer in self.observers),
        )

    def prolonged(self, state: State) -> State:
        """A finished run, ready to measure a further stretch that begins where it ended."""
        pairs = zip(self.observers, state.memories, strict=True)
        return state._replace(
            status=np.full_like(state.status, Status.UNFINISHED),
            edge=np.zeros_like(state.edge),
            memories=tuple(observer.restart(memory, state.position) for observer, memory in pairs),
        )

    def step(self, state: State, settings: Settings) -> tuple[State, Array, list[Log]]:
        """Normalise the tangents, then try a step. At the end, a last call only normalises."""
        flow, count = self.flow, len(self.flow.positive)
        frame, coupling = tangents.rebalance(state.tangents, flow.positive, state.position)
        frame, stretch = tangents.orthonormalise(frame, flow.positive, self.exponents)
        total = state.growth.total + stretch
        area = state.growth.area + (total - stretch / 2) * state.growth.pending
        at_edge = state.time >= _edge_time(state.edge, settings)
        edge = state.edge + at_edge

        seen, seen_frame = state.position, frame
        if flow.faces.linked:
            seen, seen_frame = troughs.lifted(flow, state.position, frame)
            coupling = tangents.couplings(seen_frame, flow.positive, seen)
        limits = self._limits(state, settings)
        problem, integrals = self._problem(state, seen, seen_frame, coupling, settings, limits)
        move = self._try(state._replace(edge=edge), seen, settings, problem, limits)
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
        for observer, memory, own in zip(self.observers, state.memories, integrals, strict=True):
            segment = Segment(
                flow=flow,
                params=settings.params,
                weights=settings.scales.weights,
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

        values = move.trial.end[count : count + frame.value.size].reshape(frame.value.shape)
        values *= flow.factor(change[:count] * flow.excess_per_offset)
        time = jnp.where(move.accepted, move.arrival, state.time)
        position = jnp.where(move.accepted | move.floods, move.position, state.position)
        following = State(
            status=jnp.where(regrown, float(Status.UNRESOLVED), move.status),
            time=time,
            position=position,
            peak=self._peak(state, position, move, limits),
            history=history,
            proposal=move.proposal,
            steps=state.steps + (edge <= BLOCKS),
            edge=edge,
            tangents=frame._replace(value=jnp.where(move.accepted, values, frame.value)),
            growth=Growth(total, jnp.where(at_edge, 0.0, area), time - state.time),
            memories=tuple(memories),
        )
        # A run that has arrived is not paused before its last call.
        due = (following.steps >= settings.pause_at) | (time > settings.pause_after)
        paused = due & (time < settings.end)
        return following, (following.status != Status.UNFINISHED) | paused, logs

    def _limits(self, state: State, settings: Settings) -> _Limits:
        flow, instant = self.flow, control.instant(state.time, settings.end)
        peak, cramped = self._for_each_state(state.peak), state.proposal.size < _CRAMPED * instant
        # A closed group may grow back from any depth, so its tolerance sinks with it.
        depth = troughs.depths(flow, state.position, peak, settings.scales.closed)
        share = settings.peak_share * jnp.where(cramped, _CRAMPED_SHARE, depth)
        if flow.faces.closed:
            share = jnp.maximum(share, 1e3 * math.exp(flow.arithmetic.log_floor))
        knot = None
        if time_to_knot := flow.knots():
            soon = state.time + instant
            knot = soon + time_to_knot(jnp.append(state.position, soon), settings.params)
        return _Limits(settings.atol + share * peak, instant, cramped, knot)

    def _for_each_state(self, peak: Array) -> Array:
        own = iter(peak)
        return jnp.stack([0.0 if positive else next(own) for positive in self.flow.positive])

    def _peak(self, state: State, position: Array, move: _Move, limits: _Limits) -> Array:
        """A state that has no size yet, and is switched on, takes one from its first rate."""
        plain = np.flatnonzero(~self.flow.positive)
        size = jnp.abs(move.trial.end[plain]) * 2.0**32  # its change in a thousandth of the time
        switched_on = limits.cramped & (state.peak == 0) & (size < jnp.inf)
        return jnp.where(switched_on, size, jnp.maximum(state.peak, jnp.abs(position[plain])))

    def _try(
        self, state: State, seen: Array, settings: Settings, problem: StepProblem, limits: _Limits
    ) -> _Move:
        flow, count = self.flow, len(self.flow.positive)
        rates, states = problem.first_pull[:count], flow.states(state.position)
        peak = self._for_each_state(state.peak)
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
        sound = (trial.error <= 1) & (fraction == 1)
        stuck = ~sound & (wanted <= control.resolution(state.time))
        floods = jnp.zeros(count, bool)
        if flow.faces.fed:
            floods, flooded = troughs.influx(flow, state.position, seen, rates, limits.instant)
            floods &= state.edge <= BLOCKS
            position = jnp.where(floods.any(), flooded, position)
            sound, stuck = sound & ~floods.any(), stuck & ~floods.any()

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
        return _Move(trial, arrival, position, accepted, floods, status, proposal)

    def _problem(
        self,
        state: State,
        position: Array,
        frame: tangents.Tangents,
        coupling: Array,
        settings: Settings,
        limits: _Limits,
    ) -> tuple[StepProblem, list[slice]]:
        """The system within one step, and where each observer's integrals lie in its vector.

        The vector holds the states, the tangent values and the integrals. A positive state appears
        as its offset, which keeps its digits however rare the species is. The pull sees its excess,
        and the tangents' components.
        """
        flow, positive, count = self.flow, self.flow.positive, len(self.flow.positive)
        narrow, widen = flow.arithmetic.narrow, flow.arithmetic.widen
        controlled, section = count + frame.value.size, settings.scales.weights
        origin, weight = flow.states(position), tangents.weights(frame, positive)

        def parts(time: Array, seen: Array) -> list[Array]:
            seen = narrow(seen)
            factor = flow.factor(seen[:count])
            states = narrow(jnp.where(positive, origin * factor, seen[:count]))
            vectors = seen[count:controlled].reshape(weight.shape) * factor
            if limits.knot is not None:  # every stage sees the formula between the two knots
                time = jnp.minimum(time, limits.knot - limits.instant)
                time = jnp.maximum(time, state.time + limits.instant)
            point = jnp.append(states, time)
            rates, turning = flow.rates_and_turning(point, settings.params, vectors)
            own = [observer.integrands(flow, states, rates, section) for observer in self.observers]
            return [rates * jnp.where(positive, 1 + seen[:count], 1.0), turning.ravel(), *own]

        def strictness(end: Array) -> Array:
            # An error in a logarithm is a relative error, and the tangents have length 1.
            largest = jnp.maximum(jnp.abs(state.position), jnp.abs(end[:count]))
            allowed = jnp.where(positive, settings.rtol, limits.atol + settings.rtol * largest)
            in_tangents = jnp.full(weight.shape, TANGENT_SLACK * settings.rtol)
            if not positive.all():  # between states in unlike units, a step can stretch one hugely
                ends = jnp.abs(end[count:controlled]).reshape(weight.shape) * weight
                in_tangents *= jnp.maximum(jnp.max(ends, axis=1, keepdims=True) / 16, 1.0)
            in_tangents = in_tangents.ravel()
            return 1 / jnp.concatenate([allowed * flow.excess_per_offset, in_tangents])

        shapes = [
            jax.eval_shape(lambda x, o=o: o.integrands(flow, x, x, x), origin)
            for o in self.observers
        ]
        edges = np.cumsum([controlled, *(shape.size for shape in shapes)])

        def joined(states: Any, vectors: Any, integrals: float) -> Array:
            pieces = [(states, count), (vectors, weight.shape), (integrals, edges[-1] - controlled)]
            return jnp.concatenate([jnp.broadcast_to(*piece).ravel() for piece in pieces])

        # With jit it is traced once, and not at each stage.
        pull = jax.jit(lambda time, seen: widen(jnp.concatenate(parts(time, seen))))
        start = joined(jnp.where(positive, 0.0, state.position), frame.value, 0.0)
        view = joined(flow.excess_per_offset, weight, 1.0)
        problem = StepProblem(
            pull=pull,
            time=state.time,
            start=start,
            first_pull=pull(state.time, view * start),
            view=view,
            gain=joined(1.0, coupling, 1.0),
            reach=joined(flow.excess_per_offset, jnp.where(positive, origin, 1.0), 1.0),
            strictness=strictness,
            rtol=settings.rtol,
            atol=joined(jnp.where(positive, settings.rtol, limits.atol), settings.rtol, jnp.inf),
            arithmetic=flow.arithmetic,
        )
        return problem, list(map(slice, edges[:-1], edges[1:]))


def _edge_time(edge: Array, settings: Settings) -> Array:
    block = (settings.end - settings.begin) / BLOCKS
    return jnp.where(edge < BLOCKS, settings.begin + edge * block, settings.end)


def _first_verdict(status: Array, *others: Array) -> Array:
    for other in others:
        status = jnp.where(status == Status.UNFINISHED, other, status)
    return status
