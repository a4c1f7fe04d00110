"""Where a few runs end up, by the same verdicts as a scan."""

from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.engines import available_threads, integrator_for
from jaxweb.models.tracing import trace
from jaxweb.scans.inputs.grids import Space
from jaxweb.scans.inputs.parameters import Inputs
from jaxweb.scans.inputs.times import PATIENCE
from jaxweb.scans.inputs.tolerances import Tolerances
from jaxweb.scans.measures.measure import Options, settled_positions
from jaxweb.scans.measures.selection import choose_measures
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.runs.batch_run import Points
from jaxweb.scans.runs.batches import Runner
from jaxweb.stepping.status import Status
from jaxweb.verdicts.regimes import Regime


class Fate(NamedTuple):
    """`position` is where the run was at `time`, with the species that are dying out as absent."""

    status: Status
    regime: Regime
    position: Floats
    time: float
    period: float
    loops: int
    lyapunov: float


def settle(
    inputs: Inputs, params: Floats, positions: Floats, lengths: tuple[float, float] | None = None
) -> list[Fate]:
    """A run for each row of `params` and `positions`. `lengths` are a transient and a duration."""
    model = inputs.model
    transient, duration = lengths or (model.transient, model.duration)
    traced = trace(model)
    plan = Plan(
        inputs=inputs,
        trace=traced,
        space=Space(()),
        measures=choose_measures(None, Options(model, traced.uses_time)),
        tolerances=Tolerances.of(model),
        transient=transient,
        duration=duration,
        max_time=PATIENCE * (transient + duration),
        time_ties={},
        sweep=None,
    )
    runner = Runner(plan, lambda variant: integrator_for(variant.job), available_threads())
    values = runner.run(Points(params, positions, np.zeros(len(params))), lambda finished: None)
    ends = settled_positions(plan.positive, values)
    return [
        Fate(
            Status(int(values["status"][i])),
            Regime(int(values["regime"][i])),
            ends[i],
            float(values["end_time"][i]),
            float(values["period"][i]),
            int(values["loops"][i]),
            float(values["lyapunov"][i, 0]),
        )
        for i in range(len(params))
    ]
