"""The cuda engine: the CPU kernel's program on every GPU, after a check that they agree."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np

import jaxweb_kernels as kernels
from jaxweb.arrays import Floats
from jaxweb.engines.gpu_estimate import Cost, compilation_seconds, is_slow_in_float64, worth_gpus
from jaxweb.engines.integrator import Integrator
from jaxweb.errors import EngineError
from jaxweb.models import Model
from jaxweb.notices import notice
from jaxweb.stepping.coordinates.flow import to_position
from jaxweb.stepping.state import Settings, State, changed

_CHECKED_POINTS = 96  # a block and a half of threads
_CHECKED_STEPS = 100  # over several launches, and too few for chaos to magnify a rounding
_AGREEMENT = 1e-9
# Processors differ on numbers near underflow. In float32 that can tip a rounding, and then the
# choice of a step, at the odd point.
_FLOAT32_STRAYS = 4
_FEWEST_POINTS = 1024  # below which the GPUs are not even listed
_LONG_WAIT = 10.0  # seconds


class Sample(NamedTuple):
    """Rows of parameters and of initial values on which to try a GPU.

    `monitored` runs points to their results, for at most so many steps at a time.
    """

    params: Floats
    starts: Floats
    monitored: Callable[[Integrator, State, Settings, int], object] = lambda *run: ()

    @classmethod
    def around_defaults(cls, model: Model) -> "Sample":
        factors = np.linspace(0.9, 1.1, _CHECKED_POINTS)[:, None]
        return cls(factors * [*model.params.values()], factors * [*model.states.values()])


class Workload(NamedTuple):
    """So many independent points each run for this `time`, and some for the `longest`."""

    points: int = 1
    time: float = 0.0
    longest: float = 0.0
    threads: int = 1
    gpus: int | None = None  # the most to use
    sample: Sample | None = None
    could_mix: bool = False  # whether the scan would take precision="mixed"


def jax_has_gpu() -> bool:
    return jax.default_backend() == "gpu"


def worth_a_gpu(on_cpu: Integrator, work: Workload) -> bool:
    if work.points < _FEWEST_POINTS:
        return False
    try:
        gpus = kernels.gpus()[: work.gpus]
    except kernels.GpuError as fault:
        return jax_has_gpu() or fault.has_gpu  # then the user should hear why it is not used
    cost = _cost(on_cpu, work)
    in_float32 = work.could_mix and worth_gpus(cost._replace(single=True), gpus, work.threads)
    if in_float32 and all(map(is_slow_in_float64, gpus)):
        notice(
            f'the {gpus[0].name} is slow in float64; precision="mixed" (--precision mixed) gives '
            "the same verdicts, mostly in float32"
        )
    return worth_gpus(cost, gpus, work.threads)


def _cost(on_cpu: Integrator, work: Workload) -> Cost:
    """The sample's first steps give the pace."""
    kernel, pace = on_cpu.runner, 0.0
    assert isinstance(kernel, kernels.CpuKernel)
    if work.sample:
        runs = _trial_runs(on_cpu, work.sample, np.full(_CHECKED_POINTS, work.time), rtol=1e-7)
        end, _ = on_cpu.advance(*runs, threads=1, log_rows={})
        pace = float(np.median(end.steps / np.maximum(end.time, 1e-9 * work.time)))
    # The last few points go to the CPU at the end of a window, which is at most half of a run.
    steps = pace * work.time, pace * max(work.time, work.longest / 2)
    sizes = kernel.point_bytes, kernel.program.length
    return Cost(work.points, kernel.program.operations, *steps, on_cpu.single, *sizes)


def on_gpus(on_cpu: Integrator, sample: Sample, most: int | None = None) -> Integrator:
    """The same integrator on those of the first `most` GPUs that pass, or else `GpuError`."""
    assert isinstance(on_cpu.runner, kernels.CpuKernel)
    gpus, faults = kernels.gpus()[:most], {}
    wait = compilation_seconds(on_cpu.runner.program.length)
    if wait > _LONG_WAIT:
        notice(f"compiling for the GPU, which may take about {wait:.0f} s the first time")
    expected = _trial_results(on_cpu, sample)
    for gpu in gpus:
        try:
            on_gpu = _trial_results(on_cpu.moved("cuda", _loaded(on_cpu.runner, (gpu,))), sample)
        except EngineError as error:
            faults[gpu] = kernels.GpuError(error.__cause__)
            continue
        agree = np.isclose(on_gpu, expected, _AGREEMENT, _AGREEMENT, equal_nan=True).all(axis=1)
        if np.sum(~agree) > (_FLOAT32_STRAYS if on_cpu.single else 0):
            faults[gpu] = kernels.GpuError(
                f"GPU {gpu.number} ({gpu.name}) disagrees with the CPU kernel at "
                f"{np.sum(~agree)} of {len(on_gpu)} trial points"
            )
    if len(faults) == len(gpus):
        raise faults[gpus[0]]
    for gpu, reason in faults.items():
        _leave_out(gpu, reason)
    kernel = _loaded(on_cpu.runner, tuple(gpu for gpu in gpus if gpu not in faults))
    return on_cpu.moved("cuda", kernel, devices=kernel.slots)


def _leave_out(gpu: kernels.Gpu, reason: kernels.GpuError) -> None:
    notice(f"leaving out GPU {gpu.number}, as {reason}; see `jaxweb doctor`")


@lru_cache(maxsize=16)
def _loaded(on_cpu: kernels.CpuKernel, gpus: tuple[kernels.Gpu, ...]) -> kernels.CudaKernel:
    return kernels.CudaKernel(on_cpu.program, gpus, on_loss=_leave_out)


def _trial_runs(
    integrator: Integrator, sample: Sample, ends: Floats, rtol: float = 1e-5
) -> tuple[State, Settings]:
    rows = np.linspace(0, len(sample.params) - 1, _CHECKED_POINTS).round().astype(int)
    stepper, ones = integrator.stepper, np.ones(_CHECKED_POINTS)
    settings = stepper.plain_settings(sample.params[rows], ends)
    settings = changed(settings, rtol=rtol * ones, pause_at=_CHECKED_STEPS * ones)
    return stepper.start(
        to_position(stepper.flow.positive, sample.starts[rows]), settings
    ), settings


def _trial_results(integrator: Integrator, sample: Sample) -> Floats:
    """All that the runs leave, in a row each. Their ends vary, so some finish and some pause."""
    runs = _trial_runs(integrator, sample, np.geomspace(1e-2, 1e3, _CHECKED_POINTS))
    outcome = integrator.advance(*runs, 1), sample.monitored(integrator, *runs, _CHECKED_STEPS)
    leaves = jax.tree.leaves(outcome)
    return np.concatenate([leaf.reshape(_CHECKED_POINTS, leaf[0].size) for leaf in leaves], axis=1)
