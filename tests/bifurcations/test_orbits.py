import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxweb as jw
import references
import toys
from normal_forms import circle


@pytest.mark.xdist_group("fu")
@pytest.mark.parametrize(("eps", "d2"), [(0.06, 0.2555), (1.0, 0.8)])
def test_the_cycles_on_the_faces_of_fu(eps, d2):
    first = jw.periodic_orbit("fu", params={"eps": eps, "D2": d2}, initial=[0.5, 0.5, 0])
    assert first.period == pytest.approx(references.GAMMA_1_PERIOD, rel=1e-9)
    invasion = references.invasion_of_gamma_1(eps, d2)
    assert first.invasion_rates == pytest.approx({"x2": invasion}, abs=1e-10)
    np.testing.assert_allclose(first.exponents, [0, invasion, -0.845149774], atol=1e-9)
    second = jw.periodic_orbit("fu", params={"eps": eps}, initial=[0.5, 0, 0.5])
    assert second.period == pytest.approx(references.GAMMA_2_PERIOD, rel=1e-9)
    assert second.invasion_rates["x1"] == pytest.approx(
        references.invasion_of_gamma_2(eps), abs=1e-9
    )
    assert second.exponents[1] == pytest.approx(-0.009493571, abs=1e-9)


@pytest.mark.xdist_group("fu")
@pytest.mark.parametrize(
    ("model", "arguments", "period", "multipliers"),
    [
        ("fu", dict(params={"eps": 0, "D2": 0.235}), 13.303291556, [1, 0.96286407, 5.662336e-5]),
        (
            "fu",
            dict(params={"eps": 0.08}, initial=[0.014, 0.76, 0.12], period=13.5),
            13.467578840,
            [1.02532610, 1, 1.493323e-5],
        ),
        ("omnivory", {}, 49.808229449, [1, -0.67373736, -0.00198702]),
    ],
)
def test_reference_cycles(model, arguments, period, multipliers):
    orbit = jw.periodic_orbit(model, **arguments)
    assert orbit.period == pytest.approx(period, rel=1e-9)
    np.testing.assert_allclose(orbit.multipliers, multipliers, rtol=3e-6)
    assert orbit.stable == (multipliers[0] == 1)
    assert orbit.trivial_error < 1e-9


@pytest.mark.xdist_group("gsp")
def test_a_tiny_multiplier_keeps_its_digits():
    orbit = jw.periodic_orbit("gsp", params={"b": 0.6})
    assert orbit.period == pytest.approx(63.170151632, rel=1e-9)
    assert orbit.multipliers[1] == pytest.approx(-0.29587891, abs=1e-8)
    assert orbit.exponents.sum() == pytest.approx(-0.571527276, abs=1e-9)
    third = np.exp(-0.571527276 * 63.170151632) / -0.29587891
    assert orbit.multipliers[2] == pytest.approx(third, rel=1e-6, abs=0)


def test_two_turns_of_the_parallel_chains_say_so(capsys):
    once = jw.periodic_orbit("parallel_chains", params={"R0": 1.05})
    twice = jw.periodic_orbit(
        "parallel_chains", params={"R0": 1.05}, initial=once.state, period=8.15
    )
    assert (once.turns, twice.turns) == (1, 2)
    assert "2 turns" in capsys.readouterr().err
    assert [2 * once.period, twice.period] == pytest.approx([8.151275550] * 2, rel=1e-9)
    assert twice.multipliers[1] == pytest.approx(-0.83720139 + 0.04952719j, abs=1e-8)


def test_a_stiff_cycle():
    orbit = jw.periodic_orbit("van_der_pol", params={"mu": 1000}, initial=[2, 0], period=1600)
    assert orbit.period == pytest.approx(references.STIFF_VAN_DER_POL_PERIOD, rel=1e-9)
    # On the slow branches the mean of 1 - x² is known, and the jumps take no time.
    slow = -(9 / 4 - 1.5 + np.log(2)) / (1.5 - np.log(2))
    assert orbit.exponents[1] == pytest.approx(1000 * slow, rel=1e-3)
    assert orbit.multipliers[1] == 0


def test_several_tiny_multipliers_and_the_shape_of_an_orbit():
    orbit = circle(a=-9, c=-20)
    np.testing.assert_allclose(orbit.exponents, [0, -2, -9.25, -9.25, -20.25], atol=1e-9)
    assert orbit.multipliers[2] == pytest.approx(
        np.exp(2 * np.pi * (-9.25 + 0.3j)), rel=1e-8, abs=0
    )
    np.testing.assert_allclose(
        [orbit.minimum[0], orbit.mean[0], orbit.maximum[0]], [-1, 0, 1], atol=1e-8
    )
    run = orbit.trajectory([0.3, 7]).state.values
    exact = (orbit.state[0] + 1j * orbit.state[1]) * np.exp([0.3j, 7j])
    np.testing.assert_allclose(run[:, 0] + 1j * run[:, 1], exact, atol=1e-8)


def test_a_forced_orbit_starts_at_time_zero():
    orbit = jw.periodic_orbit(toys.driven, params={"w": 2})
    assert (orbit.period, orbit.state[0], *orbit.exponents) == pytest.approx([np.pi, 0.2, -1])
    assert np.isnan(orbit.trivial_error)
    with pytest.raises(jw.InputError, match="multiple of the forcing period"):
        jw.periodic_orbit(toys.driven, period=4)


def test_an_unstable_orbit_in_chaos_closes_under_scipy():
    orbit = jw.periodic_orbit("lorenz", initial=[-13.8, -19.6, 27], period=1.56)

    def lorenz(t, y):
        return [10 * (y[1] - y[0]), y[0] * (28 - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2]]

    end = solve_ivp(lorenz, (0, orbit.period), orbit.state, "DOP853", rtol=1e-13, atol=1e-13).y[
        :, -1
    ]
    np.testing.assert_allclose(end, orbit.state, atol=1e-8)
    assert orbit.exponents.sum() == pytest.approx(-41 / 3)
    assert not orbit.stable


def test_a_neutral_cycle_is_the_one_through_the_start(capsys):
    @jw.model(states={"x": 2.0, "y": 1.0}, positive=True)
    def lotka(t, state, p):
        return state * jnp.array([1 - state[1], state[0] - 1])

    orbit = jw.periodic_orbit(lotka, period=6.5)
    assert orbit.maximum[0] == pytest.approx(2, rel=1e-6)
    np.testing.assert_allclose(orbit.mean, 1, rtol=1e-8)
    assert not orbit.stable
    assert "family" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        ("lorenz", {}, "chaotic"),
        ("lorenz", dict(params={"rho": 5}), "settles on the equilibrium"),
        ("lorenz", dict(params={"rho": 5}, period=1), "No cycle was found near"),
        (toys.hopf, dict(params={"mu": -0.1}, period=6.3), "equilibrium"),
        (toys.hopf, dict(initial=[0, 0], period=6.3), "equilibrium"),
        ("fu", dict(initial=[0, 0, 0], period=1), "equilibrium"),
    ],
)
def test_a_search_that_fails_says_why(model, arguments, message):
    with pytest.raises(jw.ConvergenceError, match=message):
        jw.periodic_orbit(model, **arguments)


@pytest.mark.xdist_group("fu")
def test_floquet_exponents_as_a_measure():
    scan = jw.scan("fu", {"eps": [0.5, 1, 3]}, params={"D2": 0.8}, measure="floquet")
    assert toys.names(scan.floquet_status) == ["ok", "ok", "not_periodic"]
    exact = [[0, references.invasion_of_gamma_1(eps, 0.8), -0.845149774] for eps in (0.5, 1)]
    np.testing.assert_allclose(scan.floquet, [*exact, [np.nan] * 3], atol=1e-8)


@pytest.mark.parametrize(
    ("model", "params", "permanent", "reason"),
    [
        ("fu", {}, False, "no species can invade the cycle"),
        ("fu", {"eps": 0, "D2": 0.235}, False, "though unstable"),
        ("omnivory", {}, True, "repels"),
        (
            "omnivory",
            {"beta": 1, "d1": 0.8, "d2": 0.9, "gamma": 0.5, "delta": 0.5},
            False,
            "of x, y",
        ),
        ("may_leonard", {}, True, "repels"),
        ("may_leonard", dict.fromkeys(("alpha1", "alpha2", "alpha3"), 0.9), False, "heteroclinic"),
    ],
)
@pytest.mark.xdist_group("fu")
def test_permanence(model, params, permanent, reason):
    verdict = jw.permanence(model, params=params)
    assert verdict.permanent is permanent
    assert reason in verdict.reason
