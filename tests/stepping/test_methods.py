"""DOP853 against SciPy's coefficients, and its orders of convergence."""

import jax.numpy as jnp
import numpy as np
from scipy.integrate import DOP853

from jaxweb.stepping import tableau
from jaxweb.stepping.flow import Arithmetic
from jaxweb.stepping.methods import Dop853, StepProblem
from jaxweb.stepping.observing import along


def test_the_coefficients_are_scipys():
    np.testing.assert_array_equal(tableau.WEIGHTS[:13, :12], [*DOP853.A, DOP853.B])
    np.testing.assert_array_equal(tableau.WEIGHTS[13:], DOP853.A_EXTRA)
    np.testing.assert_array_equal(tableau.NODES, [*DOP853.C, 1, *DOP853.C_EXTRA])
    np.testing.assert_array_equal(
        [tableau.ERROR_5[:13], tableau.ERROR_3[:13]], [DOP853.E5, DOP853.E3]
    )
    np.testing.assert_array_equal(tableau.DENSE, DOP853.D)


def test_the_step_has_order_8_and_its_interpolant_order_7():
    def field(t, z):
        return z * jnp.cos(t)

    def errors(size):
        start = jnp.exp(jnp.sin(jnp.ones(1)))
        problem = StepProblem(
            field, 1.0, start, field(1.0, start), lambda e, _: e[0] ** 2, 1, 1, Arithmetic()
        )
        attempt = Dop853().attempt(problem, size, dense=True)
        found = jnp.concatenate([attempt.end, start + along(attempt.curve, 0.4)])
        return np.abs(found - np.exp(np.sin(1 + size * np.array([1, 0.4]))))

    local_orders = np.log2(errors(0.4) / errors(0.2))
    assert (local_orders > [8.5, 7.5]).all()
