"""Runs any JAX function of a vector through the kernel compiler."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxweb_kernels import CpuKernel, trace


def compiled(function, size, processor=None, *, single=False):
    """`function` over the rows of an array, as a kernel that takes a single step."""

    def flat(x):
        return jnp.ravel(function(x)).astype(float)

    def step(carry, fixed):
        return carry, jnp.array(True), [(jnp.array(True), jnp.array(0.0), flat(carry))]

    assert jax.eval_shape(flat, np.zeros(size)).size > 0
    kernel = CpuKernel(trace(step, size, 0, single=single), processor)
    return lambda rows: kernel.run(rows, np.empty((len(rows), 0)), [1])[1][0][:, 0]
