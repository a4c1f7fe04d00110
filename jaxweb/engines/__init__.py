"""Engines run a stepper over many points: the fused CPU kernel, or XLA on any JAX device."""

from jaxweb.engines.choice import ENGINES, Job, available_threads, integrator_for
from jaxweb.engines.integrator import Integrator

__all__ = ["ENGINES", "Integrator", "Job", "available_threads", "integrator_for"]
