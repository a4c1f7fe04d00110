"""One run's Lyapunov exponents and their errors, from the tangents' growth at the block edges."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.stepping import averages
from jaxweb.stepping.state import BLOCKS, Growth, Settings
from jaxweb.stepping.trees import choose

_COVERAGE = 4.0  # standard errors; Student's t with 14 degrees of freedom exceeds it once in 750
_COSINES = 8
_CHAOTIC_COVERAGE = 3.36  # Student's t with 8 degrees of freedom exceeds it once in 100
_CONVERGED = 0.1  # of the plain mean's bound. Noise brings a weighted bound that low once in 2,000.


class Trend(NamedTuple):
    """The slope of a quantity's block means, in which bounded oscillations have averaged out."""

    slopes: Array  # between neighbouring blocks
    rate: Array
    standard_error: Array


class Estimate(NamedTuple):
    """Growth rates, and bounds on their distance from the limit."""

    rate: Array
    error: Array


def trend(block_areas: Array, settings: Settings) -> Trend:
    """From the quantity's integral over each block."""
    slopes = (block_areas[1:] - block_areas[:-1]) / ((settings.end - settings.begin) / BLOCKS) ** 2
    rate = slopes.sum(0) / len(slopes)
    # For a random walk, a step between block means has 2/3 of the variance of a block's rise.
    variance = ((slopes - rate) ** 2).sum(0) * (1.5 / BLOCKS / (len(slopes) - 1))
    return Trend(slopes, rate, jnp.sqrt(variance))


def chaotic_bound(smooth: Trend, share: Array) -> Array:
    """On the error of a chaotic run's mean growth, of which the window is this `share`.

    The slopes' slowest cosine components measure the growth's long-run variance (Müller 2007), and
    leave out its bounded oscillation, which does not add up over time.
    """
    count = len(smooth.slopes)
    angles = np.pi * np.arange(1, _COSINES + 1)[:, None] * (np.arange(count) + 0.5) / count
    components = np.sqrt(2) / count * np.cos(angles) @ smooth.slopes
    return _CHAOTIC_COVERAGE * jnp.sqrt(share * (components**2).sum(0) / _COSINES)


def plain_estimate(totals: Array, smooth: Trend, settings: Settings) -> Estimate:
    """From the growth at each edge.

    A bound adds up three things: the offset from where on its orbit the run began and ended;
    random scatter; and a drift, continued as if it faded like 1/t.
    """
    mean, half = (totals[-1] - totals[0]) / (settings.end - settings.begin), BLOCKS // 2 - 1
    drift = jnp.abs(smooth.slopes[:half].sum(0) - smooth.slopes[-half:].sum(0)) / half
    jitters = jnp.abs(smooth.slopes[1:] - smooth.slopes[:-1])
    stands_out = (drift > 3 * jitters).sum(0) > len(jitters) // 2
    drift = jnp.where(stands_out, drift * _drift_factor(settings.begin, settings.end), 0.0)
    offset = 1.5 * jnp.abs(mean - smooth.rate)
    return Estimate(mean, offset + _COVERAGE * smooth.standard_error + drift)


def _drift_factor(begin: Array, end: Array) -> Array:
    """The mean of 1/t over the run, divided by its fall between the halves, with a margin."""
    begin = jnp.maximum(begin, (end - begin) / BLOCKS)
    fall = jnp.log(1 + (end - begin) ** 2 / (4 * begin * end))
    return 1.5 * jnp.maximum(jnp.log(end / begin) / (2 * fall), 1.0)


def weighted_estimate(
    growth: Growth, plain: Estimate, settings: Settings
) -> tuple[Estimate, Array]:
    """The weighted averages, and which have converged. In chaos none has."""
    rate, error = averages.average(growth.weighted, settings, growth.window)
    return Estimate(rate, error), (error < _CONVERGED * plain.error) & (
        plain.rate <= plain.error
    ).all()


def better(plain: Estimate, weighted: Estimate, converged: Array) -> Estimate:
    """A plain mean that the weighted one cannot fault is kept: over whole periods it is exact."""
    gap = jnp.abs(plain.rate - weighted.rate)
    agreeing = Estimate(plain.rate, weighted.error + gap)
    return choose(converged, choose(gap < weighted.error, agreeing, weighted), plain)


def descending(values: Array) -> Array:
    """The indices that put them in that order."""
    if len(values) == 1:
        return jnp.zeros(1, int)
    place = np.arange(len(values))
    ties = (values == values[:, None]) & (jnp.asarray(place) < place[:, None])
    return (((values > values[:, None]) | ties).sum(1) == place[:, None]).argmax(1)
