"""Statistics, indicators, sections, sweeps and stiffness."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxweb as jw
import toys
from references import STIFF_VAN_DER_POL_PERIOD


def test_maxima_crossings_and_statistics_match_scipys_events():
    def web(t, state):
        x, y, z, _ = state
        return [x * (1 - x - y - z), y * (2.5 * x - 0.2 - 0.2 * z), z * (0.25 * x + y - 0.24), z]

    def peak(t, state):
        return web(t, state)[2]

    def crossing(t, state):
        return state[0] * state[1] - 0.02

    peak.direction, crossing.direction = -1, 1
    events = [peak, crossing, lambda t, state: web(t, state)[1]]
    truth = solve_ivp(
        web, (0, 150), [0.5, 0.5, 0.5, 0], "DOP853", events=events, rtol=1e-13, atol=1e-20
    )
    scan = jw.scan(
        "omnivory",
        {},
        measure=["maxima", "statistics"],
        section=lambda t, y, p: y[0] * y[1] - 0.02,
        transient=0,
        duration=150,
        rtol=1e-11,
    )
    top = scan.sel(variable="z")
    np.testing.assert_allclose(top.maxima.dropna("sample"), truth.y_events[0][:, 2], rtol=1e-8)
    np.testing.assert_allclose(top.maxima_time.dropna("sample"), truth.t_events[0], rtol=1e-8)
    np.testing.assert_allclose(scan.section.dropna("sample"), truth.y_events[1][:, :3], rtol=1e-8)
    np.testing.assert_allclose(top.state_mean, truth.y[3, -1] / 150, rtol=1e-8)
    middle, turns = scan.sel(variable="y"), truth.y_events[2][:, 1]
    np.testing.assert_allclose(
        [middle.state_min, middle.state_max], [turns.min(), turns.max()], 1e-8
    )


def test_the_dimension_of_the_lorenz_attractor():
    scan = jw.scan("lorenz", {}, measure="kaplan_yorke", duration=5000)
    assert scan.kaplan_yorke == pytest.approx(2 + 0.9056 / 14.5723, abs=1e-3)


def test_sali_tells_chaos_a_cycle_and_a_torus_apart():
    chaos, cycle = (jw.scan("lorenz", {}, params={"rho": rho}, measure="sali") for rho in (28, 350))
    torus = jw.scan(toys.two_clocks, {}, measure="sali")
    assert max(chaos.sali, cycle.sali) < 1e-8 < 0.01 < torus.sali
    assert cycle.sali_flow < 1e-4 < 0.1 < min(chaos.sali_flow, torus.sali_flow)
    # In chaos, SALI falls like exp(-(first exponent - second) t).
    starts = jw.scan(
        "lorenz", {"x": np.linspace(1, 9, 50)}, measure="sali", initial={"z": 25}, duration=10
    )
    assert starts.sali_time.median() == pytest.approx(np.log(1e8) / 0.9056, rel=0.3)


@jw.model(states={"x": -1.0}, params={"push": 0.0}, transient=300, duration=100)
def switch(t, y, p):
    return p.push + y - y**3


def test_a_sweep_shows_hysteresis_between_the_folds():
    pushes = np.random.default_rng(0).permutation(np.linspace(-0.6, 0.6, 25))
    x = jw.scan(switch, {"push": pushes}, sweep="push", chunk_size=4).final.sel(variable="x")
    fold = 2 / np.sqrt(27)
    np.testing.assert_array_equal(x.sel(direction="up") > 0, pushes > fold)
    np.testing.assert_array_equal(x.sel(direction="down") > 0, pushes > -fold)
    np.testing.assert_allclose(x**3 - x - x.push, 0, atol=1e-6)


def test_a_sweep_lets_a_lost_species_invade_again():
    over = {"K": [1, 2], "r": [-1, -0.5, 0.5, 1]}
    scan = jw.scan(toys.logistic, over, sweep="r", measure=(), transient=0, duration=200)
    np.testing.assert_allclose(scan.final.sel(r=0.5, direction="up")[:, 0], [1, 2], rtol=1e-7)


def test_a_stiff_point_changes_solver_and_is_marked():
    scan = jw.scan("van_der_pol", {"mu": [1, 1000]})
    np.testing.assert_array_equal(scan.stiff, [False, True])
    assert toys.names(scan.regime) == ["periodic"] * 2
    np.testing.assert_allclose(scan.period, [6.6632868593, STIFF_VAN_DER_POL_PERIOD], rtol=1e-7)


def test_a_named_solver_is_never_replaced():
    scan = jw.scan("van_der_pol", {"mu": [1000]}, solver="DOP853", max_steps=100_000)
    assert toys.names(scan.status) == ["max_steps"]
    assert not scan.stiff
    assert scan.steps == 100_000
