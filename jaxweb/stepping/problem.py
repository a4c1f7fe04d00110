"""The system that a solver sees within one step: states, tangents and observers' integrals."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.models.angles import wrapped
from jaxweb.stepping import tangents
from jaxweb.stepping.flow import Flow
from jaxweb.stepping.limits import Limits
from jaxweb.stepping.methods.method import StepProblem
from jaxweb.stepping.observers.observer import Observer
from jaxweb.stepping.state import Settings, State

# A tangent's error does not feed back into the orbit, so it may be this many times the tolerance.
TANGENT_SLACK = 10.0


def step_problem(
    flow: Flow,
    observers: tuple[Observer, ...],
    state: State,
    position: Array,
    frame: tangents.Tangents,
    coupling: Array,
    settings: Settings,
    limits: Limits,
) -> tuple[StepProblem, list[slice]]:
    """The system within one step, and where each observer's integrals lie in its vector.

    The vector holds the states, the tangent values and the integrals. A positive state appears
    as its offset, which keeps its digits however rare the species is. The pull sees its excess,
    and the tangents' components.
    """
    positive, count = flow.positive, len(flow.positive)
    narrow, widen = flow.arithmetic.narrow, flow.arithmetic.widen
    controlled, section = count + frame.value.size, settings.scales.weights
    origin, weight = flow.states(position), tangents.weights(frame, positive)

    # Whole turns are left out where they would cost digits, unless a switch may count them.
    unwinds = flow.periods.any() and not flow.faces.switches
    turns = position - wrapped(flow.periods, position)

    def parts(time: Array, seen: Array) -> list[Array]:
        factor = flow.factor(seen[:count])
        states = narrow(jnp.where(positive, origin * factor, seen[:count]))
        vectors = seen[count:controlled].reshape(weight.shape) * factor
        if limits.knot is not None:  # every stage sees the formula between the two knots
            time = jnp.minimum(time, limits.knot - limits.instant)
            time = jnp.maximum(time, state.time + limits.instant)
        point = jnp.append(states, time)
        rates, turning = flow.rates_and_turning(point, settings.params, vectors)
        own = [observer.integrands(flow, states, rates, section) for observer in observers]
        return [rates * jnp.where(positive, 1 + seen[:count], 1.0), turning.ravel(), *own]

    def strictness(end: Array) -> Array:
        # An error in a logarithm is a relative error, and the tangents have length 1.
        end = flow.arithmetic.rough(end)
        largest = jnp.maximum(jnp.abs(flow.arithmetic.rough(state.position)), jnp.abs(end[:count]))
        largest = jnp.where(flow.periods > 0, flow.periods / (2 * np.pi), largest)
        allowed = jnp.where(positive, settings.rtol, limits.atol + settings.rtol * largest)
        in_tangents = jnp.full(weight.shape, TANGENT_SLACK * settings.rtol)
        if not positive.all():  # between states in unlike units, a step can stretch one hugely
            ends = jnp.abs(end[count:controlled]).reshape(weight.shape) * weight
            in_tangents *= jnp.maximum(jnp.max(ends, axis=1, keepdims=True) / 16, 1.0)
        in_tangents = in_tangents.ravel()
        return 1 / jnp.concatenate([allowed * flow.excess_per_offset, in_tangents])

    shapes = [jax.eval_shape(lambda x, o=o: o.integrands(flow, x, x, x), origin) for o in observers]
    edges = np.cumsum([controlled, *(shape.size for shape in shapes)])

    def joined(states: Any, vectors: Any, integrals: float) -> Array:
        pieces = [(states, count), (vectors, weight.shape), (integrals, edges[-1] - controlled)]
        return jnp.concatenate([jnp.broadcast_to(*piece).ravel() for piece in pieces])

    of_stage = flow.arithmetic.shared(lambda time, seen: jnp.concatenate(parts(time, seen)))

    def pull(time: Array, seen: Array) -> Array:
        seen = narrow(seen - jnp.pad(turns, (0, len(seen) - count)) if unwinds else seen)
        return widen(of_stage(time, seen))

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
        states=count,
        tangents=len(weight),
        rescaled=bool(positive.any()),
        all_logarithms=bool(positive.all()),
        soon=state.time + 2 * limits.instant,
    )
    return problem, list(map(slice, edges[:-1], edges[1:]))
