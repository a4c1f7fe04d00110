"""Verdicts where theory or independent computation gives the answer."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import jaxweb as jw
import toys
from references import (
    GAMMA_1_PERIOD,
    GAMMA_2_PERIOD,
    HETEROCLINIC,
    invasion_of_gamma_1,
    invasion_of_gamma_2,
)
from toys import names


def test_the_generalists_route_to_chaos():
    scan = jw.scan("gsp", {"b": [0.7, 0.6, 0.555, 0.547, 0.5425, 0.5]})
    assert names(scan.regime) == ["equilibrium", *["periodic"] * 3, "chaotic", "periodic"]
    np.testing.assert_array_equal(scan.loops[1:4], [1, 2, 4])
    assert scan.period[1] == pytest.approx(63.170151632, rel=1e-7)
    assert scan.period[[0, 4]].isnull().all()
    assert scan.survives.all()


def test_loops_double_at_the_known_bifurcations():
    hopf, first, second = 0.6451320041, 0.5649316657, 0.5490713616
    scan = jw.scan("gsp", {"b": np.add.outer([hopf, first, second], [3e-4, -3e-4]).ravel()})
    assert names(scan.regime) == ["equilibrium", *["periodic"] * 5]
    np.testing.assert_array_equal(scan.loops, [0, 1, 1, 2, 2, 4])


def test_parallel_chains_cycle_and_turn_chaotic():
    scan = jw.scan("parallel_chains", {"R0": [1.05, 1.3]})
    assert names(scan.regime) == ["periodic", "chaotic"]
    # Shooting gave 8.151275550, but that is two turns: SciPy finds the orbit closed after one.
    period, start = 8.151275550 / 2, scan.final.values[0]
    assert scan.period[0] == pytest.approx(period, rel=1e-7)

    def chains(t, state):
        prey, predators, nutrient = state[:2], state[2:], 1.05 - state.sum()
        grazing = 10 * prey / (0.5 + prey)
        return [
            *((10 * nutrient / (0.3 + nutrient) - 1) * prey - grazing * predators),
            *((grazing - 1) * predators),
        ]

    np.testing.assert_allclose(
        solve_ivp(chains, (0, period), start, rtol=1e-11, atol=1e-14).y[:, -1], start, 1e-5
    )


def test_species_that_return_from_ever_deeper_troughs_survive():
    scan = jw.scan("parallel_chains", {}, measure=["regime", "statistics"], **HETEROCLINIC)
    assert names(scan.regime) == ["heteroclinic"]
    assert scan.survives.all()
    assert scan.log_state_min.min() < -150


def test_the_may_leonard_cycle_attracts_where_theory_says():
    betas = {"beta1": [1.1, 1.35, 1.45, 1.6, 2]}
    scan = jw.scan("may_leonard", betas, params={"beta2": "beta1", "beta3": "beta1"})
    assert names(scan.regime) == ["equilibrium"] * 2 + ["heteroclinic"] * 3
    assert scan.survives.all()


def test_a_slow_fade_is_not_coexistence():
    scan = jw.scan("fu", {"eps": [0.05, 0.06, 0.07]})
    assert names(scan.regime) == ["periodic"] * 3
    np.testing.assert_array_equal(scan.survives, [[1, 1, 0], [1, 1, 0], [1, 0, 1]])
    np.testing.assert_allclose(scan.period, [GAMMA_1_PERIOD] * 2 + [GAMMA_2_PERIOD], rtol=1e-5)
    rates = [*invasion_of_gamma_1(scan.eps.values[:2], 0.2555), invasion_of_gamma_2(0.07)]
    np.testing.assert_allclose(scan.growth_rate.min("variable"), rates, rtol=1e-2)
    np.testing.assert_allclose(scan.growth_rate.where(scan.survives, 0), 0, atol=1e-5)


def test_a_cycle_with_a_multiplier_near_one_is_coexistence():
    scan = jw.scan("fu", {"eps": [0]}, params={"D2": 0.235})
    assert scan.survives.all()
    assert scan.period == pytest.approx(13.303291556, rel=1e-5)


def test_a_fade_like_one_over_t_is_extinction():
    scan = jw.scan("gsp", {"b": [0.9, 0.7, 0.6, 0.5, 0.3]}, params={"h": 0.05})
    assert names(scan.regime) == ["equilibrium"] * 3 + ["periodic"] * 2  # the Hopf point is 7/13
    np.testing.assert_array_equal(scan.survives, [[1, 0, 0], *[[1, 1, 0]] * 4])


def test_rarity_is_not_extinction():
    scan = jw.scan(toys.logistic, {"K": [1e-60, 1], "x": [1e-100, 1e-3]})
    assert set(names(scan.regime)) == {"equilibrium"}
    assert scan.survives.all()


def test_an_absent_invader_does_not_make_a_cycle_chaotic():
    scan = jw.scan("fu", {"eps": [1.0]}, initial={"x2": 0})
    assert names(scan.regime) == ["periodic"]
    np.testing.assert_array_equal(scan.survives[0], [1, 1, 0])
    assert scan.growth_rate[0, 2] == pytest.approx(invasion_of_gamma_1(1.0, 0.2555), rel=1e-6)


def test_a_torus_is_quasiperiodic_unless_it_is_locked():
    scan = jw.scan(toys.two_clocks, {"w": [2**0.5, np.pi, 0.1 * np.e, 1.5]})
    assert names(scan.regime) == ["quasiperiodic"] * 3 + ["periodic"]
    assert scan.period[3] == pytest.approx(4 * np.pi, rel=1e-7)


def test_the_end_of_a_doubling_cascade_is_no_torus():
    """The maxima at these points nearly repeat after 4 or 5 loops, and better at each doubling."""
    points = {
        "eps": [1.811023622047244, 1.7808219178082192, 3.806262230919765],
        "D2": [0.48346456692913387, 0.6070450097847357, 0.6833659491193738],
    }
    *near, beyond = names(jw.scan("fu", pd.DataFrame(points)).regime)
    assert set(near) <= {"undecided", "periodic"}
    assert beyond != "quasiperiodic"  # its chaotic transient may outlast max_time


def test_forced_models():
    @jw.model(states={"x": 1, "v": 0}, params={"w": 1}, forcing_period=lambda p: 2 * jnp.pi / p.w)
    def forced(t, y, p):
        return [y[1], (1 - y[0] ** 2) * y[1] - y[0] + 0.1 * jnp.sin(p.w * t)]

    assert names(jw.scan(forced, {"w": [0.95, 1.618]}).regime) == ["periodic", "quasiperiodic"]
    assert names(jw.scan("duffing", {}).regime) == ["chaotic"]


def test_transient_chaos_is_not_the_attractor():
    """Below rho = 24.06 every orbit of `lorenz` ends at rest, however long it wanders first."""
    starts = {"rho": [21, 22], "x": np.linspace(-15, 15, 30)}
    scan = jw.scan("lorenz", starts, initial={"z": 40}, measure=["lyapunov", "regime"], transient=0)
    assert set(names(scan.regime)) == {"equilibrium"}
    assert (scan.lyapunov < 0).all()
    scan = jw.scan("lorenz", starts, initial={"z": 40}, transient=0, early_stop=False)
    assert set(names(scan.regime)) == {"equilibrium"}
    assert (scan.end_time > 1000).any()


def test_only_undecided_points_run_on_and_only_up_to_the_budget():
    over = {"mu": [1, 0]}  # at 0 it spirals in like 1/sqrt(t)
    times = dict(transient=20, duration=80, rtol=1e-8)  # so that neither is repeated more tightly
    scan = jw.scan(toys.hopf, over, max_time=1000, **times)
    assert names(scan.regime) == ["periodic", "undecided"]
    np.testing.assert_array_equal(scan.end_time, [100, 1000])
    unprolonged = jw.scan(toys.hopf, over, max_time=0, **times)
    np.testing.assert_array_equal(unprolonged.end_time, [100, 100])
    np.testing.assert_array_equal(unprolonged.final, scan.final)


def test_a_failure_after_the_requested_run_leaves_the_point_undecided():
    scan = jw.scan(toys.linear, {"x": [1]}, transient=0, duration=100)
    assert names(scan.status) == ["ok"]
    assert names(scan.regime) == ["undecided"]
    assert scan.lyapunov.item() == pytest.approx(1)


TERMS = [f"c{i}" for i in range(12)]


@jw.model(states={"x": 0.3, "y": 0.1}, params=dict.fromkeys(TERMS, 0), transient=20, duration=100)
def planar(t, state, p):
    x, y = state
    terms = jnp.array([1, x, y, x * x, x * y, y * y])
    return jnp.array([p[name] for name in TERMS]).reshape(2, 6) @ terms - 0.1 * state * (
        state @ state
    )


@given(st.integers(0, 10**6), st.sampled_from([5, 100]))
def test_no_planar_autonomous_model_is_chaotic(seed, duration):
    table = pd.DataFrame(np.random.default_rng(seed).normal(size=(40, 12)), columns=TERMS)
    assert set(names(jw.scan(planar, table, duration=duration).regime)) <= {
        "equilibrium",
        "periodic",
        "undecided",
    }


@pytest.mark.parametrize("early_stop", [True, False])
def test_a_faint_spiral_is_no_cycle(early_stop):
    """Past its Hopf point at D2 = 9/35, the equilibrium without x1 attracts, but weakly."""
    over = {"D2": np.linspace(0.258, 0.262, 60)}
    scan = jw.scan("fu", over, params={"eps": 0.12}, initial=[0.5, 0.5, 3], early_stop=early_stop)
    assert set(names(scan.regime)) == {"equilibrium"}
