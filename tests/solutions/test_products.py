import mpmath
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxweb.solutions.products import log_eigenvalues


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
