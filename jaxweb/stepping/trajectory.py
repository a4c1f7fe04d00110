"""One adaptive step of one trajectory, with its tangents and observers.

`start` works on NumPy arrays of many points. `step` is pure JAX for one point, has no branches,
and is repeated by an engine until it says that it is done. Every value in a state is a float64.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.stepping import control, tangents
from jaxweb.stepping.flow import Floats, Flow
from jaxweb.stepping.methods import Attempt, Method, StepProblem
from jaxweb.stepping.observing import BLOCKS, Log, Observer, Segment, choose
from jaxweb.stepping.status import Status

# A tangent's error does not feed back into the orbit, so it may be this many times the tolerance.
TANGENT_SLACK = 10.0


class Settings(NamedTuple):
    """What stays the same throughout a run. Measures cover the time from `begin` to `end`."""

    params: Any
    begin: Any
    end: Any
    rtol: Any
    atol: Any
    max_step: Any
    pause_at: Any  # a number of steps, after which the run stops and can be resumed
    pause_after: Any  # a time, likewise. A pause changes no step.


class Growth(NamedTuple):
    """Each tangent's summed log growth, and the time integral of that sum over this block."""

    total: Any
    area: Any
    pending: Any  # the time since the tangents were last normalised


class State(NamedTuple):
    status: Any
    time: Any
    position: Any
    proposal: control.Proposal
    steps: Any
    edge: Any  # the next block edge to reach
    tangents: tangents.Tangents
    growth: Growth
    memories: tuple[Any, ...]


class _Move(NamedTuple):
    trial: Attempt
    arrival: Array
    position: Array
    accepted: Array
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

    def start(self, position: Floats, settings: Settings) -> State:
        zeros, sums = np.zeros(len(position)), np.zeros((len(position), self.exponents))
        size = np.minimum(1e-3 * settings.end, 0.01) + zeros
        vectors = self.exponents + sum(observer.free_tangents for observer in self.observers)
        return State(
            status=zeros + Status.UNFINISHED,
            time=zeros,
            position=position,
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

        problem, integrals = self._problem(state, frame, coupling, settings)
        move = self._try(state._replace(edge=edge), settings, problem)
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
                time=state.time,
                arrival=move.arrival,
                accepted=move.accepted,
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
        following = State(
            status=move.status,
            time=time,
            position=jnp.where(move.accepted, move.position, state.position),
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
        return following, (move.status != Status.UNFINISHED) | paused, logs

    def _try(self, state: State, settings: Settings, problem: StepProblem) -> _Move:
        flow, count = self.flow, len(self.flow.positive)
        rates, states = problem.first_pull[:count], flow.states(state.position)
        proposed = jnp.minimum(state.proposal.size, settings.max_step)
        wanted = control.limited(flow, state.time, proposed, rates)
        target = _edge_time(state.edge, settings)
        lands = state.time + 1.01 * wanted >= target
        arrival = jnp.where(lands, target, state.time + wanted)
        size = arrival - state.time
        trial = self.method.attempt(problem, size, dense=any(o.dense for o in self.observers))
        reached = trial.end[:count]
        position = jnp.where(flow.positive, state.position + flow.displacement(reached), reached)

        fraction = control.allowed_fraction(flow, problem.start[:count], reached, settings.atol)
        sound = (trial.error <= 1) & (fraction == 1)
        stuck = ~sound & (wanted <= control.resolution(state.time))

        finished, slope = state.edge > BLOCKS, problem.gain * problem.first_pull
        status = _first_verdict(
            control.state_fault(flow, states, rates, settings.atol),
            jnp.where(finished, float(Status.OK), float(Status.UNFINISHED)),
            control.step_fault(flow, state.time, states, slope, stuck, trial.error),
        )
        accepted = (status == Status.UNFINISHED) & sound
        proposal = control.propose(
            state.proposal, size, trial.error, accepted, self.method.error_order
        )
        shortened = jnp.where(
            fraction < 1, jnp.minimum(proposal.size, fraction * size), proposal.size
        )
        # A step cut short to land on an edge says little about the next one.
        keep = (lands & accepted) | finished
        proposal = choose(keep, state.proposal, proposal._replace(size=shortened))
        return _Move(trial, arrival, position, accepted, status, proposal)

    def _problem(
        self, state: State, frame: tangents.Tangents, coupling: Array, settings: Settings
    ) -> tuple[StepProblem, list[slice]]:
        """The system within one step, and where each observer's integrals lie in its vector.

        The vector holds the states, the tangent values and the integrals. A positive state appears
        as its offset, which keeps its digits however rare the species is. The pull sees its excess,
        and the tangents' components.
        """
        flow, positive, count = self.flow, self.flow.positive, len(self.flow.positive)
        narrow, widen = flow.arithmetic.narrow, flow.arithmetic.widen
        controlled = count + frame.value.size
        origin, weight = flow.states(state.position), tangents.weights(frame, positive)

        def parts(time: Array, seen: Array) -> list[Array]:
            seen = narrow(seen)
            factor = flow.factor(seen[:count])
            states = narrow(jnp.where(positive, origin * factor, seen[:count]))
            vectors = seen[count:controlled].reshape(weight.shape) * factor
            point = jnp.append(states, time)
            rates, turning = flow.rates_and_turning(point, settings.params, vectors)
            own = [observer.integrands(flow, states, rates) for observer in self.observers]
            return [rates * jnp.where(positive, 1 + seen[:count], 1.0), turning.ravel(), *own]

        def strictness(end: Array) -> Array:
            # An error in a logarithm is a relative error, and the tangents have length 1.
            largest = jnp.maximum(jnp.abs(state.position), jnp.abs(end[:count]))
            allowed = jnp.where(positive, settings.rtol, settings.atol + settings.rtol * largest)
            in_tangents = jnp.full(weight.size, TANGENT_SLACK * settings.rtol)
            return 1 / jnp.concatenate([allowed * flow.excess_per_offset, in_tangents])

        shapes = [
            jax.eval_shape(lambda x, o=o: o.integrands(flow, x, x), origin) for o in self.observers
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
            atol=settings.rtol if positive.all() else settings.atol,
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
