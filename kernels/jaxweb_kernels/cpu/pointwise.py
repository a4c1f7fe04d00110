"""A JAX function of one vector as machine code, for any number of rows and at little overhead."""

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
        self._kernel = CpuKernel(program)

    def __call__(self, rows: Floats) -> Floats:
        results = np.zeros((len(rows), self._outputs))
        self._kernel.run_in_place(results, np.ascontiguousarray(rows, dtype=np.float64))
        return results.reshape(len(rows), *self.shape)
