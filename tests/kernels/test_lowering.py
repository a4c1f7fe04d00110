"""Code as people write it, compiled and compared with what XLA makes of it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from compiled import compiled
from jaxweb_kernels import Unsupported, simplify

A = np.random.default_rng(0).normal(size=(4, 4))
ROWS = np.random.default_rng(1).uniform(0.1, 3, (19, 4))


def filled_in_a_loop(y):
    rates = jnp.zeros(4)
    for i in range(4):
        rates = rates.at[i].set(y[i] * y[i - 1])
    return rates.at[1:3].add(y[0]).at[jnp.array([0, 0, 3])].add(y[:3]).at[2].multiply(y[1])


SUPPORTED = {
    "matrix": lambda y: y * (1 - A @ y) + y @ jnp.asarray(A),
    "single precision constants": lambda y: A.astype(np.float32) @ y,
    "integer matrix": lambda y: np.eye(4, k=1, dtype=int) @ y,
    "einsum": lambda y: jnp.einsum("bi,bij->bj", y.reshape(2, 2), A.reshape(4, 2, 2)[:2]),
    "outer": lambda y: jnp.outer(y, y).T.sum(axis=0) + jnp.trace(jnp.diag(y)),
    "where and clip": lambda y: jnp.where((y > 1) & ~(y >= 2), y, jnp.clip(y, 0.5, 2.5)),
    "masks as numbers": lambda y: (y > 1) * y + jnp.heaviside(y - 2, 0.5) + jnp.sign(y - 1),
    "powers": lambda y: y**2 + y**-3 + y**1.7 + y ** y[0] + 2.0**y + jnp.sqrt(y) + y**2.0,
    "updates": filled_in_a_loop,
    "fancy indices": lambda y: y[jnp.array([3, 0, -1])] * y[::-1][:3] + jnp.take(y, jnp.arange(3)),
    "joins": lambda y: jnp.concatenate(
        [jnp.roll(y, 1), jnp.tile(y, 2), jnp.pad(y, 1), jnp.diff(y)]
    ),
    "splits": lambda y: jnp.stack(jnp.split(y, 2), axis=1) * jnp.repeat(y[:1], 2),
    "reductions": lambda y: jnp.array([y.max(), y.min(), y.prod(), y.mean(), jnp.any(y > 2)]),
    "running totals": lambda y: jnp.cumsum(y) + jnp.cumprod(y),
    "norms": lambda y: jnp.linalg.norm(y) + jnp.hypot(y[0], y[1]) + jnp.abs(y - 1),
    "rounding": lambda y: jnp.floor(y) + jnp.ceil(y) + jnp.round(y) + jax.lax.round(y) + y % 0.7,
    "integers": lambda y: (7 * y).astype(int) // 3 + (7 * y).astype(int) % 3,
    "cond": lambda y: jax.lax.cond(y[0] > 1, jnp.sin, jnp.cos, y),
    "switch": lambda y: jax.lax.switch(y[0].astype(int), [jnp.sin, jnp.cos, jnp.tanh], y),
    "counted loop": lambda y: jax.lax.fori_loop(0, 4, lambda i, s: s.at[i].add(s[i - 1]), y),
    "scan": lambda y: jax.lax.scan(lambda c, x: (c * x + y[0], c), 1.0, y, reverse=True)[1],
    "nested calls": lambda y: jax.jit(jax.checkpoint(jax.vmap(jnp.log1p)))(y),
    "activations": lambda y: jax.nn.relu(y - 1) + jax.nn.softplus(y) + jax.nn.softmax(y),
    "polynomial": lambda y: jnp.polyval(jnp.array([1.0, -2, 3]), y) + jnp.log10(y) + jnp.log2(y),
    "inverse functions": lambda y: jnp.arcsin(y / 4) + jnp.arctanh(y / 4) + jnp.arccosh(1 + y),
}


def with_derivative(function):
    return lambda y: jnp.stack(jax.jvp(lambda x: function(x).astype(float), (y,), (y[::-1],)))


def by_xla(function):
    return np.asarray(jax.jit(jax.vmap(function))(ROWS)).reshape(len(ROWS), -1)


@pytest.mark.parametrize("name", SUPPORTED)
def test_value_and_derivative_match_xla(name):
    function = SUPPORTED[name]
    expected = by_xla(with_derivative(function))
    np.testing.assert_allclose(compiled(with_derivative(function), 4)(ROWS), expected, 1e-12, 1e-14)
    simplified = simplify(lambda y, _: function(y).ravel().astype(float), [True] * 4, 0)
    ours = compiled(with_derivative(lambda y: simplified(y, jnp.zeros(0))), 4)(ROWS)
    np.testing.assert_allclose(ours, expected, 1e-12, 1e-14)


@pytest.mark.parametrize(
    ("function", "named"),
    [
        (jax.scipy.special.erf, "'erf'"),
        (jnp.sort, "'sort'"),
        (lambda y: jax.lax.while_loop(lambda x: x[0] < 9, lambda x: 2 * x, y), "'while'"),
        (lambda y: y[y[0].astype(int)], "computed index"),
        (lambda y: y.astype(jnp.float32) * 3, "float32"),
        (lambda y: jnp.abs(y + 1j), "complex"),
        (lambda y: jax.lax.fori_loop(0, 10**6, lambda i, x: jnp.sin(x), y), "1,000,000 rounds"),
    ],
)
def test_refusal_names_the_obstacle(function, named):
    with pytest.raises(Unsupported, match=named):
        compiled(function, 4)


def test_simplifying_cancels_only_what_cannot_be_zero():
    def rates(y, fixed):
        return (fixed[0] * y - y * y[::-1]) / y

    simplified = simplify(rates, [True, False], 1)
    np.testing.assert_array_equal(simplified(jnp.zeros(2), jnp.array([3.0])), [3, np.nan])


def test_simplifying_keeps_a_derivative_that_the_user_set():
    simplified = simplify(lambda y, _: y * jax.lax.stop_gradient(y), [True], 0)
    assert jax.grad(lambda y: simplified(y, jnp.zeros(0))[0])(jnp.array([3.0])) == 3


# Sums, products and quotients of positive numbers lose no digits, however they are rearranged.
expressions = st.recursive(
    st.sampled_from(["y[0]", "y[1]", "y[2]", "fixed[0]", "0.3", "2.0"]),
    lambda inner: st.builds("({} {} {})".format, inner, st.sampled_from("+*/"), inner),
    max_leaves=14,
)


@given(expressions)
def test_random_algebra_keeps_its_value(text):
    def function(y, fixed):
        return eval(f"{text} / y")

    simplified = simplify(function, [True] * 3, 1)
    ours = compiled(lambda row: simplified(row[:3], row[3:]), 4)(ROWS)
    np.testing.assert_allclose(ours, [function(row[:3], row[3:]) for row in ROWS], rtol=1e-14)
