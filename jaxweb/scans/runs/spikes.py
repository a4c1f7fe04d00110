"""The spikes measure: each periodic point goes round a few more times to count its maxima."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.runs.lives import Values
from jaxweb.scans.runs.turns import Turns
from jaxweb.stepping.flow import Floats
from jaxweb.stepping.observers.summaries import Spikes
from jaxweb.stepping.status import Status
from jaxweb.verdicts.regimes import Regime

# The first turns show each state's range. A spike on the edge of the others may count once too
# often or too seldom, which the rounding of their mean undoes.
_LEAD, _COUNTED = 2, 4


def add_spikes(
    plan: Plan, engine: str, params: Floats, values: Values, threads: int, pulse: Callable[[], None]
) -> None:
    sound = values["status"] == Status.OK
    values["spikes"][sound & (values["regime"] == Regime.EQUILIBRIUM)] = 0
    if not len(rows := np.flatnonzero(sound & (values["regime"] == Regime.PERIODIC))):
        return
    job = replace(plan.job, exponents=0, observers=(Spikes(plan.measures.prominence),))
    turns = Turns(plan, job, engine, params, values, rows, threads, pulse)
    end = turns.run(turns.start, _LEAD, _LEAD + _COUNTED)
    counts = np.rint(end.memories[0].count / _COUNTED) * values["survives"][rows]
    values["spikes"][rows] = np.where((end.status == Status.OK)[:, None], counts, -1).clip(
        max=2**15 - 1
    )
