"""NaN in place of a value or a gradient that cannot be trusted."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

TRUSTED = 1e-2  # the most that the solver's relative error may grow to


class Run(NamedTuple):
    """At each time. `growth` is the logarithm of a tangent's length in the model's own states."""

    states: Array
    growth: Array
    predictable: Array


def only_if(sound: Array, value: Array) -> Array:
    """A product, as `where` would give the failure a gradient of 0."""
    return value * jnp.where(sound, 1.0, jnp.nan)


@jax.custom_jvp
def differentiable_if(sound: Array, value: Array) -> Array:
    return value


@differentiable_if.defjvp
def _guarded(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return primals[1], only_if(primals[0], tangents[1])
