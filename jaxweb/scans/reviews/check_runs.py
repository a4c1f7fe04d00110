"""Sets up the short runs that a check asks for. They leave the paused run as it was."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.scans.reviews.checks import MOMENT, has_own_period, part_of
from jaxweb.scans.reviews.records import Brief, Check, Phase, Point, levels_of, noted
from jaxweb.stepping.flow import LN2
from jaxweb.stepping.observers.observer import BLOCKS, choose
from jaxweb.stepping.observers.recurrence import STROBE_PHASE, Block, Tally
from jaxweb.stepping.state import State
from jaxweb.stepping.status import Status
from jaxweb.stepping.tangents import Tangents, initial_frame, orthonormalise
from jaxweb.verdicts.evidence import Evidence, Proposal

RESTING_STEPS = 16  # the "turn" of an equilibrium

_MOST_STEPS = 20_000  # in a turn, while the run could still go on instead


def paused(point: Point) -> Check:
    """The point's check, before anything is proposed."""
    assert point.notes.check
    rows = tuple(log[BLOCKS] for log in point.logs[:2])
    return point.notes.check._replace(
        phase=float(Phase.REFUTED),
        attempt=0.0,
        doubt=0.0,
        steps=0.0,
        paused=point.state,
        settings=point.settings,
        last_rows=rows,
    )


def opened(check: Check, evidence: Evidence, proposal: Proposal, period: Array) -> Check:
    """The check of this proposal, from the paused state."""
    return check._replace(
        proposal=proposal,
        noise=evidence.noise,
        size=evidence.size,
        scale=evidence.scale,
        rtol=check.settings.rtol,
        max_step=check.settings.max_step,
        affordable=1.0,
        period=period,
        first_period=period,
        clock=check.paused.time,
        start=check.paused.position,
        matrix=jnp.zeros_like(check.matrix),
        shift=jnp.zeros_like(check.shift),
        corrections=0.0,
        attracts=(proposal.linear == 0).all(),  # a search is made only where runs meet fast
        retimed=0.0,
    )


def without_traces(point: Point, check: Check) -> Point:
    """A check's runs write the last row of the logs of block edges, and nothing else."""
    last = (jnp.arange(BLOCKS + 1) == BLOCKS)[:, None]
    logs = [
        jnp.where(last, row, log) for row, log in zip(check.last_rows, point.logs, strict=False)
    ]
    return point._replace(logs=[*logs, *point.logs[2:]])


def started(brief: Brief, point: Point) -> Point:
    """A run from the check's `start`. A further part of a turn goes on where the last one ended."""
    check = point.notes.check
    assert check
    phase, goes_on = check.phase, check.phase == Phase.PART
    level = levels_of(check.start)
    fresh = check._replace(part=1.0, share=1.0, closest=jnp.inf, low=level, high=level)
    check = choose(phase == Phase.TURN, fresh, check)
    share = jnp.where(goes_on | (phase == Phase.TURN), part_of(check), 1.0)
    share = jnp.where(phase == Phase.VELOCITY, MOMENT, share)
    share = jnp.where(
        phase == Phase.LATER, check.share * (1 + STROBE_PHASE * has_own_period(check)), share
    )
    further = point.state._replace(
        steps=0.0, growth=jax.tree.map(jnp.zeros_like, point.state.growth)
    )
    state = choose(phase == Phase.SPECTRUM, further, _at_start(brief, check))
    state = choose(goes_on, point.state, state)
    state = state._replace(status=float(Status.UNFINISHED), edge=float(BLOCKS))
    settings, finer = check.settings, check.rtol / check.settings.rtol
    settings = settings._replace(
        begin=check.clock,
        since=check.clock,
        end=check.clock + share * check.period,
        rtol=check.rtol,
        atol=finer * settings.atol,
        peak_share=finer * settings.peak_share,
        max_step=check.max_step,
        pause_at=jnp.where(check.attempt > 0, settings.budget, _MOST_STEPS),
        pause_after=jnp.inf,
    )
    return noted(point._replace(state=state, settings=settings), check=check)


def _at_start(brief: Brief, check: Check) -> State:
    """A count of NaN keeps an observer from writing to its logs."""
    state, level = check.paused, levels_of(check.start)
    recurrence, *others = state.memories
    recurrence = recurrence._replace(
        level=level,
        block=Block(level, level, 0 * level, 0 * level),
        tallies=(Tally(jnp.nan, jnp.nan),) * len(recurrence.tallies),
    )
    held: Any = state.held
    if held:  # at another time, the modes are read off the state again
        unread = held._replace(
            settled=0.0, aim=jnp.inf, last_jump=-jnp.inf, waiting=0 * held.waiting
        )
        held = choose(check.clock == state.time, held, unread)
    own, _ = orthonormalise(state.tangents, brief.positive, len(state.growth.total))
    return state._replace(
        time=check.clock,
        position=check.start,
        steps=0.0,
        tangents=choose(check.phase == Phase.COLUMN, _along_column(brief, check), own),
        growth=jax.tree.map(jnp.zeros_like, state.growth),
        memories=(recurrence, *jax.tree.map(lambda leaf: leaf * jnp.nan, others)),
        held=held,
    )


def _along_column(brief: Brief, check: Check) -> Tangents:
    """The first tangent is a change of 1 in one entry of the position. The others are generic."""
    count, size = check.paused.tangents.value.shape
    octaves = jnp.where(brief.positive, jnp.maximum(check.start / LN2, -1e15), 0.0)
    scale, first = jnp.rint(octaves), (np.arange(count) == 0)[:, None]
    along = (jnp.arange(size) == check.column) * jnp.exp2(octaves - scale)
    return Tangents(
        jnp.where(first, along, initial_frame(size, count)),
        jnp.where(first, scale, jnp.maximum(scale, 0.0)),
    )
