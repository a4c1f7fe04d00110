"""The sensitivity measure: derivatives of long-run means, where the attractor is regular."""

from collections.abc import Callable

import numpy as np

from jaxweb.engines import Job, integrator_for
from jaxweb.engines.integrator import take
from jaxweb.models.faces import Faces
from jaxweb.models.tracing import trace
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.plans.tangent_model import with_tangent
from jaxweb.scans.plans.variables import SensitivityStatus
from jaxweb.scans.runs.lives import Lives, Values, settled_positions
from jaxweb.stepping.flow import Floats, to_states
from jaxweb.stepping.state import Scales
from jaxweb.stepping.status import Status
from jaxweb.verdicts.regimes import Regime

_PERIODS = 12  # in a window, at least
_WINDOWS = 9  # each twice as long as the last, after the first two
_AGREEMENT = 1e-5


def add_mean_derivatives(
    plan: Plan, engine: str, params: Floats, values: Values, threads: int, pulse: Callable[[], None]
) -> None:
    """Fill in the measure's variables. A tangent is averaged until two windows in a row agree."""
    regular = np.isin(values["regime"], [Regime.EQUILIBRIUM, Regime.PERIODIC, Regime.QUASIPERIODIC])
    points = np.flatnonzero(regular & (values["status"] == Status.OK))
    if not len(points):
        return
    model = with_tangent(plan.inputs, plan.wrt, averaged=True)
    # The tangents are exact already, and have no troughs of their own.
    job = Job(model, trace(model).fingerprint, faces=Faces(plan.faces.fed, plan.faces.linked))
    integrator = integrator_for(job, "diffrax" if engine == "diffrax" else "auto")
    lives = Lives(plan, integrator, threads, lambda finished: pulse())
    size, count = len(plan.positive), len(plan.wrt)

    rows, which = np.repeat(points, count), np.tile(np.arange(count), len(points))
    own = params[rows, np.array([list(plan.model.params).index(name) for name in plan.wrt])[which]]
    units = np.where(own == 0, 1.0, np.abs(own))
    fixed = np.hstack([params[rows], np.eye(count)[which] * units[:, None]])
    position = np.pad(settled_positions(plan, values)[rows], ((0, 0), (0, 2 * size)))
    sizes = np.abs(to_states(plan.positive, position[:, :size]))
    # A tangent is a change of the state, or of its logarithm, for a relative change of a parameter.
    peaks = np.where(plan.positive, sizes, values["peak"][rows])
    scales = Scales(
        np.hstack([peaks, np.where(plan.positive, 1.0, peaks), peaks]),
        np.ones_like(position),
        position[:, :0],
    )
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
        start = integrator.stepper.start(position[going], settings)._replace(time=clock[going])
        found = lives.run(start, settings, plan.tolerances.budget(plan.duration))
        last, sound = found["first_position"], found["sound"] > 0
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
