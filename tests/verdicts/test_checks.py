"""Runs whose records look like one attractor and are another. Values are exact, or from SciPy."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import jaxweb as jw
import toys
from ecology import chain, seasons
from toys import names


@pytest.mark.slow
def test_a_seasonal_web_has_whole_years_or_a_torus():
    points = {"eps": [0.187619, 0.02, 0.5128, 1 / 39], "b": [0.157143, 0.15, 0.45, 0.2192]}
    scan = jw.scan(seasons, pd.DataFrame(points))
    assert names(scan.regime) == ["periodic", "quasiperiodic"] * 2
    assert scan.period.values[::2].tolist() == scan.loops.values[::2].tolist() == [6, 2]
    assert jw.audit(scan).changed.share == 0

    def rates(t, state):
        x, y = state
        f = 4 * np.pi * x / (0.45 * (1 + 0.5128 * np.sin(2 * np.pi * t)) + x)
        return [2 * np.pi * x * (1 - x) - f * y, (f - 2 * np.pi) * y]

    time, state = scan.end_time.values[2], scan.end_state.values[2]
    run = solve_ivp(rates, (time, time + 2), state, "DOP853", rtol=1e-11, atol=1e-13)
    np.testing.assert_allclose(run.y[:, -1], state, rtol=1e-6)


def test_no_period_of_a_forced_map_is_a_fraction():
    scan = jw.scan(seasons, {"eps": np.linspace(0.02, 0.98, 20), "b": np.linspace(0.15, 0.6, 20)})
    assert not (scan.period % 1 > 0).any()
    assert (scan.regime == jw.Regime.UNDECIDED).mean() < 0.01


def test_a_cycle_that_the_forcing_cannot_reach_has_its_own_period():
    """At first the forcing has no amplitude, and then its species is lost."""

    @jw.model(
        states={"x": 0.5, "y": 0, "z": 1}, params={"a": 0}, positive="z", forcing_period=2 * np.pi
    )
    def aside(t, s, p):
        x, y = toys.hopf(t, s[:2], {"w": 0.99})
        return [x + s[2], y, s[2] * (p.a * jnp.sin(t) - 0.2)]

    scan = jw.scan(aside, {"a": [0, 1]})
    np.testing.assert_allclose(scan.period, 2 * np.pi / 0.99, rtol=1e-7)
    np.testing.assert_allclose(scan.growth_rate[0, 2], -0.2, rtol=1e-6)
    np.testing.assert_allclose(scan.growth_rate[1, 2], -0.2, rtol=1e-3)


@pytest.mark.parametrize("early_stop", [True, False])
def test_a_focus_is_no_cycle(early_stop):
    settings = dict(params={"K": 0.59, "yp": 3.08}, initial=[0.24, 0.05, 0.038])
    scan = jw.scan(chain, early_stop=early_stop, **settings)
    assert names(scan.regime) == ["equilibrium"]
    assert scan.lyapunov.item() == pytest.approx(-0.080, abs=1e-3)

    @jw.model(states={"V": 8.2617, "w": 0.48095}, transient=1000, duration=4000)
    def morris_lecar(t, state, p):
        v, w = state
        m, n = (1 + jnp.tanh((v + 1.2) / 18)) / 2, (1 + jnp.tanh((v - 12) / 17.4)) / 2
        current = 115.9524 - 2 * (v + 60) - 8 * w * (v + 84) - 4 * m * (v - 120)
        return [current / 20, 0.067 * jnp.cosh((v - 12) / 34.8) * (n - w)]

    scan = jw.scan(morris_lecar, early_stop=early_stop)
    assert names(scan.regime) == ["equilibrium"]
    np.testing.assert_allclose(scan.end_state, [9.2636, 0.42201], rtol=1e-5)


@given(decay=st.floats(-3.5, -1), size=st.floats(-7, -1), w=st.floats(0.2, 3))
def test_no_linear_spiral_is_a_cycle(decay, size, w):
    start = [1 + 10**size, 1]
    scan = jw.scan(spiral, params={"k": 10**decay, "w": w}, initial=start)
    assert names(scan.regime) == ["equilibrium"]
    np.testing.assert_allclose(scan.end_state, 1, atol=1e-5)


@jw.model(states={"x": 1.0, "y": 1.0}, params={"k": 0.1, "w": 1.0})
def spiral(t, state, p):
    x, y = state - 1
    return [-p.k * x - p.w * y, p.w * x - p.k * y]


@pytest.mark.parametrize("early_stop", [True, False])
def test_a_run_that_alternates_on_its_way_is_not_doubled(early_stop):
    """The cycle of `gsp` doubles at b = 0.5649316657."""
    scan = jw.scan("gsp", {"b": 0.5649316657 + np.geomspace(2e-5, 2e-3, 40)}, early_stop=early_stop)
    assert set(scan.loops.values.tolist()) <= {0, 1}
    assert (scan.loops == 1).mean() > 0.7


def test_a_ramp_is_followed_to_its_end_or_says_that_it_goes_on(capsys):
    @jw.model(states={"x": 8.9}, params={"c": 2.56}, positive=True)
    def grazed(t, x, p):
        return x * (1 - x / 10) - jnp.minimum(1 + 1e-4 * t, p.c) * x * x / (1 + x * x)

    scan = jw.scan(grazed, {"c": [2.56, 3.2, 100]})
    assert names(scan.regime) == ["equilibrium", "equilibrium", "undecided"]
    assert names(scan.undecided_reason)[2] == "time_dependent"
    low = brentq(lambda x: 1 - x / 10 - 3.2 * x / (1 + x * x), 0.1, 0.9)
    np.testing.assert_allclose(scan.end_state[:2, 0], [5.475669, low], rtol=1e-6)
    np.testing.assert_allclose(scan.final, 8.56, atol=0.01)
    assert "end_state at end_time, not final" in capsys.readouterr().err


@pytest.mark.parametrize("length", [1, np.inf])
def test_a_change_that_is_yet_to_come_is_waited_for(length):
    """A pulse or a step at t = 6000 tips the run into the other well."""
    wells = jw.model(states={"x": -1.0})(
        lambda t, x, p: x - x**3 + jnp.where((t > 6000) & (t < 6000 + length), 6.0, 0.0)
    )
    scan = jw.scan(wells)
    assert (names(scan.regime), scan.end_time > 6000) == (["equilibrium"], True)
    np.testing.assert_allclose(scan.end_state, 1 if length == 1 else 2)
    assert names(jw.scan(wells, max_time=4000).undecided_reason) == ["none"]
    assert names(jw.scan(wells, max_time=0, duration=4000).undecided_reason) == ["time_dependent"]


def test_a_redundant_state_at_rest_has_no_period():
    @jw.model(states={"angle": 0, "v": 0.01, "X": 0})
    def pendulum(t, y, p):
        return [y[1], 8.3 * jnp.sin(y[0]) - 1.2 * y[1], y[1] * jnp.cos(y[0])]

    scan = jw.scan(pendulum)
    assert names(scan.regime) == ["equilibrium"]
    np.testing.assert_allclose(scan.end_state, [np.pi, 0, 0], atol=1e-7)


def test_rare_doses_are_a_cycle_on_which_the_drug_stays():
    dose = jw.Event(every="T", then=lambda t, y, p: y + 100)
    drug = jw.model(states={"c": 100}, params={"T": 1}, positive=True, events=[dose])(
        lambda t, y, p: -0.3 * y
    )
    scan = jw.scan(drug, {"T": [24, 168, 365, 5000]})
    np.testing.assert_array_equal(scan.period, scan["T"])
    assert scan.survives.all()
    short = jw.scan(drug, params={"T": 5000}, max_time=0)
    assert (names(short.undecided_reason), short.survives.item()) == (["too_short"], True)


def culled(how):
    shared = dict(states={"N": 0.1}, params={"T": 500.0}, positive=True)
    if how == "event":
        cull = jw.Event(every="T", then=lambda t, y, p: y / 2)
        return jw.model(events=[cull], **shared)(lambda t, y, p: y * (1 - y))
    return jw.model(forcing_period="T" if how == "declared" else None, **shared)(
        lambda t, y, p: y * (1 - y) - jnp.where(t % p.T < 1, y, 0.0)
    )


@pytest.mark.parametrize("how", ["event", "declared", "inferred"])
@pytest.mark.slow
def test_a_population_that_rests_between_culls_has_their_period(how):
    scan = jw.scan(culled(how), {"T": [50, 100, 500, 3000]}, rtol=1e-10)
    np.testing.assert_allclose(scan.period, scan["T"], rtol=1e-12)
    assert jw.audit(scan).changed.share == 0


@pytest.mark.parametrize(
    ("forcing", "period"),
    [
        (lambda t: jnp.sin(t) ** 2, np.pi),
        (lambda t: jnp.sin(2 * t) + jnp.cos(3 * t), 2 * np.pi),
        (lambda t: jnp.floor(t / 7) % 2, 14),
    ],
)
def test_a_forcing_that_is_not_declared_has_its_least_period(forcing, period):
    scan = jw.scan(jw.model(states={"x": 0})(lambda t, y, p: forcing(t) - y))
    assert scan.period == pytest.approx(period, rel=1e-12)


def test_a_period_of_more_forcing_periods_than_are_recorded():
    @jw.model(states={"x": 0}, forcing_period=1)
    def beats(t, y, p):
        return jnp.sin(2 * np.pi * t) + jnp.sin(2 * np.pi * t * 100 / 151) - y

    assert jw.scan(beats).period == 151


def test_dry_friction_follows_its_forcing():
    block = jw.model(states={"v": 0.0}, params={"F": 0.5}, forcing_period=2 * np.pi)(
        lambda t, y, p: jnp.sin(t) - p.F * jnp.sign(y)
    )
    scan = jw.scan(block, {"F": [*np.linspace(0.05, 0.95, 19), 1.05]})
    assert names(scan.regime) == ["periodic"] * 19 + ["equilibrium"]
    np.testing.assert_array_equal(scan.period[:19], 2 * np.pi)


def test_a_strange_nonchaotic_attractor_is_no_torus():
    """Romeiras, Bondeson, Ott, Antonsen and Grebogi 1987."""
    pendulum = jw.model(states={"x": 0.0}, params={"a": 0.5}, angles="x")(
        lambda t, x, p: jnp.cos(x) + p.a + 0.55 * (jnp.cos((5**0.5 - 1) / 2 * t) + jnp.cos(t))
    )
    scan = jw.scan(pendulum, {"a": [0.5, 1.34]})
    assert names(scan.regime) == ["quasiperiodic", "undecided"]
    assert names(scan.undecided_reason)[1] == "long_cycle"


plain_logistic = jw.model(states={"x": 1.0}, params={"r": 1, "K": 2})(
    lambda t, y, p: p.r * y * (1 - y / p.K)
)


def test_a_tiny_equilibrium_is_not_zero():
    scan = jw.scan(plain_logistic, {"K": [1e-13, 1e-16, 1e-30]})
    np.testing.assert_allclose(scan.final[:, 0], scan.K, rtol=1e-6)
    assert scan.survives.all()


@pytest.mark.parametrize("measure", [None, "lyapunov", ["regime", "statistics", "lyapunov"]])
def test_a_fast_approach_to_rest_spends_no_budget(measure):
    scan = jw.scan(plain_logistic, {"r": [1e4, 1e7]}, measure=measure)
    assert names(scan.status) == ["ok"] * 2
    np.testing.assert_allclose(scan.final, 2, rtol=1e-7)
    np.testing.assert_allclose(scan.lyapunov[:, 0], -scan.r, rtol=1e-6)
    np.testing.assert_array_equal(scan.end_time, 2500)
