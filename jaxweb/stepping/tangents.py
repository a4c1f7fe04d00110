"""Tangent vectors in the model's own coordinates, with a range that a float lacks.

A tangent's component along a species at exp(-2000) is about as small, and matters again when the
species returns. So along a positive state a component is `value * 2**scale`, with a whole scale.
Within a step the species' own growth is factored out, and the solver integrates the rest:

    value' = exp(position) / 2**scale * (derivative of the rates along the tangent)

With 2**scale near exp(position) this is the tangent in logarithms. A scale moves up from there when
a tangent turns towards a dying species, whose exponent logarithms would report as 0.

Tangents are orthonormalised at every step, since doing so less often saves a tenth at most. They
have the states' precision, since their default tolerance is as small as float32's rounding.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats, Mask
from jaxweb.stepping.coordinates.flow import LN2, Flow, power_of_two, split_exp

_SHIFT = 32  # a value that strays by so many powers of 2 hands them to the scale


class Tangents(NamedTuple):
    """Arrays of (vector, state). The scale is 0 along states that are not positive."""

    value: Array
    scale: Array


class Normalisation(NamedTuple):
    """What `renormalise` finds on the way."""

    coupling: Array
    log_growth: Array  # of each orthogonalised tangent, since the last time


def initial_tangents(positive: Mask, position: Floats, count: int) -> Tangents:
    """The same frame for every point. No symmetry or invariant plane of a model contains it."""
    octave = np.where(positive, np.ceil(np.maximum(position, 0) / LN2), 0.0)
    scale = octave[:, None, :].repeat(count, axis=1)
    return Tangents._make([initial_frame(len(positive), count) * np.exp2(-scale), scale])


def initial_frame(states: int, count: int) -> Floats:
    """Unit vectors; the first `states` of them are orthogonal."""
    rows, columns = np.indices((count, states)) + 1
    frame = np.modf(np.sqrt(2 + columns + math.pi * rows) * 97 * rows)[0] - 0.3
    for i in range(count):
        if i < states:
            frame[i] -= frame[:i].T @ (frame[:i] @ frame[i])
        frame[i] /= np.linalg.norm(frame[i])
    return frame


def weights(tangents: Tangents, positive: Mask) -> Array:
    """What turns values into components."""
    return jnp.where(positive, power_of_two(tangents.scale), 1.0)


def couplings(tangents: Tangents, flow: Flow, position: Array) -> Array:
    """exp(position) / 2**scale."""
    mantissa, octave = split_exp(position, flow.arithmetic)
    return jnp.where(
        flow.positive,
        mantissa * power_of_two(flow.arithmetic.to_stage_precision(octave) - tangents.scale),
        1.0,
    )


def renormalise(
    tangents: Tangents, flow: Flow, position: Array, exponents: int, *, apart: bool = False
) -> tuple[Tangents, Normalisation]:
    """Unit vectors, of which the first `exponents` are orthogonal.

    Not so sensitivities, nor tangents that are normalised `apart`, as over a history.
    """
    tangents, coupling = _rebalance(tangents, flow, position)
    if flow.sensitivities or apart:
        return tangents, Normalisation(coupling, jnp.zeros(exponents * apart))
    octaves = flow.arithmetic.octaves
    tangents, log_growth = orthonormalise(tangents, flow.positive, exponents, octaves)
    return tangents, Normalisation(coupling, log_growth)


def _rebalance(tangents: Tangents, flow: Flow, position: Array) -> tuple[Tangents, Array]:
    """The same vectors with moderate values, and their couplings."""
    value, scale = tangents.value, jnp.rint(tangents.scale)  # so the compiler knows it is whole
    coupling, positive = couplings(Tangents(value, scale), flow, position), flow.positive
    size = jnp.where(jnp.abs(value) > coupling, jnp.abs(value), coupling)
    down = jnp.where(positive & (size < 2.0**-_SHIFT), -float(_SHIFT), 0.0)
    shift = jnp.where(positive & (size > 2.0**_SHIFT), float(_SHIFT), down)
    return Tangents(value * jnp.exp2(-shift), scale + shift), coupling * jnp.exp2(-shift)


def orthonormalise(
    tangents: Tangents, positive: Mask, count: int, octaves: int = 860
) -> tuple[Tangents, Array]:
    """Modified Gram-Schmidt on the first `count` vectors, and the log of each one's length.

    Further vectors are only normalised. Two scales count as at most `octaves` apart.
    """
    weight, scale = weights(tangents, positive), tangents.scale
    values, lengths = list(tangents.value), []
    for i in range(len(values)):
        lengths.append(jnp.sqrt(jnp.sum((weight[i] * values[i]) ** 2)))
        values[i] = values[i] * (1 / lengths[i])
        if i + 1 < count:
            later = slice(i + 1, count)
            rest = jnp.stack(values[later])
            overlap = (weight[later] * rest) @ (weight[i] * values[i])
            rescale = jnp.where(positive, power_of_two(scale[i] - scale[later], high=octaves), 1.0)
            values[later] = list(rest - overlap[:, None] * (rescale * values[i]))
    if not values:
        return tangents, jnp.zeros(0)
    return Tangents(jnp.stack(values), scale), jnp.log(jnp.stack(lengths))[:count]
