"""Assembles a model's GPU kernel with NVIDIA's `ptxas`, which needs no GPU."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from jaxweb.engines import Job, integrator_for
from jaxweb.models.tracing import trace
from jaxweb.stepping.observers.recurrence import Recurrence
from jaxweb_kernels import to_ptx

ARCHITECTURES = ("sm_75", "sm_80", "sm_90")

_IN_WHEELS = (found for folder in sys.path for found in Path(folder).glob("nvidia/*/bin/ptxas"))
PTXAS = next(_IN_WHEELS, None) or shutil.which("ptxas")


class Usage(NamedTuple):
    registers: int
    spilled_bytes: int


def ptx_of(model, *, regime=False, exponents=1, precision="float64", solver=None):
    observers = (Recurrence(),) if regime else ()
    job = Job(model, trace(model).fingerprint, exponents, observers, precision=precision)
    return to_ptx(integrator_for(job, "cpu", solver).runner.program)


def assemble(ptx, architecture):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        command = [PTXAS, "--verbose", f"--gpu-name={architecture}", "kernel.ptx"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    spills = re.findall(r"(\d+) bytes spill stores", done.stderr)
    return Usage(int(re.search(r"Used (\d+) registers", done.stderr)[1]), sum(map(int, spills)))
