"""The methods' coefficients against SciPy's and diffrax's, and their orders of convergence."""

import diffrax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.integrate

from jaxweb.engines.choice import FUSED_METHODS
from jaxweb.stepping.coordinates.flow import Arithmetic
from jaxweb.stepping.methods.method import StepProblem
from jaxweb.stepping.methods.tableau import DOP853, PD87
from jaxweb.stepping.observer import along


def test_dop853_has_scipys_coefficients():
    known = scipy.integrate.DOP853
    np.testing.assert_array_equal(DOP853.weights[:13, :12], [*known.A, known.B])
    np.testing.assert_array_equal(DOP853.weights[13:], known.A_EXTRA)
    np.testing.assert_array_equal(DOP853.nodes, [*known.C, 1, *known.C_EXTRA])
    np.testing.assert_array_equal(DOP853.error[:13], known.E5)
    np.testing.assert_allclose((DOP853.weights[12] - DOP853.third_order)[:13], known.E3, 1e-15)
    np.testing.assert_array_equal(DOP853.dense, known.D)


def test_pd87_has_diffraxs_coefficients():
    known = diffrax.Dopri8.tableau
    for stage, weights in enumerate(known.a_lower, start=1):
        np.testing.assert_array_equal(PD87.weights[stage, :stage], weights)
    np.testing.assert_array_equal(PD87.error[:14], known.b_error)
    np.testing.assert_allclose(PD87.weights.sum(axis=1), PD87.nodes, atol=1e-14)


@pytest.mark.parametrize(
    ("name", "orders", "size"),
    [("PD87", (8, 7), 0.3), ("DOP853", (8, 7), 0.3), ("RODAS5P", (5, 4), 0.05)],
)
def test_the_orders_of_the_step_and_its_interpolant(name, orders, size):
    def field(t, z):
        return z**2 * jnp.cos(t)

    def errors(size):
        start, one = 1 / (2 - jnp.sin(2 * jnp.ones(1))), jnp.ones(1)
        scaling = one, one, one, lambda _: one, 1, 1, Arithmetic()
        problem = StepProblem(field, 2.0, start, field(2.0, start), *scaling, 1, 0, False, 2.0)
        attempt = FUSED_METHODS[name].attempt(problem, size, dense=True)
        found = jnp.concatenate([attempt.end, start + along(attempt.curve, 0.4)])
        return np.abs(found - 1 / (2 - np.sin(2 + size * np.array([1, 0.4]))))

    local_orders = np.log2(errors(size) / errors(size / 2))
    assert (local_orders > np.add(orders, 0.5)).all()
