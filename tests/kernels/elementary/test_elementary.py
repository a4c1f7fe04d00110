"""The inline elementary functions against mpmath, and their special cases against NumPy."""

import itertools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

from compiled import compiled

TINY, HUGE = np.finfo(float).tiny, np.finfo(float).max
SIZES = [
    0.0,
    TINY,
    1e-200,
    1e-17,
    0.5,
    1,
    1.5,
    2,
    3,
    708,
    709.7,
    710,
    711,
    1e17,
    1e300,
    HUGE,
    np.inf,
]
SPECIAL = np.array([*SIZES, *np.negative(SIZES), np.nan])
random = np.random.default_rng(1)


def between(low, high):
    return random.uniform(low, high, 400)


def magnitudes(low, high):
    return 10 ** between(low, high)


def signed(*parts):
    values = np.concatenate(parts)
    return values * random.choice([-1, 1], len(values))


# The last is the float closest to a multiple of pi / 2.
ANGLES = signed(
    between(0, 10),
    magnitudes(-20, 12),
    magnitudes(9, 308),
    np.arange(1, 200) * np.pi / 2,
    [6381956970095103 * 2.0**797],
)
ANYWHERE = signed(between(0, 3), magnitudes(-300, 308))
UNIT = signed(between(0, 1), magnitudes(-300, 0), 1 - magnitudes(-15, 0))
EXPONENTS = signed(between(0, 2), between(0, 708), magnitudes(-300, 0))

# name: (exact function, arguments, limit in ulps)
UNARY = {
    "exp": (mpmath.exp, np.append(EXPONENTS, 709.78), 1.1),
    "exp2": (lambda x: 2**x, np.append(EXPONENTS, 1023.9), 1.1),
    "expm1": (mpmath.expm1, np.append(EXPONENTS, 709.78), 2),
    "log": (mpmath.log, np.abs(np.append(ANYWHERE, 1 + UNIT)), 1.5),
    "log1p": (mpmath.log1p, np.append(np.abs(ANYWHERE), UNIT), 2),
    "cbrt": (lambda x: mpmath.sign(x) * mpmath.cbrt(abs(x)), ANYWHERE, 1),
    "sin": (mpmath.sin, ANGLES, 3),
    "cos": (mpmath.cos, ANGLES, 3),
    "tan": (mpmath.tan, ANGLES, 4),
    "arcsin": (mpmath.asin, UNIT, 3),
    "arccos": (mpmath.acos, UNIT, 3),
    "arctan": (mpmath.atan, ANYWHERE, 3),
    "sinh": (mpmath.sinh, np.append(EXPONENTS, 710.4), 3),
    "cosh": (mpmath.cosh, np.append(EXPONENTS, 710.4), 2),
    "tanh": (mpmath.tanh, EXPONENTS, 3),
    "arcsinh": (mpmath.asinh, ANYWHERE, 3),
    "arccosh": (mpmath.acosh, 1 + np.abs(ANYWHERE), 3),
    "arctanh": (mpmath.atanh, UNIT, 3),
}
BASES = np.concatenate([magnitudes(-300, 300), between(0.5, 2), between(0, 10)])
BINARY = {
    "power": (mpmath.power, (BASES, random.uniform(-700, 700, len(BASES)) / np.log(BASES)), 1.5),
    "arctan2": (mpmath.atan2, (signed(magnitudes(-2, 2)), signed(magnitudes(-2, 2))), 3),
}


def worst_ulps(results, exact, *arguments):
    with mpmath.workprec(200):
        truths = [exact(*map(mpmath.mpf, row)) for row in zip(*arguments, strict=True)]
        return max(
            float(abs(mpmath.mpf(result) - truth) / np.spacing(abs(float(truth))))
            for result, truth in zip(results, truths, strict=True)
        )


def assert_same_special_cases(ours, function, *arguments):
    with np.errstate(all="ignore"):
        expected = function(*arguments)
    expected = np.where(abs(expected) < TINY, np.copysign(0, expected), expected)
    np.testing.assert_allclose(ours, expected, rtol=1e-15, atol=0)
    numbers = ~np.isnan(expected)
    np.testing.assert_array_equal(np.signbit(ours[numbers]), np.signbit(expected[numbers]))


@pytest.mark.parametrize("name", UNARY)
def test_unary_function(name):
    exact, arguments, limit = UNARY[name]
    ours = compiled(getattr(jnp, name), 1)
    assert worst_ulps(ours(arguments[:, None])[:, 0], exact, arguments) <= limit
    assert_same_special_cases(ours(SPECIAL[:, None])[:, 0], getattr(np, name), SPECIAL)


@pytest.mark.parametrize("name", [*BINARY, "fmod", "maximum", "minimum"])
def test_binary_function(name):
    ours = compiled(lambda x: getattr(jnp, name)(x[0], x[1]), 2)
    if name in BINARY:
        exact, arguments, limit = BINARY[name]
        assert worst_ulps(ours(np.stack(arguments, 1))[:, 0], exact, *arguments) <= limit
    pairs = np.array(
        [pair for pair in itertools.product(SPECIAL, repeat=2) if TINY not in np.abs(pair)]
    )
    if name in ("maximum", "minimum"):
        pairs = pairs[pairs.any(axis=1)]  # either zero may win
    assert_same_special_cases(ours(pairs)[:, 0], getattr(np, name), *pairs.T)


def test_remainders_are_exact():
    pairs = np.stack(
        [signed(magnitudes(-3, 30), ANYWHERE[:400]), signed(*[magnitudes(-3, 3)] * 2)], 1
    )
    ours = compiled(lambda x: jnp.fmod(x[0], x[1]), 2)(pairs)[:, 0]
    np.testing.assert_array_equal(ours, np.fmod(*pairs.T))


def test_clipped_exp_takes_the_short_form_at_full_accuracy():
    ours = compiled(lambda x: jnp.exp(jnp.clip(x, -708, 709)), 1)
    assert worst_ulps(ours(EXPONENTS[:, None])[:, 0], mpmath.exp, EXPONENTS) <= 1.1
    assert np.isnan(ours(np.array([[np.nan]])))


def test_logistic():
    ours = compiled(jax.nn.sigmoid, 1)
    exact = lambda x: 1 / (1 + mpmath.exp(-x))  # noqa: E731
    assert worst_ulps(ours(EXPONENTS[:, None])[:, 0], exact, EXPONENTS) <= 3
    np.testing.assert_array_equal(ours(np.array([[-np.inf], [np.inf]]))[:, 0], [0, 1])


@pytest.mark.parametrize(
    ("function", "exact", "arguments"),
    [
        (jax.lax.erf, mpmath.erf, np.linspace(-6, 6, 200)),
        (jax.lax.erfc, mpmath.erfc, np.linspace(-6, 26, 200)),
        (jax.lax.erf_inv, mpmath.erfinv, np.linspace(-0.9999, 0.9999, 200)),
        (jax.lax.lgamma, mpmath.loggamma, np.geomspace(1e-5, 1e5, 200)),
        (jax.lax.digamma, mpmath.digamma, np.geomspace(1e-5, 1e5, 200)),
    ],
)
def test_special_function(function, exact, arguments):
    """The gamma functions have zeros, near which only the absolute error is small."""
    atol = 1e-14 if function in (jax.lax.lgamma, jax.lax.digamma) else 0
    found = compiled(function, 1)(arguments[:, None])[:, 0]
    np.testing.assert_allclose(found, [float(exact(x)) for x in arguments], 1e-14, atol)
