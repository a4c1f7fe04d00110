"""Early stopping gives the results of whole runs, and is not fooled by a saddle."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxweb as jw
import toys
from normal_forms import rosenzweig
from references import GAMMA_1_PERIOD, invasion_of_gamma_1
from toys import names


@given(mu=st.floats(0.05, 2), w=st.floats(0.5, 3))
@pytest.mark.slow
def test_a_leap_lands_at_the_exact_phase(mu, w):
    scan = jw.scan(toys.hopf, {}, params={"mu": mu, "w": w}, exponents=2, rtol=1e-8)
    assert names(scan.regime) == ["periodic"]
    assert scan.lyapunov[1] == pytest.approx(-2 * mu, rel=1e-4)
    assert scan.period == pytest.approx(2 * np.pi / w, rel=1e-8)
    exact = np.sqrt(mu) * np.exp(2500j * w)
    np.testing.assert_allclose(scan.final, [exact.real, exact.imag], atol=2e-5)


def test_a_settled_run_does_not_wait_for_its_transient_to_end():
    options = dict(params={"mu": 1.0, "w": 2.0}, transient=4000, duration=1000, rtol=1e-8)
    options["measure"] = ["lyapunov", "regime", "statistics"]
    early, whole = (jw.scan(toys.hopf, early_stop=choice, **options) for choice in (True, False))
    assert early.steps < 0.25 * whole.steps  # the transient is 0.8 of the whole
    assert early.period == pytest.approx(np.pi, rel=1e-8)
    np.testing.assert_allclose(early.final, [np.cos(10_000), np.sin(10_000)], atol=1e-4)
    np.testing.assert_allclose([early.state_min, early.state_max], [[-1, -1], [1, 1]], atol=1e-6)


def test_a_dying_species_has_its_greatest_value_in_the_measured_time():
    decay = jw.model(states={"x": 0.5, "y": 1.0}, positive=True)(
        lambda t, y, p: y * jnp.array([1 - y[0], -0.1])
    )
    scan = jw.scan(decay, transient=1000, duration=1000, measure=["regime", "statistics"])
    assert np.log(scan.state_max[1]) == pytest.approx(-100, abs=1e-3)
    assert scan.log_state_min[1] == pytest.approx(-200, abs=1e-3)


def test_a_return_at_the_start_of_an_extension_does_not_double_the_period():
    over = {"mu": [0.008, 0.011], "w": np.linspace(1, 2, 200)}
    scan = jw.scan(toys.hopf, over, transient=50, duration=100)
    assert (scan.end_time > 150).all()
    np.testing.assert_allclose(scan.period * scan.w, 2 * np.pi, rtol=1e-6)


def test_verdicts_are_those_of_whole_runs():
    over = {"eps": np.linspace(0, 5, 12), "D2": np.linspace(0.2, 1.2, 12)}
    early, whole = (jw.scan("fu", over, early_stop=choice, rtol=1e-8) for choice in (True, False))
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


@pytest.mark.slow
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


@given(w=st.floats(0.3, 3))
def test_a_forced_run_skips_whole_periods(w):
    early, whole = (jw.scan(toys.driven, params={"w": w}, early_stop=c) for c in (True, False))
    assert early.steps < 0.5 * whole.steps
    assert early.period == 2 * np.pi / w
    assert early.lyapunov == pytest.approx(-1, abs=1e-6)
    assert early.final == pytest.approx(toys.driven_solution(2500, w), abs=1e-7)


@pytest.mark.parametrize(
    "change",
    [
        lambda t, x: jnp.where((t > 2490) & (t < 2499), 1.0, 0.0),
        lambda t, x: 1 + jnp.tanh(t - 2495),
        lambda t, x: jnp.floor(t / 2495),
        lambda t, x: jnp.where(t % 2600 > 2495, 1.0, 0.0),
        lambda t, x: jnp.interp(t, jnp.array([2490.0, 2495, 2501]), jnp.array([0.0, 1, 0])),
    ],
)
def test_a_late_change_in_a_forced_model_is_never_skipped(change):
    @jw.model(states={"x": 0.0}, forcing_period=1)
    def upset(t, x, p):
        return jnp.sin(2 * jnp.pi * t) - x + change(t, x)

    undisturbed = -2 * np.pi / (1 + 4 * np.pi**2)
    assert jw.scan(upset).final > undisturbed + 0.2


def test_a_reset_that_reads_the_time_is_never_skipped():
    dose = jw.Event(then=lambda t, y, p: y + jnp.where(t > 2000, 2.0, 1.0), every=1.0)
    dosed = jw.model(states={"x": 0.0}, events=[dose], duration=2000.5)(lambda t, y, p: -y)
    assert jw.scan(dosed).final == pytest.approx(2 * np.exp(-0.5) / (1 - np.exp(-1)), rel=1e-5)


def test_statistics_are_those_of_the_attractor():
    over = {"mu": [-0.5, 0.05, 1, 2]}
    options = dict(over=over, measure=["regime", "statistics"])
    early, whole = (jw.scan(toys.hopf, early_stop=choice, **options) for choice in (True, False))
    radius = np.sqrt(np.maximum(early.mu, 0))
    assert (early.steps < 0.6 * whole.steps)[1:].all()
    for name, exact in (("state_min", -radius), ("state_max", radius), ("state_mean", 0)):
        assert abs(early[name] - exact).max() < 1e-6
    assert (abs(early.state_mean) <= early.state_mean_error + 1e-12).all()


def test_a_fading_species_has_its_least_density_at_the_end():
    options = dict(params={"K": 0.5}, measure=["regime", "statistics"])
    early, whole = (jw.scan(rosenzweig, early_stop=choice, **options) for choice in (True, False))
    assert early.steps < whole.steps
    for name in ("log_state_min", "state_max", "state_mean"):
        np.testing.assert_allclose(early[name], whole[name], rtol=1e-5, atol=1e-12)


def test_a_rotation_and_a_reset_stop_early():
    adler = jw.model(states={"a": 0.0}, angles=["a"])(lambda t, y, p: 1.5 - jnp.sin(y))
    fire = jw.Event(when=lambda t, y, p: y[0] - 1, then=lambda t, y, p: y.at[0].set(0.0))
    cell = jw.model(states={"v": 0.0, "w": 1.0}, events=[fire])(
        lambda t, y, p: [2 - y[0], y[0] - y[1]]
    )
    for model, period in ((cell, np.log(2)), (adler, 2 * np.pi / np.sqrt(1.25))):
        early, whole = (jw.scan(model, early_stop=choice) for choice in (True, False))
        assert early.period == pytest.approx(period, rel=1e-8)
        assert early.steps < 0.5 * whole.steps or model is adler
    assert early.rotation == pytest.approx(1 / period, rel=1e-8)
