"""The system that a solver sees within one step: states, tangents and observers' integrals."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxweb.arrays import Floats
from jaxweb.models.angles import wrapped
from jaxweb.stepping import tangents
from jaxweb.stepping.coordinates import rare_states
from jaxweb.stepping.coordinates.flow import Flow
from jaxweb.stepping.dynamics.dynamics import Request
from jaxweb.stepping.dynamics.limits import Limits, step_limits
from jaxweb.stepping.methods.method import StepProblem
from jaxweb.stepping.state import Settings, State

# A tangent's error does not feed back into the orbit, so it may be this many times the tolerance.
TANGENT_SLACK = 10.0
_FAINT = 1e-3  # of a state's size: a smaller sensitivity is held to an absolute tolerance
_ROUGH = 1e3  # times the tolerance, for the last sensitivity, of which only the size is needed


class StepSetup(NamedTuple):
    """The start of a step. The model sees very rare states, and their tangents, lifted."""

    problem: StepProblem
    integrals: dict[str, slice]  # where each observer's lie in the solver's vector
    dense: bool
    limits: Limits
    seen_position: Array
    seen_tangents: tangents.Tangents
    coupling: Array
    log_growth: Array  # of the tangents, in the step before

    @property
    def rates(self) -> Array:
        return self.problem.first_rhs[: self.problem.states]


def step_setup(
    flow: Flow,
    state: State,
    normalisation: tangents.Normalisation,
    settings: Settings,
    request: Request,
) -> StepSetup:
    position, frame, (coupling, log_growth) = state.position, state.tangents, normalisation
    if flow.structure.linked:
        position, frame = rare_states.lifted(flow, position, frame)
        coupling = tangents.couplings(frame, flow, position)
    limits = step_limits(flow, state, settings)
    problem, integrals = _problem(flow, request, state, position, frame, coupling, settings, limits)
    return StepSetup(
        problem, integrals, request.dense, limits, position, frame, coupling, log_growth
    )


def _problem(
    flow: Flow,
    request: Request,
    state: State,
    position: Array,
    frame: tangents.Tangents,
    coupling: Array,
    settings: Settings,
    limits: Limits,
) -> tuple[StepProblem, dict[str, slice]]:
    """The solver's vector holds the states, the tangent values and the integrals.

    A positive state appears as its offset, which keeps its digits however rare the species is.
    The right-hand side is given its excess, and the tangents' components.
    """
    integrands = request.integrands.values()
    positive, count = flow.positive, len(flow.positive)
    narrow, widen = flow.arithmetic.narrow, flow.arithmetic.widen
    controlled, section = count + frame.value.size, settings.scales.weights
    origin, weight = flow.states(position), tangents.weights(frame, positive)

    # Whole turns are left out where they would cost digits, unless a switch may count them.
    unwinds = flow.periods.any() and not flow.structure.switches
    turns = position - wrapped(flow.periods, position)

    def parts(time: Array, seen: Array) -> list[Array]:
        factor = flow.factor(seen[:count])
        states = narrow(jnp.where(positive, origin * factor, seen[:count]))
        vectors = seen[count:controlled].reshape(weight.shape) * factor
        if limits.knot is not None:  # every stage sees the formula between the two knots
            time = jnp.minimum(time, limits.knot - limits.instant)
            time = jnp.maximum(time, state.time + limits.instant)
        point = jnp.append(states, time)
        vectors = flow.with_directions(vectors, settings.directions)
        rates, turning = flow.rates_and_turning(point, settings.params, vectors)
        if flow.sensitivities:
            turning = jnp.vstack([turning[:-1], turning[-1] + unequal_shares(count) * rates])
        integrated = [integrand(states, rates, section) for integrand in integrands]
        return [rates * jnp.where(positive, 1 + seen[:count], 1.0), turning.ravel(), *integrated]

    shapes = [jax.eval_shape(integrand, origin, origin, origin) for integrand in integrands]
    edges = np.cumsum([controlled, *(shape.size for shape in shapes)])

    def joined(states: ArrayLike, vectors: ArrayLike, integrals: float) -> Array:
        pieces = [(states, count), (vectors, weight.shape), (integrals, edges[-1] - controlled)]
        return jnp.concatenate([jnp.broadcast_to(*piece).ravel() for piece in pieces])

    of_stage = flow.arithmetic.shared(lambda time, seen: jnp.concatenate(parts(time, seen)))

    def rhs(time: Array, seen: Array) -> Array:
        seen = narrow(seen - jnp.pad(turns, (0, len(seen) - count)) if unwinds else seen)
        return widen(of_stage(time, seen))

    start = joined(jnp.where(positive, 0.0, state.position), frame.value, 0.0)
    input_scale = joined(flow.excess_per_offset, weight, 1.0)
    problem = StepProblem(
        rhs=rhs,
        time=state.time,
        start=start,
        first_rhs=rhs(state.time, input_scale * start),
        input_scale=input_scale,
        output_scale=joined(1.0, coupling, 1.0),
        combined_scale=joined(flow.excess_per_offset, jnp.where(positive, origin, 1.0), 1.0),
        error_weights=partial(_error_weights, flow, state, origin, frame, settings, limits),
        rtol=settings.rtol,
        atol=joined(jnp.where(positive, settings.rtol, limits.atol), settings.rtol, jnp.inf),
        arithmetic=flow.arithmetic,
        states=count,
        tangents=len(weight),
        rescaled=bool(positive.any()),
        all_logarithms=bool(positive.all()),
        soon=state.time + 2 * limits.instant,
    )
    return problem, dict(zip(request.integrands, map(slice, edges[:-1], edges[1:]), strict=True))


def _error_weights(
    flow: Flow,
    state: State,
    origin: Array,
    frame: tangents.Tangents,
    settings: Settings,
    limits: Limits,
    end: Array,
) -> Array:
    """An error in a logarithm is a relative error, and unit tangents have length 1."""
    positive, count, rounded = flow.positive, len(flow.positive), flow.arithmetic.to_stage_precision
    end, weight = rounded(end), tangents.weights(frame, positive)
    largest = jnp.maximum(jnp.abs(rounded(state.position)), jnp.abs(end[:count]))
    largest = jnp.where(flow.periods > 0, flow.periods / (2 * np.pi), largest)
    allowed = jnp.where(positive, settings.rtol, limits.atol + settings.rtol * largest)
    in_tangents = jnp.full(weight.shape, TANGENT_SLACK * settings.rtol)
    ends = jnp.abs(end[count : count + weight.size]).reshape(weight.shape) * weight
    if flow.sensitivities:
        sizes = jnp.where(positive, origin, allowed / settings.rtol)
        in_tangents *= jnp.maximum(ends, jnp.abs(frame.value) * weight) + _FAINT * sizes
        in_tangents *= np.append(np.ones(len(weight) - 1), _ROUGH)[:, None]
    elif not positive.all():  # between states in unlike units, a step can stretch one hugely
        in_tangents *= jnp.maximum(jnp.max(ends, axis=1, keepdims=True) / 16, 1.0)
    return 1 / jnp.concatenate([allowed * flow.excess_per_offset, in_tangents.ravel()])


def unequal_shares(count: int) -> Floats:
    """Equal ones would only move the run along its own path."""
    return 0.5 + np.modf(np.sqrt(2.0) * np.arange(count))[0]
