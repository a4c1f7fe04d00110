"""Assembles a model's GPU kernel with NVIDIA's `ptxas`, which needs no GPU."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import jaxweb as jw
from jaxweb.engines import Job, integrator_for
from jaxweb.engines.monitoring import monitor_for
from jaxweb.models.tracing import trace
from jaxweb.scans.measures.regime import RegimeMeasure
from jaxweb_kernels import to_ptx
from jaxweb_kernels.cuda import services

ARCHITECTURES = ("sm_75", "sm_80", "sm_90")

_IN_WHEELS = (found for folder in sys.path for found in Path(folder).glob("nvidia/*/bin/ptxas"))
PTXAS = next(_IN_WHEELS, None) or shutil.which("ptxas")


class Usage(NamedTuple):
    registers: int
    spilled_bytes: int
    local_bytes: int


def ptx_of(model, *, regime=False, exponents=1, precision="float64", solver=None):
    observers = (RegimeMeasure(),) if regime else ()
    job = Job(model, trace(model).fingerprint, exponents, observers, precision=precision)
    return to_ptx(integrator_for(job, "cpu", solver).runner.program)


def monitor_ptx(model, **arguments):
    """Of the kernel that judges the points of this scan."""
    with mock.patch("jaxweb.scans.runs.ensemble.monitor_for", side_effect=monitor_for) as made:
        jw.scan(model, duration=1, transient=0, max_time=0, **arguments)
    return to_ptx(services.reviewing(monitor_for(*made.call_args_list[0].args).compiled.review))


def assemble(ptx, architecture):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        command = [PTXAS, "--verbose", f"--gpu-name={architecture}", "kernel.ptx"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    spills = re.findall(r"(\d+) bytes spill stores", done.stderr)
    frames = re.findall(r"(\d+) bytes stack frame", done.stderr)
    registers = int(re.search(r"Used (\d+) registers", done.stderr)[1])
    return Usage(registers, sum(map(int, spills)), sum(map(int, frames)))
