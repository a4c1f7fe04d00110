"""The derivatives of long-run means by parameters, where the attractor is regular."""

from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np

from jaxweb.arrays import Rows
from jaxweb.engines import Job
from jaxweb.engines.integrator import take
from jaxweb.models.structure import ModelStructure, refuse_jumps, switches_at
from jaxweb.models.tracing import trace
from jaxweb.scans.inputs.tangent_model import with_tangent
from jaxweb.scans.measures.measure import Batch, SecondPass, Variable, settled_positions
from jaxweb.stepping.coordinates.flow import to_states
from jaxweb.stepping.state import Scales
from jaxweb.verdicts.regimes import Regime

if TYPE_CHECKING:
    from jaxweb.scans.plans.plan import Plan

_PERIODS = 12  # in a window, at least
_WINDOWS = 9  # each twice as long as the last, after the first two
_AGREEMENT = 1e-5


class SensitivityStatus(IntEnum):
    OK = 0
    IRREGULAR = 1  # chaotic, heteroclinic, undecided or failed
    NOT_CONVERGED = 2


@dataclass(frozen=True)
class Sensitivity(SecondPass):
    """The parameters are the plan's `wrt`."""

    name = "sensitivity"
    variables = {
        "mean_derivative": Variable("derivative of the long-run mean", ("parameter", "variable")),
        "mean_derivative_error": Variable("error of that derivative", ("parameter", "variable")),
        "sensitivity_status": Variable.of_flags(
            "whether the derivatives were found", SensitivityStatus.IRREGULAR
        ),
    }

    def check(self, plan: "Plan") -> None:
        switches = switches_at(plan.model, plan.trace.fingerprint, *plan.sample, plan.first_run)
        refuse_jumps(plan.model, switches, "The sensitivity measure")
        trace(with_tangent(plan.inputs, plan.wrt))

    def complete(self, batch: Batch) -> None:
        if len(points := batch.rows_in(Regime.EQUILIBRIUM, Regime.PERIODIC, Regime.QUASIPERIODIC)):
            _average_tangents(batch, points)


def _average_tangents(batch: Batch, points: Rows) -> None:
    """Each is averaged until two windows in a row agree."""
    plan, params, values = batch.plan, batch.params, batch.values
    model = with_tangent(plan.inputs, plan.wrt, averaged=True)
    # The tangents are exact already, and have no troughs of their varied.
    job = Job(
        model,
        trace(model).fingerprint,
        structure=ModelStructure(plan.structure.fed, plan.structure.linked),
    )
    ensemble = batch.ensemble(batch.integrator(job))
    size, count = len(plan.positive), len(plan.wrt)

    rows, which = np.repeat(points, count), np.tile(np.arange(count), len(points))
    varied = params[
        rows, np.array([list(plan.model.params).index(name) for name in plan.wrt])[which]
    ]
    units = np.where(varied == 0, 1.0, np.abs(varied))
    fixed = np.hstack([params[rows], np.eye(count)[which] * units[:, None]])
    position = np.pad(settled_positions(plan.positive, values)[rows], ((0, 0), (0, 2 * size)))
    sizes = np.abs(to_states(plan.positive, position[:, :size]))
    # A tangent is a change of the state, or of its logarithm, for a relative change of a parameter.
    peaks = np.where(plan.positive, sizes, values["peak"][rows])
    first_sizes = np.hstack([peaks, np.where(plan.positive, 1.0, peaks), peaks])
    scales = Scales._make([first_sizes, np.ones_like(position), position[:, :0]])
    atol = plan.tolerances.atol * (peaks + 1e-100 if plan.tolerances.atol_scaled else 1.0)
    clock = np.zeros(len(rows)) if plan.autonomous else values["end_time"][rows]
    length = np.fmax(plan.duration / 8, _PERIODS * values["period"][rows])
    means, errors = np.full((2, len(rows), size), np.nan)
    done, going = np.zeros(len(rows), bool), np.arange(len(rows))
    for window in range(_WINDOWS):
        placed = np.column_stack([fixed[going], clock[going], length[going]])
        periods = plan.inputs.forcing_periods(params[rows[going]])
        settings = plan.tolerances.settings(
            placed, periods, clock[going], (clock + length)[going], take(scales, going)
        )
        start = ensemble.integrator.stepper.start(position[going], settings, clock[going])
        ended = ensemble.run(start, settings, plan.tolerances.budget(plan.duration))
        last, sound = ended["first_position"], ended["sound"] > 0
        errors[going] = np.abs(last[:, 2 * size :] - means[going])
        means[going], position[going, : 2 * size] = last[:, 2 * size :], last[:, : 2 * size]
        allowed = _AGREEMENT * (np.abs(means) + sizes) + 1e4 * atol
        done[going] = (errors <= allowed)[going].all(axis=1) & sound
        going = going[~done[going] & sound]
        clock, length = clock + length, length * (2 if window else 1)
        if not len(going):
            break
    # Two windows also share the solver's error, which their difference does not show.
    errors += 1e3 * plan.tolerances.rtol * (np.abs(means) + sizes)
    for name, value in (("mean_derivative", means), ("mean_derivative_error", errors)):
        values[name][rows[done], which[done]] = (value / units[:, None])[done]
    whole = done.reshape(-1, count).all(axis=1)
    values["sensitivity_status"][points] = np.where(
        whole, SensitivityStatus.OK, SensitivityStatus.NOT_CONVERGED
    )
