"""Runs points from their starts to their results, with the review compiled beside the steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxweb.engines import Integrator
from jaxweb.engines.integrator import Report
from jaxweb.engines.reviewing import reviewer_for
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.reviews.escapes import FIRST_CHECK
from jaxweb.scans.reviews.records import Brief, Terms
from jaxweb.scans.reviews.review import example, review
from jaxweb.stepping.flow import Floats
from jaxweb.stepping.observers.observer import BLOCKS
from jaxweb.stepping.state import Settings, State

Values = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Lives:
    """The integrator is the plan's own, or one with no observers."""

    plan: Plan
    integrator: Integrator
    threads: int
    report: Report

    def run(self, state: State, settings: Settings, budget: int, **terms: Any) -> Values:
        """Unless the `terms` say otherwise, each point ends with its stretch."""
        plan, stepper, count = self.plan, self.integrator.stepper, len(state.time)
        observers = tuple(plan.measures.observers.items()) if stepper.observers else ()
        brief = Brief(
            tuple(stepper.flow.positive.tolist()),
            stepper.flow.faces.fed if observers else (),
            tuple(stepper.flow.periods.tolist()),
            plan.autonomous,
            observers,
            plan.stops_early and bool(observers),
        )
        given = Terms(
            solver=0,
            clock=state.time,
            steps=state.steps,
            first=1,
            first_run=plan.first_run,
            duration=plan.duration,
            max_time=0,
            budget=budget,
            largest_budget=plan.tolerances.largest_budget,
            declared=plan.model.forcing_period is not None,
            finer_rtol=plan.tolerances.finer_rtol,
            stops_early=0,
            weighted=plan.average == "weighted",
            shares_section="attractor" in plan.measures.names,
        )._replace(**terms)
        first_look = settings.begin + (settings.end - settings.begin) / BLOCKS
        settings = settings._replace(
            budget=np.full(count, budget),
            pause_at=state.steps + min(budget, FIRST_CHECK),
            pause_after=first_look if given.stops_early else np.full(count, np.inf),
        )
        given = Terms._make(np.broadcast_to(value, count) for value in given)
        reviewer = reviewer_for(self.integrator, review, example, brief, plan.space.size)
        return self.integrator.live(reviewer, state, settings, given, self.threads, self.report)


def settled_positions(plan: Plan, values: Values) -> Floats:
    """Where each point's longest run ended, with the species that are dying out as absent."""
    return np.where(plan.positive & ~values["survives"], -np.inf, values["last_position"])
