"""Early stopping gives the results of whole runs, and is not fooled by a saddle."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxweb as jw
import toys
from references import GAMMA_1_PERIOD, invasion_of_gamma_1
from toys import names


@given(mu=st.floats(0.05, 2), w=st.floats(0.5, 3))
def test_a_leap_lands_at_the_exact_phase(mu, w):
    scan = jw.scan(toys.hopf, {}, params={"mu": mu, "w": w}, exponents=2)
    assert names(scan.regime) == ["periodic"]
    assert scan.lyapunov[1] == pytest.approx(-2 * mu, rel=1e-4)
    assert scan.period == pytest.approx(2 * np.pi / w, rel=1e-8)
    exact = np.sqrt(mu) * np.exp(2500j * w)
    np.testing.assert_allclose(scan.final, [exact.real, exact.imag], atol=2e-5)


def test_a_return_at_the_start_of_an_extension_does_not_double_the_period():
    over = {"mu": [0.008, 0.011], "w": np.linspace(1, 2, 200)}
    scan = jw.scan(toys.hopf, over, transient=50, duration=100)
    assert (scan.end_time > 150).all()
    np.testing.assert_allclose(scan.period * scan.w, 2 * np.pi, rtol=1e-6)


def test_verdicts_are_those_of_whole_runs():
    over = {"eps": np.linspace(0, 5, 12), "D2": np.linspace(0.2, 1.2, 12)}
    early, whole = (jw.scan("fu", over, early_stop=choice) for choice in (True, False))
    decided, leapt = whole.regime != jw.Regime.UNDECIDED, early.steps != whole.steps
    assert leapt.mean() > 0.6
    assert early.steps.where(leapt).sum() < 0.5 * whole.steps.where(leapt).sum()
    for name in ("regime", "survives", "loops"):
        assert ((early[name] == whole[name]) | ~decided).all()
    assert not (abs(early.period / whole.period - 1) > 1e-5).any()
    assert (
        abs(early.lyapunov - whole.lyapunov) <= early.lyapunov_error + whole.lyapunov_error
    ).all()
    np.testing.assert_allclose(early.log_final, whole.log_final, atol=1e-4)
    assert early.where(~leapt).equals(whole.where(~leapt))


def test_absent_and_fading_species_keep_their_rates():
    scan = jw.scan("fu", {"x2": [0, 1e-9], "D2": [0.2, 0.4]}, measure=["lyapunov", "regime"])
    for point in (scan[dict(x2=0, D2=0)], scan[dict(x2=0, D2=1)], scan[dict(x2=1, D2=1)]):
        rate = invasion_of_gamma_1(0.06, point.D2.item())
        assert point.growth_rate[2] == pytest.approx(rate, abs=1e-7)
        assert point.lyapunov.item() == pytest.approx(max(rate, 0), abs=1e-7)
        assert point.period == pytest.approx(GAMMA_1_PERIOD, rel=1e-8)
    assert scan.survives[1, 0, 2]


@jw.model(states={"x": 0.5, "y": 0.0, "q": 1.0, "z": 1.0}, params={"mu": 1.0})
def ambush(t, state, p):
    """While q lasts, z and its tangent shrink out of sight. They take long to grow back."""
    x, y, q, z = state
    return jnp.array([*toys.hopf(t, [x, y], {"mu": p.mu}), -q, z * (0.1 - 200 * q - 0.1 * z)])


def test_a_slow_passage_by_a_saddle_is_no_attractor():
    scan = jw.scan(ambush, {"mu": [-1, 1]}, max_time=0)
    np.testing.assert_allclose(scan.final.sel(variable="z"), 1, rtol=1e-6)


def test_a_leap_does_not_depend_on_its_neighbours():
    over = {"eps": np.linspace(0, 2, 7), "D2": [0.3, 0.8]}
    assert jw.scan("fu", over).equals(jw.scan("fu", over, chunk_size=3, threads=1))


def test_a_spectrum_stops_early_with_its_exact_values():
    @jw.model(states={"x": 0.5, "y": 0.0, "z": 1.0}, params={"mu": 1.0, "decay": 1.0})
    def damped(t, s, p):
        return [*toys.hopf(t, s[:2], {"mu": p.mu}), s[0] - p.decay * s[2]]

    over = {"mu": np.geomspace(0.05, 1, 7), "decay": [0.03, 0.1001, 0.7]}
    early, whole = (jw.scan(damped, over, exponents=3, early_stop=c) for c in (True, False))
    rates = np.broadcast_arrays(0, -2 * early.mu.values[:, None], -early.decay.values)
    exact = np.sort(np.stack(rates, axis=-1))[..., ::-1]
    assert (abs(early.lyapunov - exact) <= early.lyapunov_error).all()
    assert np.median(abs(early.lyapunov - exact)[..., 1:]) < 1e-7
    assert (early.steps < 0.5 * whole.steps).mean() > 0.8
    np.testing.assert_allclose(early.final, whole.final, atol=1e-4)
