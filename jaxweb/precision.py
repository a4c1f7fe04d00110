"""Puts JAX in 64-bit mode, so that users have no flag to remember."""

import os
import sys


def use_float64() -> None:
    """Switch now if JAX is loaded, and otherwise when it loads: importing it takes a second."""
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"
