"""Sets JAX up, so that users have no flags to remember."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from jaxweb.errors import InputError

_forked_from_jax = False


def use_float64() -> None:
    """Switch now if JAX is loaded, and otherwise when it loads: importing it takes a second."""
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "1"


def share_gpu_memory() -> None:
    """JAX would take 75% of each GPU at its first computation, which the cuda engine needs."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


@contextmanager
def standard_jax() -> Iterator[None]:
    """The settings that jaxweb's own code is traced with, whatever its caller has chosen.

    They hold in one thread. As a decorator, this covers a function.
    """
    import jax

    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.default_matmul_precision(None),
    ):
        yield


def _note_fork() -> None:
    global _forked_from_jax
    bridge = sys.modules.get("jax._src.xla_bridge")  # JAX has no public way to ask
    _forked_from_jax = bool(getattr(bridge, "_backends", None))


def refuse_after_fork() -> None:
    """A fork copies JAX's locks and none of its threads, so the child would wait for ever."""
    if _forked_from_jax:
        raise InputError(
            "This process was forked from one that had used JAX, which cannot work after a fork. "
            'Start it with multiprocessing.get_context("spawn").'
        )


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
