"""Maps, against exact results and plain NumPy iteration."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jaxweb as jw
from jaxweb.cli.app import run
from jaxweb.stepping.coordinates.wide_floats import Wide, widely

LN2 = np.log(2)


def map_of(states, params, function, **options):
    return jw.model(states=states, params=params, discrete=True, **options)(function)


def standard(t, y, p):
    momentum = y[1] + p.K * jnp.sin(y[0])
    return jnp.array([y[0] + momentum, momentum])


def test_the_logistic_map():
    scan = jw.scan("logistic", {"r": [2.5, 3.2, 3.5, 3.83, 4]}, duration=20_000)
    assert list(scan.regime) == [1, 2, 2, 2, 4]
    np.testing.assert_array_equal(scan.period[1:4], [2, 4, 3])
    exact = [-LN2, np.log(abs(4 + 2 * 3.2 - 3.2**2)) / 2]
    np.testing.assert_allclose(scan.lyapunov[:2, 0], exact, rtol=1e-8)
    assert scan.lyapunov[-1, 0] == pytest.approx(LN2, abs=1e-3)


@pytest.mark.parametrize("engine", ["cpu", "diffrax"])
def test_the_henon_spectrum(engine):
    scan = jw.scan("henon", measure="lyapunov", exponents=2, duration=400_000, engine=engine)
    np.testing.assert_allclose(scan.lyapunov, [0.4192, -1.6232], atol=3e-3)
    assert scan.lyapunov.sum() == pytest.approx(np.log(0.3), abs=1e-9)


def test_flour_beetles():
    scan = jw.scan("flour_beetle", {"c_pa": [0, 0.05, 0.1, 0.25, 0.35, 1]}, duration=200_000)
    expected = [-0.2989, -0.0257, 0, 0.0247, 0.1029, -0.1871]
    np.testing.assert_allclose(scan.lyapunov[:, 0], expected, atol=2e-3)
    assert list(scan.regime) == [1, 2, 3, 4, 4, 2]


def test_the_standard_map_has_chaos_and_tori():
    model = map_of(
        {"angle": 1.0, "momentum": 1.5}, {"K": 10}, standard, angles=["angle", "momentum"]
    )
    scan = jw.scan(model, {"K": [0.3, 10]}, exponents=2, duration=100_000)
    assert list(scan.regime) == [jw.Regime.QUASIPERIODIC, jw.Regime.CHAOTIC]
    np.testing.assert_allclose(scan.lyapunov[1], [1.62, -1.62], atol=0.02)


def test_a_run_that_rounding_has_collapsed_says_so():
    tent = map_of({"x": 0.3}, {"s": 2}, lambda t, y, p: p.s * jnp.minimum(y, 1 - y))
    scan = jw.scan(tent, {"s": [1.9, 2]})
    assert list(scan.status) == [jw.Status.OK, jw.Status.COLLAPSED]
    assert scan.lyapunov[0, 0] == pytest.approx(np.log(1.9))


def test_a_period_of_several_hundred():
    """Past the ninth doubling, at 3.5699431760, and before the tenth."""
    assert jw.scan("logistic", params={"r": 3.569944}, transient=20_000).period == 512


@pytest.mark.slow
def test_verdicts_on_random_maps_agree_with_long_iteration():
    random = np.random.default_rng(0)
    r, b, x = random.uniform([1.5, 1, 0.05], [120, 9, 3], (3000, 3)).T
    hassell = map_of(
        {"x": 1}, {"r": 2, "b": 1}, lambda t, y, p: p.r * y / (1 + y) ** p.b, positive=True
    )
    scan = jw.scan(hassell, pd.DataFrame({"r": r, "b": b, "x": x}), measure="lyapunov,regime")

    def advance(x):
        return r * x / (1 + x) ** b, np.log(abs(r * (1 + x - b * x) / (1 + x) ** (b + 1)))

    # How long a chaotic transient lasts depends on rounding, so each start has some twins.
    twins, early_growth = x * (1 + 1e-14 * np.arange(16)[:, None]), 0
    for step in range(2500):
        twins, stretch = advance(twins)
        early_growth += (step >= 500) * stretch
    path, growth = [], 0
    for step in range(60_000):
        x, stretch = advance(x)
        growth += (step >= 20_000) * stretch
        path += [x] * (step >= 59_000)
    repeats = np.abs(np.array(path[-2::-1]) / x - 1) < 1e-9
    period = np.where(repeats.any(axis=0), repeats.argmax(axis=0) + 1, 0)
    ours = np.where(scan.regime == jw.Regime.EQUILIBRIUM, 1, scan.period.fillna(0))
    clear = (scan.regime != jw.Regime.UNDECIDED).values & (np.abs(growth) > 40)
    # Chaos that fills the scan's window and ends later, as the census counts it too.
    lasted = early_growth.max(axis=0) > 40
    transient = (scan.regime == jw.Regime.CHAOTIC).values & lasted & (growth < 0)
    clear &= ~transient
    assert clear.mean() > 0.99
    assert transient.sum() <= 3
    np.testing.assert_array_equal(ours[clear], period[clear])
    assert ((scan.regime == jw.Regime.CHAOTIC) == (growth > 0))[clear].all()


def test_a_population_returns_from_any_trough():
    level = jw.simulate("ricker", 700, params={"r": 12}).log_state.values[:, 0]
    assert level.min() < -3000
    np.testing.assert_allclose(np.diff(level), 12 * (1 - np.exp(level[:-1])), rtol=1e-9, atol=1e-9)


def test_invasion_against_a_chaotic_resident():
    """The resident's mean is exactly 1."""

    def pair(t, y, p):
        return y * jnp.exp(jnp.array([3 * (1 - y[0]), p.s - y[0] - y[1]]))

    model = map_of({"x": 0.3, "y": 0.0}, {"s": 1}, pair, positive=True)
    scan = jw.scan(model, {"s": [0.8, 1.1]}, duration=20_000)
    np.testing.assert_allclose(scan.growth_rate[:, 1], [-0.2, 0.1], atol=1e-3)
    assert list(scan.unstable) == [False, True]


@given(st.floats(-5000, 5), st.floats(-5000, 5))
def test_wide_floats_keep_the_digits_of_any_density(first, second):
    def mixed(x, y):
        return 3 * x * y + x / (1 + y)

    (result,) = widely(mixed, *(Wide.exp(jnp.asarray(level)) for level in (first, second)))
    exact = np.logaddexp(np.log(3) + first + second, first - np.logaddexp(0, second))
    assert np.log(result.mantissa) + LN2 * result.octave == pytest.approx(exact, abs=1e-10)


def test_doublings_of_the_ricker_map():
    found = jw.cascade(jw.equilibria("ricker", params={"r": 1.5})[-1], "r", (1, 3), doublings=3)
    values = [each.value for each in found.bifurcations]
    np.testing.assert_allclose(values, [2, 2.5264677259, 2.6563532652], rtol=1e-9)


def test_the_fold_and_doubling_curves_of_the_henon_map():
    branch = jw.branch(jw.equilibria("henon", params={"a": 0.2})[-1], "a", (-1, 1))
    assert {each.kind for each in branch.bifurcations} == {"fold", "period_doubling"}
    for each in branch.bifurcations:
        curve = jw.boundary(each, {"a": (-1, 2), "b": (-0.9, 0.9)})
        share = -0.25 if each.kind == "fold" else 0.75
        np.testing.assert_allclose(curve.a, share * (1 - curve.b) ** 2, atol=1e-9)


def test_a_neimark_sacker_point():
    model = map_of(
        {"x": 0.4, "y": 0.4}, {"r": 1.8}, lambda t, y, p: jnp.array([p.r * y[0] * (1 - y[1]), y[0]])
    )
    (torus,) = jw.branch(jw.equilibria(model)[-1], "r", (1.5, 2.5)).bifurcations
    assert (torus.kind, torus.value, torus.frequency) == (
        "torus",
        pytest.approx(2),
        pytest.approx(np.pi / 3),
    )


def test_derivatives():
    rest = jw.equilibria("logistic", params={"r": 2.5})[-1]
    assert jw.sensitivity(rest, "eigenvalues")["r"] == pytest.approx(-1)
    slope = jax.grad(lambda r: jw.pure.lyapunov("logistic", {"r": r}, 100, transient=100))(2.5)
    assert slope == pytest.approx(2)


def test_a_fit():
    x = [0.3]
    for _ in range(12):
        x.append(x[-1] * np.exp(2.3 * (1 - x[-1])))
    data = pd.DataFrame({"time": range(13), "x": x})
    assert jw.fit("ricker", data, {"r": (1, 2.6)}).params["r"] == pytest.approx(2.3)


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"rtol": 1e-6}, "rtol"),
        ({"solver": "Tsit5"}, "solver"),
        ({"max_step": 1}, "max_step"),
        ({"duration": 10.5}, "duration"),
        ({"precision": "float32"}, "float64"),
    ],
)
def test_what_means_nothing_is_refused(arguments, name):
    with pytest.raises(jw.InputError, match=name):
        jw.scan("logistic", **arguments)


@pytest.mark.slow
def test_a_file_with_the_suffix_of_a_map_on_the_command_line(tmp_path):
    (tmp_path / "swap.dis").write_text("par r=3.2\nx'=r*x*(1-x)\ny'=x\ninit x=.3\n")
    out = str(tmp_path / "map.zarr")
    assert not run(["scan", str(tmp_path / "swap.dis"), "--over", "r=3.2,3.5", "--out", out])
    np.testing.assert_array_equal(jw.open_scan(out).period, [2, 4])


@pytest.mark.slow
def test_the_gpu_kernel(driver):
    axes = {"a": np.linspace(1, 1.4, 9)}
    on_gpu, on_cpu = (jw.scan("henon", axes, engine=engine) for engine in ("cuda", "cpu"))
    xr.testing.assert_equal(on_gpu, on_cpu)
