"""Random numbers, Brownian paths, and the orders of the schemes."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxweb as jw
import jaxweb_kernels as kernels
from jaxweb.stepping.dynamics.demographic import quadratic_exponential
from noisy_models import double_well, logistic, noisy, plain_logistic

# The known answers of Random123: counter, key and result.
VECTORS = [
    ([0] * 4, [0] * 2, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([2**32 - 1] * 4, [2**32 - 1] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xA4093822, 0x299F31D0],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]
SHORT = {"measure": [], "transient": 0}


def test_philox_gives_the_published_words_everywhere():
    def generate(words):
        return kernels.philox(words[:4], words[4:])

    given = np.array([counter + key for counter, key, _ in VECTORS], float)
    expected = [result for _, _, result in VECTORS]
    np.testing.assert_array_equal(kernels.Pointwise(generate, 6)(given), expected)
    np.testing.assert_array_equal(generate(given.T).T, expected)
    np.testing.assert_array_equal(generate(jnp.array(given.T)).T, expected)


def test_a_path_and_its_integral_are_brownian_at_any_times():
    """Several of the times lie within one step."""
    model = noisy({"W": 0, "area": 0}, {}, lambda t, y, p: jnp.array([p.w, y[0]]))
    times = np.array([0.03, 0.05, 0.11, 0.4, 1.0])
    runs = jw.simulate(model, 1, times=times, replicates=40_000, step=1).state.values
    early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
    for state, exact in enumerate([early, early**2 * (3 * late - early) / 6]):
        deviations = np.sqrt(np.diag(exact))
        errors = (np.cov(runs[..., state].T) - exact) / np.outer(deviations, deviations)
        assert np.abs(errors).max() < 0.03
    assert stats.kstest(runs[:, -1, 0], "norm").pvalue > 1e-3
    finer = jw.simulate(model, 1, times=[1], replicates=40_000, step=1, max_step=1 / 64)
    np.testing.assert_allclose(finer.state[:, 0], runs[:, -1], atol=1e-12)


@pytest.mark.parametrize(
    ("model", "order"),
    [(logistic, 1.5), (double_well, 1.5), (plain_logistic, 1)],
    ids=["environmental", "additive", "multiplicative"],
)
def test_strong_orders(model, order):
    def ends(step):
        return jw.scan(model, replicates=1000, duration=2, step=0.25, max_step=step, **SHORT).final

    steps, exact = 2.0 ** -np.arange(5, 9), ends(2.0**-12)
    errors = [abs(ends(step) - exact).mean() for step in steps]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.15)


def test_a_path_of_geometric_brownian_motion_is_exact():
    def pair(t, y, p):
        return jnp.array([0.3 * y[0] + 0.8 * y[0] * p.w, p.w])

    for positive, within in ((["x"], 1e-12), ([], 2e-4)):
        model = noisy({"x": 1, "W": 0}, {}, pair, positive=positive)
        x, path = jw.scan(model, replicates=20, duration=2, max_step=0.005, **SHORT).final.values.T
        np.testing.assert_allclose(x, np.exp(2 * (0.3 - 0.32) + 0.8 * path), rtol=within)


@pytest.mark.slow
def test_the_weak_order_of_additive_noise():
    """On shared paths, the mean of a difference is sharp."""

    def stationary(step):
        scan = jw.scan(logistic, replicates=16, duration=20_000, step=0.25, max_step=step)
        return float(scan.lyapunov.mean())

    exact = stationary(1 / 64)
    assert np.log2((stationary(1 / 8) - exact) / (stationary(1 / 16) - exact)) > 1.8


@given(st.floats(1e-4, 50))
def test_a_demographic_step_has_the_right_mean_and_variance(variance):
    normal = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    ratio = np.asarray(quadratic_exponential(np.sqrt(variance) * normal, variance))
    assert ratio.min() >= 0
    assert (ratio.mean(), ratio.var()) == pytest.approx((1, variance), rel=3e-3)


def test_a_steep_drift_and_a_strong_noise():
    axes = {"x": [-1, 1e3], "s": [0.5, 10]}
    scan = jw.scan(double_well, axes, replicates=50, transient=20, duration=100)
    assert not scan.status.any()
    x = np.linspace(-15, 15, 3001)
    exact = np.average(1 - 3 * x**2, weights=np.exp((x**2 - x**4 / 2) / 100))
    np.testing.assert_allclose(scan.lyapunov.mean("replicate")[:, 1], exact, rtol=0.02)


def test_a_short_pulse_is_not_stepped_over():
    model = noisy(
        {"x": 0, "W": 0}, {}, lambda t, y, p: jnp.array([1e3 * ((t > 3.01) & (t < 3.011)), p.w])
    )
    assert jw.scan(model, duration=10, **SHORT).final[0] == pytest.approx(1)
