"""Further runs that test what one run cannot prove: tori, symmetric chaos, and faint results."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from jaxweb.engines import Integrator, integrator_for
from jaxweb.engines.integrator import Report, take
from jaxweb.engines.switching import Switching
from jaxweb.models.probing import probe_of
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.runs.pauses import Outcome, advance
from jaxweb.scans.runs.readout import Values, peaks
from jaxweb.stepping.exponents import exponents, growth_trend
from jaxweb.stepping.flow import Floats, to_states
from jaxweb.stepping.state import Settings, State
from jaxweb.verdicts.doubts import Doubt
from jaxweb.verdicts.evidence import NEUTRAL_GROWTH
from jaxweb.verdicts.regimes import Regime

_FAINT = 3e-3  # growth of a tangent per step, in the logarithm
_FAR_BELOW = 1e-6
_FINER, _TIGHTEST = 100, 1e-14
_NUDGE, _APART = 1e-8, 1e-3  # of each state's size


@dataclass(frozen=True)
class Confirmation:
    """Corrects `values`, the measures of the runs that ended in `state`."""

    plan: Plan
    integrator: Integrator
    threads: int
    report: Report
    values: Values
    state: State
    settings: Settings

    def of_scales(self) -> Floats:
        """A state that settles far below its peak, but not at 0, had too coarse a tolerance.

        Returns the peaks with which to run on.
        """
        plan, plain, peak = self.plan, ~self.plan.positive, self.state.peak
        sizes = self.values["steady_size"][:, plain]
        faint = (sizes < _FAR_BELOW * peak) & (sizes > 1e-100 * peak) & plan.tolerances.atol_scaled
        rows = np.flatnonzero(faint.any(axis=1))
        if not len(rows):
            return peak
        # What is left of a state at 0 is the others' error, which a nudge of them outweighs.
        states, zeroed = (
            to_states(plan.positive, self.state.position[rows]),
            np.zeros((len(rows), len(plain)), bool),
        )
        zeroed[:, plain] = faint[rows]
        nudges = 1 + 1e-5 * np.random.default_rng(0).normal(size=(3, 1, len(plain))) * [
            [[0]],
            [[1]],
            [[1]],
        ]
        probe, at = probe_of(plan.model, plan.trace.fingerprint), take(self.settings, rows)
        rate, *nudged = probe.derivatives(at.end, np.where(zeroed, 0.0, states) * nudges, at.params)
        fed = np.abs(rate) > 10 * np.abs(nudged - rate).max(axis=0)
        closed = np.isin(np.arange(len(plain)), [i for group in plan.faces.closed for i in group])
        followed = closed & (np.abs(states) > 0) & (plan.tolerances.precision == "float64")
        wrong = rows[(zeroed & (fed | followed)).any(axis=1)]
        self._undecide(wrong, Doubt.SOLVER_NOISE)
        peak = peak.copy()
        peak[wrong] = np.where(faint[wrong], sizes[wrong], peak[wrong])
        return peak

    def of_tori(self) -> None:
        """With one exponent, a very long cycle looks like a torus. The second tells them apart."""
        plan, rows = self.plan, np.flatnonzero(self.values["regime"] == Regime.QUASIPERIODIC)
        if not (len(rows) and plan.autonomous and plan.measures.tangents < 2):
            return
        job, engine = replace(plan.job, exponents=2, observers=()), self.integrator.engine
        engine = "cpu" if engine == "cuda" else engine  # tori are few
        second = integrator_for(
            job,
            engine,
            None if isinstance(self.integrator, Switching) else self.integrator.stepper.method.name,
        )
        outcome, settings = self._go_on(second, rows, self.state.position[rows], transient=0.25)
        span = settings.end - settings.begin
        growth = growth_trend(outcome.logs[0], settings.begin, settings.end).rate * span[:, None]
        self._undecide(rows[~(np.abs(growth) < NEUTRAL_GROWTH).all(axis=1)], Doubt.LONG_CYCLE)

    def of_chaos(self, *, final: bool) -> None:
        """A run whose cells are exactly equal may stretch tangents only across that subspace.

        One twin is nudged within the subspace, and one out of it.
        """
        position, positive = self.state.position, self.plan.positive
        with_zero = np.abs(np.pad(position, ((0, 0), (1, 0))))
        with_zero[np.isinf(with_zero)] = np.nan
        tied = (np.diff(np.sort(with_zero, axis=1), axis=1) == 0).any(axis=1)
        rows = np.flatnonzero(tied & (self.values["regime"] == Regime.CHAOTIC))
        if not len(rows):
            return
        start, sizes = position[rows], np.where(positive, 1.0, peaks(self.plan, self.state)[rows])
        within = np.where(positive, start + _NUDGE, start * (1 + _NUDGE))
        across = start + _NUDGE * sizes * np.random.default_rng(0).normal(size=len(positive))
        twins = np.vstack([start, within, across])
        ends = self._go_on(self.integrator, np.tile(rows, 3), twins)[0].state.position
        plain, within, across = np.split(ends, 3)
        with np.errstate(invalid="ignore"):
            stretches = (np.abs(within - plain) > _APART * sizes).any(axis=1)
            for row, before, after, size in zip(rows, with_zero[rows], across, sizes, strict=True):
                after, size = np.abs(np.append(0, after)), np.append(0, size)
                parted = np.abs(after - after[:, None]) > _APART * np.maximum(size, size[:, None])
                self.values["unstable"][row] |= (parted & (before == before[:, None])).any()
        if final:
            self.values["regime"][rows[~stretches]] = Regime.QUASIPERIODIC
            self.values["unstable"][rows[~stretches]] = True
        else:
            self._undecide(rows[~stretches], Doubt.WEAK_CHAOS)

    def of_faint_exponents(self, *, final: bool) -> None:
        """A canard, or a slow passage through a bifurcation, magnifies the solver's error.

        So an exponent that seems to differ from 0, yet is slow beside the steps, is measured again
        at a finer tolerance.
        """
        values, tolerances, state = self.values, self.plan.tolerances, self.state
        if "leading" not in values or tolerances.precision != "float64":
            return
        rate, error = values["leading"].T
        regime = values.get("regime", np.full(len(rate), Regime.UNDECIDED))
        # A stable cycle needs no run: its exponent is 0. An undecided run may go on anyway.
        cycling = (regime == Regime.PERIODIC) & ~values.get("unstable", np.False_)
        if self.plan.autonomous and self.plan.measures.exponents:
            bound = values["lyapunov_error"][:, 0]
            bound[cycling] = np.maximum(bound, 1.01 * np.abs(rate))[cycling]
        claimed = (np.abs(rate) > error) & ~(cycling & self.plan.autonomous)
        claimed &= final | (regime != Regime.UNDECIDED)
        claimed &= regime != Regime.EQUILIBRIUM
        faint = np.where(regime == Regime.CHAOTIC, _FAINT / 3, _FAINT)  # weak chaos is common
        claimed |= regime == Regime.CHAOTIC
        rows = np.flatnonzero(claimed & (np.abs(rate) * state.time < faint * state.steps))
        if not len(rows) or tolerances.rtol <= _FINER * _TIGHTEST:
            return
        outcome, settings = self._go_on(self.integrator, rows, state.position[rows], 0.25, _FINER)
        with np.errstate(all="ignore"):
            found = exponents(outcome.logs[0], settings.begin, settings.end, 0 * settings.end)
        finer, finer_error = (column[:, 0] for column in found)
        shift = np.abs(finer - rate[rows])
        if self.plan.measures.exponents:
            noisy = shift > 0.7 * error[rows]
            values["lyapunov_error"][rows[noisy], 0] = np.maximum(error[rows], shift + finer_error)[
                noisy
            ]
        if "regime" in values:
            false = rows[(shift > error[rows]) & (np.abs(finer) < rate[rows] / 4)]
            values["unstable"][false] = False
            weak = values["undecided_reason"][false] == Doubt.WEAK_CHAOS
            self._undecide(false[weak | (regime[false] == Regime.CHAOTIC)], Doubt.SOLVER_NOISE)

    def _undecide(self, rows: NDArray[np.intp], reason: Doubt) -> None:
        self.values["regime"][rows], self.values["unstable"][rows] = Regime.UNDECIDED, False
        self.values["undecided_reason"][rows] = reason

    def _go_on(
        self,
        integrator: Integrator,
        rows: NDArray[np.intp],
        position: Floats,
        transient: float = 0,
        finer: float = 1,
    ) -> tuple[Outcome, Settings]:
        """From these positions for as long again, after a `transient` share of that time."""
        plan, settings = self.plan, take(self.settings, rows)
        span, clock = settings.end - settings.begin, settings.end * (not plan.autonomous)
        settings = settings._replace(
            begin=clock + transient * span, end=clock + (1 + transient) * span
        )
        tolerances = {
            name: getattr(settings, name) / finer for name in ("rtol", "atol", "peak_share")
        }
        settings = settings._replace(**tolerances)
        start = integrator.stepper.start(position, settings)
        outcome = advance(
            integrator,
            start._replace(time=clock, peak=self.state.peak[rows]),
            settings,
            budget=2 * plan.tolerances.budget(span.max(), plan.first_run),
            threads=self.threads,
            report=self.report,
        )
        return outcome, settings
