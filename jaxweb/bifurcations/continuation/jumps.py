"""Tells whether a step has left its curve for one that passes close by.

The side of a narrow pitchfork runs almost along its stem, and so does a doubled cycle along two
turns of its parent. A step past the tip then lands on the other curve with hardly a turn.
"""

from typing import NamedTuple

import numpy as np

from jaxweb.bifurcations.continuation import endings
from jaxweb.bifurcations.continuation.curve_points import CurvePoint
from jaxweb.bifurcations.criteria import criteria
from jaxweb.errors import ConvergenceError


class Earlier(NamedTuple):
    """The point before the present one, and the length of the step from it."""

    curve_point: CurvePoint
    length: float


def jumped(earlier: Earlier | None, here: CurvePoint, after: CurvePoint, length: float) -> bool:
    if endings.overshoots(here, after):
        return True
    doubtful = here.problem.kind == "plain" and _nears_a_tip(earlier, here, after, length)
    return doubtful and not _leads_back(here, after, length)


def _nears_a_tip(
    earlier: Earlier | None, here: CurvePoint, after: CurvePoint, length: float
) -> bool:
    """Whether an eigenvalue was bound for 0, and has not crossed it."""
    now, then = here.spectrum.inner.real, after.spectrum.inner.real
    fall = np.abs(then - now) * 4  # a first step has no trend
    if earlier:
        fall = np.sign(now) * (earlier.curve_point.spectrum.inner.real - now)
        fall *= length / earlier.length
    clear = np.abs(now) > criteria.sign_change * here.spectrum.noise
    return bool((clear & (now * then > 0) & (fall > criteria.tip_fall * np.abs(now))).any())


def _leads_back(here: CurvePoint, after: CurvePoint, length: float) -> bool:
    """Whether a step back along the new tangent finds the point that was left."""
    ahead = here.inner(here.tangent, here.to(after.solution))
    back = after.tangent.times(-ahead / (here.inner(here.tangent, after.tangent) or 1))
    try:
        retraced = here.corrected(after.solution.moved(back))
    except ConvergenceError:
        return False
    noise = 1e-10 if here.solution.steady else 1e-8
    return bool(
        np.abs(retraced.signature - here.signature).max() < criteria.retraced * length + noise
    )
