"""What this machine can run: its devices, a trial of each engine, and how to get the rest."""

import platform
import shutil
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec

import jax
import numpy as np

import jaxweb_kernels as kernels
from jaxweb._version import __version__
from jaxweb.engines import available_threads
from jaxweb.engines.gpu import jax_has_gpu
from jaxweb.errors import EngineError, InputError
from jaxweb.scans.scan import scan

_PACKAGES = ("jax", "diffrax", "llvmlite", "zarr", "cuda-core", "distributed")
_METHOD = (
    "Each engine computes the largest exponent of fu over 500 time units. It is checked against\n"
    "the exact exponent at one equilibrium, and a GPU also against the CPU kernel."
)
_EQUILIBRIUM, _EXACT = {"eps": [0.5], "D2": [0.35]}, -0.3036492  # the Jacobian's eigenvalue
_TRIAL_SECONDS = 0.5
_INSTALL_CUDA = 'pip install ".[cuda13]" (driver 580 or later) or ".[cuda12]"'


@dataclass(frozen=True)
class Trial:
    """`state` is ok, unavailable or failed, and `speed` is in points per second."""

    name: str
    state: str
    detail: str = ""
    speed: float | None = None


@dataclass
class Checkup:
    versions: dict[str, str]
    devices: list[str] = field(default_factory=list)
    engines: list[Trial] = field(default_factory=list)
    fixes: list[str] = field(default_factory=list)
    method: str = _METHOD


def check_up() -> Checkup:
    report = Checkup({"jaxweb": __version__, "Python": platform.python_version()})
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            report.versions[package] = version(package)
    _examine_cpu(report)
    _examine_gpus(report)
    report.devices.append(f"JAX: {', '.join(d.device_kind for d in jax.local_devices())}")
    report.engines.append(_trial("diffrax", "diffrax"))
    if not find_spec("distributed"):
        report.fixes.append('For Dask clusters, run in a clone: pip install ".[cluster]"')
    return report


def _examine_cpu(report: Checkup) -> None:
    try:
        processor = kernels.host()
    except kernels.Unsupported as obstacle:
        report.devices.append(f"CPU: {available_threads()} threads")
        report.engines.append(Trial("cpu", "unavailable", f"it cannot run on {obstacle}"))
        report.fixes.append(
            "The fused kernel needs AVX2 or NEON. In a virtual machine, enable them."
        )
        return
    threads = available_threads()
    report.devices.append(f"CPU: {processor.name}, {threads} threads of {processor.width} lanes")
    report.engines.append(_trial("cpu", "cpu"))


def _examine_gpus(report: Checkup) -> None:
    try:
        gpus = kernels.gpus()
    except kernels.GpuError as fault:
        report.engines.append(Trial("cuda", "unavailable", str(fault)))
        if "cuda-core" in str(fault):
            report.fixes.append(f"For NVIDIA GPUs, run in a clone: {_INSTALL_CUDA}")
        if not shutil.which("nvidia-smi"):
            report.fixes.append("If there is an NVIDIA GPU, install its driver.")
        elif "cuda-core" not in str(fault):
            report.fixes.append(
                "Check that nvidia-smi lists a GPU, and that CUDA_VISIBLE_DEVICES does not hide it."
            )
        return
    report.devices += [f"GPU {gpu.number}: {gpu.name}, sm_{gpu.capability}" for gpu in gpus]
    trials = [_trial("cuda", "cuda"), _trial("cuda, float32", "cuda", "float32")]
    report.engines += trials
    if any(trial.state == "failed" for trial in trials):
        report.fixes.append(
            "Update the NVIDIA driver, and see that no other program fills the GPU's memory. "
            "Until then, use --engine cpu or diffrax."
        )
    if not jax_has_gpu() and sys.platform == "linux":  # elsewhere JAX has no CUDA build
        report.fixes.append(f"JAX sees no GPU, so diffrax runs on the CPU. Run: {_INSTALL_CUDA}")


def _trial(name: str, engine: str, precision: str = "float64") -> Trial:
    run = partial(
        scan, "fu", measure="lyapunov", engine=engine, precision=precision, progress=False
    )
    try:
        error = abs(run(_EQUILIBRIUM, transient=200, duration=100).lyapunov.item() - _EXACT)
        if not error < 1e-5:
            return Trial(name, "failed", f"the exponent is off by {error:.2g}")
        side, seconds = 4, 0.0
        while seconds < _TRIAL_SECONDS and side < 1024:
            side, began = 2 * side, time.perf_counter()
            axes = {"eps": np.linspace(0, 5, side), "D2": np.linspace(0.2, 1.2, side)}
            run(axes, transient=0, duration=500)
            seconds = time.perf_counter() - began
    except (InputError, EngineError) as fault:
        return Trial(name, "failed", str(fault).partition(" `jaxweb doctor`")[0])
    return Trial(name, "ok", f"exponent right to {max(error, 1e-7):.0e}", side**2 / seconds)
