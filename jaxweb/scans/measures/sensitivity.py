"""The derivatives of long-run means by parameters, where the attractor is regular."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Rows
from jaxweb.engines.integrator import take
from jaxweb.models import Event, Model, Params
from jaxweb.models.tracing import check_differentiable, trace
from jaxweb.scans.derivatives.preparation import examined, parameter_directions, varied_with_ties
from jaxweb.scans.derivatives.runs import Directions, Runs, Starts
from jaxweb.scans.measures.measure import Batch, SecondPass, Variable, settled_positions
from jaxweb.stepping.coordinates.flow import to_states
from jaxweb.verdicts.regimes import Regime

if TYPE_CHECKING:
    from jaxweb.scans.plans.plan import Plan

_PERIODS = 12  # in a window, at least
_WINDOWS = 9  # each twice as long as the last, after the first two
_AGREEMENT = 1e-5
_WINDOW = ("window begin", "window length")  # no user's name has a space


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
        check_differentiable(plan.model, plan.trace.fingerprint)
        parameter_directions(plan.inputs, plan.wrt, plan.sample[0][:1])

    def complete(self, batch: Batch) -> None:
        if len(points := batch.rows_in(Regime.EQUILIBRIUM, Regime.PERIODIC, Regime.QUASIPERIODIC)):
            _average_sensitivities(batch, points)


@lru_cache(maxsize=16)
def _with_means(model: Model, fingerprint: str) -> Model:
    """Further states gather the means under a window, which two further parameters place.

    On a cycle a sensitivity grows like t, so a plain mean's would never converge.
    """
    size = len(model.states)

    def rhs(t: Array, state: Array, p: Params) -> Array:
        begin, length = (p[name] for name in _WINDOW)
        weight = 128 / 35 * jnp.sin(jnp.pi * (t - begin) / length) ** 8 / length
        return jnp.concatenate([model(t, state[:size], p), weight * state[:size]])

    def widened(event: Event) -> Event:
        return replace(
            event,
            when=event.when and (lambda t, y, p: event.surface(t, y[:size], p)),
            then=lambda t, y, p: jnp.concatenate([event.reset(t, y[:size], p), y[size:]]),
        )

    return replace(
        model,
        rhs=rhs,
        angles={},
        events=tuple(map(widened, model.events)),
        states={**model.states, **{f"mean {i}": 0.0 for i in range(size)}},
        params={**model.params, **dict.fromkeys(_WINDOW, 1.0)},
    )


def _runs_with_means(batch: Batch) -> Runs:
    plan = batch.plan
    model, varied = (
        _with_means(plan.model, plan.trace.fingerprint),
        varied_with_ties(plan.inputs, plan.wrt),
    )
    fingerprint, (params, starts) = trace(model).fingerprint, plan.rows or plan.sample
    rows = np.pad(params, ((0, 0), (0, 2)), constant_values=1.0), np.hstack([starts, 0 * starts])
    model, structure = examined(model, fingerprint, rows, plan.first_run, varied)
    engine = "diffrax" if batch.engine == "diffrax" else "auto"
    return Runs(
        model, fingerprint, structure, plan.tolerances, varied, engine, threads=batch.threads
    )


def _average_sensitivities(batch: Batch, points: Rows) -> None:
    """Each point is averaged until two windows in a row agree."""
    plan, params, values = batch.plan, batch.params[points], take(batch.values, points)
    runs, size = _runs_with_means(batch), len(plan.positive)
    states = to_states(plan.positive, settled := settled_positions(plan.positive, values))
    position = np.pad(np.where(runs.positive[:size], settled, states), ((0, 0), (0, size)))
    varied = np.abs(params[:, [list(plan.model.params).index(name) for name in plan.wrt]])
    units = np.where(varied == 0, 1.0, varied)[:, :, None]
    of_params = parameter_directions(plan.inputs, plan.wrt, params) * units
    changes, sizes = np.zeros((*varied.shape, 2 * size)), np.abs(states)[:, None]
    peaks = np.where(plan.positive, sizes, values["peak"][:, None])
    atol = plan.tolerances.atol * (peaks + 1e-100 if plan.tolerances.atol_scaled else 1.0)
    clock = np.zeros(len(points)) if plan.autonomous else values["end_time"]
    length = np.fmax(plan.duration / 8, _PERIODS * values["period"])
    means, errors = np.full((2, *varied.shape, size), np.nan)
    done, going = np.zeros(varied.shape, bool), np.arange(len(points))
    for window in range(_WINDOWS):
        starts = Starts(np.column_stack([params, clock, length]), position, clock)
        given = starts, (clock + length)[:, None], Directions(of_params, changes)
        ended = runs.solve(*take(given, going))
        latest, still = ended.changes[:, 0, :, size:], ~done[going, :, None]
        errors[going] = np.where(still, np.abs(latest - means[going]), errors[going])
        means[going] = np.where(still, latest, means[going])
        position[going, :size] = ended.position[:, 0, :size]
        changes[going, :, :size] = ended.changes[:, 0, :, :size]
        done = (errors <= _AGREEMENT * (np.abs(means) + sizes) + 1e4 * atol).all(axis=2)
        going = going[~done[going].all(axis=1) & np.isfinite(latest).all(axis=(1, 2))]
        clock, length = clock + length, length * (2 if window else 1)
        batch.pulse()
        if not len(going):
            break
    # Two windows also share the solver's error, which their difference does not show.
    errors += 1e3 * plan.tolerances.rtol * (np.abs(means) + sizes)
    for name, value in (("mean_derivative", means), ("mean_derivative_error", errors)):
        batch.values[name][points] = np.where(done[:, :, None], value / units, np.nan)
    batch.values["sensitivity_status"][points] = np.where(
        done.all(axis=1), SensitivityStatus.OK, SensitivityStatus.NOT_CONVERGED
    )
