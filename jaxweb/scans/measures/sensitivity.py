"""The derivatives of long-run means by parameters, where the attractor is regular."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache
from typing import TYPE_CHECKING, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Rows
from jaxweb.engines.integrator import take
from jaxweb.models import Event, Model, Params
from jaxweb.models.angles import wrapped
from jaxweb.models.tracing import check_differentiable, trace
from jaxweb.scans.derivatives.preparation import examined, parameter_directions, varied_with_ties
from jaxweb.scans.derivatives.runs import Directions, Runs, Starts
from jaxweb.scans.measures.measure import Batch, Options, SecondPass, Variable, settled_positions
from jaxweb.scans.measures.observables import Observable
from jaxweb.scans.measures.quantities import Observed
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
    """The parameters are the plan's `wrt`. The `observables` have their derivatives too."""

    observables: tuple[Observable, ...] = ()
    name = "sensitivity"
    variables = {
        "mean_derivative": Variable("derivative of the long-run mean", ("parameter", "variable")),
        "mean_derivative_error": Variable("error of that derivative", ("parameter", "variable")),
        "sensitivity_status": Variable.of_flags(
            "whether the derivatives were found", SensitivityStatus.IRREGULAR
        ),
    }

    @classmethod
    def of(cls, options: Options) -> Self:
        measure = cls(tuple(each for each in options.observed if isinstance(each, Observable)))
        further = {
            f"{each.name}_{name}": Variable(
                f"{cls.variables[name].long_name}: {each.name}", ("parameter", *each.dims)
            )
            for each in measure.observables
            for name in ("mean_derivative", "mean_derivative_error")
        }
        object.__setattr__(measure, "variables", cls.variables | further)
        return measure

    def check(self, plan: "Plan") -> None:
        check_differentiable(plan.model, plan.trace.fingerprint)
        parameter_directions(plan.inputs, plan.wrt, plan.sample[0][:1])

    def complete(self, batch: Batch) -> None:
        if len(points := batch.rows_in(Regime.EQUILIBRIUM, Regime.PERIODIC, Regime.QUASIPERIODIC)):
            _average_sensitivities(batch, points, self.observables)


@lru_cache(maxsize=16)
def _with_means(model: Model, fingerprint: str, quantities: tuple[Observed, ...]) -> Model:
    """Further states gather the means under a window, which two further parameters place.

    On a cycle a sensitivity grows like t, so a plain mean's would never converge.
    """
    size = len(model.states)

    def rhs(t: Array, state: Array, p: Params) -> Array:
        begin, length = (p[name] for name in _WINDOW)
        weight = 128 / 35 * jnp.sin(jnp.pi * (t - begin) / length) ** 8 / length
        y = state[:size]
        observed = [quantity.function(t, wrapped(model.periods, y), p) for quantity in quantities]
        # A quantity that is NaN is left out, as the scan's own mean of it shows.
        finite = [jnp.where(jnp.isfinite(values), values, 0.0) for values in observed]
        gathered = weight * jnp.concatenate([y, *finite])
        return jnp.concatenate(
            [model(t, y, p), state[size:] + gathered if model.discrete else gathered]
        )

    def widened(event: Event) -> Event:
        return replace(
            event,
            when=event.when and (lambda t, y, p: event.surface(t, y[:size], p)),
            then=lambda t, y, p: jnp.concatenate([event.reset(t, y[:size], p), y[size:]]),
        )

    return replace(
        model,
        rhs=rhs,
        angles=model.angles if model.discrete else {},
        events=tuple(map(widened, model.events)),
        states={
            **model.states,
            **{f"mean {i}": 0.0 for i in range(size + sum(q.size for q in quantities))},
        },
        params={**model.params, **dict.fromkeys(_WINDOW, 1.0)},
    )


def _runs_with_means(batch: Batch, observables: tuple[Observable, ...]) -> Runs:
    plan, quantities = batch.plan, tuple(each.quantities[0] for each in observables)
    model = _with_means(plan.model, plan.trace.fingerprint, quantities)
    fingerprint, (params, starts) = trace(model).fingerprint, plan.rows or plan.sample
    params = np.pad(params, ((0, 0), (0, 2)), constant_values=1.0)
    starts = np.pad(starts, ((0, 0), (0, len(model.states) - starts.shape[1])))
    varied = varied_with_ties(plan.inputs, plan.wrt)
    model, structure = examined(model, fingerprint, (params, starts), plan.first_run, varied)
    engine = "diffrax" if batch.engine == "diffrax" else "auto"
    return Runs(
        model, fingerprint, structure, plan.tolerances, varied, engine, threads=batch.threads
    )


def _average_sensitivities(batch: Batch, points: Rows, observables: tuple[Observable, ...]) -> None:
    """Each point is averaged until two windows in a row agree."""
    plan, params, values = batch.plan, batch.params[points], take(batch.values, points)
    runs, size = _runs_with_means(batch, observables), len(plan.positive)
    count = len(runs.positive) - size  # of the means
    states = to_states(plan.positive, settled := settled_positions(plan.positive, values))
    position = np.pad(np.where(runs.positive[:size], settled, states), ((0, 0), (0, count)))
    varied = np.abs(params[:, [list(plan.model.params).index(name) for name in plan.wrt]])
    units = np.where(varied == 0, 1.0, varied)[:, :, None]
    of_params = parameter_directions(plan.inputs, plan.wrt, params) * units
    observed = [
        np.maximum(*(np.abs(values[f"{each.name}_{end}"]) for end in ("min", "max"))).reshape(
            len(points), -1
        )
        for each in observables
    ]
    changes, sizes = (
        np.zeros((*varied.shape, size + count)),
        np.hstack([np.abs(states), *observed])[:, None],
    )
    peaks = np.hstack([np.where(plan.positive, np.abs(states), values["peak"]), *observed])[:, None]
    atol = plan.tolerances.atol * (peaks + 1e-100 if plan.tolerances.atol_scaled else 1.0)
    clock = np.zeros(len(points)) if plan.autonomous else values["end_time"]
    length = np.fmax(plan.lengths(params).duration / 8, _PERIODS * values["period"])
    length = np.ceil(length) if plan.model.discrete else length
    means, errors = np.full((2, *varied.shape, count), np.nan)
    done, going = np.zeros(means.shape, bool), np.arange(len(points))
    for window in range(_WINDOWS):
        starts = Starts(np.column_stack([params, clock, length]), position, clock)
        given = starts, (clock + length)[:, None], Directions(of_params, changes)
        ended = runs.solve(*take(given, going))
        latest = ended.changes[:, 0, :, size:]
        errors[going], means[going] = np.abs(latest - means[going]), latest
        position[going, :size] = ended.position[:, 0, :size]
        changes[going, :, :size] = ended.changes[:, 0, :, :size]
        done = errors <= _AGREEMENT * (np.abs(means) + sizes) + 1e4 * atol
        settles = (done | np.isnan(sizes))[going].all(axis=(1, 2))
        going = going[~settles & np.isfinite(latest).all(axis=(1, 2))]
        clock, length = clock + length, length * (2 if window else 1)
        batch.pulse()
        if not len(going):
            break
    # Two windows also share the solver's error, which their difference does not show.
    errors += 1e3 * plan.tolerances.rtol * (np.abs(means) + sizes)
    done[..., :size] = done[..., :size].all(axis=2, keepdims=True)
    prefixes, edges = (
        ["", *(f"{each.name}_" for each in observables)],
        np.cumsum([size, *(x.shape[1] for x in observed)]),
    )
    for name, value in (("mean_derivative", means), ("mean_derivative_error", errors)):
        parts = np.split(np.where(done, value / units, np.nan), edges, axis=2)
        for prefix, part in zip(prefixes, parts, strict=False):
            batch.values[prefix + name][points] = part.reshape(values[prefix + name].shape)
    batch.values["sensitivity_status"][points] = np.where(
        done[..., 0].all(axis=1), SensitivityStatus.OK, SensitivityStatus.NOT_CONVERGED
    )
