"""Sets JAX up, so that users have no flags to remember."""

import os
import sys


def use_float64() -> None:
    """Switch now if JAX is loaded, and otherwise when it loads: importing it takes a second."""
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"


def share_gpu_memory() -> None:
    """JAX would take 75% of each GPU at its first computation, which the cuda engine needs."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
