"""The registers and spills of GPU kernels, by `ptxas`. It needs no GPU."""

import re
import subprocess
import sys
from pathlib import Path

import jaxweb as jw

sys.path.append(str(Path(__file__).parents[2] / "tests"))
sys.path.append(str(Path(__file__).parents[1]))
from assembling import ARCHITECTURES, PTXAS, assemble, ptx_of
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

print(subprocess.check_output([PTXAS, "--version"], text=True).splitlines()[-2])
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
