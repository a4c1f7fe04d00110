"""Random numbers that depend on nothing but a run's key and what they are for."""

from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb_kernels import philox

WORD = 2.0**32
_BLOCKS, _PURPOSES = 2**10, 2**4  # a word of the counter holds both, and the interval's high bits


class Purpose(IntEnum):
    PATH = 0
    FIRST_COLOURS = 1
    CROSSING = 2
    EVENT = 3
    RESET = 4


class PathSettings(NamedTuple):
    """Of a run with noise. Its steps are `refinement` times as short as they need be."""

    key_low: Array
    key_high: Array
    base_step: Array
    refinement: Array


class Address(NamedTuple):
    """Of a piece of a path: its base interval, its node in that one's tree, and its cuts."""

    interval: Any
    node: Any = 0.0
    cuts: Any = 0.0


def uniforms(path: PathSettings, address: Address, purpose: Purpose, count: int) -> Any:
    """Strictly between 0 and 1, along the first axis. It works in NumPy too."""
    xp = jnp if isinstance(path.key_low, jax.Array) else np
    high = xp.floor(address.interval / WORD)
    low, use = address.interval - WORD * high, _BLOCKS * (int(purpose) + _PURPOSES * high)
    blocks = np.arange(-(-count // 4.0)).reshape(-1, *[1] * np.ndim(path.key_low))
    words = philox([low, address.node, address.cuts, use + blocks], path[:2])
    return (xp.swapaxes(words, 0, 1).reshape(-1, *words.shape[2:])[:count] + 0.5) / WORD


def normals(path: PathSettings, address: Address, purpose: Purpose, count: int) -> Any:
    """By Box and Muller's method. With words of 32 bits, none is beyond 6.8."""
    xp = jnp if isinstance(path.key_low, jax.Array) else np
    drawn = uniforms(path, address, purpose, 2 * -(-count // 2))
    radius = xp.sqrt(-2 * xp.log(drawn[::2]))
    angle = xp.minimum(xp.maximum(np.pi * (2 * drawn[1::2] - 1), -np.pi), np.pi)
    pairs = xp.stack([radius * xp.cos(angle), radius * xp.sin(angle)], axis=1)
    return pairs.reshape(-1, *drawn.shape[1:])[:count]
