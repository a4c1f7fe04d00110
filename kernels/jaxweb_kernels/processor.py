"""The processor that a CPU kernel is compiled for."""

import threading
from dataclasses import dataclass
from functools import cache

import llvmlite.binding as llvm

from jaxweb_kernels.errors import Unsupported

COMPILING = threading.Lock()  # LLVM has one context for all threads

# On Windows LLVM calls a function, with the frame's size in rax. It may change only r10 and r11.
_PROBING = (
    "leaq 8(%rsp), %r10; movq %r10, %r11; subq %rax, %r11; "
    "1: subq $$4096, %r10; cmpq %r11, %r10; jbe 2f; testq %r10, (%r10); jmp 1b; "
    "2: testq %r11, (%r11); retq"
)
_WINDOWS_PROBE = f"""define void @jaxweb_probe() naked nounwind {{
  call void asm sideeffect "{_PROBING}", ""()
  unreachable
}}"""


@dataclass(frozen=True)
class Processor:
    """An LLVM target, and the number of points that one thread steps together."""

    triple: str
    name: str
    features: str
    width: int

    @property
    def architecture(self) -> str:
        return self.triple.split("-")[0].replace("arm64", "aarch64")

    @property
    def least_effort(self) -> int:
        """On ARM, effort 0 takes another instruction selector, whose code has not been run."""
        return int(self.architecture != "x86_64")

    def machine(self, effort: int = 2) -> llvm.TargetMachine:
        llvm.initialize_all_targets()
        llvm.initialize_all_asmprinters()
        target = llvm.Target.from_triple(self.triple)
        # The default, large code model stays: the JIT may put code and constants far apart.
        return target.create_target_machine(self.name, self.features, opt=effort, jit=True)

    def module(self, source: str) -> llvm.ModuleRef:
        """A frame of more than a page must touch each page in turn, in the way of its system."""
        probe = "inline-asm"
        if "windows" in self.triple and "STACK_PROBES" in source:
            llvm.initialize_native_asmparser()
            probe, source = "jaxweb_probe", f"{source}\n{_WINDOWS_PROBE}"
        module = llvm.parse_assembly(source.replace("STACK_PROBES", f'"probe-stack"="{probe}"'))
        module.triple = self.triple
        module.verify()
        return module


@cache
def host() -> Processor:
    """This machine's processor, with its widest vectors."""
    triple, name = llvm.get_process_triple(), llvm.get_host_cpu_name()
    if triple.startswith(("aarch64", "arm64")):
        # A model's name would imply features, such as SVE, that its system may have turned off.
        return Processor(triple, "generic", "+neon", 4)
    if not triple.startswith("x86_64"):
        raise Unsupported(f"the processor family of {triple}")
    features = llvm.get_host_cpu_features()
    if not (features.get("avx2") and features.get("fma")):
        raise Unsupported("a processor without AVX2 and FMA")
    return Processor(triple, name, features.flatten(), 8 if features.get("avx512f") else 4)
