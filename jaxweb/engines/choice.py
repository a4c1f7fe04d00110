"""Picks the engine and the solver for a job, and keeps what it has compiled."""

import os
import threading
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxweb_kernels as kernels
from jaxweb.engines import gpu
from jaxweb.engines.cache import cache_entry
from jaxweb.engines.integrator import FlatStep, Integrator
from jaxweb.engines.switching import Switching
from jaxweb.engines.vmapped import VmappedRunner
from jaxweb.errors import InputError, unknown_name
from jaxweb.models import Model
from jaxweb.models.faces import Faces
from jaxweb.models.tracing import check_differentiable, rules_fingerprint, trace
from jaxweb.notices import notice
from jaxweb.stepping.flow import Arithmetic, Flow, flow_of
from jaxweb.stepping.methods.explicit import EXPLICIT_METHODS
from jaxweb.stepping.methods.method import Method
from jaxweb.stepping.methods.rosenbrock import RODAS5P
from jaxweb.stepping.observers.observer import Observer, tangent_count
from jaxweb.stepping.trajectory import Stepper

FUSED_METHODS: dict[str, Method] = {**EXPLICIT_METHODS, RODAS5P.name.upper(): RODAS5P}
ENGINES = ("auto", "cpu", "cuda", "diffrax")
FLOAT32 = Arithmetic(
    kernels.narrow,
    kernels.widen,
    log_floor=-40.0,
    largest=1e18,
    highest_power=2,
    centred=True,
    epsilon=2.0**-23,
    tick=2.0**-46,
    octaves=60,
)

# The kernel is the faster at any size, but takes a second to compile 8,000 operations.
_WORTH_A_WAIT, _LARGEST_STEP = 256, 1_500_000

_LARGEST_STIFF = 200  # states, for which Rodas5P's factorisation is written out

_KEPT = 32
_compiled: OrderedDict[tuple[Any, ...], Integrator | kernels.Unsupported] = OrderedDict()
_compiling = threading.Lock()


@dataclass(frozen=True)
class Job:
    """All that compiled code depends on. Tolerances and most parameters are only its inputs."""

    model: Model = field(compare=False)
    fingerprint: str
    exponents: int = 0
    observers: tuple[Observer, ...] = ()
    backward: bool = False
    precision: str = "float64"
    limit: int = field(default=kernels.MAX_NODES, compare=False)
    faces: Faces = field(default_factory=Faces)
    constants: tuple[tuple[int, float], ...] = ()  # parameters, by number, that are compiled in

    @property
    def vectors(self) -> int:
        return tangent_count(self.exponents, self.observers)


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def integrator_for(
    job: Job,
    engine: str = "auto",
    solver: Any = None,
    *,
    points: int = 1,
    sample: gpu.Sample | None = None,
    gpus: int | None = None,
) -> Integrator:
    """`auto` takes the fastest engine for so many independent `points`, or says why it cannot.

    At most `gpus` GPUs are used, and each is first checked on the `sample`. With no `solver`,
    each point changes between an explicit and a stiff one as it needs.
    """
    if engine not in ENGINES:
        raise unknown_name("engine", engine, ENGINES)
    method, where = _named_method(solver), (points, sample, gpus)
    if method and method.implicit:
        job = replace(job, precision="float64")
    found = _on_engine(job, engine, method, *where)
    if method:
        return found

    def stiff() -> Integrator:
        wide = replace(job, precision="float64")
        if len(job.model.states) > _LARGEST_STIFF:
            return _on_engine(wide, "diffrax", _named_method("Kvaerno5"), *where)
        with suppress(InputError):
            return _on_engine(wide, found.engine, RODAS5P, *where)
        return _on_engine(wide, "auto", RODAS5P, *where)

    return Switching(found, stiff)


def _on_engine(
    job: Job,
    engine: str,
    method: Method | None,
    points: int,
    sample: gpu.Sample | None,
    gpus: int | None,
) -> Integrator:
    if engine != "diffrax":
        try:
            if method and method not in FUSED_METHODS.values():
                raise kernels.Unsupported(f"the diffrax solver {method.name}")
            repaid = engine != "auto" or points >= _WORTH_A_WAIT
            fused = _fused_if_repaid(job, method or FUSED_METHODS["PD87"], repaid)
            assert isinstance(fused.runner, kernels.CpuKernel)
            if engine == "cuda" or (
                engine == "auto"
                and gpu.worth_a_gpu(
                    points,
                    available_threads(),
                    single=fused.single,
                    live_bytes=fused.runner.point_bytes,
                    most=gpus,
                )
            ):
                return gpu.on_gpus(fused, sample or gpu.Sample.around_defaults(job.model), gpus)
            return fused
        except kernels.Unsupported as obstacle:
            if engine != "auto":
                raise InputError(
                    f"The {engine} engine cannot run {obstacle}. Use the engine auto or diffrax."
                ) from None
            notice(f"using the slower diffrax engine, as the fused kernel cannot run {obstacle}")
        except kernels.GpuError as fault:
            if engine != "auto":
                raise InputError(
                    f"The cuda engine cannot run, as {fault}. `jaxweb doctor` says what to do."
                ) from None
            notice(f"using the cpu engine, as {fault}; see `jaxweb doctor`")
            return fused
    return _cached(
        replace(job, precision="float64", constants=()),
        "diffrax",
        method or _named_method("Dopri8"),
    )


def _fused_if_repaid(job: Job, method: Method, repaid: bool) -> Integrator:
    try:
        return _cached(replace(job, limit=_LARGEST_STEP) if repaid else job, "cpu", method)
    except kernels.NeedsDouble as obstacle:
        notice(f"computing in float64, as a float32 kernel cannot hold {obstacle}")
        return _fused_if_repaid(replace(job, precision="float64"), method, repaid)
    except kernels.TooLarge as obstacle:
        if repaid:
            raise
        raise kernels.Unsupported(
            f"{obstacle} without a long compilation, which only {_WORTH_A_WAIT:,} points repay"
        ) from None


def _named_method(solver: Any) -> Any:
    if solver is None or solver == "auto":
        return None
    if isinstance(solver, str) and solver.upper() in FUSED_METHODS:
        return FUSED_METHODS[solver.upper()]
    from jaxweb.stepping.methods.diffrax_solvers import (
        diffrax_method,  # diffrax takes a second to import
    )

    return diffrax_method(solver)


def _cached(job: Job, engine: str, method: Method) -> Integrator:
    model = job.model
    masks = [model.mask(names).tobytes() for names in (model.positive, model.nonnegative)]
    if job.vectors:
        check_differentiable(model, job.fingerprint)
    key = (
        job,
        rules_fingerprint(model),
        engine,
        method.name,
        len(model.params),
        *masks,
        model.periods.tobytes(),
    )
    with _compiling:
        if (*key, job.limit) in _compiled and key not in _compiled:
            key += (job.limit,)
        if key not in _compiled:
            try:
                _compiled[key] = _compile(job, engine, method, key)
            except kernels.Unsupported as obstacle:
                key += (job.limit,) * isinstance(obstacle, kernels.TooLarge)
                _compiled[key] = obstacle.with_traceback(None)
            except Exception as fault:
                if engine == "diffrax" or isinstance(fault, InputError):
                    raise
                reason = f"{type(fault).__name__}: {fault}".partition("\n")[0][:200]
                _compiled[key] = kernels.Unsupported(f"this model (its compiler met {reason})")
            if len(_compiled) > _KEPT:
                _compiled.popitem(last=False)
        _compiled.move_to_end(key)
        found = _compiled[key]
    if isinstance(found, kernels.Unsupported):
        raise found
    return found


def _compile(job: Job, engine: str, method: Method, key: tuple[Any, ...]) -> Integrator:
    arithmetic = FLOAT32 if job.precision == "float32" else Arithmetic()
    flow = flow_of(job.model, job.faces, arithmetic, backward=job.backward)
    param_count = len(job.model.params)
    with_modes = param_count + (flow.surfaces.held if flow.surfaces else 0)
    if trace(job.model).uses_time:
        find = partial(kernels.time_to_knot, flow.rates, len(flow.positive) + 1, with_modes)
        flow = replace(flow, knots=cache(find))
    build: Any = partial(VmappedRunner, implicit=method.implicit)
    if engine == "cpu":
        flow, build = (
            _for_the_kernel(flow, job, with_modes),
            partial(_fused, cache_entry(key), job),
        )
    return Integrator(
        engine, Stepper(flow, method, job.exponents, job.observers), param_count, build
    )


def _for_the_kernel(flow: Flow, job: Job, param_count: int) -> Flow:
    """The algebra waits until the step is traced, which a cached kernel never needs."""
    size = len(flow.positive) + 1
    known, values = np.zeros(param_count, bool), np.zeros(param_count)
    for number, value in job.constants:
        known[number], values[number] = True, value

    def specialised(point: Array, params: Array) -> Array:
        return flow.rates(point, jnp.where(known, values, params) if job.constants else params)

    rates = cache(partial(kernels.simplify, specialised, [*flow.positive, False], param_count))
    return replace(
        flow,
        arithmetic=flow.arithmetic._replace(shared=kernels.shared),
        rates=lambda point, params: rates()(point, params),
        linearised=cache(lambda: kernels.linearise(rates(), size, param_count, job.vectors)),
    )


def _fused(
    entry: kernels.CacheEntry | None, job: Job, step: FlatStep, carried: int, fixed: int
) -> kernels.CpuKernel:
    single = job.precision == "float32"
    program = partial(kernels.trace, step, carried, fixed, job.limit, single)
    return kernels.CpuKernel(program, cache=entry)
