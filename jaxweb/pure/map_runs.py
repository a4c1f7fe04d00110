"""Differentiable runs of a map, in plain JAX. Positive states are logarithms."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.errors import InputError
from jaxweb.models import Model, Params
from jaxweb.models.angles import wrapped
from jaxweb.models.structure import exact_when_rare
from jaxweb.models.tracing import trace
from jaxweb.pure.guards import TRUSTED, Run, only_if
from jaxweb.pure.tangent_flow import first_tangent
from jaxweb.stepping.coordinates.flow import LN2
from jaxweb.stepping.coordinates.wide_floats import Wide, widely

MAX_ITERATIONS = 10**7

_ROUNDING = 1e-15


def run_of_map(model: Model, params: Mapping[str, object], start: Array, times: object) -> Run:
    try:
        wanted = np.ravel(np.asarray(times, float))
    except TypeError:
        raise InputError(f"Model '{model.name}' is a map, so its times cannot be traced.") from None
    model.check_times("times", wanted)
    if wanted.max() > MAX_ITERATIONS:
        raise InputError(f"jaxweb.pure makes up to {MAX_ITERATIONS:,} iterations of a map.")
    with jax.core.eval_context():
        exact = exact_when_rare(model, trace(model).fingerprint)
    given = {**model.params, **model.entries(params, model.params)}
    values, positive = jnp.array([*given.values()], float), model.mask(model.positive)

    def with_tangent(
        states: Array, tangent: Array, time: Array, values: Array
    ) -> tuple[Array, Array]:
        p: Params = model.named(values)
        return jax.jvp(lambda y: exact(time, y, p), (states,), (tangent,))  # type: ignore[no-any-return]

    def step(carry: tuple[Wide, Wide, Array], time: Array) -> tuple[Any, Any]:
        states, tangent = widely(with_tangent, *carry[:2], time, values)
        top = tangent.rank.max()
        length = jnp.linalg.norm(tangent.at(top))
        plain = wrapped(model.periods, states.at(0.0))
        states = _normalised(
            Wide(jnp.where(positive, states.mantissa, plain), states.octave * positive)
        )
        tangent = _normalised(Wide(tangent.mantissa / length, tangent.octave - top))
        following = states, tangent, carry[2] + jnp.log(length) + LN2 * top
        return following, following

    seed = first_tangent(len(start))
    first = Wide.of(start), Wide.of(jnp.asarray(seed / np.linalg.norm(seed))), jnp.zeros(())
    later = jax.lax.scan(step, first, jnp.arange(wanted.max()))[1]
    states, tangents, growth = jax.tree.map(
        lambda a, b: jnp.concatenate([a[None], b]), first, later
    )
    values_seen = jnp.where(states.octave < -1000, 0.0, states.at(0.0))
    sound = (abs(values_seen) < 1e100) & (
        (values_seen >= 0) | ~model.mask((*model.positive, *model.nonnegative))
    )
    sound = jnp.cumprod(sound.all(axis=1)) > 0
    # A rare species that grows multiplies a tangent without making the run any less predictable.
    relative = Wide(abs(tangents.mantissa), tangents.octave - positive * states.octave).log()
    relative = jnp.where(positive & (states.mantissa == 0), -jnp.inf, relative).max(axis=1)
    amplified = jax.lax.stop_gradient(jnp.nan_to_num(growth + relative - relative[0], nan=-jnp.inf))
    predictable, rows = jax.lax.cummax(amplified) < np.log(TRUSTED / _ROUNDING), wanted.astype(int)
    return Run(
        only_if(sound[:, None], values_seen)[rows], only_if(sound, growth)[rows], predictable[rows]
    )


def _normalised(number: Wide) -> Wide:
    size = jax.lax.stop_gradient(abs(number.mantissa))
    shift = jnp.where((size > 1e-300) & (size < jnp.inf), jnp.rint(jnp.log2(size)), 0.0)
    return Wide(number.mantissa * jnp.exp2(-shift), number.octave + shift)
