"""Further runs that test what one run cannot prove: tori, symmetric chaos, and faint results."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from jaxweb.engines import integrator_for
from jaxweb.engines.integrator import take
from jaxweb.engines.switching import Switching
from jaxweb.models.probing import probe_of
from jaxweb.scans.inputs.tolerances import FINER, TIGHTEST
from jaxweb.scans.reviews.review import FAR_BELOW_PEAK, is_faint
from jaxweb.scans.runs.lives import Lives, Values
from jaxweb.stepping.flow import Floats, Mask, to_states
from jaxweb.stepping.state import Settings
from jaxweb.verdicts.aperiodic import EXACTLY_NEUTRAL
from jaxweb.verdicts.doubts import Doubt
from jaxweb.verdicts.evidence import NEUTRAL_GROWTH
from jaxweb.verdicts.regimes import Regime

Rows = NDArray[np.intp]

_FAINT = 3e-3  # growth of a tangent per step, in the logarithm
_HEARD = 1e-10  # of its peak: a state that sinks below this again, once refined, is at 0
_NUDGE, _APART = 1e-8, 1e-3  # of each state's size


@dataclass(frozen=True)
class Confirmation:
    """Corrects `values`, the results of runs that began with these `settings`."""

    lives: Lives
    values: Values
    settings: Settings

    def of_all(self) -> None:
        if "regime" in self.values:
            self._of_scales()
            self._of_tori()
            self._of_chaos()
        if "lyapunov" in self.values:
            self._of_faint_exponents()

    def _rows(self, where: Mask) -> Rows:
        """Of those, the runs that reached their end and have no proof yet."""
        return np.flatnonzero(where & (self.values["sound"] > 0) & (self.values["proved"] == 0))

    def _of_scales(self) -> None:
        """A state that settles far below its peak, but not at 0, had too coarse a tolerance."""
        plan, values = self.lives.plan, self.values
        if plan.positive.all() or not plan.tolerances.atol_scaled:
            return
        sizes, peak, count = values["steady_size"], values["peak"], len(plan.positive)
        faint = is_faint(sizes, peak)
        if plan.jumps:  # a state that slides at 0 is there only to within rounding
            faint &= sizes > _HEARD * peak
        if not len(rows := self._rows(faint.any(axis=1))):
            return
        # What is left of a state at 0 is the others' error, which a nudge of them outweighs.
        states, zeroed = to_states(plan.positive, values["last_position"][rows]), faint[rows]
        down = zeroed | (np.abs(states) <= FAR_BELOW_PEAK * peak[rows]) & ~plan.positive
        nudges = np.random.default_rng(0).normal(size=(3, 1, count)) * [[[0]], [[1]], [[1]]]
        rate, *nudged = probe_of(plan.model, plan.trace.fingerprint).derivatives(
            values["end_time"][rows],
            np.where(down, 0.0, states) * (1 + 1e-5 * nudges),
            self.settings.params[rows],
        )
        fed = np.abs(rate) > 10 * np.abs(nudged - rate).max(axis=0)
        # A closed group is followed to any depth, once all of it is down.
        closed = np.zeros_like(zeroed)
        for group in map(list, plan.faces.closed):
            closed[:, group] = down[:, group].all(axis=1, keepdims=True)
        followed = closed & (np.abs(states) > 0) & (plan.tolerances.precision == "float64")
        followed &= ~values["refined"][rows] | (sizes[rows] > _HEARD * peak[rows])
        wrong = rows[(zeroed & (fed | followed)).any(axis=1)]
        self._undecide(wrong, Doubt.SOLVER_NOISE)
        peak[wrong] = np.where(faint[wrong], sizes[wrong], peak[wrong])
        values["refined"][wrong] |= faint[wrong]

    def _of_tori(self) -> None:
        """With one exponent, a very long cycle looks like a torus. The second tells them apart."""
        plan, values, first = self.lives.plan, self.values, self.lives.integrator
        rows = self._rows(values["regime"] == Regime.QUASIPERIODIC)
        if not (len(rows) and plan.autonomous and plan.measures.tangents < 2):
            return
        second = integrator_for(
            replace(plan.job, exponents=2, observers=()),
            "cpu" if first.engine == "cuda" else first.engine,  # tori are few
            None if isinstance(first, Switching) else first.stepper.method.name,
        )
        lives = replace(self.lives, integrator=second)
        found = self._go_on(lives, rows, values["last_position"][rows], transient=0.25)
        span = (found["end_time"] - found["begin"])[:, None]
        exactly = (
            np.abs(found["lyapunov"]) + found["lyapunov_error"]
        ) * span < 10 * EXACTLY_NEUTRAL
        roughly = np.abs(found["trend"]) * span < NEUTRAL_GROWTH
        neutral = np.where(values["is_final"][rows, None] > 0, roughly, exactly).all(axis=1)
        self._undecide(rows[~neutral], Doubt.LONG_CYCLE)

    def _of_chaos(self) -> None:
        """A run whose cells are exactly equal may stretch tangents only across that subspace.

        One twin is nudged within the subspace, and one out of it.
        """
        values, positive = self.values, self.lives.plan.positive
        rows = self._rows(values["regime"] == Regime.CHAOTIC)
        with_zero = np.abs(np.pad(values["last_position"][rows], ((0, 0), (1, 0))))
        with_zero[np.isinf(with_zero)] = np.nan
        tied = (np.diff(np.sort(with_zero, axis=1), axis=1) == 0).any(axis=1)
        if not len(rows := rows[tied]):
            return
        start, sizes = values["last_position"][rows], np.where(positive, 1.0, values["peak"][rows])
        within = np.where(positive, start + _NUDGE, start * (1 + _NUDGE))
        across = start + _NUDGE * sizes * np.random.default_rng(0).normal(size=len(positive))
        twins = self._go_on(self.lives, np.tile(rows, 3), np.vstack([start, within, across]))
        plain, within, across = np.split(twins["first_position"], 3)
        with np.errstate(invalid="ignore"):
            stretches = (np.abs(within - plain) > _APART * sizes).any(axis=1)
            for row, before, after, size in zip(rows, with_zero[tied], across, sizes, strict=True):
                after, size = np.abs(np.append(0, after)), np.append(0, size)
                parted = np.abs(after - after[:, None]) > _APART * np.maximum(size, size[:, None])
                if (parted & (before == before[:, None])).any():
                    values["unstable"][row] = True
        regular, final = rows[~stretches], values["is_final"][rows[~stretches]] > 0
        values["regime"][regular], values["unstable"][regular] = Regime.QUASIPERIODIC, True
        self._undecide(regular[~final], Doubt.WEAK_CHAOS)

    def _of_faint_exponents(self) -> None:
        """A canard, or a slow passage through a bifurcation, magnifies the solver's error.

        So an exponent that seems to differ from 0, yet is slow beside the steps, is measured again
        at a finer tolerance.
        """
        values, tolerances = self.values, self.lives.plan.tolerances
        if tolerances.precision != "float64":
            return
        rate, error = values["lyapunov"][:, 0], values["lyapunov_error"][:, 0].copy()
        regime = values.get("regime", np.full(len(rate), Regime.UNDECIDED))
        # A stable cycle needs no run: its exponent is 0. An undecided run may go on anyway.
        cycling = (regime == Regime.PERIODIC) & (values.get("unstable", 0) == 0)
        cycling &= self.lives.plan.autonomous
        own = self._rows(cycling)
        values["lyapunov_error"][own, 0] = np.maximum(error, 1.01 * np.abs(rate))[own]
        claimed = (np.abs(rate) > error) & ~cycling & (regime != Regime.EQUILIBRIUM)
        claimed &= (values["is_final"] > 0) | (regime != Regime.UNDECIDED)
        chaotic = regime == Regime.CHAOTIC
        faint = np.where(chaotic, _FAINT / 3, _FAINT) * values["steps"]  # weak chaos is common
        rows = self._rows((claimed | chaotic) & (np.abs(rate) * values["end_time"] < faint))
        if not len(rows) or tolerances.rtol <= FINER * TIGHTEST:
            return
        for share in (0.25, 1.0):  # most exponents are borne out by a part of the window
            start = values["last_position"][rows]
            found = self._go_on(self.lives, rows, start, 0.25, FINER, share)
            finer, finer_error = found["lyapunov"][:, 0], found["lyapunov_error"][:, 0]
            shift = np.abs(finer - rate[rows])
            noisy = shift > 0.7 * error[rows]
            if share < 1 and not len(rows := rows[noisy | (shift > np.abs(rate[rows]) / 2)]):
                return
        values["lyapunov_error"][rows[noisy], 0] = np.maximum(error[rows], shift + finer_error)[
            noisy
        ]
        if "regime" in values:
            false = rows[(shift > error[rows]) & (np.abs(finer) < rate[rows] / 4)]
            values["unstable"][false] = False
            weak = values["undecided_reason"][false] == Doubt.WEAK_CHAOS
            self._undecide(false[weak | chaotic[false]], Doubt.SOLVER_NOISE)

    def _undecide(self, rows: Rows, reason: Doubt) -> None:
        self.values["regime"][rows], self.values["unstable"][rows] = Regime.UNDECIDED, False
        self.values["undecided_reason"][rows] = reason

    def _go_on(
        self,
        lives: Lives,
        rows: Rows,
        position: Floats,
        transient: float = 0,
        finer: float = 1,
        share: float = 1,
    ) -> Values:
        """From these positions for a `share` of a window, after a `transient` share of that."""
        plan, settings, end = lives.plan, take(self.settings, rows), self.values["end_time"][rows]
        span, clock = share * (end - self.values["begin"][rows]), end * (not plan.autonomous)
        begin = clock + transient * span
        names = "rtol", "atol", "peak_share"
        tolerances = {name: getattr(settings, name) / finer for name in names}
        settings = settings._replace(begin=begin, since=begin, end=begin + span, **tolerances)
        start = lives.integrator.stepper.start(position, settings)
        found = replace(lives, report=lambda finished: lives.report(0)).run(
            start._replace(time=clock, peak=self.values["peak"][rows][:, ~plan.positive]),
            settings,
            2 * plan.tolerances.budget(span.max(), plan.first_run),
            weighted=1,
        )
        for name in ("lyapunov", "lyapunov_error", "trend"):
            found[name][found["sound"] == 0] = np.nan
        return found
