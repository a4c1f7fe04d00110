"""Runs points from their starts to their results, with the monitor compiled beside the steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxweb.arrays import Values
from jaxweb.engines import Integrator, Job, integrator_for
from jaxweb.engines.integrator import Report
from jaxweb.engines.monitoring import monitor_for
from jaxweb.engines.switching import Switching
from jaxweb.scans.measures.measure import Measure
from jaxweb.scans.monitor.budget import FIRST_LOOK
from jaxweb.scans.monitor.early_stopping import first_examination
from jaxweb.scans.monitor.monitor import example, monitor_point
from jaxweb.scans.monitor.records import MonitorSpec, RunLimits
from jaxweb.scans.plans.plan import Plan
from jaxweb.stepping.state import Settings, State, changed


@dataclass(frozen=True)
class EnsembleRunner:
    """The integrator has the observers of these `measures`, which are the plan's or fewer."""

    plan: Plan
    integrator: Integrator
    measures: tuple[Measure, ...]
    threads: int
    report: Report

    def run(
        self, state: State, settings: Settings, budget: ArrayLike, **limits: ArrayLike
    ) -> Values:
        """Unless the `limits` say otherwise, no run is extended."""
        plan, stepper, count = self.plan, self.integrator.stepper, len(state.time)
        flow, observes = stepper.flow, bool(stepper.observers)
        spec = MonitorSpec(
            tuple(flow.positive.tolist()),
            tuple(observes and i in flow.structure.fed for i in range(len(flow.positive))),
            tuple(flow.periods.tolist()),
            plan.autonomous,
            stepper.dynamics.jumps,
            self.measures,
            plan.stops_early and observes,
            plan.trace.uses_time,
            stepper.dynamics.ring,
        )
        lengths = plan.lengths(np.asarray(settings.params))
        usual = dict(
            solver=0,
            mixed=0,
            clock=state.time,
            steps=state.steps,
            first=1,
            first_run=lengths.first_run,
            duration=lengths.duration,
            max_time=0,
            budget=budget,
            largest_budget=plan.tolerances.largest_budget,
            declared=plan.model.forcing_period is not None or plan.model.discrete,
            periodic=plan.autonomous,
            rtol=settings.rtol,
            peak_share=settings.peak_share,
            loose_rtol=settings.rtol,
            finer_rtol=plan.tolerances.finer_rtol,
            stops_early=0,
            weighted=plan.average == "weighted" and not plan.noisy,
            shares_section="attractor" in plan.measures.names,
        )
        given: dict[str, Any] = usual | limits
        first_look = first_examination(spec, settings, state.time)
        settings = changed(
            settings,
            budget=np.full(count, budget),
            pause_at=state.steps + np.minimum(budget, FIRST_LOOK),
            pause_after=np.where(given["stops_early"], first_look, np.inf),
        )
        each = RunLimits._make(np.broadcast_to(given[name], count) for name in RunLimits._fields)
        monitor = monitor_for(self.integrator, monitor_point, example, spec, plan.run_count)
        return self.integrator.monitored(monitor, state, settings, each, self.threads, self.report)


def sibling(integrator: Integrator, job: Job, engine: str | None = None) -> Integrator:
    """For another job, with the same solver, and by default on the same engine."""
    solver = None if isinstance(integrator, Switching) else integrator.method.name
    return integrator_for(job, engine or integrator.engine, solver)
