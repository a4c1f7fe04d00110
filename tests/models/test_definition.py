"""A faulty model gets one line that names the cause."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxweb as jw


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"states": {}}, "from 1 to 1000 states"),
        ({"states": ["x"]}, "name: value"),
        ({"states": {"x y": 1}}, "letters, digits"),
        ({"states": {"x": np.nan}}, "finite"),
        ({"states": {"x": -1}, "positive": True}, "negative"),
        ({"params": {"x": 1}}, "used twice"),
        ({"params": {"A": 1j * np.eye(2)}}, "real"),
        ({"params": {"a": "1"}}, "single real number"),
        ({"positive": ["xx"]}, "Did you mean 'x'"),
        ({"forcing_period": 0}, "above 0"),
        ({"forcing_period": "T"}, "forcing_period 'T'"),
        ({"duration": -1}, "above 0"),
    ],
)
def test_faulty_declarations(declared, message):
    with pytest.raises(jw.InputError, match=message):
        jw.model(**{"states": {"x": 1}, **declared})(lambda t, y, p: y)


def opaque(t, y, p):
    return jax.pure_callback(np.negative, y, y, vmap_method="sequential")


@pytest.mark.parametrize(
    ("rhs", "message"),
    [
        (lambda t, y, p: y[:1], r"shape \(1,\).*need shape \(2,\)"),
        (lambda t, y, p: y[:, None], r"shape \(2, 1\)"),
        (lambda t, y, p: None, "returns nothing"),
        (lambda t, y, p: y * 1j, "complex"),
        (
            lambda t, y, p: y if y[0] > 1 else -y,
            r"Python `if`.*line \d+ of test_definition.py.*jnp.where",
        ),
        (lambda t, y, p: y * max(p.rate, 0), "jnp.maximum"),
        (lambda t, y, p: np.exp(y), "calls NumPy.*jax.numpy"),
        (lambda t, y, p: np.array([y[1], y[0]]), "NumPy"),
        (lambda t, y, p: y * math.sin(t), "math.*jax.numpy"),
        (lambda t, y, p: y * p.rte, "Did you mean 'rate'"),
        (lambda t, y, p: y * y[2], "index 2 is out of bounds"),
        (lambda t, y, p: y * p[0], "by name"),
        (lambda t, y: y, "positional arguments"),
        (lambda t, y, p: y - 0.1, "declared positive.*-0.1"),
        (lambda t, y, p: y - (p.rate - 1), "declared positive"),
        (lambda t, y, p: jnp.array([-y[1], y[1]]), "State 'x'.*declared positive"),
        (opaque, "Differentiating"),
    ],
)
def test_faulty_functions(rhs, message):
    model = jw.model(states={"x": 1, "y": 1}, params={"rate": 1}, positive=True)(rhs)
    with pytest.raises(jw.InputError, match=message) as caught:
        jw.scan(model, {"rate": [1, 2]})
    assert "\n" not in str(caught.value)


def test_a_rate_that_is_nan_only_at_zero_is_positive_all_the_same():
    gompertz = jw.model(states={"x": 0.1}, positive=True)(lambda t, y, p: -y * jnp.log(y))
    run = jw.simulate(gompertz, 2, times=[2])
    np.testing.assert_allclose(run.log_state, np.log(0.1) * np.exp(-2), rtol=1e-9)


def test_labels_and_subscripts_are_spellings():
    fu = jw.load_model("fu")
    np.testing.assert_array_equal(
        fu(0, [1, 1, 1], {"ε": 2, "D₂": 1}), fu(0, [1, 1, 1], {"eps": 2, "D2": 1})
    )
