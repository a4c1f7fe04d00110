"""The cuda engine: the CPU kernel's program on every GPU, after a check that they agree."""

from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np

import jaxweb_kernels as kernels
from jaxweb.arrays import Floats
from jaxweb.engines.integrator import Integrator
from jaxweb.models import Model
from jaxweb.notices import notice
from jaxweb.stepping.coordinates.flow import to_position
from jaxweb.stepping.state import changed

_CHECKED_POINTS = 96  # a block and a half of threads
_CHECKED_STEPS = 100  # over several launches, and too few for chaos to magnify a rounding
_AGREEMENT = 1e-9
# Processors differ on numbers near underflow. In float32 that can tip a rounding, and then the
# choice of a step, at the odd point.
_FLOAT32_STRAYS = 4

_FEWEST_POINTS = 1024  # to repay loading and checking a GPU
_DOUBLE_UNITS = {60: 32, 61: 4, 70: 32, 80: 32, 90: 64, 100: 64}  # of a multiprocessor
_THREADS_PER_UNIT, _GPU_GIGAHERTZ, _CPU_GIGAHERTZ, _MARGIN = 8, 1.5, 3.0, 1.5
# What a thread's registers and its share of the caches hold; a multiprocessor's share of the
# memory's bandwidth; and the loads and stores for each operation of a step that spills.
_REGISTER_BYTES, _BYTES_PER_CYCLE, _ACCESSES = 4096, 8, 0.5


class Sample(NamedTuple):
    """Rows of parameters and of initial values on which to try a GPU."""

    params: Floats
    starts: Floats

    @classmethod
    def around_defaults(cls, model: Model) -> "Sample":
        factors = np.linspace(0.9, 1.1, _CHECKED_POINTS)[:, None]
        return cls(factors * [*model.params.values()], factors * [*model.states.values()])


def jax_has_gpu() -> bool:
    return jax.default_backend() == "gpu"


def worth_a_gpu(
    points: int, threads: int, *, single: bool, live_bytes: int = 0, most: int | None = None
) -> bool:
    """Whether the GPUs' arithmetic clearly beats the cores', for so many points.

    This is on paper. A GPU's thread starts an operation every few cycles at best, so it takes many
    points to fill the units. A core does about one vector operation in a cycle. Where a point's
    `live_bytes` are far beyond the registers, the GPU's memory sets the pace instead.
    """
    if points < _FEWEST_POINTS:
        return False
    try:
        gpus = kernels.gpus()[:most]
    except kernels.GpuError:
        return jax_has_gpu()  # then the user should hear why it is not used
    units: float = sum(
        gpu.multiprocessors * (64 if single else _DOUBLE_UNITS.get(gpu.capability, 2))
        for gpu in gpus
    )
    if spilled := max(1 - _REGISTER_BYTES / max(live_bytes, 1), 0):
        traffic = spilled * _ACCESSES * (4 if single else 8)
        units = min(units, sum(gpu.multiprocessors for gpu in gpus) * _BYTES_PER_CYCLE / traffic)
    on_gpus = min(units, points / _THREADS_PER_UNIT) * _GPU_GIGAHERTZ
    return on_gpus > _MARGIN * threads * kernels.host().width * (1 + single) * _CPU_GIGAHERTZ


def on_gpus(on_cpu: Integrator, sample: Sample, most: int | None = None) -> Integrator:
    """The same integrator on those of the first `most` GPUs that pass, or else `GpuError`."""
    assert isinstance(on_cpu.runner, kernels.CpuKernel)
    rows = np.linspace(0, len(sample.params) - 1, _CHECKED_POINTS).round().astype(int)
    sample = Sample(sample.params[rows], sample.starts[rows])
    gpus, expected, faults = kernels.gpus()[:most], _short_runs(on_cpu, sample), {}
    for gpu in gpus:
        try:
            on_gpu = _short_runs(on_cpu.moved("cuda", _loaded(on_cpu.runner, (gpu,))), sample)
        except kernels.GpuError as fault:
            faults[gpu] = fault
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
        notice(f"leaving out GPU {gpu.number}, as {reason}; see `jaxweb doctor`")
    kernel = _loaded(on_cpu.runner, tuple(gpu for gpu in gpus if gpu not in faults))
    return on_cpu.moved("cuda", kernel, devices=kernel.slots)


@lru_cache(maxsize=16)
def _loaded(on_cpu: kernels.CpuKernel, gpus: tuple[kernels.Gpu, ...]) -> kernels.CudaKernel:
    return kernels.CudaKernel(on_cpu.program, gpus)


def _short_runs(integrator: Integrator, sample: Sample) -> Floats:
    """All that the runs leave, in a row each. Their ends vary, so some finish and some pause."""
    count, stepper = len(sample.params), integrator.stepper
    ends, ones = np.geomspace(1e-2, 1e3, count), np.ones(count)
    settings = changed(stepper.plain_settings(sample.params, ends), pause_at=_CHECKED_STEPS * ones)
    state = stepper.start(to_position(stepper.flow.positive, sample.starts), settings)
    leaves = jax.tree.leaves(
        integrator.attempt(state, settings, 1, lambda finished: None, logged=True)
    )
    return np.concatenate([leaf.reshape(count, leaf[0].size) for leaf in leaves], axis=1)
