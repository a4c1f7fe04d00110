"""Rare species: growth rates that cancel, inflows, and troughs below the tolerance."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxweb as jw
from toys import names

# Each rises from 0 with slope 5.
RESPONSES = {
    "Ivlev": lambda x: 1 - jnp.exp(-5 * x),
    "logarithmic": lambda x: jnp.log(1 + 5 * x),
    "complement": lambda x: 1 - 1 / (1 + 5 * x),
    "negative binomial": lambda x: 1 - (1 + 2.5 * x) ** -2.0,
    "root": lambda x: jnp.sqrt(1 + 10 * x) - 1,
    "shifted sigmoid": lambda x: (
        (jax.nn.sigmoid(5 * x - 1) / jax.nn.sigmoid(-1.0) - 1) / jax.nn.sigmoid(1.0)
    ),
    "shifted sine": lambda x: jnp.sin(jnp.pi - 5 * x),
    "loop": lambda x: 1 - jax.lax.fori_loop(0, 5, lambda i, left: left * jnp.exp(-x), 1.0),
}


def grazed(response=RESPONSES["Ivlev"], positive=True):
    @jw.model(states={"x": 0.1}, params={"q": 0.9}, positive=positive)
    def grazed(t, y, p):
        return 3 * y[0] * (1 - y[0]) - p.q * response(y[0])

    return grazed


@pytest.mark.parametrize("name", RESPONSES)
def test_a_rare_species_has_its_exact_growth_rate(name):
    starts = np.exp(-np.arange(30.0, 320, 20))
    scan = jw.scan(
        grazed(RESPONSES[name]), {"x": starts}, measure="lyapunov", transient=0, duration=1
    )
    assert scan.engine == "cpu"
    np.testing.assert_allclose(scan.log_final[:, 0] - np.log(starts), -1.5, atol=1e-10)
    np.testing.assert_allclose(scan.lyapunov, -1.5, atol=1e-8)


def test_the_rate_is_exact_at_every_density_in_between():
    starts, options = np.exp(-np.arange(0.0, 40, 0.5)), dict(transient=0, duration=0.1, rtol=1e-13)
    found, exact = (
        jw.scan(model, {"x": starts}, measure="final", **options).log_final
        for model in (grazed(), grazed(lambda x: -jnp.expm1(-5 * x)))
    )
    np.testing.assert_allclose(found, exact, atol=1e-12, rtol=0)


@pytest.mark.parametrize("options", [{}, {"engine": "diffrax"}, {"precision": "float32"}])
def test_a_grazed_population_dies_out(options):
    scan = jw.scan(grazed(), **options)
    assert names(scan.regime) == ["equilibrium"]
    assert not scan.survives.any()
    assert scan.growth_rate.item() == pytest.approx(-1.5, abs=1e-5)


@pytest.mark.slow
def test_its_equilibria_and_gradients_see_the_same_rate():
    empty = jw.equilibria(grazed())[0]
    np.testing.assert_allclose(empty.eigenvalues, [-1.5])
    (point,) = jw.branch(empty, "q", (0.3, 1.0)).bifurcations
    assert (point.kind, point.params["q"]) == ("transcritical", pytest.approx(0.6))

    def log_density(q):
        return jnp.log(jw.pure.trajectory(grazed(), {"q": q}, [2.0], initial=[1e-30])[0, 0])

    assert jax.grad(log_density)(0.9) == pytest.approx(-10, rel=1e-6)


def test_terms_that_cancel_in_a_vector_or_with_a_sum_of_species():
    @jw.model(states={"a": 1e-40, "b": 1e-40, "c": 1.0}, positive=True)
    def web(t, y, p):
        shared = (1 - jnp.exp(-y[0] - y[1])) / (y[0] + y[1])
        return y * jnp.array([shared, 2 * shared, 0]) - 4 * (1 - jnp.exp(-y))

    run = jw.simulate(web, 1.0, times=[1.0])
    np.testing.assert_allclose(run.log_state[0, :2] - np.log(1e-40), [-3, -2], atol=1e-9)


def seasonal_sir(positive=False):
    @jw.model(
        states={"S": 0.9, "I": 0.001}, params={"R0": 8.0}, forcing_period=1, positive=positive
    )
    def sir(t, y, p):
        infection = 28.1 * p.R0 * (1 + 0.08 * jnp.cos(2 * jnp.pi * t)) * y[0] * y[1]
        return [0.02 - infection - 0.02 * y[0], infection - 28.1 * y[1]]

    return sir


def measles(positive=False, start=(0.0658, 7e-4, 2e-4)):
    states = dict(zip("SEI", start, strict=True))

    @jw.model(states=states, params={"beta": 1800.0}, forcing_period=1, positive=positive)
    def seir(t, y, p):
        s, e, i = y
        infection = p.beta * (1 + 0.35 * jnp.cos(2 * jnp.pi * t)) * s * i
        return [0.02 - infection - 0.02 * s, infection - 35.86 * e, 35.84 * e - 100.02 * i]

    return seir


@pytest.mark.parametrize("positive", [False, True])
def test_an_epidemic_comes_back_from_its_troughs(positive):
    assert jw.scan(seasonal_sir(positive)).period == 4
    scan = jw.scan(seasonal_sir(positive), {"R0": np.linspace(1.5, 30, 24)}, max_time=0)
    assert set(names(scan.status)) == {"ok"}


def test_a_trough_below_a_given_tolerance_says_what_to_declare():
    scan = jw.scan(seasonal_sir(), atol=1e-10)
    assert names(scan.status) == ["unresolved"]
    assert "declare it positive" in str(jw.summarise(scan))


@pytest.mark.parametrize("positive", [False, True, ["E", "I"]])
@pytest.mark.slow
def test_measles_returns_every_ten_years(positive):
    scan = jw.scan(measles(positive), measure=["regime", "statistics"])
    assert (names(scan.regime), scan.period) == (["periodic"], 10)
    assert scan.state_min.sel(variable="I") == pytest.approx(2.2346e-15, rel=1e-3)


def test_a_state_with_an_inflow_may_start_at_zero():
    model, times = measles(True, (0.0658, 0, 2e-4)), [1e-3, 0.1, 2.0]
    exact = solve_ivp(
        jax.jit(model), (0, 2), [0.0658, 0, 2e-4], "DOP853", times, rtol=1e-12, atol=1e-30
    )
    np.testing.assert_allclose(jw.simulate(model, 2, times=times).state, exact.y.T, rtol=1e-7)


@jw.model(states={"S": 1.0, "E": 0.0, "I": 1e-3, "R": 0.0}, params={"beta": 0.5}, positive=True)
def seir(t, y, p):
    s, e, i, r = y
    return [0.1 - p.beta * s * i - 0.1 * s, p.beta * s * i - 2 * e, 1.9 * e - i, 0.9 * i - 0.1 * r]


def leading_rate(beta):
    return np.linalg.eigvals([[-2, beta], [1.9, -1]]).real.max()


def test_an_epidemic_that_fails_declines_at_its_joint_rate():
    scan = jw.scan(seir, {"beta": [0.5, 3.0]}, exponents="all")
    assert names(scan.regime) == ["equilibrium"] * 2
    assert scan.survives.values.tolist() == [[True, False, False, False], [True] * 4]
    rate = leading_rate(0.5)
    np.testing.assert_allclose(scan.growth_rate[0, 1:], [rate, rate, -0.1], atol=1e-6)
    np.testing.assert_allclose(scan.lyapunov[0], [-0.1, -0.1, rate, -3 - rate], atol=2e-3)


def test_without_a_first_case_the_empty_state_is_unstable():
    scan = jw.scan(seir, params={"beta": 3.0}, initial={"I": 0})
    assert (names(scan.regime), scan.unstable) == (["equilibrium"], True)
    assert scan.lyapunov.item() == pytest.approx(leading_rate(3.0), abs=1e-6)
    assert np.isnan(scan.growth_rate[1:]).all()


def test_equilibria_of_states_with_an_inflow():
    endemic, empty = jw.equilibria(seir, params={"beta": 3.0})
    assert (endemic.state[0], endemic.stable) == (pytest.approx(2 / 5.7), True)
    assert empty.eigenvalues.real.max() == pytest.approx(leading_rate(3.0))


def test_a_trough_is_followed_where_only_some_points_have_no_import():
    @jw.model(states={"S": 0.9, "I": 0.001}, params={"m": 1e-4}, forcing_period=1)
    def imported(t, y, p):
        return seasonal_sir()(t, y) + jnp.array([0, p.m])

    assert jw.scan(imported, {"m": [0, 1e-4]}).period[0] == 4


def test_python_models_get_the_suggestion_once(capsys):
    model = measles()
    for _ in range(2):
        jw.scan(model, duration=1, transient=0, max_time=0)
    assert capsys.readouterr().err.count("positive=['E', 'I']") == 1
    lorenz = jw.load_model("lorenz")
    jw.scan(jw.model(states=lorenz.states, params=lorenz.params)(lorenz.rhs), duration=1)
    assert "positive" not in capsys.readouterr().err


def test_a_tight_tolerance_also_follows_the_troughs_of_measles():
    assert jw.scan(measles(), atol=1e-20).period == 10


def test_a_brief_dose_is_no_regrowth():
    @jw.model(states={"x": 0}, forcing_period=240)
    def dosed(t, y, p):
        return jnp.where(t % 240 < 0.001, 100.0, 0) - y

    assert jw.scan(dosed, atol=1e-8).period == 240


def test_further_exponents_do_not_change_a_verdict():
    """Beside these long cycles the area of two tangents follows the troughs.

    The first row is a spiral into an equilibrium, with the rate -2.4e-5.
    """
    over = {"D2": [0.43483366, 0.442661, 0.450489], "eps": [1.565558, 3.56164384, 4.618395]}
    one, two = (jw.scan("fu", over, exponents=count) for count in (1, 2))
    assert jw.Regime.CHAOTIC not in two.regime[0]
    assert not two.unstable.any()
    np.testing.assert_array_equal(two.regime[1:], one.regime[1:])
