"""Runs points through any number of times of their own, with a `Sampler` among the observers."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Floats, Rows, Values
from jaxweb.engines.integrator import Integrator, merge, take
from jaxweb.stepping.history.rows import LOG
from jaxweb.stepping.sampler import Sample
from jaxweb.stepping.state import BLOCKS, Settings, State, changed
from jaxweb.stepping.status import Status

_EDGES = BLOCKS + 1


class Sampled(NamedTuple):
    """The samples are by (point, time), and NaN where a run has not come so far."""

    samples: Sample
    last: State
    logs: Values


def sampled(
    integrator: Integrator,
    state: State,
    settings: Settings,
    times: Floats,
    threads: int,
    log_rows: Mapping[str, int] | None = None,
) -> Sampled:
    """Each row of `times` may be in any order. One that is NaN, or before the start, is left out.

    A launch takes as many times as there are block edges. `log_rows` names further logs to keep.
    """
    wanted = np.where((times >= state.time[:, None]) & (times < np.inf), times, -np.inf)
    distinct, places = _distinct(wanted)
    count, width = distinct.shape[1], integrator.log_shapes["samples"][1]
    rows, kept = np.full((len(times), count, width), np.nan), dict(log_rows or {})
    logs = {
        name: np.full((len(times), size, integrator.log_shapes[name][1]), np.nan)
        for name, size in kept.items()
    }
    if LOG in integrator.log_shapes:
        logs[LOG] = np.zeros((len(times), *integrator.log_shapes[LOG]))
    ends = np.maximum(distinct[:, -1], state.time)
    settings = changed(settings, end=ends, pause_at=state.steps + settings.budget)
    state = changed(state, status=np.full(len(times), float(Status.OK)))
    for stop in range((count - 1) % _EDGES + 1, count + 1, _EDGES):
        window = slice(max(stop - _EDGES, 0), stop)
        edges = distinct[:, window]
        due = (edges > -np.inf).sum(axis=1)
        if not len(going := np.flatnonzero((due > 0) & (state.status == Status.OK))):
            continue
        whole = len(going) == len(times)
        padded = np.pad(np.maximum(edges, 0), ((0, 0), (_EDGES - edges.shape[1], 0)))
        unfinished = np.full(len(times), float(Status.UNFINISHED))
        given = (
            changed(state, status=unfinished, edge=_EDGES - due),
            changed(settings, edges=padded),
        )
        chosen = slice(None) if whole else going
        history = {LOG: logs[LOG][chosen]} if LOG in logs else {}
        part, written = integrator.advance(
            *(given if whole else take(given, going)),
            threads,
            log_rows={**kept, **history, "samples": edges.shape[1]},
        )
        if history and not whole:  # otherwise it has been written in place
            logs[LOG][going] = written[LOG]
        rows[chosen, window] = written["samples"][:, ::-1]
        if whole and not kept:
            state = part
        else:
            state = take(state, np.arange(len(times)))  # a copy, which can be written to
            merge(state, logs, going, part, {name: written[name] for name in kept})
    state.status[state.status == Status.UNFINISHED] = Status.MAX_STEPS
    if places is not None:
        rows = rows[np.arange(len(times))[:, None], places]
    return Sampled(Sample.of(rows, state), state, logs)


def _distinct(times: Floats) -> tuple[Floats, Rows | None]:
    """Rows that rise, after some -inf, and where each time has gone, if any has moved."""
    if (times[:, 1:] > times[:, :-1]).all():
        return times, None
    order = np.argsort(times, axis=1)
    ordered = np.take_along_axis(times, order, axis=1)
    last = np.ones(times.shape, bool)
    last[:, :-1] = ordered[:, 1:] > ordered[:, :-1]
    after = np.cumsum(last[:, ::-1], axis=1)[:, ::-1]
    places = np.empty_like(order)
    np.put_along_axis(places, order, after.max() - after, axis=1)
    distinct = np.full((len(times), after.max()), -np.inf)
    np.put_along_axis(distinct, places, times, axis=1)
    return distinct, places
