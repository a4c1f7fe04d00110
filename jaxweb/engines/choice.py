"""Picks the engine and the solver for a job, and keeps what it has compiled."""

import os
from collections.abc import Hashable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cache, partial

import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxweb_kernels as kernels
from jaxweb.caching import RecentlyUsed
from jaxweb.engines import gpu
from jaxweb.engines.cache import cache_entry
from jaxweb.engines.integrator import FlatStep, Integrator, Runner
from jaxweb.engines.switching import Switching
from jaxweb.engines.vmapped import VmappedRunner
from jaxweb.errors import InputError, unknown_name
from jaxweb.models import Model
from jaxweb.models.structure import ModelStructure
from jaxweb.models.tracing import check_differentiable, rules_fingerprint, trace
from jaxweb.notices import notice
from jaxweb.stepping.coordinates.flow import Arithmetic, Flow
from jaxweb.stepping.dynamics.kinds import dynamics_of, own_method
from jaxweb.stepping.methods.explicit import EXPLICIT_METHODS
from jaxweb.stepping.methods.method import Method
from jaxweb.stepping.methods.rosenbrock import RODAS5P
from jaxweb.stepping.observer import Observer, tangent_count
from jaxweb.stepping.step import Stepper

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

_compiled: RecentlyUsed[Integrator | kernels.Unsupported] = RecentlyUsed()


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
    structure: ModelStructure = field(default_factory=ModelStructure)
    constants: tuple[tuple[int, float], ...] = ()  # parameters, by number, that are compiled in
    sensitivities: int = 0  # see `Flow`
    varied: tuple[int, ...] = ()
    history_rows: int = 0  # in the ring of a model with delays
    resumes_history: bool = False
    may_have_rules: bool = field(default=True, compare=False)  # if not, that saves a second trace

    @property
    def vectors(self) -> int:
        return tangent_count(self.exponents, self.observers) + self.sensitivities


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def integrator_for(
    job: Job,
    engine: str = "auto",
    solver: object = None,
    work: gpu.Workload = gpu.Workload(),  # noqa: B008
    *,
    mixed: bool = False,
) -> Integrator:
    """`auto` takes the fastest engine for this work, or says why it cannot.

    With no `solver`, each point changes between an explicit and a stiff one as it needs. If the
    precision is `mixed`, the integrator has a `loose` one beside it, as far as the engine allows.
    """
    if engine not in ENGINES:
        raise unknown_name("engine", engine, ENGINES)
    method, single = own_method(job.model, job.structure) or _named_method(solver), None
    if method and method.implicit:
        job = replace(job, precision="float64")
    elif mixed:  # most of the work is in float32, so that chooses the engine
        single = _on_engine(replace(job, precision="float32"), engine, method, work)
        engine = single.engine
    explicit = _on_engine(job, engine, method, work)

    def stiff() -> Integrator:
        wide = replace(job, precision="float64")
        if len(job.model.states) > _LARGEST_STIFF:
            return _on_engine(wide, "diffrax", _named_method("Kvaerno5"), work)
        with suppress(InputError):
            return _on_engine(wide, explicit.engine, RODAS5P, work)
        return _on_engine(wide, "auto", RODAS5P, work._replace(could_mix=False))

    integrator = copy(explicit) if method else Switching(explicit, stiff)
    if single and single.single:
        integrator.loose = Switching(single, lambda: explicit)
    return integrator


def _on_engine(job: Job, engine: str, method: Method | None, work: gpu.Workload) -> Integrator:
    if engine != "diffrax":
        try:
            if method and method not in (
                *FUSED_METHODS.values(),
                own_method(job.model, job.structure),
            ):
                raise kernels.Unsupported(f"the diffrax solver {method.name}")
            repaid = engine != "auto" or work.points >= _WORTH_A_WAIT
            fused = _fused_if_repaid(job, method or FUSED_METHODS["PD87"], repaid)
            if engine == "cuda" or (engine == "auto" and gpu.worth_a_gpu(fused, work)):
                sample = work.sample or gpu.Sample.around_defaults(job.model)
                return gpu.on_gpus(fused, sample, work.gpus)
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
        method or _diffrax_method("Dopri8"),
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


def _named_method(solver: object) -> Method | None:
    if solver is None or solver == "auto":
        return None
    if isinstance(solver, str) and solver.upper() in FUSED_METHODS:
        return FUSED_METHODS[solver.upper()]
    return _diffrax_method(solver)


def _diffrax_method(solver: object) -> Method:
    from jaxweb.stepping.methods import diffrax_solvers  # diffrax takes a second to import

    return diffrax_solvers.diffrax_method(solver)


def _cached(job: Job, engine: str, method: Method) -> Integrator:
    model = job.model
    masks = [model.mask(names).tobytes() for names in (model.positive, model.nonnegative)]
    if job.vectors:
        check_differentiable(model, job.fingerprint)
    key = (
        job,
        rules_fingerprint(model) if job.may_have_rules else "",
        engine,
        method.name,
        len(model.params),
        *masks,
        model.periods.tobytes(),
    )

    def compiled() -> Integrator | kernels.Unsupported:
        try:
            return _compile(job, engine, method, key)
        except kernels.Unsupported as obstacle:
            return obstacle.with_traceback(None)
        except Exception as fault:
            if engine == "diffrax" or isinstance(fault, InputError):
                raise
            reason = f"{type(fault).__name__}: {fault}".partition("\n")[0][:200]
            return kernels.Unsupported(f"this model (its compiler met {reason})")

    outcome = _compiled.get(key, compiled)
    if isinstance(outcome, kernels.TooLarge) and job.limit > kernels.MAX_NODES:
        outcome = _compiled.get((*key, job.limit), compiled)  # it may have had a lower limit
    if isinstance(outcome, kernels.Unsupported):
        raise outcome
    return outcome


def _compile(job: Job, engine: str, method: Method, key: tuple[Hashable, ...]) -> Integrator:
    def prepared(flow: Flow, param_count: int) -> Flow:
        flow = replace(flow, sensitivities=job.sensitivities, varied=job.varied)
        if trace(job.model).uses_time and not job.model.discrete:
            find = partial(kernels.time_to_knot, flow.rates, len(_seen(flow, job)) + 1, param_count)
            flow = replace(flow, knots=cache(find))
        return _for_the_kernel(flow, job, param_count) if engine == "cpu" else flow

    def runner(step: FlatStep, carried: int, fixed: int) -> Runner:
        if engine != "cpu":
            return VmappedRunner(step, carried, fixed, implicit=method.implicit)
        single = job.precision == "float32"
        program = partial(kernels.trace, step, carried, fixed, job.limit, single)
        return kernels.CpuKernel(program, cache=cache_entry(key))

    arithmetic = FLOAT32 if job.precision == "float32" else Arithmetic()
    parts = job.model, job.structure, arithmetic, method, job.exponents
    dynamics = dynamics_of(
        *parts,
        backward=job.backward,
        history=(job.history_rows, job.resumes_history),
        prepared=prepared,
    )
    stepper = Stepper(dynamics, job.exponents, job.observers)
    return Integrator(engine, stepper, method, len(job.model.params), runner)


def _seen(flow: Flow, job: Job) -> list[bool]:
    """Whether each state that the model sees is positive, the delayed ones too."""
    return [*flow.positive] * (1 + len(job.model.delays))


def _for_the_kernel(flow: Flow, job: Job, param_count: int) -> Flow:
    """The algebra waits until the step is traced, which a cached kernel never needs."""
    size = len(_seen(flow, job)) + len(job.varied) + 1
    known, values = np.zeros(param_count, bool), np.zeros(param_count)
    for number, value in job.constants:
        known[number], values[number] = True, value

    def specialised(point: Array, params: Array) -> Array:
        return flow.rates(point, jnp.where(known, values, params) if job.constants else params)

    rates = cache(partial(kernels.simplify, specialised, [*_seen(flow, job), False], param_count))

    def of_extended(point: Array, params: Array) -> Array:
        return rates()(*flow.split(point, params))

    return replace(
        flow,
        arithmetic=flow.arithmetic._replace(shared=kernels.shared, sparse=kernels.sparse),
        rates=lambda point, params: rates()(point, params),
        linearised=cache(lambda: kernels.linearise(of_extended, size, param_count, job.vectors)),
    )
