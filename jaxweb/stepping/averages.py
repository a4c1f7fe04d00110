"""Weighted Birkhoff averages: time averages under a smooth window (Sander and Meiss 2025).

On a cycle or torus, a plain mean is off by about 1/N after N turns, because of where it begins and
ends. The window (1 - s²)⁸, for s from -1 to 1, makes that N⁻⁹, and costs three multiplications.
Two more weights, s and s² times the window, show whether the average has converged.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.stepping.coordinates.flow import Arithmetic
from jaxweb.stepping.state import Settings

WEIGHTS = 3
_POWER = 8
_MOMENTS = np.array([1, 0, 1 / (2 * _POWER + 3)])  # the mean of each weight, over the window's


def weights(time: Array, later: Array, settings: Settings, arithmetic: Arithmetic) -> Array:
    """At `time` + `later`."""
    middle, half = (settings.since + settings.end) / 2, (settings.end - settings.since) / 2
    s = (arithmetic.to_stage_precision(time - middle) + later) / half
    window = jnp.where(s * s < 1, 1 - s * s, 0.0) ** _POWER
    return jnp.stack([window, window * s, window * s * s])


def of_a_turn(integrals: Array, period: Array) -> Array:
    """The sums of quantities that repeat these integrals in each period, and then those of 1."""
    return _MOMENTS[:, None] * jnp.append(integrals, period)


def average(sums: Array, settings: Settings, of_time: Array) -> tuple[Array, Array]:
    """From sums of (weight, quantity): the averages, and bounds on their distance from the limit.

    `of_time` are the same sums of the steps' lengths, or the first of them. Their use cancels the
    error of quadrature.
    The bound is made of a slope and a curvature across the window, each scaled to scatter as much
    as the average does on noise. It covers a drift that fades like 1/t.
    """
    length = settings.end - settings.since
    if not of_time.ndim:
        of_time = of_time * _MOMENTS
    mean = sums[0] / of_time[0]
    slope, curvature = ((sums[k] - mean * of_time[k]) / of_time[0] for k in (1, 2))
    deviation = jnp.maximum(6 * jnp.abs(slope), 22 * jnp.abs(curvature))
    return mean, 5 * deviation * (settings.end + settings.since) / length
