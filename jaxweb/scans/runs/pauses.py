"""Runs one stretch within a step budget, with pauses for early stopping and for escapes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxweb.engines import Integrator
from jaxweb.engines.integrator import Report, merge, take
from jaxweb.scans.runs.escapes import EscapeWatch
from jaxweb.stepping.flow import Floats, Mask
from jaxweb.stepping.state import Settings, State
from jaxweb.stepping.status import Status

_FIRST_CHECK = 30_000  # steps; each later check comes after twice as many
_EXAMINED_AT = (1 / 16, 1 / 4)  # of the measured stretch


# Given the state, logs and settings of paused points, and their rows: which need not go on.
Examiner = Callable[[State, list[Floats], Settings, NDArray[np.intp]], Mask]


class Outcome(NamedTuple):
    """The points that an examiner `dismissed` are left unfinished."""

    state: State
    logs: list[Floats]
    dismissed: Mask


def advance(
    integrator: Integrator,
    state: State,
    settings: Settings,
    *,
    budget: int,
    threads: int,
    report: Report,
    examiner: Examiner | None = None,
) -> Outcome:
    first_steps, dismissed = state.steps.copy(), np.zeros(len(state.time), bool)
    settings = settings._replace(budget=np.full(len(dismissed), budget))
    allowance = np.full(len(dismissed), min(_FIRST_CHECK, budget))
    watch = EscapeWatch(integrator.stepper.flow.positive, state)
    fractions = np.array([*(_EXAMINED_AT if examiner else ()), np.inf])
    visits = np.zeros(len(dismissed), int)

    def pausing() -> Settings:
        after = settings.begin + fractions[visits] * (settings.end - settings.begin)
        return settings._replace(pause_at=first_steps + allowance, pause_after=after)

    state, logs = integrator.advance(state, pausing(), threads, report)
    while (going := (state.status == Status.UNFINISHED) & ~dismissed).any():
        spent = going & (state.steps >= first_steps + allowance)
        state.status[spent & (allowance >= budget)] = Status.MAX_STEPS
        if len(rows := np.flatnonzero(spent & (allowance < budget))):
            escaped = watch.check(rows, take(state, rows), take(settings, rows), budget)
            state.status[rows[escaped]] = Status.BLOW_UP
            allowance[rows] = np.minimum(2 * allowance[rows], budget)
        going &= state.status == Status.UNFINISHED
        if examiner and len(rows := np.flatnonzero(going & (state.time > pausing().pause_after))):
            own, own_logs, own_settings = take((state, logs, settings), rows)
            dismissed[rows] = examiner(own, own_logs, own_settings, rows)
            visits[rows] += 1
        if len(rows := np.flatnonzero(going & ~dismissed)):
            later = integrator.advance(take(state, rows), take(pausing(), rows), threads, report)
            merge(state, logs, rows, *later)
    return Outcome(state, logs, dismissed)
