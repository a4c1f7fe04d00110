"""Demographic noise, under which a population reaches 0 in a finite time.

Andersen's (2008) quadratic-exponential scheme draws the next value with the right mean and
variance. It is never negative, so nothing is clipped, and near 0 it is exactly 0 with some chance.
Far from 0 it is Milstein's scheme.
"""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc

_SWITCH = 1.5  # of the relative variance, between the two distributions


def quadratic_exponential(change: Array, variance: Array) -> Array:
    """The ratio of the next value to this one, from a normal relative `change` of that variance."""
    small, large = jnp.minimum(variance, _SWITCH), jnp.maximum(variance, _SWITCH)
    centre = jnp.sqrt(1 - small / 2)
    quadratic = (jnp.sqrt(centre) + change / jnp.sqrt(2 + 2 * centre)) ** 2
    survival, tail = 2 / (1 + large), erfc(change / jnp.sqrt(large) / math.sqrt(2)) / 2
    exponential = jnp.where(tail < survival, jnp.log(survival / tail) / survival, 0.0)
    return jnp.where(variance <= _SWITCH, quadratic, exponential)
