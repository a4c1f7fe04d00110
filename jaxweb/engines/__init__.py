"""Engines run a stepper over many points: a fused CPU or CUDA kernel, or XLA on any JAX device."""

from jaxweb.engines.choice import ENGINES, Job, available_threads, integrator_for
from jaxweb.engines.gpu import Sample, Workload
from jaxweb.engines.integrator import Integrator

__all__ = [
    "ENGINES",
    "Integrator",
    "Job",
    "Sample",
    "Workload",
    "available_threads",
    "integrator_for",
]
