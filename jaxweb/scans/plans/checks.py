"""Refuses a plan that could otherwise go wrong only after a long computation."""

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.errors import InputError, finite_number
from jaxweb.models import Model
from jaxweb.models.tracing import check_differentiable
from jaxweb.scans.plans.plan import Plan
from jaxweb.stepping.observer import tangent_count


def check_plan(plan: Plan) -> None:
    params, starts = plan.sample
    for name, values in zip(plan.model.params, params.T, strict=True):
        if not np.isfinite(values).any():
            raise InputError(f"The function for '{name}' gives no finite value.")
    for name, values in zip(plan.model.states, starts.T, strict=True):
        if name in plan.inputs.start_ties:
            plan.model.check_start(
                name, finite_number(f"The start of '{name}'", np.fmin.reduce(values))
            )
    if plan.tolerances.uses_float32:
        _check_float32_range(plan.model, params, starts)
    if plan.model.forcing_period is not None:
        plan.model.check_times("forcing_period", plan.inputs.forcing_periods(params))
    for event in plan.model.events:
        if event.when is None and not np.all(event.interval(plan.model.named(params.T)) > 0):
            raise InputError("The time between regular events must be above 0.")
    taken = {*plan.measures.variables, *plan.inner_coordinates}
    names = [
        *plan.space.names,
        *(c for d in plan.space.dimensions for c in d.columns if c != d.name),
    ]
    for name in names:
        if name in taken or plan.space.names.count(name) > 1:
            raise InputError(
                f"'{name}' cannot be scanned under that name, which the result also uses. "
                "Rename one of them."
            )
    if tangent_count(plan.measures.tangents, plan.measures.observers):
        check_differentiable(plan.model, plan.trace.fingerprint)
    for measure in plan.measures.each:
        measure.check(plan)
    for variant in plan.variants:
        check_variant(variant)


def check_variant(plan: Plan) -> None:
    if plan.lacks_exponents and plan.measures.tangents:
        raise InputError(
            f"Model '{plan.model.name}' has {'noise' if plan.noisy else 'delays'}, and a "
            "switch or an event that its state sets off. Tangents cannot be taken across "
            "that, so there are no exponents or regimes. Ask for the measure statistics, or "
            "observe a quantity."
        )
    if plan.structure.fed and plan.tolerances.precision == "float32":
        state = list(plan.model.states)[plan.structure.fed[0]]
        raise InputError(f"The positive state '{state}' has an inflow, which needs float64.")


def _check_float32_range(model: Model, params: Floats, starts: Floats) -> None:
    """A start may be as tiny as it likes: a rare species is followed by its logarithm."""
    for names, values, least in ((model.params, params, 1e-12), (model.states, starts, 0)):
        for name, sizes in zip(names, np.abs(values.T), strict=True):
            for size in sizes[(sizes > 1e15) | ((sizes > 0) & (sizes < least))][:1]:
                raise InputError(
                    f"'{name}' has a size of {size:g}, but float32 needs 1e-12 to 1e15. Use "
                    "float64, or other units."
                )
