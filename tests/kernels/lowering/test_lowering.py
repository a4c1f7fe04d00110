"""Code as people write it, compiled and compared with what XLA makes of it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.scipy import special

from compiled import compiled
from jaxweb_kernels import Unsupported, simplify

A = np.random.default_rng(0).normal(size=(4, 4))
ROWS = np.random.default_rng(1).uniform(0.1, 3, (19, 4))


def filled_in_a_loop(y):
    rates = jnp.zeros(4)
    for i in range(4):
        rates = rates.at[i].set(y[i] * y[i - 1])
    return rates.at[1:3].add(y[0]).at[jnp.array([0, 0, 3])].add(y[:3]).at[2].multiply(y[1])


KNOTS = np.sort(np.random.default_rng(2).uniform(0, 3, 100_000))
HEIGHTS = np.sin(7 * KNOTS)
GRID = np.random.default_rng(3).normal(size=(40, 26))


def matrix_of(y):
    return jnp.asarray(A).at[1, 0].set(y[0]) + jnp.diag(y)


def places(y):
    """Computed indices, some of them out of range or equal."""
    return (3 * y).astype(int) - 3


def order_parameter(y):
    z = jnp.exp(1j * y).mean()
    w = jnp.where(y > 1, z * (y + 2j) ** 2 / (1 - 1j * y), jnp.sqrt(y - 1j) + jnp.log(z))
    w += jnp.tanh(w / 9) + jnp.sin(z) * jnp.cos(w / 9) + z**y + (A + 1j * A.T) @ jnp.conj(w)
    return jnp.abs(z) * jnp.sin(jnp.angle(z) - y) + w.real * w.imag


SUPPORTED = {
    "computed index": lambda y: y[places(y)] + y[jnp.argmax(y)] * matrix_of(y)[jnp.argmin(y), 1],
    "filled reads": lambda y: y.at[places(y)].get(mode="fill", fill_value=7.0),
    "computed windows": lambda y: jax.lax.dynamic_update_slice(
        y, jax.lax.dynamic_slice(y * y, [places(y)[0]], [2]), [places(y)[1]]
    ),
    "computed scatters": lambda y: (
        y.at[places(y)].add(y).at[places(y)[0]].set(y[1]).at[places(y)[1]].max(y[0] / 2)
    ),
    "scatters of rows": lambda y: matrix_of(y).at[places(y)[2], 1:3].mul(y[0]).at[::2].min(y),
    "other scatters": lambda y: y.at[1].power(y[0]).at[:2].divide(y[3]).at[3].subtract(y[2]),
    "batched indices": lambda y: jax.vmap(lambda row, i: row.at[i].add(row[i - 1]))(
        matrix_of(y), places(y)
    ),
    "segments": lambda y: (
        jax.ops.segment_sum(y, np.array([0, 2, 2, 1]), 3) + jax.ops.segment_sum(y * y, places(y), 3)
    ),
    "short table": lambda y: jnp.interp(y, jnp.array([0, 1, 2]), y[:3] ** 2),
    "long table": lambda y: jnp.interp(y, KNOTS, HEIGHTS) + jnp.searchsorted(KNOTS, y),
    "scaled table": lambda y: jnp.interp(
        y[0], y[2] * np.linspace(0, 3, 2000), y[1] * jnp.exp(HEIGHTS[::50]) + 1
    ),
    "periodic table": lambda y: jnp.interp(9 * y, KNOTS[::50], HEIGHTS[::50], period=3.5),
    "table made in place": lambda y: jnp.interp(
        y, jnp.linspace(0, 3, 5000), jnp.cumsum(np.rint(9 * HEIGHTS[:5000]).astype(np.float32))
    ),
    "table of two axes": lambda y: jnp.asarray(GRID)[(9 * y).astype(int), places(y)] * y,
    "large matrix": lambda y: (y[0] * GRID).T @ jnp.tile(y, 10),
    "select": lambda y: jnp.select([y < 1, y < 2], [y**2, jnp.sin(y)], 3.0),
    "piecewise": lambda y: jnp.piecewise(y, [y < 1, y > 2], [jnp.sin, 2.0, lambda x: x**2]),
    "sort": lambda y: jnp.sort(y) * jnp.argsort(jnp.floor(y)) + jnp.median(y),
    "top k": lambda y: jax.lax.top_k(y, 2)[0] * jax.lax.top_k(y, 2)[1],
    "solve": lambda y: jnp.linalg.solve(matrix_of(y), y) + jnp.linalg.inv(matrix_of(y)),
    "determinant": lambda y: jnp.linalg.det(matrix_of(y)) + jnp.linalg.slogdet(matrix_of(y))[1],
    "complex solve": lambda y: jnp.abs(jnp.linalg.solve(matrix_of(y) + 1j * A, y)),
    "cholesky": lambda y: jax.scipy.linalg.solve(A @ A.T + jnp.diag(y), y, assume_a="pos"),
    "convolve": lambda y: jnp.convolve(y, y[:3], "same") + jnp.correlate(y, A[0], "full")[:4],
    "convolve in two axes": lambda y: jax.scipy.signal.convolve2d(matrix_of(y), A[:2, :3]),
    "windows": lambda y: jax.lax.reduce_window(y, 0.0, jax.lax.add, (2,), (1,), "SAME"),
    "fft": lambda y: jnp.fft.irfft(jnp.fft.rfft(y) ** 2) + jnp.fft.ifft2(matrix_of(y)).imag,
    "complex": order_parameter,
    "error functions": lambda y: (
        special.erf(y - 1) + special.erfc(y) + special.erfinv(y / 4) + special.ndtr(y)
    ),
    "normal quantiles": lambda y: special.ndtri(y / 4) + special.log_ndtr(-9 * y),
    "gamma": lambda y: special.gammaln(y) + special.gammaln(y - 2.95) + jnp.copysign(y, 1 - y),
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
        (special.i0e, "'bessel_i0e'"),
        (lambda y: jax.lax.while_loop(lambda x: x[0] < 9, lambda x: 2 * x, y), "'while'"),
        (lambda y: y.astype(jnp.float32) * 3, "float32"),
        (lambda y: jnp.arctan(y + 1j).real, "complex"),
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
