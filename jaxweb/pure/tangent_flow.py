"""A smooth model with its unit tangent and that tangent's growth, as one larger model.

The sensitivities of the growth are those of the largest exponent.
"""

from dataclasses import replace
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.models import Model, Params
from jaxweb.models.structure import exact_when_rare

LOG_FLOOR = -130.0  # higher than a scan's, since a gradient of a tangent divides by its cube


def first_tangent(size: int) -> Floats:
    """A change of each state, or of a present species' logarithm."""
    return np.random.default_rng(0).uniform(0.5, 1, size)


@lru_cache(maxsize=32)
def with_unit_tangent(model: Model, fingerprint: str) -> Model:
    """Along a positive state the tangent is stored over the density, down to a floor."""
    exact, size = exact_when_rare(model, fingerprint), len(model.states)
    positive = model.mask(model.positive)

    def rhs(t: Array, state: Array, p: Params) -> Array:
        y, tangent = state[:size], state[size:-1]
        unit, density = jnp.where(positive, y + np.exp(LOG_FLOOR), 1.0), jnp.where(positive, y, 1.0)
        components = unit * tangent
        rates, turning = jax.jvp(
            lambda x: exact(t, x, p) / jnp.where(positive, x, 1.0),
            (jnp.where(positive, unit, y),),
            (components,),
        )
        own_growth = jnp.where(positive, rates, 0.0)
        stretch = (
            components @ (density * turning + own_growth * components) / (components @ components)
        )
        turning = (density * turning + np.exp(LOG_FLOOR) * own_growth * tangent) / unit
        return jnp.hstack([density * rates, turning - stretch * tangent, stretch])

    # No user's name has a space, so these cannot clash.
    added = [*(f"tangent {i}" for i in range(size)), "log growth"]
    states = {**model.states, **dict(zip(added, [*first_tangent(size), 0.0], strict=True))}
    return replace(model, rhs=rhs, exact=True, states=states, auxiliary={})


def tangent_start(model: Model, start: Array) -> dict[str, Array]:
    absent = model.mask(model.positive) & (start == 0)
    tangent = first_tangent(len(start)) * jnp.where(absent, np.exp(-LOG_FLOOR), 1.0)
    return {f"tangent {i}": tangent[i] for i in np.flatnonzero(model.mask(model.positive))}
