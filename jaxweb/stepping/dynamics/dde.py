"""Flows with constant delays. Each accepted step goes to a ring, from which later steps read."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats, Mask
from jaxweb.models import Model
from jaxweb.models.angles import wrapped
from jaxweb.stepping import tangents as frames
from jaxweb.stepping.coordinates import rare_states
from jaxweb.stepping.coordinates.flow import Flow, power_of_two, to_states
from jaxweb.stepping.dynamics import step_size
from jaxweb.stepping.dynamics.dde_step import DelayedSystem, Stages
from jaxweb.stepping.dynamics.dynamics import Path, Request, Transition, fault_of, stalled
from jaxweb.stepping.dynamics.limits import for_each_state
from jaxweb.stepping.dynamics.problem import TANGENT_SLACK
from jaxweb.stepping.history import epochs
from jaxweb.stepping.history.past import Past, Piece
from jaxweb.stepping.history.rows import DEGREE, NODES, ROUGHEST, Ring, Row
from jaxweb.stepping.methods.stiffness import Choice
from jaxweb.stepping.observer import along, ring_row
from jaxweb.stepping.state import BLOCKS, Settings, State
from jaxweb.stepping.status import Status
from jaxweb.stepping.tangents import Normalisation, Tangents, initial_frame
from jaxweb.stepping.trees import choose

_SAFETY, _SHRINKS, _GROWS = 0.85, 0.2, 3.0
_MOST_GROWTH = 4.0  # of a logarithm in a step, lest an outbreak be stepped over
_LEAST_WEIGHT = 2.0**-400
_NEGATIVE = 1e3  # times its absolute tolerance: a state so far below 0 has crossed it
_LIFTED = -120.0  # a linked group whose logarithms are all lower is seen at this level


class DelayState(NamedTuple):
    """A `DynamicsState`. The ring has had `rows` rows, and a cursor of -1 is before the first."""

    peak: Array
    choice: Choice
    step_size: Array
    rows: Array
    cursors: Array
    began: Array
    start: Array
    longest: Array  # of the delays
    epoch: epochs.Epoch

    @property
    def knot(self) -> Array:
        return np.inf + self.rows

    def removed_tangents(self, since: Array) -> Array:
        return self.epoch.removed >= since


@dataclass(frozen=True, eq=False)
class DelayedFlow:
    """A `Dynamics`. Its flow's point has the delayed states between the states and the time."""

    flow: Flow
    model: Model
    ring: Ring
    jumps, factors_tangents = False, True

    @property
    def _logarithmic(self) -> Mask:
        return self.flow.positive & ~np.isin(np.arange(self.ring.states), self.flow.structure.fed)

    def start(self, position: Floats, settings: Settings, peak: Floats | None) -> DelayState:
        flow, zeros = self.flow, np.zeros(len(position))
        sizes = np.abs(wrapped(flow.periods, to_states(flow.positive, position)))
        peak = np.fmax(sizes, settings.scales.sizes)[:, ~flow.positive]
        size, cursors = (
            np.minimum(1e-3 * settings.end, 0.01),
            np.full((len(zeros), len(self.model.delays)), -1.0),
        )
        epoch = epochs.Epoch.first(len(zeros), self.ring.tangents)
        return DelayState._make(
            [peak, Choice.of(zeros), size, zeros, cursors, zeros, position, zeros, epoch]
        )

    def advance(
        self, state: State, normalisation: Normalisation, settings: Settings, request: Request
    ) -> Transition:
        before, flow, now, count = state.dynamics, self.flow, state.time, self.ring.states
        assert isinstance(before, DelayState)
        delays = self.model.delay_lengths(self.model.named(settings.params))
        before = before._replace(
            began=jnp.where(before.rows > 0, before.began, now), longest=delays.max()
        )
        slack, lift = step_size.instant(flow, now, settings.end), self._lift(state.position)
        system = self._system(
            state._replace(dynamics=before), delays, lift, slack, settings, request
        )
        end, at_knot = self._end_of_step(state, system, slack, settings)
        size = end - now
        stages = system.stepped(now, size, slack)
        rates, offset = stages.slopes[0][:count], stages.change[:count]
        position = state.position + flow.displacement(offset)
        moved, roughness = map(
            jnp.stack, zip(*(past.passed(end) for past in system.pasts), strict=True)
        )
        roughness = jnp.maximum(roughness.max(), at_knot * (ROUGHEST - 1))
        row = self._row(state, system, stages, size, roughness)
        error = self._error(state, system, stages, row, settings)

        seen = jnp.maximum(state.position + lift, flow.arithmetic.log_floor)
        jumps, jumped = rare_states.inflow_jump(flow, state.position, seen, rates, slack)
        finished = state.edge > BLOCKS
        jumps &= ~finished
        accepted = (error <= 1) & (size > 0) & ~jumps.any() & ~finished
        arrives = (size <= 0) & ~finished
        tangents, epoch, growth = self._tangents(state, before, system, stages, end)
        negative = ((position < -_NEGATIVE * self._atol(before, settings)) & flow.nonnegative).any()
        status = fault_of(
            flow,
            position,
            tangents,
            negative,
        )
        status = jnp.where(accepted, status, float(Status.UNFINISHED))
        proposal = self._proposal(before.step_size, size, error, rates)
        stuck = (proposal < slack) & ~jumps.any()
        status = jnp.where(stuck & (error == error), stalled(flow, state, settings), status)
        status = jnp.where(
            (stuck & (error != error)) | ~(delays >= 0).all(), float(Status.NAN), status
        )
        full = accepted & (before.rows - (before.cursors + moved).min() >= self.ring.rows)
        status = jnp.where(full, float(Status.HISTORY_FULL), status)
        status = jnp.where(finished, float(Status.OK), status)
        accepted &= status == Status.UNFINISHED

        plain = np.flatnonzero(~flow.positive)
        reached = jnp.where(flow.periods[plain] > 0, 0.0, abs(position[plain]))
        after = before._replace(
            peak=jnp.maximum(before.peak, reached),
            rows=before.rows + 1,
            cursors=before.cursors + moved,
            epoch=epoch,
        )
        after, tangents = choose(accepted, (after, tangents), (before, state.tangents))
        proposal = jnp.where(
            jumps.any(), slack, jnp.where(arrives | finished, before.step_size, proposal)
        )
        path = Path(stages.change, stages.curve, stages.slopes[1] > 0)
        sizes = [jax.eval_shape(f, rates, rates).size for f in system.integrands]
        edges = np.cumsum([count + system.value.size, *sizes])
        return Transition(
            accepted=accepted,
            status=status,
            time=end,
            position=jnp.where(jumps.any(), jumped, position),
            tangents=tangents,
            state=after._replace(step_size=proposal),
            rates=rates,
            offset=path.columns(slice(count)),
            integrals={
                n: path.columns(slice(*edges[i : i + 2])) for i, n in enumerate(request.integrands)
            },
            inflow_jumps=jumps,
            factored=jnp.where(accepted, growth, 0.0),
            history=(ring_row(before.rows, self.ring.rows), row.flat()),
        )

    def _lift(self, position: Array) -> Array:
        """A linked group's rates depend on its ratios, however rare it is."""
        lift = jnp.zeros(len(position))
        for group in map(np.array, self.flow.structure.linked):
            highest = position[group].max()
            lift = lift.at[group].set(
                jnp.where(highest > -jnp.inf, jnp.maximum(_LIFTED - highest, 0), 0)
            )
        return lift

    def _system(
        self,
        state: State,
        delays: Array,
        lift: Array,
        slack: Array,
        settings: Settings,
        request: Request,
    ) -> DelayedSystem:
        flow, own, frame = self.flow, state.dynamics, state.tangents
        assert isinstance(own, DelayState)
        history, given = self._history_row(own), self._given(own, settings)

        def piece(number: Array) -> Piece:
            row = self.ring.row(request.recall(ring_row(number, self.ring.rows)))
            row = choose(number < 0, history, row)
            basis = jnp.where(
                number < own.epoch.first_row, own.epoch.basis, np.eye(self.ring.tangents)
            )
            return Piece(row, 1 / row.length, flow.states(row.position + lift), basis)

        pasts = []
        for delay, cursor in zip(delays, own.cursors, strict=True):
            pieces = piece(cursor), piece(jnp.minimum(cursor + 1, own.rows - 1))
            times = delay, state.time, slack
            pasts.append(
                Past(
                    flow,
                    self._logarithmic,
                    *times,
                    *pieces,
                    own.rows - 1 - cursor,
                    given,
                    cursor < 0,
                )
            )
        weight = frames.weights(frame, flow.positive)
        gain = jnp.where(
            self._logarithmic, frames.couplings(frame, flow, state.position), 1 / weight
        )
        integrands = [
            partial(_with_weights, f, settings.scales.weights) for f in request.integrands.values()
        ]
        origin = flow.states(state.position + lift)
        return DelayedSystem(
            flow,
            self._logarithmic,
            origin,
            frame.value,
            weight,
            gain,
            settings.params,
            pasts,
            integrands,
        )

    def _history_row(self, own: DelayState) -> Row:
        """The start, held still. The tangents are polynomials that differ from one another."""
        count, vectors = self.ring.states, self.ring.tangents
        length = jnp.where(own.longest > 0, own.longest, 1.0)
        terms = (
            initial_frame(count * (DEGREE + 1), vectors)
            .reshape(vectors, DEGREE + 1, count)
            .swapaxes(0, 1)
        )
        weight = jnp.ones((vectors, count) if self.ring.weighted else 0)
        return Row._make(
            [
                own.began - length,
                length,
                ROUGHEST,
                own.start,
                jnp.zeros((DEGREE, count)),
                terms[0],
                terms[1:],
                weight,
            ]
        )

    def _given(self, own: DelayState, settings: Settings) -> Callable[[Array], Array] | None:
        flow, model, path = self.flow, self.model, settings.path
        if model.history is None and not self.ring.resumes:
            return None

        def states(time: Array) -> Array:
            values, least = flow.states(own.start), math.exp(flow.arithmetic.log_floor)
            if model.history:
                values = model.history_at(time - own.began, model.named(settings.params))
            if self.ring.resumes:
                place = jnp.clip(1 + 2 * (time - own.began) / own.longest, -1, 1)
                earlier = flow.states(_chebyshev(path[1:].reshape(len(NODES), -1), place))
                values = jnp.where(path[0] > 0, earlier, values)
            return jnp.where(flow.positive & (values >= 0) & (values < least), least, values)

        return states

    def _end_of_step(
        self, state: State, system: DelayedSystem, slack: Array, settings: Settings
    ) -> tuple[Array, Array]:
        """With whether that is a knot of the model in time. It leaves no sliver before a limit."""
        now, edge, knot = state.time, settings.edge_time(state.edge), jnp.asarray(jnp.inf)
        if time_to_knot := self.flow.knots():
            point = jnp.append(jnp.tile(system.origin, 1 + len(system.pasts)), now + 2 * slack)
            knot = point[-1] + time_to_knot(point, settings.params)
        limit = jnp.stack([knot, *(past.limit() for past in system.pasts)]).min()
        limit = jnp.where(limit > edge - slack, edge, limit)
        size = jnp.minimum(state.dynamics.step_size, settings.max_step)
        if self.ring.tangents > max(self.ring.states, 2):  # an epoch must tell them all apart
            longest = jnp.stack([past.delay for past in system.pasts]).max()
            size = jnp.where(
                longest > slack,
                jnp.minimum(size, longest * self.ring.states / self.ring.tangents),
                size,
            )
        end = jnp.where(now + 1.01 * size > limit, limit, now + size)
        return end, end > knot - slack

    def _row(
        self, state: State, system: DelayedSystem, stages: Stages, size: Array, roughness: Array
    ) -> Row:
        count, value = self.ring.states, system.value
        curves = (
            stages.curve[:, :count],
            stages.curve[:, count : count + value.size].reshape(DEGREE, *value.shape),
        )
        weight = system.weight / jnp.where(self._logarithmic, system.origin, 1.0)
        weight = weight if self.ring.weighted else jnp.zeros(0)
        return Row(state.time, size, roughness, state.position, curves[0], value, curves[1], weight)

    def _atol(self, own: DelayState, settings: Settings) -> Array:
        return settings.atol + settings.peak_share * for_each_state(self.flow, own.peak)

    def _error(
        self, state: State, system: DelayedSystem, stages: Stages, row: Row, settings: Settings
    ) -> Array:
        """In tolerances. A short delay's extrapolation is compared with the step that it gave."""
        flow, count, own = self.flow, self.ring.states, state.dynamics
        assert isinstance(own, DelayState)
        everywhere = [*stages.seen, *stages.pasts[0]]
        largest = jnp.stack([abs(seen.states) for seen in stages.seen]).max(axis=0)
        largest = jnp.where(flow.periods > 0, flow.periods / (2 * np.pi), largest)
        allowed = jnp.where(
            flow.positive, settings.rtol, self._atol(own, settings) + settings.rtol * largest
        )
        lengths = jnp.hstack([abs(seen.components) for seen in everywhere]).max(
            axis=1, keepdims=True
        )
        leeway = TANGENT_SLACK * settings.rtol * lengths + 1e-300
        errors = [
            stages.error[:count] / allowed,
            stages.error[count:].reshape(system.value.shape) * system.weight / leeway,
        ]
        piece = Piece(row, 1 / row.length, system.origin, jnp.eye(self.ring.tangents))
        for past, used in zip(system.pasts, stages.pasts[1], strict=True):
            true = piece.at(flow, self._logarithmic, row.end - past.delay)
            gap = (used.states - true.states) / jnp.where(flow.positive, true.states, 1.0)
            gaps = gap / allowed, (used.components - true.components) / leeway
            errors += [jnp.where(past.is_short(row.length), 0.3 * x, 0.0) for x in gaps]
        sound = abs(stages.change[:count] * flow.positive).max() < 2 * _MOST_GROWTH
        return jnp.where(sound, 1.0, 1e3) * jnp.maximum(
            abs(jnp.concatenate([x.ravel() for x in errors])).max(), ~sound
        )

    def _proposal(self, last: Array, size: Array, error: Array, rates: Array) -> Array:
        """A step that a limit has cut short says nothing against the last proposal."""
        root = jnp.sqrt(jnp.sqrt(error))  # a little bolder than the fifth root, and much cheaper
        factor = jnp.where(error == error, jnp.clip(_SAFETY / root, _SHRINKS, _GROWS), _SHRINKS)
        proposal = jnp.where(
            (factor > 1) & (size < last), jnp.maximum(last, factor * size), factor * size
        )
        fastest = jnp.where(self.flow.positive, abs(rates), 0.0).max()
        return jnp.fmin(proposal, _MOST_GROWTH / fastest)

    def _tangents(
        self, state: State, own: DelayState, system: DelayedSystem, stages: Stages, end: Array
    ) -> tuple[Tangents, epochs.Epoch, Array]:
        flow, count, scale = self.flow, self.ring.states, state.tangents.scale
        # In a deep trough the squares would underflow. The growth is then made up in later epochs.
        floored = replace(system, weight=jnp.maximum(system.weight, _LEAST_WEIGHT))
        changes = 0 * stages.change, along(stages.curve, jnp.asarray(0.5)), stages.change
        components = [floored.seen(change).components for change in changes]
        epoch, ends, growth = epochs.after_step(
            own.epoch, (state.time, end), components, own.rows + 1, own.longest
        )
        value = system.value + stages.change[count : count + scale.size].reshape(scale.shape)
        value *= jnp.where(
            self._logarithmic, flow.factor(stages.change[:count] * flow.excess_per_offset), 1.0
        )
        rescale = jnp.where(
            flow.positive,
            power_of_two(scale[None] - scale[:, None], high=flow.arithmetic.octaves),
            1.0,
        )
        changed = (epoch.basis[:, :, None] * rescale * value[None]).sum(axis=1)
        return Tangents(jnp.where(ends, changed, value), scale), epoch, growth


def _with_weights(
    integrand: Callable[..., Array], weights: Array, states: Array, rates: Array
) -> Array:
    return integrand(states, rates, weights)


def _chebyshev(coefficients: Array, x: Array) -> Array:
    """By Clenshaw's recurrence."""
    last = before = jnp.zeros_like(coefficients[0])
    for coefficient in coefficients[:0:-1]:
        last, before = coefficient + 2 * x * last - before, last
    return coefficients[0] + x * last - before
