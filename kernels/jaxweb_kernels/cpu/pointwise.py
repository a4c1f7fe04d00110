"""A JAX function of one vector as machine code, for any number of rows and at little overhead."""

import threading
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxweb_kernels.cpu.kernel import CpuKernel
from jaxweb_kernels.program import Floats, trace


class Pointwise:
    """It is a step that is done at once. Raises `Unsupported` as `trace` does."""

    def __init__(self, function: Callable[[jax.Array], jax.Array], size: int) -> None:
        traced = jax.jit(function)  # so that it is traced once
        self.shape = jax.eval_shape(traced, np.zeros(size)).shape
        self._outputs = int(np.prod(self.shape))
        program = trace(
            lambda carry, fixed: (traced(fixed).ravel(), jnp.array(True), []), self._outputs, size
        )
        self._kernel, self._size, self._per_thread = CpuKernel(program), size, threading.local()

    def __call__(self, rows: Floats) -> Floats:
        """Each thread keeps its arrays, since finding their addresses costs more than a call."""
        count, local = len(rows), self._per_thread
        if count > getattr(local, "room", -1):
            local.room = max(2 * count, 64)
            local.rows, local.results = (
                np.zeros((local.room, n)) for n in (self._size, self._outputs)
            )
            local.run = self._kernel.bound_to(local.results, local.rows)
        local.rows[:count] = rows
        local.run(count)
        return np.array(local.results[:count].reshape(count, *self.shape))
