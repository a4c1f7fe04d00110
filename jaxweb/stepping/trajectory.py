"""One adaptive step of one trajectory, with its tangents and observers.

`start` works on NumPy arrays of many points. `step` is pure JAX for one point, has no branches,
and is repeated by an engine until it says that it is done.
"""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.models.angles import wrapped
from jaxweb.stepping import averages, control, jumps, tangents, troughs
from jaxweb.stepping.flow import Floats, Flow, to_states
from jaxweb.stepping.limits import next_peak, step_limits
from jaxweb.stepping.methods import stiffness
from jaxweb.stepping.methods.method import Method
from jaxweb.stepping.moves import Mover, has_reached
from jaxweb.stepping.observers.observer import BLOCKS, Log, Observer, Segment, choose, tangent_count
from jaxweb.stepping.problem import step_problem
from jaxweb.stepping.state import Growth, Scales, Settings, State
from jaxweb.stepping.status import Status
from jaxweb.stepping.surfaces import Modes

_SLOW_STRETCH = 0.01  # of a tangent in an explicit step, in the logarithm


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
        return Settings(*times, *tolerances, *limits, np.nan * ones, scales, params)

    def start(self, position: Floats, settings: Settings) -> State:
        zeros, sums = np.zeros(len(position)), np.zeros((len(position), self.exponents))
        size = np.minimum(1e-3 * settings.end, 0.01) + zeros
        vectors = tangent_count(self.exponents, self.observers)
        sizes = np.abs(wrapped(self.flow.periods, to_states(self.flow.positive, position)))
        sizes, surfaces = np.fmax(sizes, settings.scales.sizes), self.flow.surfaces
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
            knot=zeros + np.inf,
            tangents=tangents.initial_tangents(self.flow.positive, position, vectors),
            growth=Growth(sums, sums, np.stack([sums] * averages.WEIGHTS, axis=1), zeros, zeros),
            memories=tuple(observer.start(position) for observer in self.observers),
            held=Modes.start(len(position), surfaces, self.exponents) if surfaces else None,
        )

    def step(self, state: State, settings: Settings) -> tuple[State, Array, list[Log]]:
        """Normalise the tangents, then try a step. At the end, a last call only normalises."""
        flow, count, held = self.flow, len(self.flow.positive), state.held
        rough = flow.arithmetic.rough
        if flow.surfaces and held:
            settings = settings._replace(params=flow.surfaces.with_modes(settings.params, held))
        frame, coupling = tangents.rebalance(state.tangents, flow, state.position)
        frame, stretch = tangents.orthonormalise(
            frame, flow.positive, self.exponents, flow.arithmetic.octaves
        )
        total = state.growth.total + stretch
        area = state.growth.area + (rough(total) - stretch / 2) * state.growth.pending
        weights = averages.weights(state.time, -state.growth.pending / 2, settings, rough)
        weighted = state.growth.weighted + weights[:, None] * stretch
        window = state.growth.window + weights[0] * state.growth.pending * bool(self.exponents)
        at_edge = has_reached(state, settings, rough)
        edge = state.edge + at_edge

        # No solver takes long steps while an exponent that it must measure is fast.
        worthwhile = (
            rough(settings.end) - rough(state.time) > settings.switch_steps * state.proposal.size
        )
        worthwhile &= jnp.all(jnp.abs(stretch) < _SLOW_STRETCH)

        seen, seen_frame = state.position, frame
        if flow.faces.linked:
            seen, seen_frame = troughs.lifted(flow, state.position, frame)
            coupling = tangents.couplings(seen_frame, flow, seen)
        limits = step_limits(flow, state, settings)
        problem, integrals = step_problem(
            flow, self.observers, state, seen, seen_frame, coupling, settings, limits
        )
        now, near, jump = state._replace(edge=edge, tangents=frame), None, None
        if flow.surfaces and held:
            near = jumps.approach(
                flow, state, seen, problem.first_pull[:count], settings, limits.instant
            )
            jump = jumps.jump(flow, now, near, seen_frame, coupling, settings)
            jump = jump._replace(happens=jump.happens & (edge <= BLOCKS))
        mover = Mover(flow, self.method, self.exponents, any(o.dense for o in self.observers))
        move = mover.move(now, seen, worthwhile, settings, problem, limits, near)
        history, regrown = troughs.watched(
            flow, state.history, state.position, limits.atol, settings.scales.closed
        )
        change = move.trial.end - problem.start

        logs = [Log(at_edge, state.edge, jnp.concatenate([total, area]))]
        memories = []
        directions = (frame.value * tangents.weights(frame, flow.positive))[self.exponents :]
        curve = jnp.zeros((0, len(change))) if move.trial.curve is None else move.trial.curve
        end_time = state.time + rough(move.arrival - state.time)
        end_slope = problem.pull(end_time, problem.view * move.trial.end)
        if self.method.implicit and len(curve):  # a stiff rate would magnify the state's error
            end_slope = np.arange(1.0, len(curve) + 1) @ curve
        values = mover.tangent_values(frame, problem, move.trial)
        after = frame._replace(value=jnp.where(move.accepted, values, frame.value))
        if jump and held:
            move = move.replaced(jump, state)
            change, curve, end_slope = choose(
                jump.happens, (0.0, 0.0, problem.first_pull), (change, curve, end_slope)
            )
            after = choose(jump.happens, jump.frame, after)
            flat = stretch < np.log(jumps.FLATTENED) + 7
            collapsed = jnp.where(flat, state.time, held.collapsed)
            held = choose(jump.happens, jump.held, held._replace(aim=move.aim))._replace(
                collapsed=collapsed
            )
        size = rough(move.arrival - state.time)
        for observer, memory, own in zip(self.observers, state.memories, integrals, strict=True):
            segment = Segment(
                flow=flow,
                implicit=self.method.implicit,
                params=settings.params,
                weights=settings.scales.weights,
                forcing_period=settings.forcing_period,
                window=averages.weights(state.time, size / 2, settings, rough),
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
                held=held,
                jumped=jump and jump.happens,
                leap=jump and jnp.where(jump.happens, jump.leap, 0.0),
                after_jump=state.held and state.held.last_jump == state.time,
            )
            memory, written = observer.update(memory, segment)
            memories.append(memory)
            logs += written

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
            knot=state.knot if limits.knot is None else limits.knot,
            tangents=after,
            growth=Growth(
                total,
                jnp.where(at_edge, 0.0, area),
                weighted,
                window,
                jnp.where(move.accepted, size, 0.0),
            ),
            memories=tuple(memories),
            held=held,
        )
        following = _narrowed(following, flow.arithmetic.narrow)
        # A run that has arrived is not paused before its last call.
        due = (following.steps >= settings.pause_at) | (time > settings.pause_after)
        paused = (due & (time < settings.end)) | (move.choice.stiff != state.choice.stiff)
        return following, (following.status != Status.UNFINISHED) | paused, logs


def _narrowed(state: State, narrow: Callable[[Array], Array]) -> State:
    """All but the time, the position and the running totals, which keep twice the digits."""
    names = "status", "peak", "history", "proposal", "choice", "edge", "tangents"
    return state._replace(
        **jax.tree.map(narrow, {name: getattr(state, name) for name in names}),
        growth=state.growth._replace(pending=narrow(state.growth.pending)),
    )
