"""Confirms a cycle or an equilibrium of a model with delays, whose state is its whole history.

The ring holds the run's latest steps. At times spread over the longest delay, the run must be where
it was a period earlier, or for an equilibrium where it is now.
"""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.models.angles import wrapped
from jaxweb.scans.monitor.records import MonitorSpec, Point
from jaxweb.stepping.coordinates.flow import displacement
from jaxweb.stepping.dynamics.dde import DelayState
from jaxweb.stepping.history.rows import LOG, NODES
from jaxweb.stepping.observer import along, ring_row
from jaxweb.stepping.state import changed
from jaxweb.stepping.trees import choose, floats
from jaxweb.verdicts.classification import SEARCH, propose
from jaxweb.verdicts.criteria import criteria
from jaxweb.verdicts.evidence import Evidence, Proposal, Verdict
from jaxweb.verdicts.regimes import Regime

# Of the longest delay. No period divides them.
_SHARES = np.append(0, np.modf(np.arange(1, 48) * (np.sqrt(5) - 1) / 2)[0])


def confirmed(spec: MonitorSpec, point: Point, evidence: Evidence) -> tuple[Verdict, Array]:
    """The first proposal that holds, if any does, and whether the ring was too short to tell."""
    none = floats(Verdict.undecided(len(spec.positive)))

    def attempt(loop: tuple[Array, Verdict, Array]) -> tuple[Array, Verdict, Array]:
        number, proposal = propose(replace(evidence), loop[0])
        offered = (proposal.verdict.regime != Regime.UNDECIDED) & (number < SEARCH)
        holds, lacks, turns = _holds(spec, point, replace(evidence), proposal)
        guess = proposal.verdict
        guess = changed(guess, period=guess.period / turns, loops=guess.loops / turns)
        periods = jnp.rint(guess.period / point.settings.forcing_period)
        counted = (proposal.locked * point.limits.declared > 0) & (guess.regime == Regime.PERIODIC)
        guess = changed(guess, loops=jnp.where(counted, periods, jnp.rint(guess.loops)))
        following = jnp.where(offered & ~holds & ~lacks, number, jnp.inf)
        return following, floats(choose(offered & holds, guess, none)), offered & lacks

    start = jnp.zeros(()), none, jnp.zeros((), bool)
    return jax.lax.while_loop(lambda loop: loop[0] < jnp.inf, attempt, start)[1:]


def _holds(
    spec: MonitorSpec, point: Point, evidence: Evidence, proposal: Proposal
) -> tuple[Array, Array, Array]:
    """With whether the ring was too short, and how many least periods the proposed one holds."""
    own, guess, now = point.state.dynamics, proposal.verdict, point.state.time
    assert isinstance(own, DelayState)
    cycling, times = guess.regime == Regime.PERIODIC, now - own.longest * _SHARES
    period, (here, oldest) = (
        jnp.where(cycling, guess.period, 0.0),
        _positions(spec, point, own, times),
    )
    watched = ~(evidence.absent | (spec.positive & (guess.fading > 0)))

    def miss_at(earlier: Array) -> Array:
        there = _positions(spec, point, own, earlier)[0]
        return jnp.where(watched, abs(wrapped(spec.periods, here - there)), 0.0).max(axis=0)

    miss = miss_at(jnp.where(cycling, times - period, now))
    # A run that is still closing in must have had all its time, and draw in its neighbours.
    rate, spread = evidence.growth.rate[0], evidence.growth.standard_error[0]
    closing = evidence.final & (cycling | (rate < -criteria.significance * spread))
    closing &= (proposal.radius > 0).any()
    # A slow spiral has its whole amplitude still to go.
    closing &= ~cycling | (proposal.radius < 0.99 * criteria.near * evidence.amplitude).any()
    share = jnp.where(evidence.final, criteria.same, criteria.settled)
    allowed = jnp.where(
        cycling, share * evidence.amplitude, jnp.maximum(proposal.slack, proposal.radius)
    )
    closed = (miss <= allowed + evidence.noise).all() & ((proposal.slack > 0).any() | closing)
    # Near rest, a spiral misses itself by less than the noise too, but not beside its last turn.
    last_turn = miss_at(now - period * _SHARES)
    tight = (miss / evidence.noise).max() <= 2 * share * (last_turn / evidence.noise).max()
    closed &= tight | ~cycling
    turns, least = _least_period(
        jnp.where(closed & cycling, proposal.parts, 1.0),
        lambda parts: (
            (miss_at(times - period / parts) - evidence.noise) / evidence.amplitude
        ).max(),
    )
    lasting = (point.limits.periodic > 0) | evidence.final
    begins = now - own.longest - period
    covered = begins >= oldest
    return closed & least & lasting & covered, ~covered & (begins >= own.began), turns


def _least_period(parts: Array, miss_after: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The most equal pieces of a period after each of which the run returns, and if that is clear.

    It is not if the run nearly returns sooner, as one does that alternates on its way to a cycle.
    """

    def tried(loop: tuple[Array, Array]) -> tuple[Array, Array]:
        pieces = loop[0] - 1
        divides = (jnp.rint(parts / pieces) * pieces == parts) & (pieces > 1)
        return pieces, jax.lax.cond(divides, miss_after, lambda _: jnp.asarray(np.inf), pieces)

    pieces, miss = jax.lax.while_loop(
        lambda loop: (loop[0] > 1) & ~(loop[1] < criteria.same), tried, (parts + 1, np.inf + parts)
    )
    return pieces, (pieces <= 1) | (miss < criteria.settled)


def last_history(spec: MonitorSpec, point: Point) -> Array:
    """The positions at the `NODES` of the longest delay, with which a sweep goes on."""
    own = point.state.dynamics
    assert isinstance(own, DelayState)
    times = jnp.maximum(point.state.time + own.longest * (NODES - 1) / 2, own.began)
    return _positions(spec, point, own, times)[0].ravel()


def _positions(
    spec: MonitorSpec, point: Point, own: DelayState, times: Array
) -> tuple[Array, Array]:
    """By bisection over the rows that the ring still has, with the time at which those begin."""
    ring, log = spec.ring, point.logs[LOG]
    assert ring
    oldest = jnp.maximum(own.rows - ring.rows, 0)

    def rows(numbers: Array) -> Array:
        return log.at[ring_row(numbers, ring.rows).astype(int)].get(mode="clip")

    def halved(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = jnp.ceil((low + high) / 2)
        before = rows(middle)[:, 0] <= times
        return jnp.where(before, middle, low), jnp.where(before, high, jnp.maximum(middle - 1, low))

    bounds = oldest + 0 * times, own.rows - 1 + 0 * times
    found = rows(jax.lax.while_loop(lambda pair: (pair[0] < pair[1]).any(), halved, bounds)[0])
    count = ring.states
    begin, length, start = found[:, :1], found[:, 1:2], found[:, 3 : 3 + count]
    curve = jnp.stack([found[:, 3 + i * count : 3 + (i + 1) * count] for i in range(1, 5)])
    offset = along(curve, (times[:, None] - begin) / length)
    return start + displacement(spec.positive, offset), rows(oldest[None])[0, 0]
