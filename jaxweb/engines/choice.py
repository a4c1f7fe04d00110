"""Picks the engine and the solver for a job, and keeps what it has compiled."""

import os
from collections import OrderedDict
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jaxweb_kernels as kernels
from jaxweb.engines.integrator import FlatStep, Integrator
from jaxweb.engines.vmapped import VmappedRunner
from jaxweb.errors import InputError, unknown_name
from jaxweb.models import Model
from jaxweb.notices import notice
from jaxweb.stepping.flow import flow_of
from jaxweb.stepping.methods import Dop853, Method
from jaxweb.stepping.observing import Observer
from jaxweb.stepping.trajectory import Stepper

ENGINES = ("auto", "cpu", "cuda", "diffrax")

_KEPT = 32
_compiled: OrderedDict[tuple[Any, ...], Integrator | kernels.Unsupported] = OrderedDict()


@dataclass(frozen=True)
class Job:
    """All that compiled code depends on. Parameter values and tolerances are only its inputs."""

    model: Model = field(compare=False)
    fingerprint: str
    exponents: int = 0
    observers: tuple[Observer, ...] = ()
    backward: bool = False


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def integrator_for(job: Job, engine: str = "auto", solver: Any = None) -> Integrator:
    """`auto` takes the fused kernel if it can, and says why if it cannot."""
    if engine not in ENGINES:
        raise unknown_name("engine", engine, ENGINES)
    if engine == "cuda":
        raise InputError("This version has no cuda engine. The diffrax engine runs on JAX's GPUs.")
    method = _named_method(solver)
    if engine != "diffrax":
        try:
            if not isinstance(method, Dop853 | None):
                raise kernels.Unsupported(f"the diffrax solver {method.name}")
            return _cached(job, "cpu", Dop853())
        except kernels.Unsupported as obstacle:
            if engine == "cpu":
                raise InputError(
                    f"The cpu engine cannot run {obstacle}. Use the engine auto or diffrax."
                ) from None
            notice(f"using the slower diffrax engine, as the fused kernel cannot run {obstacle}")
    return _cached(job, "diffrax", method or _named_method("Dopri8"))


def _named_method(solver: Any) -> Any:
    if solver is None or solver == "auto":
        return None
    if isinstance(solver, str) and solver.upper() == Dop853.name:
        return Dop853()
    from jaxweb.stepping.diffrax_methods import diffrax_method  # diffrax takes a second to import

    return diffrax_method(solver)


def _cached(job: Job, engine: str, method: Method) -> Integrator:
    model = job.model
    masks = [model.mask(names).tobytes() for names in (model.positive, model.nonnegative)]
    key = (job, engine, method.name, len(model.params), *masks)
    if key not in _compiled:
        try:
            _compiled[key] = _compile(job, engine, method)
        except kernels.Unsupported as obstacle:
            _compiled[key] = obstacle.with_traceback(None)
        if len(_compiled) > _KEPT:
            _compiled.popitem(last=False)
    _compiled.move_to_end(key)
    if isinstance(found := _compiled[key], kernels.Unsupported):
        raise found
    return found


def _compile(job: Job, engine: str, method: Method) -> Integrator:
    flow, param_count = flow_of(job.model, backward=job.backward), len(job.model.params)
    if engine == "cpu":
        flow = replace(
            flow, rates=kernels.simplify(flow.rates, [*flow.positive, False], param_count)
        )
    stepper = Stepper(flow, method, job.exponents, job.observers)
    vmapped = partial(VmappedRunner, implicit=method.implicit)
    return Integrator(engine, stepper, param_count, _fused if engine == "cpu" else vmapped)


def _fused(step: FlatStep, carry_size: int, fixed_size: int) -> kernels.CpuKernel:
    return kernels.CpuKernel(kernels.trace(step, carry_size, fixed_size))
