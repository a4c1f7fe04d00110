import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxweb as jw
from jaxweb.solutions.periodic_schur import log_eigenvalues


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 40))
def test_each_eigenvalue_of_a_product_keeps_its_digits(seed, size, count):
    random = np.random.default_rng(seed)
    factors = random.normal(size=(count, size, size)) * np.geomspace(1, 0.03, size)
    with mpmath.workdps(300):
        product = mpmath.eye(size)
        for factor in factors:
            product = mpmath.matrix(factor.tolist()) * product
        exact = np.array([complex(mpmath.log(v)) for v in mpmath.eig(product, left=True)[0]])
    exact, found = exact[np.argsort(-exact.real)], log_eigenvalues(factors)
    np.testing.assert_allclose(found.real, exact.real, atol=1e-7)
    np.testing.assert_allclose(np.abs(found.imag), np.abs(exact.imag), atol=1e-6)


@given(st.integers(0, 10**6), st.integers(12, 30))
def test_a_large_product_that_is_far_from_normal(seed, size):
    random, count = np.random.default_rng(seed), 40
    exact = -4.0 * np.arange(size)
    triangles = np.triu(random.normal(size=(count, size, size)), 1) * 0.15 + np.eye(size)
    triangles *= np.exp(exact / count)[:, None]
    frames = np.linalg.qr(random.normal(size=(count, size, size))).Q
    found = log_eigenvalues(np.roll(frames, -1, axis=0) @ triangles @ frames.mT)
    np.testing.assert_allclose(found, exact, atol=1e-6)


@pytest.mark.slow
def test_the_exponents_of_a_long_loop_of_genes_sum_to_its_trace():
    @jw.model(states={f"x{i}": 1 + 0.1 * i for i in range(27)}, params={"hill": 8.0}, positive=True)
    def goodwin(t, y, p):
        return jnp.concatenate([1 / (1 + y[-1:] ** p.hill), 0.5 * y[:-1]]) - 0.5 * y

    assert jw.periodic_orbit(goodwin).exponents.sum() == pytest.approx(-13.5, abs=1e-8)
