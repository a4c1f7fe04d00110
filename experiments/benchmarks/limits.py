"""How far the kernel is from the processor's limit, on the yardstick's jobs.

The peak is measured by a loop of independent multiply-adds on every core. Useful operations are a
step's additions, multiplications, divisions and roots, with a multiply-add as two, in lanes that
hold a point. On a processor with AVX-512, the AVX2 code that most laptops run is measured as well.
"""

import ctypes
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import llvmlite.binding as llvm
import numpy as np
from jobs import JOBS
from timing import CORES, best_times, describe_machine

import jaxweb_kernels as kernels
from jaxweb.engines import Job, integrator_for
from jaxweb.models.tracing import trace
from jaxweb.scans.inputs.tolerances import Tolerances

CHAINS, ROUNDS = 12, 30_000_000


def peak_loop(processor):
    """A function that runs it on every core, and returns the number of operations."""
    vector, fma = f"<{processor.width} x double>", f"@llvm.fma.v{processor.width}f64"
    each = range(CHAINS)
    source = [
        f"declare {vector} {fma}({vector}, {vector}, {vector})",
        "define void @spin(double %seed, ptr %out) {\nentry:",
        f"%x = insertelement {vector} zeroinitializer, double %seed, i32 0\nbr label %loop\nloop:",
        "%i = phi i64 [0, %entry], [%next, %loop]",
        *(f"%a{k} = phi {vector} [splat (double {k}.0), %entry], [%b{k}, %loop]" for k in each),
        *(f"%b{k} = call {vector} {fma}({vector} %x, {vector} %x, {vector} %a{k})" for k in each),
        f"%next = add i64 %i, 1\n%more = icmp ult i64 %next, {ROUNDS}",
        "br i1 %more, label %loop, label %exit\nexit:",
        *(f"store volatile {vector} %b{k}, ptr %out, align 8" for k in each),
        "ret void\n}",
    ]
    machine = processor.machine()
    code = llvm.create_mcjit_compiler(llvm.parse_assembly("\n".join(source)), machine)
    code.finalize_object()

    def spin(out):
        signature = ctypes.CFUNCTYPE(None, ctypes.c_double, ctypes.c_void_p)
        signature(code.get_function_address("spin"))(1.0, out.ctypes.data)

    def run():
        with ThreadPoolExecutor(CORES) as pool:
            list(pool.map(spin, np.zeros((CORES, 64))))
        return 2 * CHAINS * ROUNDS * processor.width * CORES

    return run


def report(title, job, processor):
    model, count = job.model, len(job.points)
    usual = integrator_for(Job(model, trace(model).fingerprint, job.exponents), "cpu", "PD87")
    kernel = kernels.CpuKernel(usual.runner.program, processor)
    params = np.tile([*model.params.values()], (count, 1))
    params[:, [list(model.params).index(name) for name in job.axes]] = job.points
    ends = np.full(count, job.duration)
    scales = usual.stepper.plain_settings(params, ends).scales
    settings = Tolerances.checked(1e-8, 1e-8, None, None).settings(
        params, np.nan * ends, 0, ends, scales
    )
    start = usual.stepper.start(np.tile(job.start[0], (count, 1)), settings)
    run = partial(usual.moved("cpu", kernel).advance, start, settings, CORES)
    timed = best_times({"peak": peak_loop(processor), "job": run}, rounds=5)
    peak, (seconds, (end, _)) = timed["peak"][1] / timed["peak"][0], timed["job"]

    ops, steps = Counter(node.op for node in kernel.program.schedule()[0]), end.steps.sum()
    useful = 2 * ops["fma"] + sum(ops[op] for op in ("add", "multiply", "divide", "sqrt"))
    rate, pipes = useful * steps / seconds, 2 * (ops["fma"] + ops["multiply"]) * steps / seconds
    print(
        f"{title:27}{steps / count:7.0f}{useful:8}{rate / 1e9:9.1f}{peak / 1e9:7.1f}"
        f"{rate / peak:9.0%}{pipes / peak:12.0%}{5 * steps / kernel.lane_steps:11.1%}"
    )


print(describe_machine())
processors = [kernels.host()]
if kernels.host().width == 8:
    processors.append(replace(kernels.host(), name="skylake", features="", width=4))
for processor in processors:
    print(f"{processor.name:27}  steps   flops  GFLOP/s   peak  of peak  pipes busy  occupancy")
    for title, job in JOBS.items():
        report(title, job, processor)
