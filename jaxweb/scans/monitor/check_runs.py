"""Sets up the short runs that a check asks for. They leave the paused run as it was."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxweb.scans.monitor.check_state import EDGE_LOGS, Check, Phase, levels_of
from jaxweb.scans.monitor.checks import MOMENT, has_own_period, part_of
from jaxweb.scans.monitor.records import MonitorSpec, Point, absolute_tolerances
from jaxweb.stepping.coordinates.flow import LN2
from jaxweb.stepping.dynamics.hybrid import HybridState
from jaxweb.stepping.state import BLOCKS, State, changed
from jaxweb.stepping.status import Status
from jaxweb.stepping.tangents import Tangents, initial_frame, orthonormalise
from jaxweb.stepping.trees import choose, zeroed
from jaxweb.verdicts.evidence import Evidence, Proposal, noise_of
from jaxweb.verdicts.recurrence import STROBE_PHASE, Block

RESTING_STEPS = 16  # the "turn" of an equilibrium

_MOST_STEPS = 20_000  # in a turn, while the run could still go on, or be repeated tightly


def paused(point: Point) -> Check:
    """The point's check, before anything is proposed."""
    rows = {name: point.logs[name][BLOCKS] for name in EDGE_LOGS}
    return changed(
        point.check,
        phase=float(Phase.REFUTED),
        attempt=0.0,
        reason=0.0,
        steps=0.0,
        paused=point.state,
        settings=point.settings,
        last_rows=rows,
    )


def opened(spec: MonitorSpec, point: Point, evidence: Evidence, proposal: Proposal) -> Check:
    """The check of this proposal, for a point that is as it was when it paused.

    A loose run is never taken as it is, and the check's noise is that of the full tolerance.
    """
    check, tight = point.check, point.tight_settings
    atol = absolute_tolerances(spec, point.state, tight)
    return changed(
        check,
        proposal=proposal._replace(slack=proposal.slack * ~point.is_loose),
        noise=noise_of(tight.rtol, atol, evidence.size),
        size=evidence.size,
        scale=evidence.scale,
        rtol=tight.rtol,
        max_step=check.settings.max_step,
        affordable=1.0,
        clock=check.paused.time,
        start=check.paused.position,
        matrix=jnp.zeros_like(check.matrix),
        shift=jnp.zeros_like(check.shift),
        corrections=0.0,
        attracts=(proposal.linear == 0).all(),  # a search is made only where runs meet fast
        retimed=0.0,
        remeasured=0.0,
    )


def without_traces(point: Point, check: Check) -> Point:
    """A check's runs write the last row of the logs of block edges, and nothing else."""
    last = (jnp.arange(BLOCKS + 1) == BLOCKS)[:, None]
    rows = {name: jnp.where(last, row, point.logs[name]) for name, row in check.last_rows.items()}
    return point._replace(logs=point.logs | rows)


def started(spec: MonitorSpec, point: Point) -> Point:
    """A run from the check's `start`. A further part of a turn goes on where the last one ended."""
    check = point.check
    phase, goes_on = check.phase, check.phase == Phase.PART
    level = levels_of(check.start)
    fresh = changed(check, part=1.0, share=1.0, closest=jnp.inf, low=level, high=level)
    check = choose(phase == Phase.TURN, fresh, check)
    share = jnp.where(goes_on | (phase == Phase.TURN), part_of(check), 1.0)
    share = jnp.where(phase == Phase.VELOCITY, MOMENT, share)
    share = jnp.where(
        phase == Phase.LATER, check.share * (1 + STROBE_PHASE * has_own_period(check)), share
    )
    further = changed(point.state, steps=0.0, growth=zeroed(point.state.growth))
    state = choose(phase == Phase.SPECTRUM, further, _at_start(spec, check))
    state = choose(goes_on, point.state, state)
    state = state._replace(status=float(Status.UNFINISHED), edge=float(BLOCKS))
    settings, finer = check.settings, check.rtol / point.limits.rtol
    tolerances = check.rtol, finer * settings.atol, finer * point.limits.peak_share
    usual = settings.rtol, settings.atol, settings.peak_share
    rtol, atol, peak_share = choose(phase == Phase.AS_IT_IS, usual, tolerances)
    loose = settings.rtol > point.limits.rtol
    settings = settings._replace(
        begin=check.clock,
        since=check.clock,
        end=check.clock + share * check.period,
        rtol=rtol,
        atol=atol,
        peak_share=peak_share,
        max_step=check.max_step,
        pause_at=jnp.where((check.attempt > 0) & ~loose, settings.budget, _MOST_STEPS),
        pause_after=jnp.inf,
    )
    return point._replace(state=state, settings=settings).with_monitor(check=check)


def _at_start(spec: MonitorSpec, check: Check) -> State:
    """A count of NaN keeps an observer from writing to its logs."""
    state, level = check.paused, levels_of(check.start)
    recurrence = state.memories["regime"]._replace(
        level=level,
        block=Block(level, level, 0 * level, 0 * level),
        tallies=jax.tree.map(lambda count: jnp.nan, state.memories["regime"].tallies),
    )
    memories = jax.tree.map(lambda leaf: leaf * jnp.nan, state.memories) | {"regime": recurrence}
    memories |= {
        each.name: each.restart(state.memories[each.name], True) for each in spec.averagers
    }
    unit, _ = orthonormalise(state.tangents, spec.positive, len(state.growth.total))
    dynamics = state.dynamics
    if isinstance(dynamics, HybridState):
        dynamics = choose(check.clock == state.time, dynamics, dynamics.at_another_time())
    return changed(
        state,
        time=check.clock,
        position=check.start,
        steps=0.0,
        tangents=choose(check.phase == Phase.COLUMN, _along_column(spec, check), unit),
        growth=zeroed(state.growth),
        memories=memories,
        dynamics=dynamics,
    )


def _along_column(spec: MonitorSpec, check: Check) -> Tangents:
    """The first tangent is a change of 1 in one entry of the position. The others are generic."""
    count, size = check.paused.tangents.value.shape
    octaves = jnp.where(spec.positive, jnp.maximum(check.start / LN2, -1e15), 0.0)
    scale, first = jnp.rint(octaves), (np.arange(count) == 0)[:, None]
    along = (jnp.arange(size) == check.column) * jnp.exp2(octaves - scale)
    return Tangents(
        jnp.where(first, along, initial_frame(size, count)),
        jnp.where(first, scale, jnp.maximum(scale, 0.0)),
    )
