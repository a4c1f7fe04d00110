"""Routines keep their arrays, branches and loops, and give NumPy's values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxweb_kernels import CpuReviewer, Review

ROW = 12

CASES = {
    "reductions": lambda x: [x.sum(), x.max(), x.min(), x.argmax(), (x > 0).any(), (x > -9).all()],
    "outer": lambda x: abs(x[:4, None] - x[4:7]).min(1),
    "scans": lambda x: jnp.cumsum(x[::-2]),
    "indices": lambda x: x.at[x.argmin() + jnp.arange(3)].get(mode="clip"),
    "products": lambda x: x[:9].reshape(3, 3).T @ x[9:],
    "functions": lambda x: jnp.exp(x) + jnp.log(abs(x)) * jnp.rint(3 * x) + jnp.sqrt(x * x),
    "branch": lambda x: jax.lax.cond(x[0] > 0, lambda: x[:3] * 2, lambda: x[3:6] - x.sum()),
    "swap in a loop": lambda x: jax.lax.while_loop(
        lambda c: c[0] < 5 * abs(x[0]), lambda c: (c[0] + 1, c[1][::-1] + c[1][0]), (0.0, x[:5])
    )[1],
}


@pytest.mark.parametrize("name", CASES)
def test_against_jax(name):
    def padded(row):
        found = jnp.asarray(CASES[name](row), float)
        return jnp.concatenate([found, jnp.zeros(ROW - len(found))])

    def review(carry, fixed, terms, results, notes):
        return jnp.asarray(0), [carry, fixed, terms, padded(carry), notes]

    tables = list(np.random.default_rng(0).normal(size=(5, 20, ROW)))
    traced, in_haste = Review(review, [(ROW,)] * 5), [table.copy() for table in tables]
    CpuReviewer(traced)(tables, np.arange(20))
    CpuReviewer(traced, hasty=True)(in_haste, np.arange(20))
    np.testing.assert_array_equal(in_haste, tables)
    np.testing.assert_allclose(tables[3], jax.vmap(padded)(tables[0]), rtol=1e-13, atol=1e-15)
