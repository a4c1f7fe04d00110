"""float32 kernels: the elementary functions, and the pairs that keep time and sums."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.scipy import special

from compiled import compiled
from jaxweb_kernels import CpuKernel, NeedsDouble, narrow, trace, widen

random = np.random.default_rng(0)
WIDE = random.choice([-1, 1], 600) * 10 ** random.uniform(-30, 30, 600)
NEAR, UNIT = random.uniform(-9, 9, 600), random.uniform(-1, 1, 600)
EDGES = np.array([0, 1, -1, np.inf, -np.inf, np.nan])

FUNCTIONS = {
    "exp": (jnp.exp, 9.6 * NEAR),
    "exp2": (jnp.exp2, 13 * NEAR),
    "expm1": (jnp.expm1, np.append(9 * NEAR, UNIT * 1e-9)),
    "log": (jnp.log, np.append(WIDE, 1 + UNIT / 10)),
    "log1p": (jnp.log1p, np.append(WIDE, UNIT)),
    "power": (lambda x: jnp.power(x, 1.25), WIDE[abs(np.log10(abs(WIDE))) < 25]),
    "cbrt": (jnp.cbrt, WIDE),
    "sin": (jnp.sin, 1000 * NEAR),
    "cos": (jnp.cos, 1000 * NEAR),
    "tan": (jnp.tan, NEAR),
    "arctan": (jnp.arctan, np.append(WIDE, NEAR)),
    "arcsin": (jnp.arcsin, UNIT),
    "sinh": (jnp.sinh, 9 * NEAR),
    "tanh": (jnp.tanh, np.append(WIDE, NEAR)),
    "arcsinh": (jnp.arcsinh, WIDE),
    "erf": (special.erf, NEAR),
    "erfc": (special.erfc, NEAR),
    "logistic": (jax.nn.sigmoid, 9 * NEAR),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_elementary_functions_are_right_to_a_few_ulps(name):
    function, arguments = FUNCTIONS[name]
    rows = np.append(arguments, EDGES).astype(np.float32).astype(float)[:, None]
    found = compiled(lambda x: function(narrow(x)), 1, single=True)(rows)
    np.testing.assert_allclose(found, function(rows), rtol=6e-7)


def of_time(x):
    t, period = x
    waves = [jnp.sin(period * t), jnp.cos(2 * np.pi * t / period)]
    steps = [t % period, t - jnp.floor(t), t - jnp.rint(t), t - (t - 1e-3), jnp.sqrt(t) ** 2 - t]
    return jnp.array([*waves, *steps, t < t + 1e-4, jnp.maximum(t, t + 1e-3) - t])


@pytest.fixture(scope="module")
def in_pairs():
    return compiled(of_time, 2, single=True)


@given(seed=st.integers(0, 999))
def test_late_times_keep_their_phase(in_pairs, seed):
    rows = np.random.default_rng(seed).uniform([1e5, 0.5], [1e7, 7], (50, 2))
    np.testing.assert_allclose(in_pairs(rows), jax.vmap(of_time)(rows), atol=3e-6)


def test_rows_come_back_with_48_bits():
    rows = np.concatenate([WIDE[abs(WIDE) > 1e-20], EDGES, 1 - 2.0 ** -np.arange(20, 47)])[:, None]
    copy = compiled(lambda x: x, 1, single=True)
    np.testing.assert_allclose(copy(rows), rows, rtol=2.0**-47)
    assert copy([[1e-60], [-1e60]]).ravel().tolist() == [0, -np.inf]


def test_a_running_total_loses_nothing():
    def step(carry, fixed):
        total, count = carry + jnp.append(widen(narrow(fixed)), 1)
        return jnp.stack([total, count]), count >= 2**24 + 3, []

    final, _ = CpuKernel(trace(step, 2, 1, single=True)).run([[1e4, 2**24 - 10**6]], [[2**-14]])
    assert final.tolist() == [[1e4 + (10**6 + 3) / 2**14, 2**24 + 3]]


def test_a_factor_beyond_its_range_is_refused():
    with pytest.raises(NeedsDouble, match="1e-50"):
        compiled(lambda x: jnp.sin(x * 1e-50), 1, single=True)
