"""The size of each state at each point, so that no result depends on the model's units."""

from collections.abc import Callable

import numpy as np

from jaxweb.arrays import Floats, Mask
from jaxweb.engines import Job
from jaxweb.models.probing import probe_of
from jaxweb.models.structure import Trials, are_closed
from jaxweb.stepping.coordinates.flow import Arithmetic, to_states
from jaxweb.stepping.state import Scales
from jaxweb.verdicts.recurrence import section_weights

_MOMENT = 1e-4  # of the run: a state's first size is what its derivative gives in this time
_NEGLIGIBLE = 1e-6  # of that size: a start so small is 0, or the rounding of 0
_LOG_FLOOR = Arithmetic().log_floor
_ROUNDS, _TRIALS = 64, 2


def scales_of(job: Job, params: Floats, position: Floats, end: Floats) -> Scales:
    """A point's scales depend on that point alone."""
    positive, groups = job.model.mask(job.model.positive), job.structure.closed
    states, closed = to_states(positive, position), np.ones((len(params), len(groups)))
    sizes = np.abs(states)
    if not positive.all():
        probe = probe_of(job.model, job.fingerprint)
        with np.errstate(all="ignore"):
            sizes = first_sizes(probe.derivatives, params, states, end, ~positive)
            if job.structure.depends_on_params:
                trials = [_trials(params, states, sizes, end, k) for k in range(_TRIALS)]
                closed = (
                    np.all([are_closed(probe, trial, groups) for trial in trials], axis=0).T * 1.0
                )
    sizes = np.where(job.model.periods > 0, job.model.periods / 2, sizes)
    return Scales._make([sizes, section_weights(sizes), closed])


def _trials(params: Floats, states: Floats, sizes: Floats, end: Floats, seed: int) -> Trials:
    """The same nudges for every point, of a fraction of each state's size."""
    random = np.random.default_rng(seed)
    nudged = states + sizes * random.uniform(0.1, 0.5, states.shape[1])
    return Trials(random.uniform() ** 3 * end, nudged, params)


def first_sizes(
    derivatives: Callable[[Floats, Floats, Floats], Floats],
    params: Floats,
    states: Floats,
    end: Floats,
    plain: Mask,
) -> Floats:
    """A state that starts at 0 takes its size from those that drive it, down any chain."""
    sizes, unsized = np.abs(states), np.tile(plain, (len(states), 1))
    rows = np.arange(len(states))
    for round_ in range(_ROUNDS):
        trials = _trials(params[rows], states[rows], sizes[rows], end[rows], round_)
        flux = derivatives(*trials)
        gained = np.abs(flux) * np.abs(_MOMENT * end[rows, None])
        point, state = np.nonzero(unsized[rows] & (sizes[rows] < _NEGLIGIBLE * gained))
        if not len(point):
            break
        # A state that decays fast never gains that much.
        moved, diagonal = trials.states[point], (np.arange(len(point)), state)
        moved[diagonal] += gained[point, state]
        after = derivatives(trials.times[point], moved, trials.params[point])[diagonal]
        damping = np.maximum(np.abs(after / flux[point, state] - 1), 1)
        damped = np.nan_to_num(gained[point, state] / damping, posinf=0)
        larger = sizes[rows[point], state] < 1e-3 * damped
        point, state = rows[point[larger]], state[larger]
        sizes[point, state], unsized[point, state] = damped[larger], False
        if not len(rows := np.unique(point)):
            break
    return sizes


def off_removable_singularities(
    job: Job, params: Floats, position: Floats, times: Floats, scales: Scales
) -> Floats:
    """Starts at which the model is 0/0, as x / (1 - exp(-x)) is at 0, moved by a trace.

    That is done only where the model has the same limit from both sides.
    """
    positive, probe = job.model.mask(job.model.positive), probe_of(job.model, job.fingerprint)
    states = to_states(positive, np.where(positive, np.maximum(position, _LOG_FLOOR), position))
    rows = np.flatnonzero(np.isnan(probe.derivatives(times, states, params)).any(axis=1))
    if not len(rows):
        return position
    sizes = np.where(positive | (scales.sizes[rows] == 0), 1.0, scales.sizes[rows])
    nudge = sizes * np.random.default_rng(0).uniform(0.5, 1, len(positive))
    moves = np.array([1e-7, -1e-7, 1e-6])[:, None, None] * nudge
    sides = np.where(positive, states[rows] * (1 + moves), states[rows] + moves)
    right, left, further = probe.derivatives(times[rows], sides, params[rows])
    with np.errstate(invalid="ignore"):
        smooth = np.abs(right - left) <= 0.5 * np.abs(further - right) + 1e-4 * np.abs(right)
    moved = position.copy()
    moved[rows] += np.where(smooth.all(axis=1, keepdims=True), 1e-12 * nudge, 0.0)
    return moved
