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
from jaxweb.stepping.flow import Floats, Flow, bounded_exp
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
        frame = tangents.rebalance(state.tangents, flow.positive, state.position)
        frame, stretch = tangents.orthonormalise(frame, flow.positive, self.exponents)
        total = state.growth.total + stretch
        area = state.growth.area + (total - stretch / 2) * state.growth.pending
        at_edge = state.time >= _edge_time(state.edge, settings)
        edge = state.edge + at_edge

        problem, integrals = self._problem(state, frame, settings)
        move = self._try(state._replace(edge=edge), settings, problem)
        change = move.trial.end - problem.start

        logs = [Log(at_edge, state.edge, jnp.concatenate([total, area]))]
        memories = []
        directions = (frame.value * tangents.weights(frame, flow.positive))[self.exponents :]
        curve = jnp.zeros((0, len(change))) if move.trial.curve is None else move.trial.curve
        end_slope = problem.field(state.time + (move.arrival - state.time), move.trial.end)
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
                rates=problem.slope[:count],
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
        log_change = jnp.where(flow.positive, flow.displacement(change[:count]), 0.0)
        time = jnp.where(move.accepted, move.arrival, state.time)
        following = State(
            status=move.status,
            time=time,
            position=jnp.where(move.accepted, move.position, state.position),
            proposal=move.proposal,
            steps=state.steps + (edge <= BLOCKS),
            edge=edge,
            tangents=choose(
                move.accepted, tangents.Tangents(values, frame.scale + log_change), frame
            ),
            growth=Growth(total, jnp.where(at_edge, 0.0, area), time - state.time),
            memories=tuple(memories),
        )
        # A run that has arrived is not paused before its last call.
        paused = (following.steps >= settings.pause_at) & (time < settings.end)
        return following, (move.status != Status.UNFINISHED) | paused, logs

    def _try(self, state: State, settings: Settings, problem: StepProblem) -> _Move:
        flow, count = self.flow, len(self.flow.positive)
        rates, states = problem.slope[:count], flow.states(state.position)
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

        finished = state.edge > BLOCKS
        status = _first_verdict(
            control.state_fault(flow, states, rates, settings.atol),
            jnp.where(finished, float(Status.OK), float(Status.UNFINISHED)),
            control.step_fault(flow, state.time, states, problem.slope, stuck, trial.error),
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
        self, state: State, frame: tangents.Tangents, settings: Settings
    ) -> tuple[StepProblem, list[slice]]:
        """The system within one step, and where each observer's integrals lie in its vector.

        The vector holds the states, the tangent values and the integrals. A positive state appears
        as its offset, which keeps its digits however rare the species is.
        """
        flow, positive, count = self.flow, self.flow.positive, len(self.flow.positive)
        narrow, widen = flow.arithmetic.narrow, flow.arithmetic.widen
        controlled = count + frame.value.size
        origin, weight = flow.states(state.position), tangents.weights(frame, positive)
        coupling = jnp.where(positive, bounded_exp(state.position - frame.scale), 1.0)

        def parts(time: Array, z: Array) -> list[Array]:
            z = narrow(z)
            factor = flow.factor(z[:count])
            states = narrow(jnp.where(positive, origin * factor, z[:count]))
            vectors = weight * z[count:controlled].reshape(weight.shape) * factor

            def rates_at(states: Array) -> Array:
                return flow.rates(jnp.append(states, time), settings.params)

            if len(vectors):
                derivative = jax.vmap(
                    lambda v: jax.jvp(rates_at, (states,), (v,)), out_axes=(None, 0)
                )
                rates, turning = derivative(vectors)
            else:
                rates, turning = rates_at(states), vectors
            own = [observer.integrands(flow, states, rates) for observer in self.observers]
            moving = rates * flow.offset_per_position(z[:count])
            return [moving, (coupling * turning).ravel(), *own]

        def error_size(error: Array, end: Array) -> Array:
            # An error in a logarithm is a relative error, and the tangents have length 1.
            largest = jnp.maximum(jnp.abs(state.position), jnp.abs(end[:count]))
            allowed = jnp.where(positive, settings.rtol, settings.atol + settings.rtol * largest)
            in_tangents = error[count:controlled] * weight.ravel() / (TANGENT_SLACK * settings.rtol)
            return jnp.mean(jnp.concatenate([error[:count] * (1 / allowed), in_tangents]) ** 2)

        shapes = [
            jax.eval_shape(lambda x, o=o: o.integrands(flow, x, x), origin) for o in self.observers
        ]
        edges = np.cumsum([controlled, *(shape.size for shape in shapes)])
        # With jit it is traced once, and not at each stage.
        field = jax.jit(lambda time, z: widen(jnp.concatenate(parts(time, z))))
        first = jnp.where(positive, 0.0, state.position)
        start = jnp.concatenate([first, frame.value.ravel(), jnp.zeros(edges[-1] - controlled)])
        atol = settings.rtol if positive.all() else settings.atol
        slope = field(state.time, start)
        problem = StepProblem(
            field, state.time, start, slope, error_size, settings.rtol, atol, flow.arithmetic
        )
        return problem, list(map(slice, edges[:-1], edges[1:]))


def _edge_time(edge: Array, settings: Settings) -> Array:
    block = (settings.end - settings.begin) / BLOCKS
    return jnp.where(edge < BLOCKS, settings.begin + edge * block, settings.end)


def _first_verdict(status: Array, *others: Array) -> Array:
    for other in others:
        status = jnp.where(status == Status.UNFINISHED, other, status)
    return status
