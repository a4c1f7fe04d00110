"""Runs one stretch within a step budget, with pauses for early stopping, stiffness and escapes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxweb.engines import Integrator
from jaxweb.engines.integrator import Report
from jaxweb.scans.runs.escapes import EscapeWatch
from jaxweb.scans.runs.stiffness import is_stiff
from jaxweb.stepping.flow import Floats, Mask
from jaxweb.stepping.status import Status
from jaxweb.stepping.trajectory import Settings, State

_FIRST_CHECK = 30_000  # steps; each later check comes after twice as many
_EXAMINED_AT = (1 / 16, 1 / 4)  # of the measured stretch


# Given the state, logs and settings of paused points, and their rows: which need not go on.
Examiner = Callable[[State, list[Floats], Settings, NDArray[np.intp]], Mask]


class Outcome(NamedTuple):
    """The `stiff` points are left unfinished, and so are those that an examiner `dismissed`."""

    state: State
    logs: list[Floats]
    stiff: Mask
    dismissed: Mask


def take(tree: Any, rows: NDArray[Any]) -> Any:
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def advance(
    integrator: Integrator,
    state: State,
    settings: Settings,
    *,
    budget: int,
    threads: int,
    report: Report,
    detect_stiffness: bool,
    examiner: Examiner | None = None,
) -> Outcome:
    first_steps, (stiff, dismissed) = state.steps.copy(), np.zeros((2, len(state.time)), bool)
    allowance = np.full(len(stiff), min(_FIRST_CHECK, budget))
    watch = EscapeWatch(integrator.stepper.flow.positive, state)
    fractions = np.array([*(_EXAMINED_AT if examiner else ()), np.inf])
    visits = np.zeros(len(stiff), int)

    def pausing() -> Settings:
        after = settings.begin + fractions[visits] * (settings.end - settings.begin)
        return settings._replace(pause_at=first_steps + allowance, pause_after=after)

    state, logs = integrator.advance(state, pausing(), threads, report)
    while (going := (state.status == Status.UNFINISHED) & ~stiff & ~dismissed).any():
        spent = going & (state.steps >= first_steps + allowance)
        state.status[spent & (allowance >= budget)] = Status.MAX_STEPS
        if len(rows := np.flatnonzero(spent & (allowance < budget))):
            suspect, escaped = watch.check(rows, take(state, rows), take(settings, rows), budget)
            state.status[rows[escaped]] = Status.BLOW_UP
            if detect_stiffness and len(tame := rows[~suspect]):
                stiff[tame] = is_stiff(integrator, take(state, tame), take(settings, tame), budget)
            allowance[rows] = np.minimum(2 * allowance[rows], budget)
        going &= (state.status == Status.UNFINISHED) & ~stiff
        if examiner and len(rows := np.flatnonzero(going & (state.time > pausing().pause_after))):
            own, own_logs, own_settings = take((state, logs, settings), rows)
            dismissed[rows] = examiner(own, own_logs, own_settings, rows)
            visits[rows] += 1
        if len(rows := np.flatnonzero(going & ~dismissed)):
            later, later_logs = integrator.advance(
                take(state, rows), take(pausing(), rows), threads, report
            )
            for whole, part in zip(jax.tree.leaves(state), jax.tree.leaves(later), strict=True):
                whole[rows] = part
            for log, more in zip(logs, later_logs, strict=True):
                point, row = np.nonzero(~np.isnan(more[:, :, :1]).all(axis=2))
                log[rows[point], row] = more[point, row]
    return Outcome(state, logs, stiff, dismissed)
