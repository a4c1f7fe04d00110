"""What a run at the loose tolerance may conclude, and when it needs the full one.

By default a point is first run loosely, in little more than half the steps. That can end in two
ways only. It may prove chaotic. Or checks at the full tolerance may find an attractor by Newton's
method, whose accuracy owes nothing to the run that led there.

Anything else may remember the solver's error, as a conserved quantity does. Such a point is given
up, and run again from its start. One that has long been settling goes on at the full tolerance.
"""

import jax.numpy as jnp
from jax import Array

from jaxweb.scans.monitor.check_state import Check, Phase
from jaxweb.scans.monitor.records import Point
from jaxweb.stepping.state import changed
from jaxweb.stepping.status import Status
from jaxweb.stepping.trees import choose
from jaxweb.verdicts.criteria import criteria
from jaxweb.verdicts.evidence import Verdict
from jaxweb.verdicts.regimes import Regime
from jaxweb.verdicts.undecided import UndecidedReason


def admitted(point: Point, verdict: Verdict, is_still: Array) -> Verdict:
    """The verdict, if the run's tolerance can bear it."""
    attracts = (point.check.phase == Phase.PROVED) & (point.check.attracts > 0)
    # A cycle may hide in the loose noise about an equilibrium that its check has refuted.
    hidden = (verdict.regime == Regime.UNDECIDED) & is_still
    bears = (verdict.regime == Regime.CHAOTIC) | (verdict.regime == Regime.UNDECIDED) | attracts
    reason = float(UndecidedReason.SOLVER_NOISE)
    undecided = changed(verdict, regime=float(Regime.UNDECIDED), unstable=0.0, reason=reason)
    return choose(point.is_loose & (hidden | ~bears), undecided, verdict)


def next_step(point: Point, verdict: Verdict, lacking: Array) -> tuple[Array, Array]:
    """At the end of a window: whether the point is given up, and whether it goes on tightly."""
    limits, undecided, chaotic = point.limits, verdict.regime == Regime.UNDECIDED, lacking >= 0
    noisy = verdict.reason == UndecidedReason.SOLVER_NOISE
    doubtful = noisy | ((verdict.reason == UndecidedReason.LONG_CYCLE) & ~chaotic)
    age, longest = point.settings.end - limits.clock, limits.max_time - limits.clock
    late = (age > criteria.loose_share * longest) & ~chaotic
    doubtful, late = doubtful & undecided, late & undecided
    return point.is_loose & doubtful & (point.is_first_run | noisy), doubtful | late


def after_check_run(point: Point, check: Check) -> Check:
    """A tight run may be confirmed as it is, where the return map takes too many steps."""
    cut_short = (point.check.phase > Phase.REFUTED) & (point.state.status == Status.UNFINISHED)
    needs_tight = cut_short & (check.settings.rtol > point.limits.rtol)
    reason = jnp.where(needs_tight, float(UndecidedReason.SOLVER_NOISE), check.reason)
    return check._replace(reason=reason)


def after_examination(point: Point) -> Point:
    """For a point that goes on in mid-course. Newton's method may cost too much for its cycle."""
    check, loose = point.check, point.is_loose
    settings = choose(check.affordable > 0, point.settings, point.tight_settings)
    point = point._replace(settings=settings)
    return point.where(loose & check.is_neutral, Point.given_up)
