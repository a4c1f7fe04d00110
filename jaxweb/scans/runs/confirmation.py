"""Further runs that test what one run cannot prove: tori, symmetric chaos, and faint results."""

from dataclasses import dataclass, replace

import numpy as np

from jaxweb.arrays import Floats, Mask, Rows, Values
from jaxweb.engines.integrator import take
from jaxweb.models.probing import probe_of
from jaxweb.scans.inputs.tolerances import FINER, TIGHTEST
from jaxweb.scans.measures.lyapunov import Lyapunov
from jaxweb.scans.monitor.monitor import is_faint
from jaxweb.scans.runs.ensemble import EnsembleRunner, sibling
from jaxweb.stepping.coordinates.flow import to_states
from jaxweb.stepping.state import Settings, changed
from jaxweb.verdicts.criteria import criteria
from jaxweb.verdicts.regimes import Regime
from jaxweb.verdicts.undecided import UndecidedReason


@dataclass(frozen=True)
class Confirmation:
    """Corrects `values`, the results of runs that began with these `settings`."""

    ensemble: EnsembleRunner
    values: Values
    settings: Settings

    def of_all(self) -> None:
        """With delays, a second run has only the last state for its history, and so tests less."""
        model = self.ensemble.plan.model
        has_solver = not (model.discrete or model.delays)
        if "regime" in self.values:
            if has_solver:
                self._of_scales()
            self._of_tori()
            if not model.delays:
                self._of_chaos()
        if "lyapunov" in self.values and has_solver:
            self._of_faint_exponents()

    def _rows(self, where: Mask) -> Rows:
        """Of those, the runs that reached their end."""
        ended_sooner = self.values["stopped_early"] + self.values["given_up"] > 0
        return np.flatnonzero(where & (self.values["sound"] > 0) & ~ended_sooner)

    def _of_scales(self) -> None:
        """A state that settles far below its peak, but not at 0, had too coarse a tolerance."""
        plan, values = self.ensemble.plan, self.values
        if plan.positive.all() or not plan.tolerances.atol_scaled:
            return
        sizes, peak, count = values["steady_size"], values["peak"], len(plan.positive)
        faint = np.asarray(is_faint(sizes, peak))
        if plan.jumps:  # a state that slides at 0 is there only to within rounding
            faint &= sizes > criteria.vanished_state * peak
        if not len(rows := self._rows(faint.sum(axis=1) > 0)):
            return
        # What is left of a state at 0 is the others' error, which a nudge of them outweighs.
        states, zeroed = to_states(plan.positive, values["last_position"][rows]), faint[rows]
        down = zeroed | (np.abs(states) <= criteria.faint_state * peak[rows]) & ~plan.positive
        nudges = np.random.default_rng(0).normal(size=(3, 1, count)) * [[[0]], [[1]], [[1]]]
        rate, *nudged = probe_of(plan.model, plan.trace.fingerprint).derivatives(
            values["end_time"][rows],
            np.where(down, 0.0, states) * (1 + 1e-5 * nudges),
            np.asarray(self.settings.params[rows]),
        )
        fed = np.abs(rate) > 10 * np.abs(nudged - rate).max(axis=0)
        # A closed group is followed to any depth, once all of it is down.
        closed = np.zeros_like(zeroed)
        for group in map(list, plan.structure.closed):
            closed[:, group] = down[:, group].all(axis=1, keepdims=True)
        followed = closed & (np.abs(states) > 0) & (plan.tolerances.precision == "float64")
        followed &= ~values["refined"][rows] | (sizes[rows] > criteria.vanished_state * peak[rows])
        wrong = rows[(zeroed & (fed | followed)).any(axis=1)]
        self._undecide(wrong, UndecidedReason.SOLVER_NOISE)
        peak[wrong] = np.where(faint[wrong], sizes[wrong], peak[wrong])
        values["refined"][wrong] |= faint[wrong]

    def _of_tori(self) -> None:
        """With one exponent, a very long cycle looks like a torus. The second tells them apart."""
        plan, values, first = self.ensemble.plan, self.values, self.ensemble.integrator
        rows = self._rows(values["regime"] == Regime.QUASIPERIODIC)
        if not (len(rows) and plan.autonomous and plan.measures.tangents < 2):
            return
        job = replace(plan.job, exponents=2, observers=())
        second = sibling(first, job, "cpu" if first.engine == "cuda" else None)  # tori are few
        ensemble = replace(self.ensemble, integrator=second, measures=(Lyapunov(),))
        rerun = self._go_on(
            ensemble, rows, values["last_position"][rows], 1 if plan.model.delays else 0.25
        )
        span = (rerun["end_time"] - rerun["begin"])[:, None]
        exactly = (
            np.abs(rerun["lyapunov"]) + rerun["lyapunov_error"]
        ) * span < criteria.exact_second_zero
        roughly = np.abs(rerun["trend"]) * span < criteria.neutral_growth
        neutral = np.where(values["is_final"][rows, None] > 0, roughly, exactly).all(axis=1)
        self._undecide(rows[~neutral], UndecidedReason.LONG_CYCLE)

    def _of_chaos(self) -> None:
        """A run whose cells are exactly equal may stretch tangents only across that subspace.

        One twin is nudged within the subspace, and one out of it.
        """
        values, positive = self.values, self.ensemble.plan.positive
        rows = self._rows(values["regime"] == Regime.CHAOTIC)
        with_zero = np.abs(np.pad(values["last_position"][rows], ((0, 0), (1, 0))))
        with_zero[np.isinf(with_zero)] = np.nan
        tied = (np.diff(np.sort(with_zero, axis=1), axis=1) == 0).any(axis=1)
        if not len(rows := rows[tied]):
            return
        start, sizes = values["last_position"][rows], np.where(positive, 1.0, values["peak"][rows])
        within = np.where(positive, start + criteria.twin_nudge, start * (1 + criteria.twin_nudge))
        across = start + criteria.twin_nudge * sizes * np.random.default_rng(0).normal(
            size=len(positive)
        )
        twins = self._go_on(self.ensemble, np.tile(rows, 3), np.vstack([start, within, across]))
        plain, within, across = np.split(twins["first_position"], 3)
        with np.errstate(invalid="ignore"):
            stretches = (np.abs(within - plain) > criteria.twins_apart * sizes).any(axis=1)
            for row, before, after, size in zip(rows, with_zero[tied], across, sizes, strict=True):
                after, size = np.abs(np.append(0, after)), np.append(0, size)
                parted = np.abs(after - after[:, None]) > criteria.twins_apart * np.maximum(
                    size, size[:, None]
                )
                if (parted & (before == before[:, None])).any():
                    values["unstable"][row] = True
        regular, final = rows[~stretches], values["is_final"][rows[~stretches]] > 0
        values["regime"][regular], values["unstable"][regular] = Regime.QUASIPERIODIC, True
        self._undecide(regular[~final], UndecidedReason.WEAK_CHAOS)

    def _of_faint_exponents(self) -> None:
        """A canard, or a slow passage through a bifurcation, magnifies the solver's error.

        So an exponent that seems to differ from 0, yet is slow beside the steps, is measured again
        at a finer tolerance.
        """
        values, tolerances = self.values, self.ensemble.plan.tolerances
        if tolerances.precision != "float64":
            return
        rate, error = values["lyapunov"][:, 0], values["lyapunov_error"][:, 0].copy()
        regime = values.get("regime", np.full(len(rate), Regime.UNDECIDED))
        # A stable cycle needs no run: its exponent is 0. An undecided run may go on anyway.
        cycling = (regime == Regime.PERIODIC) & (values.get("unstable", 0) == 0)
        cycling &= self.ensemble.plan.autonomous
        cycles = self._rows(cycling)
        values["lyapunov_error"][cycles, 0] = np.maximum(error, 1.01 * np.abs(rate))[cycles]
        claimed = (np.abs(rate) > error) & ~cycling & (regime != Regime.EQUILIBRIUM)
        claimed &= values["attracts"] == 0  # its multipliers have told the sign already
        claimed &= (values["is_final"] > 0) | (regime != Regime.UNDECIDED)
        chaotic = regime == Regime.CHAOTIC
        faint = np.where(chaotic, criteria.faint_chaos, criteria.faint_exponent) * values["steps"]
        rows = self._rows((claimed | chaotic) & (np.abs(rate) * values["end_time"] < faint))
        if not len(rows) or tolerances.rtol <= FINER * TIGHTEST:
            return
        for share in (0.25, 1.0):  # most exponents are borne out by a part of the window
            start = values["last_position"][rows]
            rerun = self._go_on(self.ensemble, rows, start, 0.25, FINER, share)
            finer, finer_error = rerun["lyapunov"][:, 0], rerun["lyapunov_error"][:, 0]
            shift = np.abs(finer - rate[rows])
            noisy = shift > criteria.noisy_shift * error[rows]
            if share < 1 and not len(rows := rows[noisy | (shift > np.abs(rate[rows]) / 2)]):
                return
        values["lyapunov_error"][rows[noisy], 0] = np.maximum(error[rows], shift + finer_error)[
            noisy
        ]
        if "regime" in values:
            false = rows[
                (shift > error[rows]) & (np.abs(finer) < criteria.false_chaos * rate[rows])
            ]
            values["unstable"][false] = False
            weak = values["undecided_reason"][false] == UndecidedReason.WEAK_CHAOS
            self._undecide(false[weak | chaotic[false]], UndecidedReason.SOLVER_NOISE)

    def _undecide(self, rows: Rows, reason: UndecidedReason) -> None:
        self.values["regime"][rows], self.values["unstable"][rows] = Regime.UNDECIDED, False
        self.values["undecided_reason"][rows] = reason

    def _go_on(
        self,
        ensemble: EnsembleRunner,
        rows: Rows,
        position: Floats,
        transient: float = 0,
        finer: float = 1,
        share: float = 1,
    ) -> Values:
        """From these positions for a `share` of a window, after a `transient` share of that."""
        plan, settings, end = (
            ensemble.plan,
            take(self.settings, rows),
            self.values["end_time"][rows],
        )
        span, clock = share * (end - self.values["begin"][rows]), end * (not plan.autonomous)
        begin = clock + transient * span
        settings = changed(settings, rtol=self.values["rtol"][rows])
        names = "rtol", "atol", "peak_share"
        tolerances = {name: getattr(settings, name) / finer for name in names}
        settings = settings._replace(begin=begin, since=begin, end=begin + span, **tolerances)
        start = ensemble.integrator.stepper.start(
            position, settings, clock, self.values["peak"][rows]
        )
        rerun = replace(ensemble, report=lambda finished: ensemble.report(0)).run(
            start,
            settings,
            2 * plan.tolerances.budget(span, plan.lengths(np.asarray(settings.params)).first_run),
            weighted=1,
        )
        for name in ("lyapunov", "lyapunov_error", "trend"):
            rerun[name][rerun["sound"] == 0] = np.nan
        return rerun
