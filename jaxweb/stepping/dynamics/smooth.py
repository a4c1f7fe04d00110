"""Smooth flows: ordinary differential equations, stepped by an adaptive method."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats, Mask
from jaxweb.models.angles import wrapped
from jaxweb.stepping.coordinates import rare_states
from jaxweb.stepping.coordinates.flow import Flow, to_states
from jaxweb.stepping.dynamics.controller import StepController, Trial
from jaxweb.stepping.dynamics.dynamics import Request, Transition
from jaxweb.stepping.dynamics.limits import next_peak
from jaxweb.stepping.dynamics.problem import StepSetup, step_setup
from jaxweb.stepping.dynamics.step_size import Proposal
from jaxweb.stepping.methods.stiffness import Choice
from jaxweb.stepping.state import Settings, State, changed
from jaxweb.stepping.status import Status
from jaxweb.stepping.tangents import Normalisation


class SmoothState(NamedTuple):
    """A `DynamicsState`."""

    peak: Array
    sunk: Array  # of each closed group: whether it has been below the tolerance
    proposal: Proposal
    choice: Choice
    knot: Array

    @property
    def step_size(self) -> Array:
        return self.proposal.size

    def resumed(self, step_size: Floats, stiff: Floats, discrete: Floats, begun: Mask) -> Self:
        """On the host: for runs that go on from a recorded step, with its `discrete` columns."""
        return self._replace(
            proposal=changed(self.proposal, size=step_size), choice=Choice.of(stiff)
        )

    def removed_tangents(self, since: Array) -> None:
        return None


@dataclass(frozen=True, eq=False)
class SmoothFlow:
    """A `Dynamics`."""

    controller: StepController
    jumps, factors_tangents, ring = False, False, None

    @property
    def flow(self) -> Flow:
        return self.controller.flow

    def start(self, position: Floats, settings: Settings, peak: Floats | None) -> SmoothState:
        flow, zeros = self.flow, np.zeros(len(position))
        size = np.minimum(1e-3 * settings.end, 0.01) + zeros
        if peak is None:
            sizes = np.abs(wrapped(flow.periods, to_states(flow.positive, position)))
            peak = np.fmax(sizes, settings.scales.sizes)
        sunk, proposal = np.zeros_like(settings.scales.closed), Proposal._make([size, size])
        fields = peak[:, ~flow.positive], sunk, proposal, Choice.of(zeros), zeros + np.inf
        return SmoothState._make(fields)

    def advance(
        self, state: State, normalisation: Normalisation, settings: Settings, request: Request
    ) -> Transition:
        smooth = state.dynamics
        assert isinstance(smooth, SmoothState)
        setup = step_setup(self.flow, state, normalisation, settings, request)
        trial = self.controller.trial(state, smooth.proposal, setup, settings)
        return self.transition(state, smooth, setup, trial, settings)

    def transition(
        self, state: State, smooth: SmoothState, setup: StepSetup, trial: Trial, settings: Settings
    ) -> Transition:
        """From a trial of the step, or from what has taken its place."""
        flow, limits, count = self.flow, setup.limits, len(self.flow.positive)
        sunk, regrown = rare_states.regrowth(
            flow, smooth.sunk, state.position, limits.atol, settings.scales.closed
        )
        position = jnp.where(trial.accepted | trial.inflow_jumps, trial.position, state.position)
        peak = next_peak(flow, smooth.peak, position, trial.attempt, limits)
        narrowed = jax.tree.map(flow.arithmetic.narrow, (peak, sunk, trial.proposal, trial.choice))
        knot = smooth.knot if limits.knot is None else limits.knot
        return Transition(
            accepted=trial.accepted,
            status=jnp.where(regrown, float(Status.UNRESOLVED), trial.status),
            time=trial.time,
            position=trial.position,
            tangents=trial.tangents,
            state=SmoothState._make([*narrowed, knot]),
            rates=setup.rates,
            offset=trial.path.columns(slice(count)),
            integrals={name: trial.path.columns(part) for name, part in setup.integrals.items()},
            inflow_jumps=trial.inflow_jumps,
        )
