"""Lyapunov exponents and their errors, from the tangents' growth at the block edges."""

from typing import NamedTuple

import numpy as np

from jaxweb.stepping.flow import Floats
from jaxweb.stepping.observers.observer import BLOCKS

_COVERAGE = 4.0  # standard errors; Student's t with 14 degrees of freedom exceeds it once in 750


class Trend(NamedTuple):
    """The slope of a quantity's block means, in which bounded oscillations have averaged out."""

    slopes: Floats  # between neighbouring blocks, along axis 1
    rate: Floats
    standard_error: Floats


def trend(block_means: Floats, block_length: Floats) -> Trend:
    slopes = np.diff(block_means, axis=1) / block_length[:, None, None]
    # For a random walk, a step between block means has 2/3 of the variance of a block's rise.
    spread = slopes.std(axis=1, ddof=1) * np.sqrt(1.5 / BLOCKS)
    return Trend(slopes, slopes.mean(axis=1), spread)


def growth_trend(log: Floats, begin: Floats, end: Floats) -> Trend:
    block_length = (end - begin) / BLOCKS
    return trend(log[:, 1:, log.shape[2] // 2 :] / block_length[:, None, None], block_length)


def exponents(log: Floats, begin: Floats, end: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
    """The mean growth rates in descending order, and bounds on their distance from the limit.

    `log` is the stepper's first log, and `tolerance` the solver's error summed over its steps.
    A bound adds up four things: the offset from where on its orbit the run began and ended;
    random scatter; a drift, continued as if it faded like 1/t; and the solver's error.
    """
    count, duration = log.shape[2] // 2, (end - begin)[:, None]
    mean = (log[:, -1, :count] - log[:, 0, :count]) / duration
    smooth = growth_trend(log, begin, end)
    half = BLOCKS // 2 - 1
    drift = np.abs(smooth.slopes[:, :half].mean(axis=1) - smooth.slopes[:, -half:].mean(axis=1))
    jitter = np.median(np.abs(np.diff(smooth.slopes, axis=1)), axis=1)
    drift = np.where(drift > 3 * jitter, drift * _drift_factor(begin, end)[:, None], 0.0)
    error = 1.5 * np.abs(mean - smooth.rate) + _COVERAGE * smooth.standard_error + drift
    error += tolerance[:, None] / duration
    order = np.argsort(-mean, axis=1)
    return np.take_along_axis(mean, order, 1), np.take_along_axis(error, order, 1)


def _drift_factor(begin: Floats, end: Floats) -> Floats:
    """The mean of 1/t over the run, divided by its fall between the halves, with a margin."""
    begin = np.maximum(begin, (end - begin) / BLOCKS)
    middle = (begin + end) / 2
    fall = np.log1p((middle - begin) ** 2 / (begin * end))
    return 1.5 * np.maximum(np.log(end / begin) / (2 * fall), 1.0)


def kaplan_yorke(spectrum: Floats, errors: Floats) -> Floats:
    """The dimension at which volumes stop growing. An exponent within its error of 0 is 0."""
    spectrum = -np.sort(np.where(np.abs(spectrum) <= errors, 0.0, -spectrum), axis=1)
    sums = np.cumsum(spectrum, axis=1)
    shrinking = sums < 0
    whole = shrinking.argmax(axis=1)
    points = np.arange(len(whole))
    fraction = 1 - sums[points, whole] / spectrum[points, whole]
    return np.where(shrinking.any(axis=1), whole + fraction, spectrum.shape[1])
