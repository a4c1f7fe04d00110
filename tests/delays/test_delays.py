"""Delay equations, against the method of steps, Lambert's W and independent reference values."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks
from scipy.special import factorial, lambertw

import jaxweb as jw
from jaxweb.models.xpp import parse_ode
from jaxweb.solutions.characteristic import Characteristic


def delayed(states, params, function, delays=None, **options):
    return jw.model(states=states, params=params, delays=delays or {"past": "tau"}, **options)(
        function
    )


linear = delayed({"x": 1}, {"a": 1, "tau": 1}, lambda t, y, p: -p.a * p.past)


def by_steps(time, tau):
    """The solution of x' = -x(t - tau) from the history 1."""
    k = np.arange(min(int(time / tau) + 2, 60))
    return np.sum((-np.maximum(time - (k - 1) * tau, 0)) ** k / factorial(k))


@pytest.mark.parametrize("rtol", [1e-6, 1e-10])
def test_rtol_holds_for_any_delay(rtol):
    taus = np.array([1e-9, 1e-4, 0.013, 0.1, 0.37, 1, 2.5, 50])
    runs = jw.simulate(linear, 4, times=[1.5, 4], over={"tau": [0, *taus]}, rtol=rtol)
    exact = [np.exp([-1.5, -4]), *([by_steps(1.5, tau), by_steps(4, tau)] for tau in taus)]
    np.testing.assert_allclose(runs.state[..., 0], exact, atol=5 * rtol, rtol=5 * rtol)
    assert runs.steps.max() < 1000


def test_a_given_history_and_two_delays():
    """The solution is a sine."""
    lags = {"near": "tau", "far": lambda p: np.pi - p.tau}

    def rate(t, y, p):
        return -(p.near + p.far) / 2 / jnp.sin(p.tau)

    model = delayed({"x": 0}, {"tau": 0.7}, rate, lags, history=lambda t, p: jnp.sin(t))
    run = jw.simulate(model, 8)
    np.testing.assert_allclose(run.state[:, 0], np.sin(run.time), atol=1e-8)


def test_the_exponents_of_a_linear_equation():
    scan = jw.scan(
        linear, {"a": [1, 2]}, exponents=4, measure="lyapunov", transient=20, duration=500
    )
    exact = lambertw(np.array([[-1], [-2]]), [0, -1, 1, -2]).real
    np.testing.assert_allclose(scan.lyapunov, exact, atol=3e-3)
    assert (abs(scan.lyapunov - exact) < scan.lyapunov_error).all()


def test_hutchinsons_equation():
    scan = jw.scan(
        "hutchinson", {"tau": [0, 0.01, 1.5, 2, 3, 6]}, measure="lyapunov,regime,statistics"
    )
    assert list(scan.regime) == [1, 1, 1, 2, 2, 2]
    np.testing.assert_allclose(scan.lyapunov[:2, 0], [-1, lambertw(-0.01).real / 0.01], rtol=1e-5)
    np.testing.assert_allclose(scan.period[3:5], [8.80549, 21.20026], rtol=3e-6)
    np.testing.assert_allclose(scan.state_min[3:5, 0], [0.068530, 1.72993e-6], rtol=1e-5)
    assert scan.state_max[3] == pytest.approx(2.901815, rel=1e-6)
    assert scan.log_state_min[-1] < -300


def test_mackey_glass():
    measures = "lyapunov,regime,kaplan_yorke"
    scan = jw.scan(
        "mackey_glass", {"tau": [10, 17, 30]}, exponents=4, duration=200_000, measure=measures
    )
    assert list(scan.regime) == [2, 4, 4]
    assert scan.period[0] == pytest.approx(31.16544, rel=1e-6)
    np.testing.assert_allclose(scan.lyapunov[0, :2], [0, -0.0201], atol=1e-4)
    expected = [[0.0052, 0, -0.0388, -0.0527], [0.0071, 0.0022, 0, -0.0163]]
    np.testing.assert_allclose(scan.lyapunov[1:], expected, atol=6e-4)
    np.testing.assert_allclose(scan.kaplan_yorke, [1, 2.13, 3.57], atol=0.06)


@pytest.mark.slow
def test_verdicts_at_random_points_follow_the_hopf_curve():
    """Nicholson's blowflies, whose equilibrium has exact roots. A faint spiral is no cycle."""
    flies = delayed(
        {"N": 1},
        {"P": 8, "d": 0.2, "tau": 5},
        lambda t, y, p: p.P * p.past * jnp.exp(-p.past) - p.d * y,
        positive=True,
    )
    points = pd.DataFrame(
        np.random.default_rng(0).uniform([0.5, 0.1, 0, 0.1], [12, 0.45, 20, 9], (2000, 4)),
        columns=["P", "d", "tau", "N"],
    )
    scan = jw.scan(flies, points, measure="lyapunov,regime")
    d, tau = points.d.values, points.tau.values
    root = lambertw(d * (1 - np.log(points.P.values / d)) * tau * np.exp(d * tau)).real / tau - d
    decided, resting = (scan.regime > 0).values, (scan.regime == jw.Regime.EQUILIBRIUM).values
    assert decided.mean() > 0.99
    np.testing.assert_array_equal(resting[decided], (root < 0)[decided])
    assert (abs(scan.lyapunov[:, 0] - root) < scan.lyapunov_error[:, 0])[resting].mean() > 0.98


def test_a_species_that_its_own_past_feeds_dies_out_at_its_characteristic_rate():
    scan = jw.scan("delayed_predator", params={"b": 0.1}, duration=5000)
    rate = lambertw(0.1 * np.exp(0.3)).real - 0.3
    assert list(scan.survives) == [True, False]
    assert (scan.growth_rate[1], scan.lyapunov[0]) == pytest.approx((rate, rate), rel=1e-6)
    assert scan.log_final[1] < -900


def test_a_sweep_carries_the_whole_history():
    """From a constant history at any one of its states, this cycle would take long to return."""
    options = {"measure": "statistics", "transient": 0, "duration": 40}
    swept = jw.scan("hutchinson", {"r": [1, 1 + 1e-13]}, sweep="r", **options)
    whole = jw.simulate("hutchinson", 80, times=[80])
    np.testing.assert_allclose(swept.final.sel(direction="up")[1], whole.state[0], rtol=1e-5)


@pytest.mark.slow
def test_a_full_ring_is_enlarged_and_an_endless_one_refused():
    waves = delayed({"x": 1}, {"tau": 60}, lambda t, y, p: 1e-3 * p.past + 20 * jnp.cos(20 * t))
    exact = 1 + 0.05 + np.sin(1000)
    assert jw.scan(waves, measure=[], transient=0, duration=50).final == pytest.approx(
        exact, abs=1e-6
    )
    assert jw.simulate(waves, 50, times=[50]).state == pytest.approx(exact, abs=1e-7)
    with pytest.raises(jw.InputError, match="limit is 268 MB"):
        jw.scan(linear, params={"tau": 1e9}, duration=1e10)


@given(st.floats(-5, 5), st.floats(0.05, 5), st.floats(1e-3, 30), st.sampled_from([-1, 1]))
def test_the_rightmost_root(now, then, tau, sign):
    roots = Characteristic(np.array([[[now]], [[sign * then]]]), np.array([0, tau])).roots()
    exact = now + lambertw(sign * then * tau * np.exp(-now * tau)) / tau
    assert roots.real.max() == pytest.approx(exact.real, rel=1e-7, abs=1e-9)


def test_hopf_points_and_their_curve():
    rest = jw.equilibria("hutchinson", params={"tau": 1})[-1]
    np.testing.assert_allclose(rest.eigenvalues[:4], lambertw(-1, [0, -1, 1, -2]), rtol=1e-12)
    first, second = jw.branch(rest, "tau", (0, 9)).bifurcations
    assert (first.value, second.value) == pytest.approx((np.pi / 2, 5 * np.pi / 2))
    # Wright's amplitude, 40 (tau - pi/2) / (3 pi - 2), gives the coefficient.
    assert first.lyapunov_coefficient == pytest.approx(-(3 * np.pi - 2) / 10 / (1 + np.pi**2 / 4))
    curve = jw.boundary(first, {"tau": (0.1, 9), "r": (0.2, 3)})
    np.testing.assert_allclose(curve.tau * curve.r, np.pi / 2, rtol=1e-10)
    branch = jw.branch(jw.equilibria("mackey_glass", params={"tau": 1})[-1], "tau", (0, 10))
    assert branch.bifurcations[0].value == pytest.approx(4.708196, rel=1e-6)


def test_a_fit_of_the_delay():
    times = np.linspace(0.5, 6, 12)
    data = pd.DataFrame({"time": times, "x": [by_steps(time, 1.3) for time in times]})
    fitted = jw.fit(linear, data, {"tau": (0.5, 2), "a": (0.5, 2)})
    assert fitted.params == pytest.approx({"tau": 1.3, "a": 1}, rel=1e-6)


@pytest.mark.parametrize(
    ("lines", "exact"),
    [
        ("init x=1\n@ delay=2", [1, 1]),
        ("x(0)=2+t\n@ delay=2", [2, 3.5]),
        ("x(0)=exp(t)\ninit x=5\n@ delay=2", [5, 6 - np.exp(-1)]),
        ("init x=1", [1, np.e]),
    ],
)
def test_the_histories_of_xppaut(lines, exact):
    run = jw.simulate(parse_ode(f"x'=delay(x,1)\n{lines}\n", "lag"), 1, times=[0, 1])
    np.testing.assert_allclose(run.state[:, 0], exact, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["cuda", "diffrax"])
@pytest.mark.slow
def test_every_engine_agrees(engine, request):
    if engine == "cuda":
        request.getfixturevalue("driver")
    axes = {"tau": [0, 1, 2]}
    there, here = (jw.scan("hutchinson", axes, engine=each) for each in (engine, "cpu"))
    xr.testing.assert_allclose(there[["regime", "period"]], here[["regime", "period"]])
    there, here = (
        jw.simulate("hutchinson", 9, over=axes, times=np.linspace(0, 9, 40), engine=each)
        for each in (engine, "cpu")
    )
    np.testing.assert_allclose(there.state, here.state, rtol=1e-9)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda: delayed({"x": 1}, {}, None, {"past": lambda t, y, p: y[0]}),
            "depends on the state",
        ),
        (lambda: delayed({"x": 1}, {}, None, {"past": "x"}), "depends on the state"),
        (lambda: delayed({"x": 1}, {}, None, {"past": (1, 2)}), "distributed"),
        (lambda: delayed({"x": 1}, {}, None, {"x": 1}), "taken"),
        (lambda: delayed({"x": 1}, {}, None, {"past": 1}, noise="w"), "noise"),
        (lambda: jw.scan(linear, {"tau": [1, -1]}), "0 or more"),
        (lambda: jw.scan(linear, exponents="all"), "no end"),
        (lambda: jw.scan(linear, measure="floquet"), "floquet"),
        (lambda: jw.periodic_orbit("hutchinson"), "cycles"),
        (lambda: jw.sensitivity(jw.equilibria(linear)[0], "eigenvalues"), "delays"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(jw.InputError, match=message):
        attempt()


def test_several_states_and_delays_without_tangents():
    """Until t = 1 each delayed state is its start, and until t = 2 a line."""
    pair = jw.model(states={"x": 1.0, "y": 2.0}, delays={"near": 1, "far": 2})(
        lambda t, y, p: jnp.array([p.near[1], -p.far[0]])
    )
    np.testing.assert_allclose(jw.simulate(pair, 2).state[-1], [4.5, 0], atol=1e-9)


@pytest.mark.slow
def test_neither_a_faint_spiral_nor_a_multiple_of_the_period_is_a_cycle():
    """At d = 0.6 the rightmost roots are -0.0055 ± 0.51i. At 0.2 the solver's error is large."""
    scan = jw.scan("delayed_predator", {"d": [0.2, 0.6]}, starts=8)
    assert (scan.regime.sel(d=0.6) == jw.Regime.EQUILIBRIUM).all()
    run = jw.simulate("delayed_predator", 600, params={"d": 0.2}, times=np.arange(400, 600, 0.01))
    peaks = run.time.values[find_peaks(run.state.values[:, 1])[0]]
    np.testing.assert_allclose(scan.period.sel(d=0.2), np.diff(peaks).mean(), rtol=1e-3)


def test_alternative_states():
    """The delayed feedback is positive, so a constant history leads to the root on its side."""
    cubic = jw.model(states={"x": 0.5}, params={"h": 0}, delays={"past": 0.5}, transient=30)(
        lambda t, y, p: p.h + p.past - y**3
    )
    options = {"box": {"x": (-2, 2)}, "starts": 16, "duration": 60}
    found = jw.attractors(cubic, {"h": [-0.5, -0.3, 0, 0.3, 0.5]}, **options)
    assert found.present.sum("attractor").values.tolist() == [1, 2, 2, 2, 1]
    assert sorted(found.appears_h.values) == [-0.5, -0.3]
    np.testing.assert_allclose(np.sort(found.state.sel(h=0).values.ravel()), [-1, 1], rtol=1e-6)
    np.testing.assert_array_equal(found.share.sel(h=0), 0.5)
    # The history pulls back, so the push must go well beyond the middle root.
    for shock, root in zip(found.shock.sel(h=0), found.state.sel(h=0).values.ravel(), strict=True):
        pushed = jw.model(
            states={"x": 0}, delays={"past": 0.5}, history=lambda t, p, x=root: jnp.array([x])
        )(lambda t, y, p: p.past - y**3)
        starts = root * (1 - float(shock) * np.array([0.99, 1.01]))
        ends = jw.scan(pushed, {"x": starts}, measure=[], transient=0, duration=90).final
        np.testing.assert_allclose(ends[:, 0], [root, -root], rtol=1e-5)


@pytest.mark.slow
def test_mirror_images_keep_their_labels_into_chaos():
    signed = jw.model(states={"x": 0.5}, params={"tau": 17}, delays={"past": "tau"})(
        lambda t, y, p: 0.2 * p.past / (1 + p.past**10) - 0.1 * y
    )
    options = {"box": {"x": (-2, 2)}, "starts": 8, "shock": False}
    found = jw.attractors(signed, {"tau": [2, 6, 10, 14, 18, 22]}, **options)
    assert found.regime.T.values.tolist() == [[1, 2, 2, 2, 4, 4]] * 2
    assert sorted(np.sign(found.state_mean).sum("tau").values.ravel()) == [-6, 6]
