"""Derivatives by vertex elimination, against JAX's."""

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxweb_kernels import linearise

OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a - 2 * b,
    lambda a, b: a * b,
    lambda a, b: a / (2 + b * b),
    lambda a, b: jnp.exp(jnp.sin(a)) * jnp.cos(b),
    lambda a, b: jnp.log(1 + a * a) - jnp.sqrt(1 + b * b),
]
PICK = st.integers(0, 30)


@given(st.lists(st.tuples(st.sampled_from(OPERATIONS), PICK, PICK), max_size=9), st.integers(1, 4))
def test_any_smooth_function(recipe, count):
    def function(point, fixed):
        values = [*point, *fixed]
        for operation, i, j in recipe:
            values.append(operation(values[i % len(values)], values[j % len(values)]))
        return jnp.stack(values[-4:])

    point, fixed, *vectors = np.random.default_rng(0).normal(size=(2 + count, 4))
    vectors = np.array(vectors)[:, :3]
    value, turning = linearise(function, 4, 1, count)(point, fixed[:1], vectors)
    np.testing.assert_allclose(value, function(point, fixed[:1]), 1e-12)
    jacobian = jax.jacfwd(function)(point, fixed[:1])[:, :3]
    np.testing.assert_allclose(turning, vectors @ jacobian.T, 1e-10, 1e-12)


def test_a_kink_is_left_to_jax():
    assert linearise(lambda point, fixed: jnp.maximum(point, 0), 2, 0, 1) is None
