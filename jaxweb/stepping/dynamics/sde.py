"""Flows with noise. A step's length follows from the state at its start, never from its noise."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.models.noise_structure import STEPS_IN_A_PERIOD
from jaxweb.stepping.coordinates.flow import Flow, to_states
from jaxweb.stepping.dynamics.dynamics import Path, Request, Transition, fault_of, stalled
from jaxweb.stepping.dynamics.sde_events import NoisyEvents
from jaxweb.stepping.dynamics.sde_model import NoisyModel
from jaxweb.stepping.dynamics.sde_schemes import Phase, Scheme
from jaxweb.stepping.methods.stiffness import Choice
from jaxweb.stepping.noise import brownian
from jaxweb.stepping.noise.crossings import Diffusion, Ends
from jaxweb.stepping.noise.draws import PathSettings
from jaxweb.stepping.state import BLOCKS, Settings, State
from jaxweb.stepping.status import Status
from jaxweb.stepping.tangents import Normalisation, initial_frame
from jaxweb.stepping.trees import choose

_REACH = 0.5  # the most that a step may be, times the fastest rate
_FAR = 3.0  # standard deviations of a step's noise
_STABLE = 2.0  # the most that a step may be, times the fastest rate so far away
_MEMORY = 0.8  # of that rate, which the next step still allows for
_FIRST_STEP = 1 / 8  # of the base step


class Pace(NamedTuple):
    """A power iteration on the Jacobian: its vector, that one's last stretch, and the rate.

    `side` is 1 and -1 by turns: the direction in which it looks where the noise could lead.
    """

    vector: Array
    stretch: Array
    rate: Array
    side: Array


class NoisyState(NamedTuple):
    """A `DynamicsState`. `pending` marks the events whose resets are due."""

    peak: Array
    choice: Choice
    tree: brownian.Tree
    colours: Array
    pace: Pace
    pending: Array
    removed: Array  # whether each tangent is without a direction, as so many species are absorbed

    @property
    def step_size(self) -> Array:
        return self.tree.finest

    @property
    def knot(self) -> Array:
        return np.inf + self.pace.rate

    def removed_tangents(self, since: Array) -> Array:
        return self.removed > 0


@dataclass(frozen=True, eq=False)
class NoisyFlow:
    """A `Dynamics`. Its transitions have a `leap`, as nothing is known between their ends."""

    flow: Flow
    noisy: NoisyModel
    exponents: int
    jumps, factors_tangents, ring = False, False, None

    def start(self, position: Floats, settings: Settings, peak: Floats | None) -> NoisyState:
        flow, (points, size) = self.flow, position.shape
        peak, zeros = np.abs(to_states(flow.positive, position)), np.zeros(points)
        first_rate = _REACH / _FIRST_STEP / PathSettings(*settings.path.T).base_step
        return NoisyState._make(
            [
                peak[:, ~flow.positive],
                Choice.of(zeros),
                brownian.Tree.start(points, self.noisy.sources),
                self.noisy.first_colours(settings),
                Pace._make(
                    [initial_frame(size, 1).repeat(points, axis=0), zeros, first_rate, zeros + 1]
                ),
                np.zeros((points, len(self.noisy.model.events))),
                np.zeros((points, self.exponents)),
            ]
        )

    def advance(
        self, state: State, normalisation: Normalisation, settings: Settings, request: Request
    ) -> Transition:
        before, flow, noisy = state.dynamics, self.flow, self.noisy
        assert isinstance(before, NoisyState)
        scheme, events = Scheme(flow, noisy), NoisyEvents(flow, noisy)
        path, now, params = PathSettings(*settings.path), state.time, settings.params
        phase = Phase(
            state.position, state.tangents, before.colours, jnp.zeros_like(state.position)
        )
        point = jnp.append(scheme.seen(phase).states, now)
        inputs = noisy.inputs(params, before.colours)
        longest = jnp.minimum(path.base_step, settings.max_step)
        if noisy.uses_time:
            longest = jnp.fmin(longest, settings.forcing_period / STEPS_IN_A_PERIOD)
        pace = self._paced(before.pace, point, inputs, params, longest)
        longest = jnp.minimum(longest, _REACH / pace.rate) * (1 + 1e-9) / path.refinement

        edge = jnp.minimum(settings.edge_time(state.edge), events.next_time(now, params))
        if time_to_knot := flow.knots():
            soon = now + 4 * brownian.rounding(now, path)
            edge = jnp.minimum(edge, soon + time_to_knot(point.at[-1].set(soon), inputs))
        resets, slack = (before.pending > 0).any(), brownian.rounding(now, path)
        redrawn = (before.pending > 1).any()
        tree, ready = brownian.refined(before.tree, path, now, longest, edge, redrawn)
        piece, finished = tree.held, state.edge > BLOCKS
        end = scheme.step(phase, now, piece, params)
        time = piece.begin + piece.length
        time = jnp.where(time > edge - slack, edge, time)
        stretch = jnp.where(flow.positive & ~noisy.logarithmic, point[:-1], 1.0)
        diffusion = Diffusion(noisy.columns(point, inputs) / stretch, path, piece.address)
        passed, pending = tree.passed(), before.pending
        if noisy.model.events:
            ends = Ends((now, time), (state.position, end.position))
            end, time, pending = events.first(end, ends, diffusion, params)
            passed = choose((pending > 1).any(), tree.interrupted(time), passed)
            reset = events.reset(phase, before.pending, now, diffusion, params)
            end, time, pending, passed = choose(
                resets, (reset, now, 0.0, tree), (end, time, pending, passed)
            )
            diffusion = diffusion._replace(columns=jnp.where(resets, 0.0, diffusion.columns))

        # An edge within rounding of the present time is reached with no step.
        arrives = ~resets & ~finished & (edge <= now + slack)
        moves = (ready | resets) & ~arrives & ~finished
        states = flow.states(end.position)
        negative = ((states < 0) & flow.nonnegative).any()
        status = fault_of(flow, end.position, end.tangents, negative)
        status = jnp.where(moves, status, float(Status.UNFINISHED))
        status = jnp.where(events.stops(before.pending), float(Status.STOPPED), status)
        shortest = jnp.maximum(brownian.DEEPEST * path.base_step, 64 * slack)
        status = jnp.where(longest < shortest, stalled(flow, state, settings), status)
        status = jnp.where(finished, float(Status.OK), status)
        moves &= status == Status.UNFINISHED
        end = choose(moves, end, phase)
        time = jnp.where(moves, time, jnp.where(arrives, edge, now))
        after = NoisyState(
            jnp.maximum(before.peak, abs(end.position[np.flatnonzero(~flow.positive)])),
            before.choice,
            choose(moves, passed, choose(arrives | finished, before.tree, tree)),
            end.colours,
            choose(
                finished | arrives,
                before.pace,
                pace._replace(rate=pace.rate * jnp.where(moves, _MEMORY, 1)),
            ),
            jnp.where(moves, pending, before.pending),
            1.0 * (len(states) - self._absorbed(end.position) <= np.arange(self.exponents)),
        )
        zeros = jnp.zeros_like(states)
        return Transition(
            accepted=moves | arrives,
            status=status,
            time=time,
            position=end.position,
            tangents=end.tangents,
            state=after,
            rates=zeros,
            offset=Path.held(zeros),
            integrals=self._integrals(
                request, state, states, jnp.where(moves, time - now, 0.0), settings
            ),
            inflow_jumps=np.zeros(len(states), bool),  # type: ignore[arg-type]
            leap=end.leap,
            diffusion=diffusion,
        )

    def _integrals(
        self, request: Request, start: State, states: Array, span: Array, settings: Settings
    ) -> dict[str, Path]:
        """By the trapezoidal rule, over the `span` of time that leads to the `states`."""
        ends, rates = (self.flow.states(start.position), states), jnp.zeros_like(states)
        integrals = {}
        for name, integrand in request.integrands.items():
            total = sum(integrand(each, rates, settings.scales.weights) for each in ends)
            integrals[name] = Path.held(jnp.where(span > 0, span / 2 * total, 0.0))
        return integrals

    def _absorbed(self, position: Array) -> Array:
        zero = np.where(self.flow.positive, -np.inf, 0.0)
        return (self.noisy.mask(self.noisy.noise.absorbed) & (position == zero)).sum()

    def _paced(
        self, last: Pace, point: Array, inputs: Array, params: Array, longest: Array
    ) -> Pace:
        """The fastest rate at which the drift or the noise changes the state, or itself.

        Two stretches in a row have a geometric mean that does not depend on the states' units.
        """
        noisy, logarithmic = self.noisy, self.noisy.logarithmic
        vector = last.vector * jnp.where(logarithmic, point[:-1], 1.0)
        rates, (turned,) = self.flow.rates_and_turning(point, inputs, vector[None])
        turned = jnp.where(turned == turned, turned, 0.0)
        stretch = jnp.sqrt((turned**2).sum())
        rate = jnp.where(last.stretch > 0, jnp.sqrt(stretch * last.stretch), stretch)
        rate = jnp.maximum(rate, (1 / noisy.correlation_times(params)).max(initial=0))
        if noisy.whites and not noisy.is_additive:
            smooth = ~noisy.mask(noisy.noise.demographic)

            def columns(states: Array) -> Array:
                return noisy.grouped_columns(jnp.append(states, point[-1]), inputs)

            slopes = jax.jvp(columns, (point[:-1],), (jnp.where(smooth, vector, 0.0),))[1]
            rate += 4 * (jnp.where(smooth & (slopes == slopes), slopes, 0.0) ** 2).sum()
        # A step must not pass over the outbreak of a species that is still rare.
        smooth = logarithmic & ~noisy.mask(noisy.noise.demographic)
        growth = jnp.maximum(rates, 0.0) + jnp.where(smooth, 2 * noisy.variance(point, inputs), 0.0)
        rate = jnp.fmax(rate, jnp.where(logarithmic, growth, 0.0).max())
        # Nor must the noise throw a state to where the drift is too steep for the step.
        if noisy.whites and (plain := ~self.flow.positive).any():
            size = _REACH / jnp.maximum(rate, last.rate)
            reach = (
                _FAR
                * last.side
                * jnp.sqrt(jnp.minimum(size, longest) * noisy.variance(point, inputs))
            )
            far = point + jnp.append(jnp.where(plain, reach, 0.0), 0.0)
            there = self.flow.rates_and_turning(far, inputs, vector[None])[1][0]
            rate = jnp.fmax(rate, jnp.sqrt(((there - turned) ** 2).sum()) * _REACH / _STABLE)
        fresh = initial_frame(len(vector), 1)[0]
        following = jnp.where(stretch > 0, turned / stretch + 1e-3 * fresh, fresh)
        return Pace(following, stretch, jnp.fmax(rate, last.rate), -last.side)
