"""Runs that invite a confident wrong verdict, and the reasons for undecided ones."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxweb as jw
from toys import hopf, linear, names, two_clocks


@jw.model(states={"x1": 1, "v1": 0, "x2": 1, "v2": 0})
def two_cells(t, y, p):
    x, v = y[::2], y[1::2]
    force = (1 - x**2) * v - x + 0.1 * (v - v[::-1])
    return [v[0], force[0], v[1], force[1]]


def test_equal_cells_are_on_an_unstable_cycle(capsys):
    scan = jw.scan(two_cells, {"x2": [1, 1.01]}, measure="regime")
    assert names(scan.regime) == ["periodic"] * 2
    np.testing.assert_allclose(scan.period, [6.66329, 6.82123], atol=1e-4)
    assert scan.unstable.values.tolist() == [True, False]
    assert "1 of 2 runs are marked unstable" in capsys.readouterr().err
    assert "unstable" in str(jw.summarise(scan))


def test_a_start_on_a_saddle_is_marked(capsys):
    @jw.model(states={"x": 0, "y": 0}, params={"a": 3.0})
    def switch(t, s, p):
        return [p.a * s[1] / (1 + s[1]) - 2 * s[0], s[0] - s[1]]

    scan = jw.scan(switch, {"a": [3, 2.001, 1]})
    assert names(scan.regime) == ["equilibrium"] * 3
    assert scan.unstable.values.tolist() == [True, True, False]
    assert "unstable" in capsys.readouterr().err


def pair_of(cell, start):
    """Two equal cells, each pulled towards the other at the rate c."""
    states = {f"{name}{i}": value for i in (1, 2) for name, value in start.items()}

    @jw.model(states=states, params={"c": 0.0})
    def pair(t, y, p):
        cells = y.reshape(2, -1)
        return jnp.concatenate(
            [cell(t, cells[i]) + p.c * (cells[1 - i] - cells[i]) for i in (0, 1)]
        )

    return pair


def test_synchronous_chaos_is_unstable_under_weak_coupling():
    lorenz = jw.load_model("lorenz")
    scan = jw.scan(pair_of(lorenz, lorenz.states), {"c": [0.1, 2.0]}, transient=50, duration=200)
    assert names(scan.regime) == ["chaotic"] * 2
    assert scan.unstable.values.tolist() == [True, False]  # the threshold is half of 0.906


def test_a_torus_that_repels_is_no_chaos():
    scan = jw.scan(pair_of(two_clocks, two_clocks.states), params={"c": -0.05}, max_time=0)
    assert (names(scan.regime), scan.unstable) == (["quasiperiodic"], True)


@pytest.mark.parametrize("exponents", [1, 2])
def test_a_drifting_cycle_is_no_torus(exponents):
    @jw.model(states={"x": 1, "y": 0, "u": 0, "z": 1})
    def drifting(t, s, p):
        x, y, u, z = s
        g = 1 - x**2 - y**2
        fast = [g * x - y, g * y + x, 4 * z * (x**3 - 3 * x * y**2) - u]
        return [*(0.01 * rate for rate in fast), (1.05 - z) / 1e5 + 0.001 * x]

    scan = jw.scan(drifting, exponents=exponents)
    assert (names(scan.regime), names(scan.undecided_reason)) == (["undecided"], ["drifting"])
    assert jw.scan(drifting, transient=2e6, duration=1e5).period == pytest.approx(628.3185)


def test_an_escaping_orbit_is_told_at_little_cost():
    scan = jw.scan("rossler", {"a": [0.2, 0.5]})
    assert names(scan.status) == ["ok", "blow_up"]
    assert scan.steps[1] < 3 * jw.scan("rossler", params={"a": 0.2}, rtol=1e-8).steps
    assert names(scan.undecided_reason) == ["none", "failed"]


@pytest.mark.parametrize("rate", [0.001, -0.001])
def test_a_run_too_short_to_move_is_not_at_rest(rate):
    scan = jw.scan(linear, params={"a": rate}, initial=[1], transient=0, duration=0.01)
    assert (names(scan.regime), names(scan.undecided_reason)) == (["undecided"], ["too_short"])
    assert 3e3 < scan.suggested_duration < 1e5
    assert "raise duration to about 20000" in str(jw.summarise(scan))


def test_the_suggested_duration_decides_a_slow_cycle():
    slow = dict(params={"w": 2e-4, "mu": 1e-4}, initial=[0.01, 0])
    scan = jw.scan(hopf, **slow)
    assert names(scan.undecided_reason) == ["too_short"]
    longer = jw.scan(hopf, **slow, duration=scan.suggested_duration.item())
    assert longer.period == pytest.approx(2 * np.pi / 2e-4)


def test_a_counter_drifts_and_a_weak_spiral_converges():
    @jw.model(states={"x": 0.5, "y": 0, "count": 0}, params={"mu": 1.0, "rate": 1.0})
    def counted(t, s, p):
        return [*hopf(t, s[:2], {"mu": p.mu}), p.rate]

    assert names(jw.scan(counted).undecided_reason) == ["drifting"]
    assert names(jw.scan(counted, params={"mu": 0, "rate": 0}).undecided_reason) == ["converging"]


def test_a_start_where_a_rate_is_zero_over_zero_takes_the_limit():
    def gate(quotient):
        @jw.model(states={"V": -55.0, "n": 0.3})
        def gate(t, y, p):
            opening = 0.1 * quotient((y[0] + 55) / 10)
            return [-(y[0] + 65) - 5 * y[1], opening * (1 - y[1]) - 0.125 * y[1]]

        return gate

    bare, guarded = (
        gate(lambda x: x / (1 - jnp.exp(-x))),
        gate(lambda x: jnp.where(x == 0, 1, -x / jnp.expm1(-x))),
    )
    np.testing.assert_allclose(jw.simulate(bare, 1).state, jw.simulate(guarded, 1).state, rtol=1e-9)
    assert names(jw.scan(bare).regime) == ["equilibrium"]
    assert names(jw.scan(gate(lambda x: x / jnp.abs(x))).status) == ["nan"]


def test_a_cycle_approached_in_a_spiral_has_its_own_period():
    assert jw.scan("gsp_two_prey", early_stop=False).period == pytest.approx(116.439, abs=1e-3)


@pytest.mark.parametrize("measure", ["lyapunov", None])
def test_the_bound_covers_the_solvers_noise_on_a_canard(measure):
    """In a plane, every cycle has the exponent 0."""

    @jw.model(states={"x": 1, "y": -0.6}, params={"a": 1}, transient=5e3, duration=2e5)
    def slow_fast(t, s, p):
        x, y = s
        return [y - x**3 / 3 + x, 0.01 * (p.a - x)]

    over = {"a": 0.998740451 + np.linspace(-4e-9, 4e-9, 12)}
    scan = jw.scan(slow_fast, over, measure=measure, early_stop=False, max_time=0)
    assert abs(scan.lyapunov).max() > 5e-5
    assert (abs(scan.lyapunov) < scan.lyapunov_error).all()
    if measure is None:
        assert not scan.unstable.any()
        assert set(names(scan.undecided_reason)) >= {"none", "solver_noise"}


def test_a_shallow_peak_that_some_turns_miss_does_not_multiply_the_period():
    assert jw.scan("gsp_two_prey", early_stop=False).period == pytest.approx(116.439, abs=1e-3)


@pytest.mark.parametrize("early_stop", [True, False])
def test_states_that_decay_to_zero_are_lost_at_any_depth(early_stop):
    scan = jw.scan(hopf, {"mu": -np.geomspace(0.003, 3, 24)}, early_stop=early_stop)
    assert set(names(scan.regime)) == {"equilibrium"}
    assert not scan.survives.any()
    assert (scan.end_time == 2500).all()
