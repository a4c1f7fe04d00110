"""How an undecided point runs on: in *legs*, after each of which it is judged again.

A verdict reads a *window* of 16 equal blocks. A leg adds some blocks and pushes as many out. When
16 have been pushed out, all 32 are merged in pairs, so the window grows with the run. The last leg
fills a window of its own, up to `max_time`.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.scans.reviews.escapes import with_budget
from jaxweb.scans.reviews.records import Brief, History, Point, noted, peaks
from jaxweb.stepping.observers.observer import BLOCKS, choose
from jaxweb.stepping.observers.recurrence import section_weights
from jaxweb.stepping.status import Status

_USUAL, _FEWEST = BLOCKS // 2, 2  # blocks in a leg
_PERIODS = 2  # of the forcing, in a block that has to be lengthened


def next_leg(brief: Brief, point: Point, lacking: Array) -> Point:
    """A run that looks chaotic, and is `lacking` so much time, keeps its measures going."""
    state, settings, terms, history = point.state, point.settings, point.terms, point.notes.history
    assert history
    now, block = settings.end, (settings.end - settings.begin) / BLOCKS
    left, chaotic, tangents = terms.max_time - now, lacking >= 0, len(state.growth.total)
    edges = jnp.concatenate([history.edges, jnp.concatenate(point.logs[:2], axis=1)])
    goes_on = history.streak_time >= 0
    streak = choose(goes_on, history[2:], (settings.begin, point.logs[0][0, :tangents]))

    merges = (history.blocks >= BLOCKS) & (left > 2 * _USUAL * block)
    edges = jnp.where(merges, _merged(edges, tangents, len(brief.positive)), edges)
    block, older = jnp.where(merges, 2 * block, block), jnp.where(merges, 0.0, history.blocks)
    usual = jnp.clip(jnp.rint(terms.duration / block), _USUAL, BLOCKS)
    added = jnp.where(chaotic, jnp.clip(jnp.ceil(1.05 * lacking / block), _FEWEST, usual), usual)
    added = jnp.minimum(added, jnp.floor(left / block))
    late = now + added * block - terms.clock > (terms.max_time - terms.clock) / 2
    last = late & ~chaotic & (left > 0.999 * BLOCKS * block)
    added, end = choose(last, (float(BLOCKS), terms.max_time), (added, now + added * block))
    if not brief.autonomous:  # a window that is short beside the forcing gives way to a whole one
        short = settings.end - settings.begin < 0.999 * BLOCKS * settings.forcing_period
        whole = jnp.minimum(now + _PERIODS * BLOCKS * settings.forcing_period, terms.max_time)
        added, end, older = choose(
            short, (float(BLOCKS), whole, -float(BLOCKS)), (added, end, older)
        )

    edges = edges.at[jnp.arange(len(edges)) + added.astype(int)].get(mode="clip")
    pairs = zip(brief.observers, state.memories, strict=True)
    state = state._replace(
        status=float(Status.UNFINISHED),
        edge=BLOCKS + 1 - added,
        growth=state.growth._replace(weighted=jnp.zeros_like(state.growth.weighted), window=0.0),
        memories=tuple(observer.restart(memory, ~chaotic) for (_, observer), memory in pairs),
    )
    # The section follows the states' sizes, whenever no return to the old one is still needed.
    moves = (added == BLOCKS) & (terms.shares_section == 0)
    # An angle that turns back where its sine peaks makes fitful returns, so that phase moves too.
    tilted = section_weights(
        peaks(brief, state), 0.37 * now / terms.first_run * (brief.periods > 0)
    )
    weights = jnp.where(moves, tilted, settings.scales.weights)
    # What rose on the old section may be falling on the new one, which is no return.
    recurrence, *others = state.memories
    recurrence = recurrence._replace(sum_rising=jnp.where(moves, 0.0, recurrence.sum_rising))
    state = state._replace(memories=(recurrence, *others))
    settings = settings._replace(
        begin=now - (BLOCKS - added) * block,
        end=end,
        since=now,
        pause_after=jnp.where((terms.stops_early > 0) & ~chaotic, now + block, jnp.inf),
        scales=settings.scales._replace(weights=weights),
    )
    logs = [*jnp.split(edges[BLOCKS:], [2 * tangents], axis=1), *point.logs[2:]]
    point = noted(
        point._replace(state=state, settings=settings, logs=logs),
        later=1.0,
        observed_since=jnp.where(chaotic, point.notes.observed_since, now),
        failed_checks=0.0,
        history=History(
            older + added, edges[:BLOCKS], jnp.where(chaotic, streak[0], jnp.nan), streak[1]
        ),
    )
    longer = jnp.maximum((end - now) / terms.first_run, 1)
    return with_budget(brief, point, jnp.minimum(terms.budget * longer, terms.largest_budget))


def _merged(edges: Array, tangents: int, states: int) -> Array:
    """The rows of 33 edges, of which the last 17 now stand for blocks twice as long.

    A row holds the values at its edge, and the extremes and integrals of the block before it.
    """
    kinds = np.repeat([0, 1, 0, 2, 3, 1, 1, 0], [tangents] * 2 + [states] * 5 + [1])
    row = 2 * (jnp.arange(len(edges)) - BLOCKS)
    earlier, later = (edges.at[jax.lax.max(i, 0)].get(mode="clip") for i in (row - 1, row))
    extreme = jnp.where(kinds == 2, jnp.minimum(earlier, later), jnp.maximum(earlier, later))
    return jnp.where(kinds == 0, later, jnp.where(kinds == 1, earlier + later, extreme))
