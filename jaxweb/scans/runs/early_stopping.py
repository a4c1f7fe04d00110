"""Early stopping: proves that a paused run is on a stable cycle or at rest, and skips to its end.

A run's recent past cannot tell an attractor from a slow passage by a saddle. So each direction is
sent once round the supposed cycle, which gives the matrix of the return map. Its eigenvalues decide
stability, Newton's method gives the cycle, and its powers give the state after many turns.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxweb.engines import Integrator
from jaxweb.engines.integrator import take
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.runs.readout import Values, absolute_tolerances, evidence_of, regime_values
from jaxweb.stepping.control import Proposal
from jaxweb.stepping.flow import LN2, Floats, Mask, to_states
from jaxweb.stepping.observers.observer import BLOCKS
from jaxweb.stepping.problem import TANGENT_SLACK
from jaxweb.stepping.state import Settings, State
from jaxweb.stepping.status import Status
from jaxweb.stepping.tangents import Tangents
from jaxweb.verdicts.candidates import candidate
from jaxweb.verdicts.evidence import Evidence, Verdict
from jaxweb.verdicts.regimes import Regime
from jaxweb.verdicts.return_maps import ReturnMap

_RESTING_STEPS = 16  # the "turn" of an equilibrium
_MOST_STEPS = 20_000  # in a turn
_WEAKEST = 0.999  # multiplier that counts as stable
_SLIVER = 1e-5  # of a period, over which the velocity is measured


class _Trial(NamedTuple):
    """The points on trial. `watched` states are neither absent nor fading."""

    state: State
    settings: Settings
    turn: Floats
    cycling: Mask
    watched: Mask
    fading: Mask
    linear: Floats
    noise: Floats


@dataclass
class EarlyStop:
    """An examiner for `advance`. `results` are the rows that it dismissed, with their values."""

    plan: Plan
    integrator: Integrator
    threads: int
    pulse: Callable[[], None]
    results: list[tuple[NDArray[np.intp], Values]] = field(default_factory=list)

    def __call__(
        self, state: State, logs: list[Floats], settings: Settings, rows: NDArray[np.intp]
    ) -> Mask:
        settled = np.zeros(len(rows), bool)
        # Every test is a comparison that NaN fails, so a trial that goes wrong settles nothing.
        with np.errstate(all="ignore"):
            growth, blocks, returns, heights = logs
            written = int(state.memories[0].returns.max()) + 2  # early on, most rows are empty
            logs = [growth, blocks, np.ascontiguousarray(returns[:, :written]), heights]
            evidence = evidence_of(self.plan, state, settings, logs, final=False)
            for edge in np.unique(state.edge[state.edge > 1]):
                own = np.flatnonzero(state.edge == edge)
                part = evidence if len(own) == len(rows) else evidence.take(own)
                part = replace(part, finished_blocks=int(edge) - 1)
                proved, values = self._examine(part, take(state, own), take(settings, own))
                if len(proved):
                    settled[own[proved]] = True
                    self.results.append((rows[own[proved]], values))
        return settled

    def _examine(
        self, evidence: Evidence, state: State, settings: Settings
    ) -> tuple[NDArray[np.intp], Values]:
        guess, linear = candidate(evidence)
        cycling, watched = guess.regime == Regime.PERIODIC, ~(guess.fading | evidence.absent)
        turn = np.where(cycling, guess.period, _RESTING_STEPS * state.proposal.size)
        worthwhile = settings.end - state.time > 2 * (watched.sum(axis=1) + 4) * turn
        tried = np.flatnonzero((guess.regime != Regime.UNDECIDED) & worthwhile)
        if not len(tried):
            return tried, {}
        trial = _Trial(
            state, settings, turn, cycling, watched, guess.fading, linear, evidence.noise
        )
        verdict = Verdict(*take(list(vars(guess).values()), tried))
        proved, values = self._prove(take(trial, tried), verdict, evidence.size[tried])
        return tried[proved], take(values, proved)

    def _run(
        self, trial: _Trial, position: Floats, length: Floats, along: Mask | None = None
    ) -> tuple[State, Floats]:
        """Where each point gets to, or NaN, and the change in its levels.

        The tangent starts as a change of 1 in the entry of the position that `along` marks.
        """
        settings = trial.settings._replace(
            begin=0 * length, end=length, pause_at=_MOST_STEPS + 0 * length, pause_after=length
        )
        sound = np.isfinite(length) & (length >= 0) & ~np.isnan(position).any(axis=1)
        size = trial.state.proposal.size
        start = self.integrator.stepper.start(position, settings)._replace(
            edge=np.where(sound, BLOCKS, BLOCKS + 1),
            proposal=Proposal(size, size),
            peak=trial.state.peak,
            choice=trial.state.choice,
        )
        if along is not None:
            octaves = np.where(self.plan.positive, position / LN2, 0.0).clip(-1e15)
            value, scale = along * np.exp2(octaves - np.rint(octaves)), np.rint(octaves)
            start = start._replace(tangents=Tangents(value[:, None], scale[:, None]))
        logged = self.integrator.engine == "diffrax"  # which would compile again for other logs
        end, _ = self.integrator.advance(
            start, settings, self.threads, lambda finished: self.pulse(), logged=logged
        )
        failed = (~sound | (end.status != Status.OK))[:, None]
        change = np.where(failed, np.nan, end.memories[0].level - start.memories[0].level)
        return end._replace(position=np.where(failed, np.nan, end.position)), change

    def _return_map(self, trial: _Trial, position: Floats) -> tuple[Floats, Floats, Floats]:
        """Over one turn: its matrix, the miss, and the steps taken, for the watched states."""
        point, column = np.nonzero(trial.watched)
        count, size = position.shape
        along = np.eye(size, dtype=bool)[column]
        end, change = self._run(take(trial, point), position[point], trial.turn[point], along)
        logs = end.tangents.scale[:, 0] * LN2 + end.growth.total
        logs -= np.where(self.plan.positive, end.position, 0.0)
        matrix, miss = np.zeros((count, size, size)), np.zeros((count, size))
        entries = end.tangents.value[:, 0] * np.exp(logs) + 0 * change
        matrix[point, :, column] = np.where(trial.watched[point], entries, 0.0)
        miss[point, column] = change[along]
        return matrix, miss, np.bincount(point, end.steps, count).astype(float)

    def _prove(self, trial: _Trial, verdict: Verdict, size: Floats) -> tuple[Mask, Values]:
        state, settings, turn, cycling, watched, fading, linear, noise = trial
        positive, left = self.plan.positive, settings.end - state.time
        one_turn, as_it_is = self._run(trial, state.position, turn)
        position = state.position + np.where(fading, as_it_is * (left / turn)[:, None], 0.0)
        matrix, miss, steps = self._return_map(trial, position)
        sliver, moved = self._run(trial, position, _SLIVER * turn)
        velocity = np.where(watched & cycling[:, None], moved / (_SLIVER * turn)[:, None], 0.0)
        turning = ReturnMap(matrix, velocity, noise, cycling)

        shift, delay = turning.correction(miss)
        confirming, drift = self._run(trial, position + shift, turn + delay)
        finer, later = turning.correction(np.where(watched, drift, 0.0))
        shift, period = shift + finer, turn + delay + later
        rates = drift / period[:, None]

        # What a fading species still does to the others, and to itself, adds up over all turns.
        margin = noise * np.where(fading, -np.expm1(drift), 1.0).min(axis=1, keepdims=True)
        effect = np.abs(as_it_is - np.where(watched, miss, rates * turn[:, None]))
        nearness = np.minimum(30 * (1 - turning.slowest), 1)[:, None]
        on_it = (np.abs(shift) <= linear * nearness) & (np.abs(drift) <= noise / 3)
        lost = ~positive & (size <= noise)
        # A state below its tolerance may have settled at a small value, which the whole run tells.
        vanishes = lost & (np.abs(position + shift) <= 1e-6 * noise + 0.1 * np.abs(position))
        clear = positive | vanishes | (size > 1e3 * np.abs(shift) + 20 * noise)
        fits = np.where(watched, on_it & clear, np.isfinite(drift))
        fits &= (effect <= margin) | ~(watched | fading)
        fits &= ~fading | (drift < -noise)

        solver_error = confirming.steps * settings.rtol * TANGENT_SLACK
        own = np.where(cycling, 0.0, np.log(turning.slowest) / period)
        across = np.where(watched, -np.inf, rates).max(axis=1)
        error = np.where(
            cycling, turning.trivial_miss + solver_error, solver_error * turning.spread
        )
        proved = fits.all(axis=1) & (turning.slowest < _WEAKEST) & (error < 1e-3)

        turns = np.floor(left / period)
        attractor = position + shift
        attractor[lost & (np.abs(attractor) < absolute_tolerances(self.plan, state, settings))] = 0
        leapt = attractor - turning.after(turns, shift)
        leapt = np.where(fading, state.position + turns[:, None] * drift, leapt)
        last, _ = self._run(trial, leapt, np.where(proved, left - turns * period, np.nan))
        steps += state.steps + one_turn.steps + sliver.steps + confirming.steps + last.steps

        at_rest = np.where(watched, to_states(positive, attractor), 0.0)
        resting = ~cycling[:, None]
        verdict.period, verdict.growth_rate = np.where(cycling, period, np.nan), rates
        verdict.fading = fading | lost
        verdict.landmark = np.where(resting, at_rest, verdict.landmark)
        vagueness = 10 * noise * np.where(positive, at_rest, 1.0)
        verdict.landmark_error = np.where(resting, vagueness, verdict.landmark_error)
        return proved & ~np.isnan(last.position).any(axis=1), {
            **regime_values(verdict, positive, ~(watched | fading)),
            "lyapunov": np.maximum(own, across)[:, None],
            "lyapunov_error": (error / period)[:, None],
            "last_position": last.position,
            "steps": steps,
        }
