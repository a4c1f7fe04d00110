"""Hybrid flows: smooth between the surfaces of their switches and events, where they jump."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats, Mask
from jaxweb.stepping.coordinates.flow import Flow
from jaxweb.stepping.dynamics.controller import Barrier, Trial
from jaxweb.stepping.dynamics.dynamics import Jump, Path, Request, Transition
from jaxweb.stepping.dynamics.jumps import FLATTENED, Landing, landing
from jaxweb.stepping.dynamics.problem import StepSetup, step_setup
from jaxweb.stepping.dynamics.smooth import SmoothFlow, SmoothState
from jaxweb.stepping.dynamics.surfaces import Approach, ModeState, Surfaces, allowed_share
from jaxweb.stepping.methods.stiffness import Choice
from jaxweb.stepping.state import BLOCKS, DynamicsState, Settings, State, changed
from jaxweb.stepping.status import Status
from jaxweb.stepping.tangents import Normalisation
from jaxweb.stepping.trees import choose


class HybridState(NamedTuple):
    """A `DynamicsState`."""

    smooth: SmoothState
    mode_state: ModeState

    @property
    def peak(self) -> Array:
        return self.smooth.peak

    @property
    def step_size(self) -> Array:
        return self.smooth.step_size

    @property
    def knot(self) -> Array:
        return self.smooth.knot

    @property
    def choice(self) -> Choice:
        return self.smooth.choice

    def resumed(self, step_size: Floats, stiff: Floats, discrete: Floats, begun: Mask) -> Self:
        modes, sliding = np.split(discrete, [self.mode_state.modes.shape[1]], axis=1)
        return self._replace(
            smooth=self.smooth.resumed(step_size, stiff, discrete, begun),
            mode_state=changed(self.mode_state, modes=modes, sliding=sliding, settled=begun),
        )

    def at_another_time(self) -> Self:
        """For a run from the same position at another time, which reads its modes again."""
        unread = dict(settled=0.0, aim=jnp.inf, last_jump=-jnp.inf)
        waiting = 0 * self.mode_state.waiting
        return self._replace(mode_state=changed(self.mode_state, **unread, waiting=waiting))

    def removed_tangents(self, since: Array) -> Array:
        """A reset or a slide removes a direction. A slide does so once, when it begins."""
        slides = self.mode_state.sliding.sum() > 0
        return self.mode_state.collapsed >= jnp.where(slides, 0.0, since)


def discrete_state(state: DynamicsState) -> tuple[Array, ...]:
    """What a run needs to go on, besides its time and position."""
    if not isinstance(state, HybridState):
        return ()
    return state.mode_state.modes, state.mode_state.sliding


@dataclass(frozen=True, eq=False)
class HybridFlow:
    """A `Dynamics`. Each step is tried, and a jump that is due takes its place."""

    smooth: SmoothFlow
    surfaces: Surfaces
    jumps, factors_tangents, ring = True, False, None

    @property
    def flow(self) -> Flow:
        return self.smooth.flow

    def start(self, position: Floats, settings: Settings, peak: Floats | None) -> HybridState:
        modes = ModeState.start(len(position), self.surfaces, self.smooth.controller.exponents)
        return HybridState(self.smooth.start(position, settings, peak), modes)

    def advance(
        self, state: State, normalisation: Normalisation, settings: Settings, request: Request
    ) -> Transition:
        assert isinstance(state.dynamics, HybridState)
        smooth, before = state.dynamics
        settings = settings._replace(params=self.surfaces.with_modes(settings.params, before))
        setup = step_setup(self.flow, state, normalisation, settings, request)
        near = self._approach(state, before, setup, settings)
        landed = landing(self.flow, self.surfaces, state, before, near, setup, settings)
        jumps = (near.due.any() | (before.settled == 0)) & (state.edge <= BLOCKS)
        barrier = self._barrier(before, near, settings)
        trial = self.smooth.controller.trial(state, smooth.proposal, setup, settings, barrier)

        after = choose(jumps, landed.mode_state, before._replace(aim=trial.aim))
        flat = normalisation.log_growth < np.log(FLATTENED) + 7
        after = after._replace(collapsed=jnp.where(flat, state.time, before.collapsed))
        trial = choose(jumps, _instead(trial, landed, state, smooth, setup), trial)
        transition = self.smooth.transition(state, smooth, setup, trial, settings)
        assert isinstance(transition.state, SmoothState)
        return transition._replace(
            state=HybridState(transition.state, after),
            jump=Jump(jumps, jnp.where(jumps, landed.leap, 0.0), before.last_jump == state.time),
        )

    def _approach(
        self, state: State, mode_state: ModeState, setup: StepSetup, settings: Settings
    ) -> Approach:
        """A surface is located far more finely than the solver's error, but clear of rounding."""
        states = self.flow.states(setup.seen_position)
        scale = jnp.minimum(state.dynamics.step_size, state.time - mode_state.last_jump)
        moment = jnp.maximum(0.01 * settings.rtol * scale, 4 * setup.limits.instant)
        point = jnp.append(states, state.time)
        velocity = jnp.append(self.flow.velocity(states, setup.rates), 1.0)
        return Approach.of(self.surfaces, mode_state, point, velocity, settings.params, moment)

    def _barrier(self, mode_state: ModeState, near: Approach, settings: Settings) -> Barrier:
        flow, params = self.flow, settings.params

        def share_before(position: Array, time: Array) -> tuple[Array, Array]:
            end = jnp.append(flow.states(position), time)
            velocity = jnp.append(flow.velocity(end[:-1], flow.rates(end, params)), 1.0)
            return allowed_share(self.surfaces, mode_state, near, end, velocity, params)

        distance = jnp.where(mode_state.aim < jnp.inf, mode_state.aim, near.time_to_surface)
        return Barrier(distance, near.moment, share_before)


def _instead(
    trial: Trial, landed: Landing, state: State, smooth: SmoothState, setup: StepSetup
) -> Trial:
    """The jump as a step that takes no time, and leaves the controller as it was."""
    return changed(
        trial,
        accepted=landed.status == Status.UNFINISHED,
        status=landed.status,
        time=state.time,
        position=landed.position,
        tangents=landed.tangents,
        path=Path._make([0.0, 0.0, setup.problem.first_rhs > 0]),
        inflow_jumps=False,
        proposal=smooth.proposal,
        choice=smooth.choice,
    )
