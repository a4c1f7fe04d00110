"""Kernels for Windows, Apple silicon and ARM Linux, as far as they can be tried from here."""

import ctypes
import platform
import re
import shutil
import subprocess
import sys
from unittest import mock

import llvmlite.binding as llvm
import numpy as np
import pytest

import jaxweb as jw
from jaxweb_kernels import CpuKernel, Processor, host
from jaxweb_kernels.cpu import loop

WINDOWS = Processor("x86_64-pc-windows-msvc", "haswell", "", 4)
APPLE = Processor("arm64-apple-darwin23", "generic", "+neon", 4)
ARM = Processor("aarch64-unknown-linux-gnu", "generic", "+neon", 4)

on_x86_linux = pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="needs x86-64 Linux"
)


def launch_of(precision):
    """The kernel, the reviewer and the rows of a small default scan."""
    real, seen = CpuKernel.run_reviewed, []

    def noted(kernel, reviewer, given, **rest):
        seen.append((kernel, reviewer, [table.copy() for table in given]))
        return real(kernel, reviewer, given, **rest)

    with mock.patch.object(CpuKernel, "run_reviewed", noted):
        over = {"eps": np.linspace(0, 5, 9)}
        jw.scan("fu", over, transient=5, duration=20, max_time=0, precision=precision)
    return seen[0]


def source_for(processor, program):
    width = processor.width * (1 + program.single)
    return *loop.render(program, width, processor.architecture), width


@on_x86_linux
@pytest.mark.parametrize("processor", [WINDOWS, APPLE], ids=["windows", "apple"])
def test_no_symbol_is_left_for_the_system_to_supply(processor):
    kernel, reviewer, _ = launch_of("float64")
    programs = kernel.program, launch_of("float32")[0].program
    steps = [(source_for(processor, program)[0], 2) for program in programs]
    reviews = [(reviewer.review.source, effort) for effort in (processor.least_effort, 1)]
    for source, effort in steps + reviews:
        text = processor.machine(effort).emit_assembly(processor.module(source))
        defined = set(re.findall(r"^\"?([\w.$@]+)\"?:", text, re.MULTILINE))
        pattern = r"\t(?:callq|bl|b)\t([A-Za-z_][\w.$]*)|movabsq\t\$([A-Za-z_.][\w.$@]*)|(\w+)@GOT"
        used = {"".join(groups) for groups in re.findall(pattern, text)}
        assert used
        assert used <= defined


@on_x86_linux
def test_a_windows_frame_of_many_pages_is_probed():
    """The code is Windows', but for the convention by which it is called."""
    source = """define internal i64 @deep(i64 %at) noinline nounwind STACK_PROBES {
      %frame = alloca [5000 x i64]
      %cell = getelementptr i64, ptr %frame, i64 %at
      store volatile i64 %at, ptr %cell
      %read = load volatile i64, ptr %cell
      ret i64 %read
    }
    define x86_64_sysvcc i64 @run(i64 %at) nounwind {
      %read = call i64 @deep(i64 %at)
      ret i64 %read
    }"""
    elf = Processor(f"{WINDOWS.triple}-elf", WINDOWS.name, "", 4)
    assert "jaxweb_probe" in elf.machine().emit_assembly(elf.module(source)).partition("retq")[0]
    engine = llvm.create_mcjit_compiler(host().module(""), host().machine())
    code = elf.machine().emit_object(elf.module(source))
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    run = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(engine.get_function_address("run"))
    assert [run(0), run(4999)] == [0, 4999]


def test_the_name_of_an_arm_processor_turns_no_feature_on(monkeypatch):
    monkeypatch.setattr(llvm, "get_process_triple", lambda: ARM.triple)
    monkeypatch.setattr(llvm, "get_host_cpu_name", lambda: "neoverse-v2")
    assert host.__wrapped__() == ARM


START = """.globl _start
_start: bl main
    mov x0, 1; ldr x1, =carry; ldr x2, =fixed; sub x2, x2, x1; mov x8, 64; svc 0
    mov x0, 0; mov x8, 93; svc 0
.data
.globl carry, fixed
.balign 64
carry: .incbin "carry"
fixed: .incbin "fixed"
"""


@pytest.mark.skipif(
    not all(map(shutil.which, ("qemu-aarch64", "aarch64-linux-gnu-ld"))),
    reason="needs qemu-user and binutils-aarch64-linux-gnu",
)
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_an_arm_kernel_gives_this_processor_s_bits(tmp_path, precision):
    kernel, _, (carry, fixed, _) = launch_of(precision)
    source, frame, width = source_for(ARM, kernel.program)
    given = dict.fromkeys(loop.ARGUMENTS, "null") | {"points": len(carry), "lanes": width}
    room = {"control": 4, "logs": 9, "log_rows": 9, "slots": len(carry), "scratch": 16 * frame}
    given |= {name: f"@{name}" for name in ("carry", "fixed", *room)} | {"recycles": 0}
    arguments = ", ".join(f"{loop.ARGUMENTS[name]} {value}" for name, value in given.items())
    source += "".join(
        f"\n@{name} = global [{size} x i64] zeroinitializer, align 64"
        for name, size in room.items()
    )
    source += "\n@carry = external global i8\n@fixed = external global i8"
    source += f"\ndefine void @main() nounwind {{\ncall void @run({arguments})\nret void\n}}"
    files = {"carry": carry.tobytes(), "fixed": fixed.tobytes(), "start.s": START.encode()}
    for name, data in (files | {"run.o": ARM.machine().emit_object(ARM.module(source))}).items():
        (tmp_path / name).write_bytes(data)
    for command in ("as start.s -o start.o", "ld start.o run.o -o run"):
        subprocess.run(f"aarch64-linux-gnu-{command}".split(), cwd=tmp_path, check=True)
    printed = subprocess.check_output(["qemu-aarch64", "-cpu", "cortex-a53", "run"], cwd=tmp_path)
    expected, _ = kernel.run(carry, fixed, [0] * len(kernel.log_sizes))
    assert not np.array_equal(expected, carry, equal_nan=True)
    np.testing.assert_array_equal(np.frombuffer(printed).reshape(carry.shape), expected)
