"""Further turns round the cycles that points have settled on."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from jaxweb.engines import Job, integrator_for
from jaxweb.scans.inputs.scales import scales_of
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.runs.lives import Values, settled_positions
from jaxweb.stepping.flow import Floats
from jaxweb.stepping.state import State
from jaxweb.stepping.status import Status


class Turns:
    """Runs `rows` of the results on from where they ended. A row may come several times."""

    def __init__(
        self,
        plan: Plan,
        job: Job,
        engine: str,
        params: Floats,
        values: Values,
        rows: NDArray[np.intp],
        threads: int,
        pulse: Callable[[], None],
    ) -> None:
        self._integrator = integrator_for(job, "diffrax" if engine == "diffrax" else "auto")
        self._threads, self._pulse, self._period = threads, pulse, values["period"][rows]
        params, position = params[rows], settled_positions(plan, values)[rows]
        self._clock = values["end_time"][rows] * (not plan.autonomous)
        end = self._clock + self._period
        scales = scales_of(job, params, position, end)._replace(sizes=values["peak"][rows])
        periods = plan.inputs.forcing_periods(params)
        settings = plan.tolerances.settings(params, periods, self._clock, end, scales)
        self._settings = settings._replace(pause_at=settings.budget)
        self.start = self._integrator.stepper.start(position, settings)._replace(time=self._clock)

    def run(self, state: State, begin: float, end: float) -> State:
        """To `end` periods after the start, measuring from `begin`."""
        begin, end = (self._clock + turns * self._period for turns in (begin, end))
        going = np.where(state.status == Status.OK, Status.UNFINISHED, state.status)
        return self._integrator.advance(
            state._replace(status=going, edge=0 * state.edge),
            self._settings._replace(begin=begin, since=begin, end=end),
            self._threads,
            lambda finished: self._pulse(),
            logged=False,
        )[0]
