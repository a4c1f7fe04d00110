"""Compiles a JAX step function to one loop over many points. It knows nothing of ODEs.

    program = trace(step, carry_size, fixed_size)
    carry, logs = CpuKernel(program).run(carry, fixed, threads=8)
    carry, logs = CudaKernel(program, gpus()).run(carry, fixed)

JAX must be in 64-bit mode.
"""

from jaxweb_kernels.cpu.cache import CacheEntry
from jaxweb_kernels.cpu.kernel import CpuKernel
from jaxweb_kernels.cpu.numba_loops import LANES, nest
from jaxweb_kernels.cpu.pointwise import Pointwise
from jaxweb_kernels.cpu.reviewer import CpuReviewer, all_tables
from jaxweb_kernels.cuda.driver import Gpu, gpus
from jaxweb_kernels.cuda.kernel import CudaKernel
from jaxweb_kernels.cuda.ptx import to_ptx
from jaxweb_kernels.errors import GpuError, NeedsDouble, TooLarge, Unsupported
from jaxweb_kernels.graph import MAX_NODES
from jaxweb_kernels.log_reading import recall
from jaxweb_kernels.passes.knots import time_to_knot
from jaxweb_kernels.passes.linearise import linearise
from jaxweb_kernels.passes.simplify import simplify
from jaxweb_kernels.precision import narrow, widen
from jaxweb_kernels.processor import Processor, host
from jaxweb_kernels.program import LogRows, Program, first_logs, trace
from jaxweb_kernels.random_words import philox
from jaxweb_kernels.routines.review import GIVEN, LOGS, RESULTS, Next, Outcome, Review
from jaxweb_kernels.subroutines import shared, sparse

__all__ = [
    "GIVEN",
    "LANES",
    "LOGS",
    "MAX_NODES",
    "RESULTS",
    "CacheEntry",
    "CpuKernel",
    "CpuReviewer",
    "CudaKernel",
    "Gpu",
    "GpuError",
    "LogRows",
    "NeedsDouble",
    "Next",
    "Outcome",
    "Pointwise",
    "Processor",
    "Program",
    "Review",
    "TooLarge",
    "Unsupported",
    "all_tables",
    "first_logs",
    "gpus",
    "host",
    "linearise",
    "narrow",
    "nest",
    "philox",
    "recall",
    "shared",
    "simplify",
    "sparse",
    "time_to_knot",
    "to_ptx",
    "trace",
    "widen",
]
