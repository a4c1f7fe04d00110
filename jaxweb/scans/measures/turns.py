"""Sends periodic points round their cycles again, for measures that need whole periods."""

import numpy as np

from jaxweb.arrays import Rows, Values
from jaxweb.engines import Job
from jaxweb.scans.inputs.scales import scales_of
from jaxweb.scans.measures.measure import Batch, settled_positions
from jaxweb.stepping.state import State, changed
from jaxweb.stepping.status import Status


class Turns:
    """Runs `rows` of the batch on from where they ended. A row may come several times."""

    def __init__(self, batch: Batch, job: Job, rows: Rows) -> None:
        plan, values = batch.plan, batch.values
        self._batch, self._integrator = batch, batch.integrator(job)
        params, position = batch.params[rows], settled_positions(plan.positive, values)[rows]
        self._clock = values["end_time"][rows] * (not plan.autonomous)
        self._period = values["period"][rows]
        end = self._clock + self._period
        scales = changed(scales_of(job, params, position, end), sizes=values["peak"][rows])
        periods = plan.inputs.forcing_periods(params)
        settings = plan.tolerances.settings(params, periods, self._clock, end, scales)
        self._settings = settings._replace(pause_at=settings.budget)
        self.start = self._integrator.stepper.start(position, settings, self._clock)

    def run(self, state: State, begin: float, end: float, **limits: object) -> tuple[State, Values]:
        """To `end` periods after the start, measuring from `begin`. Also gives the logs."""
        first, last = (self._clock + turns * self._period for turns in (begin, end))
        going = np.where(state.status == Status.OK, Status.UNFINISHED, state.status)
        return self._integrator.advance(
            changed(state, status=going, edge=0 * state.edge),
            changed(self._settings, begin=first, since=first, end=last, **limits),
            self._batch.threads,
            lambda finished: self._batch.pulse(),
        )
