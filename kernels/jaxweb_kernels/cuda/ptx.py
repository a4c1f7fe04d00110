"""Compiles a program to PTX, which a CUDA driver turns into code for its own GPU."""

import llvmlite.binding as llvm

from jaxweb_kernels.cuda import loop
from jaxweb_kernels.processor import Processor
from jaxweb_kernels.program import Program

# PTX also runs on every later GPU, and the kernel uses nothing that a later one added.
NEWEST_TARGET = 75


def to_ptx(program: Program, capability: int = NEWEST_TARGET) -> str:
    """`capability` is the GPU's compute capability as two digits, such as 80."""
    target = f"sm_{min(capability, NEWEST_TARGET) if capability >= 70 else 60}"
    processor = Processor("nvptx64-nvidia-cuda", target, "+ptx63", 1)
    machine, module = processor.machine(), llvm.parse_assembly(loop.render(program))
    module.triple, module.data_layout = processor.triple, str(machine.target_data)
    module.verify()
    return str(machine.emit_assembly(module))
