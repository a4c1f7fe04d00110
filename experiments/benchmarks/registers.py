"""The registers, spills and assembly times of GPU kernels, by `ptxas`. It needs no GPU."""

import re
import resource
import subprocess
import sys
import time
from pathlib import Path

import jaxweb as jw

sys.path.append(str(Path(__file__).parents[2] / "tests"))
sys.path.append(str(Path(__file__).parents[1]))
from assembling import ARCHITECTURES, PTXAS, assemble, monitor_ptx, ptx_of
from webs import allometric, dense

KERNELS = [
    ("fu", "largest exponent", {}),
    ("fu", "largest exponent, float32", {"precision": "float32"}),
    ("fu", "default measures", {"regime": True}),
    ("fu", "default measures, float32", {"regime": True, "precision": "float32"}),
    ("fu", "three exponents", {"exponents": 3}),
    ("lorenz", "largest exponent", {}),
    ("parallel_chains", "largest exponent", {}),
]
WEBS = [
    ("dense", dense, 20),
    ("dense", dense, 50),
    ("niche", allometric, 50),
    ("dense", dense, 100),
]


def both_kernels(model: jw.Model) -> None:
    """Of a default scan. The memory is the most that any run of ptxas has taken so far."""
    seconds = []
    for ptx in ptx_of(model, regime=True), monitor_ptx(model):
        began = time.perf_counter()
        assemble(ptx, "sm_80")
        seconds.append(time.perf_counter() - began)
    megabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    times = "step {:.1f} s, monitor {:.1f} s".format(*seconds)
    print(
        f"{model.name}, {len(model.states)} states: {times}, at most {megabytes:.0f} MB", flush=True
    )


print(subprocess.check_output([PTXAS, "--version"], text=True).splitlines()[-2])
both_kernels(jw.load_model("fu"))
both_kernels(dense(50))
print(f"registers / spilled bytes for {', '.join(ARCHITECTURES)}; float64 and float32 arithmetic")
for name, title, settings in KERNELS:
    ptx = ptx_of(jw.load_model(name), **settings)
    usages = "".join("{:6} /{:5}".format(*assemble(ptx, target)) for target in ARCHITECTURES)
    counts = [len(re.findall(rf"\.rn(\.ftz)?\.f{bits}\s", ptx)) for bits in (64, 32)]
    print(f"{name:16}{title:27}{usages}{counts[0]:8}{counts[1]:6}")
for name, web, size in WEBS:
    usage = assemble(ptx_of(web(size)), "sm_80")
    print(
        f"{name} web of {size}, sm_80: {usage.registers} registers, {usage.local_bytes} bytes local"
    )
