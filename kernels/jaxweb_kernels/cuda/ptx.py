"""Compiles IR to PTX, which a CUDA driver turns into code for its own GPU."""

from jaxweb_kernels.cuda import loop
from jaxweb_kernels.processor import COMPILING, Processor
from jaxweb_kernels.program import Program

# PTX also runs on every later GPU, and the kernel uses nothing that a later one added.
NEWEST_TARGET = 75


def to_ptx(kernel: Program | str, capability: int = NEWEST_TARGET) -> str:
    """From a program, or IR. `capability` is the compute capability as two digits, such as 80."""
    target = f"sm_{min(capability, NEWEST_TARGET) if capability >= 70 else 60}"
    processor = Processor("nvptx64-nvidia-cuda", target, "+ptx63", 1)
    source = kernel if isinstance(kernel, str) else loop.render(kernel)[0]
    with COMPILING:
        machine, module = processor.machine(), processor.module(source)
        module.data_layout = str(machine.target_data)
        ptx = str(machine.emit_assembly(module))
    # The assembler would write out each of a review's small loops, and take four times as long.
    return ptx.replace(".address_size 64", '.address_size 64\n.pragma "nounroll";', 1)
