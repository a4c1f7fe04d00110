import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import jaxweb as jw
import references
import toys
from normal_forms import circle, cusp, interior


@pytest.mark.xdist_group("fu")
def test_the_nearest_invasion_is_the_projection():
    orbit, origin = jw.periodic_orbit("fu", initial=[0.5, 0.5, 0]), np.array([0.06, 0.2555])
    normal = origin * [0.197679291628, -1]
    change = -references.invasion_of_gamma_1(*origin) * normal / (normal @ normal)
    found = jw.nearest(orbit, "invasion", ["eps", "D2"])
    np.testing.assert_allclose(
        [found.params["eps"], found.params["D2"]], origin * (1 + change), rtol=1e-9
    )
    np.testing.assert_allclose([*found.normal.values()], change / np.linalg.norm(change), atol=1e-9)
    assert found.distance == pytest.approx(np.linalg.norm(change), rel=1e-8)

    held = jw.nearest(orbit, "invasion", {"eps": (0, 1), "D2": (0.254, 1)})
    assert held.at_bounds == ("D2",)
    assert references.invasion_of_gamma_1(held.params["eps"], 0.254) == pytest.approx(0, abs=1e-10)
    with pytest.raises(jw.ConvergenceError, match="bounds"):
        jw.nearest(orbit, "invasion", {"eps": (0, 0.07), "D2": (0.254, 1)})


@pytest.mark.xdist_group("gsp")
@pytest.mark.parametrize("b", [0.5, 0.72])
def test_the_nearest_hopf_point_of_gsp(b):
    found = jw.nearest(interior("gsp", b=b), "hopf")
    assert len(found.change) == 8
    assert abs(interior("gsp", **found.params).eigenvalues[0].real) < 1e-9
    assert found.distance < abs(0.6451320041 / b - 1)
    np.testing.assert_allclose(
        [*found.change.values()], found.distance * np.array([*found.normal.values()]), atol=1e-9
    )


def test_the_nearest_point_of_a_curved_fold():
    found = jw.nearest(jw.equilibria(cusp, params={"a": 0.1})[0], "fold")
    exact = minimize_scalar(
        lambda b: np.hypot(np.sqrt(4 * b**3 / 27) / 0.1 - 1, b - 1), (0.3, 0.5), tol=1e-12
    )
    assert (found.distance, found.params["b"]) == pytest.approx([exact.fun, exact.x], rel=1e-7)


@pytest.mark.xdist_group("ring")
def test_the_nearest_doubling():
    found = jw.nearest(circle(twist=0.4, w=0.5), "period_doubling", ["a", "twist"])
    assert found.distance == pytest.approx(0.35 / np.hypot(0.5, 0.4), rel=1e-8)


def test_many_starts_find_the_best_of_several_peaks():
    def peaks(p):
        return jnp.where(p["a"] > 8, jnp.nan, p["a"] * jnp.sin(3 * p["a"]) + p["b"])

    found = jw.optimise(peaks, {"a": (0, 10), "b": (-1, 2)}, maximise=True)
    exact = minimize_scalar(lambda a: -a * np.sin(3 * a), (6.5, 7), tol=1e-12)
    assert (found.params["a"], found.params["b"], found.value) == pytest.approx(
        [exact.x, 2, 2 - exact.fun]
    )
    assert found.converged
    assert found.starts["(value)"].isna().any()
    assert not jw.optimise(lambda p: jnp.abs(p["a"] - 0.3123), {"a": (0, 1)}).converged
    with pytest.raises(jw.ConvergenceError, match="NaN"):
        jw.optimise(peaks, {"a": (9, 10), "b": (0, 1)}, steps=1)
    with pytest.raises(jw.InputError, match="KeyError"):
        jw.optimise(peaks, {"a": (0, 1)})


@pytest.mark.xdist_group("fu")
def test_chaos_is_found_and_confirmed_in_fu():
    found = jw.find_chaos("fu", {"eps": (0, 5), "D2": (0.2, 1.2)})
    assert found.params["eps"] > 1.5
    assert found.lyapunov > 2 * found.error
    apart = jw.scan(
        "fu", {"s": [0.5, 0.5 + 1e-9]}, params=found.params, measure=(), duration=4000, rtol=1e-12
    )
    assert abs(apart.log_final.diff("s")).max() > 1e-3
    with pytest.raises(jw.ConvergenceError, match="No chaos"):
        jw.find_chaos("fu", {"eps": (0, 0.1), "D2": (0.3, 0.4)}, rounds=1)


def test_sobol_indices_of_the_ishigami_function():
    @jw.model(
        states={"x": 0.0, "idle": 0.0}, params=dict.fromkeys("abc", 0.0), transient=0, duration=1
    )
    def ishigami(t, y, p):
        return [jnp.sin(p.a) * (1 + 0.1 * p.c**4) + 7 * jnp.sin(p.b) ** 2, 0.0]

    found = jw.sobol_indices(ishigami, dict.fromkeys("abc", (-np.pi, np.pi)), "final", n=2048)
    first, joint = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0]), 0.08 * np.pi**8 / 225
    x, variance = found.sel(variable="x"), first.sum() + joint
    for order, exact in (
        ("first_order", first),
        ("total_order", first + joint * np.array([1, 0, 1])),
    ):
        np.testing.assert_allclose(x[order], exact / variance, atol=0.02)
        assert (
            (x[f"{order}_low"] < exact / variance) & (exact / variance < x[f"{order}_high"])
        ).all()
    assert found.total_order.sel(variable="idle").isnull().all()
    assert len(jw.plot(found).axes) == 2


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (dict(quantity="period", n=8), jw.ConvergenceError, "no value at"),
        (dict(quantity="regime"), jw.InputError, "category"),
        (dict(n=1000), jw.InputError, "power of 2"),
    ],
)
def test_sobol_refusals(arguments, error, message):
    with pytest.raises(error, match=message):
        jw.sobol_indices(toys.hopf, {"mu": (-1, 1)}, **arguments)
