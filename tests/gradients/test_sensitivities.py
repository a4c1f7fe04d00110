import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import jaxweb as jw
import toys
from normal_forms import circle, cusp, fish, interior, only, rosenzweig


@jw.model(
    states={"x": 0.8, "y": 0.2, "z": 0.5},
    params={"a": 4.0, "b": 2.2, "c": 0.35, "d": 0.4, "e": 0.04},
    positive=True,
)
def chain(t, state, p):
    """Not in the catalogue."""
    x, y, z = state
    first, second = p.a * x / (1 + p.b * x), p.c * jnp.tanh(y)
    return [x * (1 - x) - first * y, (first - p.d) * y - second * z, (second - p.e - 0.01 * z) * z]


def by_numpy(p, state):
    x, y, z = state
    first, second = p["a"] * x / (1 + p["b"] * x), p["c"] * np.tanh(y)
    return [
        x * (1 - x) - first * y,
        (first - p["d"]) * y - second * z,
        (second - p["e"] - 0.01 * z) * z,
    ]


def assert_differences(found, recompute, step=1e-5, tolerance=2e-6):
    for name, derivative in found.items():
        shift = step * (abs(found.at[name]) or 1)
        up, down = (np.asarray(recompute({name: found.at[name] + s})) for s in (shift, -shift))
        scale = np.abs(derivative).max() + 1e-3 * np.abs(up).max()
        np.testing.assert_allclose(
            derivative, (up - down) / (2 * shift), atol=tolerance * scale, rtol=0
        )


@pytest.mark.xdist_group("fu")
def test_the_transverse_exponent_of_gamma_1():
    orbit = jw.periodic_orbit("fu", initial=[0.5, 0.5, 0])
    exponents, invasion = (jw.sensitivity(orbit, q) for q in ("exponents", "invasion_rates"))
    assert list(exponents) == list(orbit.params)
    np.testing.assert_allclose(
        [exponents["D2"], exponents["ε"]], [[0, -1, 0], [0, 0.197679291628, 0]], atol=1e-10
    )
    np.testing.assert_allclose(
        [own[1] for own in exponents.values()], np.ravel([*invasion.values()])
    )
    assert invasion.elasticities["D2"] == pytest.approx(-0.2555 / orbit.invasion_rates["x2"])


@pytest.mark.xdist_group("gsp")
def test_the_period_and_the_tiny_multiplier_of_gsp():
    orbit = jw.periodic_orbit("gsp", params={"b": 0.6})
    period = jw.sensitivity(orbit, "period")
    assert period["b"] == pytest.approx(368.457, abs=5e-4)
    table = period.ranked()
    assert (np.diff(table.elasticity.abs()) <= 0).all()
    assert table.set_index("parameter").elasticity["b"] == pytest.approx(
        0.6 * 368.457 / 63.17015, rel=1e-5
    )

    def again(change):
        return jw.periodic_orbit(
            "gsp", params={"b": 0.6} | change, initial=orbit.state, period=63
        ).exponents

    assert_differences(jw.sensitivity(orbit, "exponents"), again, 1e-6)


@pytest.mark.xdist_group("chain")
def test_an_equilibrium_against_differences():
    (found,) = jw.equilibria(chain, box={"z": (0.01, 100)})

    def state(change):
        return fsolve(lambda y: by_numpy(dict(chain.params) | change, y), found.state, xtol=1e-12)

    def eigenvalues(change):
        steps = state(change) + 1e-30j * np.eye(3)
        rows = [np.imag(by_numpy(dict(chain.params) | change, y)) * 1e30 for y in steps]
        return sorted(np.linalg.eigvals(rows), key=lambda value: (-value.real, -value.imag))

    assert_differences(jw.sensitivity(found, "state"), state)
    assert_differences(jw.sensitivity(found, "eigenvalues"), eigenvalues)


@pytest.mark.xdist_group("chain")
@pytest.mark.parametrize("initial", [[0.8, 0.2, 0.5], [0.8, 0.2, 0]])
def test_an_orbit_against_differences(initial):
    base = {"c": 0.1, "e": 0.02}
    orbit = jw.periodic_orbit(chain, params=base, initial=initial)

    def near(change):
        return jw.periodic_orbit(
            chain, params=base | change, initial=orbit.state, period=orbit.period
        )

    for quantity in ("period", "mean", "exponents", "multipliers"):
        assert_differences(
            jw.sensitivity(orbit, quantity), lambda c, q=quantity: getattr(near(c), q)
        )


@pytest.mark.xdist_group("ring")
def test_complex_and_tiny_exponents_exactly():
    found = jw.sensitivity(circle(a=-9, c=-20), "exponents")
    np.testing.assert_allclose(
        [found["a"], found["b"]], [[0, 0, 1, 1, 0], [0, 0, -1, -1, -1]], atol=1e-7
    )
    doubling = only(jw.branch(circle(twist=0.4, w=0.5, a=-0.2), "a", (-0.3, 0)), "period_doubling")
    moves = jw.sensitivity(doubling, "location", wrt=["a", "b", "twist", "c"])
    assert dict(moves) == pytest.approx({"a": 0, "b": 1, "twist": -1, "c": 0}, abs=1e-8)


def test_a_forced_orbit():
    orbit = jw.periodic_orbit(toys.driven, params={"w": 2}, period=3.1)
    slopes = [jw.sensitivity(orbit, q)["w"] for q in ("period", "state", "exponents")]
    np.testing.assert_allclose(np.hstack(slopes), [-np.pi / 2, -4 / 25, 0], atol=1e-9)


@pytest.mark.slow
def test_locations_exactly():
    branch = jw.branch(interior(rosenzweig), "K", (0.2, 4))
    slopes = [jw.sensitivity(found, "location")["d"] for found in branch.bifurcations]
    assert slopes == pytest.approx([1 / 0.36, 2 / 0.36], rel=1e-10)
    fold = jw.branch(jw.equilibria(cusp)[0], "a", (-1, 1)).bifurcations[0]
    assert jw.sensitivity(fold)["b"] == pytest.approx(1.5 * fold.value)
    loop = jw.homoclinic(jw.equilibria(fish, params={"b": 0.2})[0], "a", (0, 0.1))
    assert jw.sensitivity(loop)["b"] == pytest.approx(0.4, rel=1e-6)


def test_a_tied_parameter_follows():
    found = jw.sensitivity(interior(rosenzweig, d=lambda p: 0.6 / p.K), "state")
    assert list(found) == ["K"]
    assert found["K"][0] == pytest.approx(-0.6 / 1.4**2)


def test_where_there_is_no_derivative():
    fork = only(jw.branch(jw.equilibria(cusp)[1], "b", (-1, 2)), "pitchfork")
    with pytest.warns(jw.ConvergenceWarning, match="by a do not exist"):
        assert np.isnan(jw.sensitivity(fork)["a"])
    with pytest.raises(jw.ConvergenceError, match="no derivative"):
        jw.sensitivity(fork.solution, "state")

    @jw.model(states={"x": 1.0, "y": 1.0}, params={"a": 1.0, "root": 0.0})
    def star(t, y, p):
        return jnp.array([p.a + jnp.sqrt(p.root) - y[0], -p.a * y[1]])

    (found,) = jw.equilibria(star)
    with pytest.warns(jw.ConvergenceWarning, match="by root"):
        state = jw.sensitivity(found, "state")
    np.testing.assert_array_equal([state["a"], state["root"]], [[1, 0], [np.nan] * 2])
    with pytest.warns(jw.ConvergenceWarning):
        assert np.isnan(jw.sensitivity(found, "eigenvalues", wrt="a")["a"]).all()
    with pytest.raises(jw.InputError, match="Unknown quantity"):
        jw.sensitivity(found, "period")


@pytest.mark.xdist_group("chain")
@pytest.mark.parametrize("z", [0.5, 0])
def test_a_run_against_scipy(z):
    start, times = {"x": 0.8, "y": 0.2, "z": z}, [0, 3, 20]
    found = jw.sensitivity(jw.simulate(chain, 20, initial=start, times=times), "state")
    assert list(found) == [*chain.params, *chain.states]

    def run(change):
        p = dict(chain.params) | start | change

        return solve_ivp(
            lambda t, y: by_numpy(p, y),
            (0, 20),
            [p[s] for s in "xyz"],
            "DOP853",
            times,
            rtol=1e-13,
            atol=1e-18,
        ).y.T

    assert_differences(found, run, 1e-6)


@pytest.mark.xdist_group("lorenz")
def test_chaos_has_no_gradient_along_a_run_but_its_mean_has():
    run = jw.simulate("lorenz", 60, times=[1, 60])
    with pytest.warns(jw.ConvergenceWarning, match="too large to trust"):
        along = jw.sensitivity(run, "state", wrt="rho")["rho"]
    assert np.isfinite(along[0]).all()
    assert np.isnan(along[1]).all()
    mean = jw.sensitivity(run, "mean", wrt="rho")
    assert mean["rho"][2] == pytest.approx(1.0, abs=0.05)
    assert 0 < mean.errors["rho"][2] < 0.05
    assert abs(mean["rho"][0]) < 2 * mean.errors["rho"][0]  # 0 by symmetry
    assert np.isnan(mean.elasticities["rho"][0])


@pytest.mark.slow
def test_a_mean_among_periodic_windows_has_no_derivative():
    with pytest.warns(jw.ConvergenceWarning, match="rough"):
        found = jw.mean_sensitivity("rossler", params={"c": 5.18}, wrt="c", spread=0.05, runs=4)
    assert np.isnan(found["c"]).all()


@pytest.mark.xdist_group("lorenz")
def test_a_map_of_derivatives_leaves_chaos_out(tmp_path):
    scan = jw.scan(
        "lorenz", {"rho": [10, 28, 350]}, wrt=["rho", "beta"], duration=100, out=tmp_path / "a.zarr"
    )
    assert toys.names(scan.sensitivity_status) == ["ok", "irregular", "ok"]
    x = float(scan.final[0, 0])
    exact = [[x / 18, x / 18, 1], [3 * x / 16, 3 * x / 16, 0]]
    np.testing.assert_allclose(scan.mean_derivative[0], exact, atol=1e-6)
    assert scan.mean_derivative[1].isnull().all()
    cycle = jw.mean_sensitivity("lorenz", params={"rho": 350})
    gap = abs(scan.mean_derivative[2] - [cycle["rho"], cycle["beta"]])
    assert (gap <= scan.mean_derivative_error[2]).all()
    assert gap.max() < 1e-4
