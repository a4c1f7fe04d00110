"""How an undecided point runs on: by *extensions*, after each of which it is judged again.

A verdict reads a *window* of 16 equal blocks. An extension adds some blocks and pushes as many out.
When 16 have been pushed out, all 32 are merged in pairs, so the window grows with the run. The last
extension fills a window of its own, up to `max_time`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxweb.scans.monitor.budget import with_budget
from jaxweb.scans.monitor.check_state import EDGE_LOGS
from jaxweb.scans.monitor.records import History, MonitorSpec, Point, peaks, restarted_memories
from jaxweb.stepping.state import BLOCKS, GrowthLog, changed
from jaxweb.stepping.status import Status
from jaxweb.stepping.trees import choose
from jaxweb.verdicts.criteria import criteria
from jaxweb.verdicts.recurrence import section_weights

_USUAL, _FEWEST = BLOCKS // 2, 2  # blocks in an extension
_PERIODS = 2  # of the forcing, in a block that has to be lengthened


class _Extension(NamedTuple):
    merges: Array  # whether the blocks are first merged in pairs
    block: Array  # their length after that
    added: Array
    end: Array
    older: Array  # blocks before the old window


def extended(spec: MonitorSpec, point: Point, lacking: Array, tightens: Array) -> Point:
    """A run that looks chaotic, and is `lacking` so much time, keeps its measures going."""
    state, settings, limits, history = point.state, point.settings, point.limits, point.history
    now, chaotic = settings.end, lacking >= 0
    merges, block, added, end, older = _extension(spec, point, lacking)
    edges = {}
    for name in EDGE_LOGS:
        rows = jnp.concatenate([history.edges[name], point.logs[name]])
        rows = jnp.where(merges, _merged(name, rows), rows)
        edges[name] = rows.at[jnp.arange(len(rows)) + added.astype(int)].get(mode="clip")
    this_window = settings.begin, GrowthLog.of(point.logs["growth"]).total[0]
    since, growth_then = choose(history.chaotic_since >= 0, history[2:], this_window)

    state = changed(
        state,
        status=float(Status.UNFINISHED),
        edge=BLOCKS + 1 - added,
        growth=changed(state.growth, weighted=jnp.zeros_like(state.growth.weighted), window=0.0),
        memories=restarted_memories(spec, state, ~chaotic),
    )
    # The section follows the states' sizes, whenever no return to the old one is still needed.
    moves = (added == BLOCKS) & (limits.shares_section == 0)
    # An angle that turns back where its sine peaks makes fitful returns, so that phase moves too.
    tilted = section_weights(peaks(spec, state), 0.37 * now / limits.first_run * (spec.periods > 0))
    # What rose on the old section may be falling on the new one, which is no return.
    memory = state.memories["regime"]
    state.memories["regime"] = memory._replace(sum_rising=jnp.where(moves, 0.0, memory.sum_rising))
    loose = settings._replace(rtol=limits.loose_rtol * jnp.where(chaotic, criteria.chaos_slack, 1))
    settings = choose(point.is_loose & ~tightens, loose, point.tight_settings)._replace(
        begin=now - (BLOCKS - added) * block,
        end=end,
        since=now,
        pause_after=jnp.where((limits.stops_early > 0) & ~chaotic, now + block, jnp.inf),
        scales=settings.scales._replace(weights=jnp.where(moves, tilted, settings.scales.weights)),
    )
    logs = point.logs | {name: rows[BLOCKS:] for name, rows in edges.items()}
    earlier = {name: rows[:BLOCKS] for name, rows in edges.items()}
    point = point._replace(state=state, settings=settings, logs=logs).with_monitor(
        extended=1.0,
        observed_since=jnp.where(chaotic, point.monitor.observed_since, now),
        failed_checks=0.0,
        history=History(older + added, earlier, jnp.where(chaotic, since, jnp.nan), growth_then),
    )
    longer = jnp.maximum((end - now) / limits.first_run, 1)
    return with_budget(spec, point, jnp.minimum(limits.budget * longer, limits.largest_budget))


def _extension(spec: MonitorSpec, point: Point, lacking: Array) -> _Extension:
    settings, limits, older = point.settings, point.limits, point.history.blocks
    now, block = settings.end, (settings.end - settings.begin) / BLOCKS
    left, chaotic = limits.max_time - now, lacking >= 0
    merges = (older >= BLOCKS) & (left > 2 * _USUAL * block)
    block, older = jnp.where(merges, 2 * block, block), jnp.where(merges, 0.0, older)
    usual = jnp.clip(jnp.rint(limits.duration / block), _USUAL, BLOCKS)
    added = jnp.where(chaotic, jnp.clip(jnp.ceil(1.05 * lacking / block), _FEWEST, usual), usual)
    added = jnp.minimum(added, jnp.floor(left / block))
    late = now + added * block - limits.clock > (limits.max_time - limits.clock) / 2
    last = late & ~chaotic & (left > 0.999 * BLOCKS * block)
    added, end = choose(last, (float(BLOCKS), limits.max_time), (added, now + added * block))
    if not spec.autonomous:  # a window that is short beside the forcing gives way to a whole one
        short = settings.end - settings.begin < 0.999 * BLOCKS * settings.forcing_period
        whole = jnp.minimum(now + _PERIODS * BLOCKS * settings.forcing_period, limits.max_time)
        anew = float(BLOCKS), whole, -float(BLOCKS)
        added, end, older = choose(short, anew, (added, end, older))
    return _Extension(merges, block, added, end, older)


def _merged(name: str, rows: Array) -> Array:
    """The rows of 33 edges, of which the last 17 now stand for blocks twice as long."""
    row, kind = 2 * (jnp.arange(len(rows)) - BLOCKS), EDGE_LOGS[name]
    earlier, later = (kind.of(rows.at[jax.lax.max(i, 0)].get(mode="clip")) for i in (row - 1, row))
    return later.joined_to(earlier).rows()  # type: ignore[arg-type]
