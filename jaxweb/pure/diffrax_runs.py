"""Differentiable runs on diffrax, for what the fused kernel cannot hold.

Positive states are logarithms, and a tangent runs beside them.
"""

from collections.abc import Mapping
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.models import Model
from jaxweb.models.structure import (
    ModelStructure,
    exact_when_rare,
    fed_at_defaults,
    refuse_jumps,
    switches_at_defaults,
    with_plain_inflows,
)
from jaxweb.models.tracing import trace
from jaxweb.pure.guards import TRUSTED, Run, only_if
from jaxweb.pure.tangent_flow import LOG_FLOOR, first_tangent


def _prepared(model: Model) -> Model:
    """The parameters of a run may be traced, so the model is examined at its defaults."""
    fingerprint = trace(model).fingerprint
    refuse_jumps(model, switches_at_defaults(model, fingerprint), "The diffrax path of jaxweb.pure")
    if not model.positive:
        return model
    fed = fed_at_defaults(model, fingerprint)
    return with_plain_inflows(exact_when_rare(model, fingerprint), ModelStructure(fed))


def run_on_diffrax(
    model: Model,
    params: Mapping[str, Any] | None,
    start: Array,
    times: Array,
    *,
    rtol: float = 1e-8,
    atol: float = 1e-10,
    solver: Any = None,
    **options: Any,
) -> Run:
    model = _prepared(model)
    positive, nonnegative = model.mask(model.positive), model.mask(model.nonnegative)
    present = positive & (start > 0)
    origin = jnp.where(positive, jnp.log(jnp.where(present, start, 1.0)), 0.0)

    def densities(moved: Array, floor: float) -> Array:
        """`moved` is the change of a logarithm, or a state itself. An absent species is linear."""
        logs = jnp.minimum(jnp.logaddexp(jnp.where(positive, origin + moved, 0.0), floor), 230)
        rare = np.exp(floor) + start * jnp.exp(jnp.minimum(logs, 100))
        return jnp.where(present, jnp.exp(logs), jnp.where(positive, rare, moved))

    # One vector, and a field that is traced once, compile several times as fast as a pytree.
    @jax.jit
    def field(t: Array, y: Array, _: None) -> Array:
        moved, tangent = y[:size], y[size : 2 * size]
        states = densities(moved, LOG_FLOOR)
        unit = jnp.where(positive, states, 1.0)
        rates, turning = jax.jvp(
            lambda x: model(t, x, params) / jnp.where(positive, x, 1.0),
            (states,),
            (unit * tangent,),
        )
        # The tangent is stored over `unit`, which stops following a species at the floor.
        following = jnp.where(present, jax.nn.sigmoid(origin + moved - LOG_FLOOR), 0.0)
        turning += jnp.where(positive, (1 - following) * rates, 0.0) * tangent
        components = unit * tangent
        stretch = (
            components
            @ (unit * turning + following * rates * components)
            / (components @ components)
        )
        # Two decoys hold the step down: one to a few e-folds of a rare species, so that no outbreak
        # is stepped over, and one that grows once a nonnegative state is below 0.
        watch = jax.lax.stop_gradient(jnp.where(present, jnp.cos(moved / 4) * rates, 0.0))
        debt = jax.lax.stop_gradient(jnp.where(nonnegative, jnp.minimum(states, 0) ** 2, 0).sum())
        return jnp.hstack([rates, turning - stretch * tangent, watch, stretch, debt])

    size = len(start)
    seed = first_tangent(size)
    first = jnp.where(positive, 0.0, start)
    unit = jnp.where(positive, densities(first, LOG_FLOOR), 1.0)
    tangent = jax.lax.stop_gradient(jnp.where(positive & ~present, seed / unit, seed))
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(field),  # type: ignore[arg-type]
        solver or diffrax.Tsit5(),
        0.0,
        times[-1],
        1e-6 * jax.lax.stop_gradient(times[-1]),
        jnp.hstack([first, tangent, jnp.zeros(size + 2)]),
        saveat=diffrax.SaveAt(ts=times),
        stepsize_controller=diffrax.PIDController(rtol, atol),
        throw=False,
        **options,
    )
    ends: Any = solution.ys
    moved, tangents = ends[:, :size], ends[:, size : 2 * size]
    growth, debt = ends[:, -2], ends[:, -1]
    states = jnp.where(
        positive & ~present, start * jnp.exp(jnp.minimum(moved, 100)), densities(moved, -740.0)
    )
    sound = jnp.isfinite(moved).all(axis=1) & (debt <= atol) & (start[positive] >= 0).all()
    sound &= (jnp.where(present, origin + moved, 0) < 230).all(axis=1)

    def relative(vectors: Array, moved: Array) -> Array:
        """The logarithm of the largest relative change that a tangent stands for."""
        largest = jnp.abs(jnp.where(positive, 1.0, moved)).max(axis=-1, keepdims=True)
        below_floor = jnp.logaddexp(LOG_FLOOR - origin - moved, 0.0)
        logs = jnp.log(jnp.abs(vectors) + 1e-300)
        logs += jnp.where(positive, below_floor, -jnp.log(jnp.maximum(largest, 1)))
        return jnp.where(positive & ~present, -1e3, logs).max(axis=-1)

    amplified = growth + relative(tangents, moved) - relative(tangent, first)
    predictable = jax.lax.cummax(jax.lax.stop_gradient(amplified)) < np.log(TRUSTED / rtol)
    return Run(only_if(sound[:, None], states), only_if(sound, growth), predictable)
