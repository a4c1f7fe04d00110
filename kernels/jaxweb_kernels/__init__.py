"""Compiles a JAX step function to one loop over many points. It knows nothing of ODEs.

    program = trace(step, carry_size, fixed_size)
    carry, logs = CpuKernel(program).run(carry, fixed, threads=8)

JAX must be in 64-bit mode.
"""

from jaxweb_kernels.cpu import CpuKernel
from jaxweb_kernels.errors import Unsupported
from jaxweb_kernels.processor import Processor, host
from jaxweb_kernels.program import Program, trace
from jaxweb_kernels.simplify import simplify

__all__ = ["CpuKernel", "Processor", "Program", "Unsupported", "host", "simplify", "trace"]
