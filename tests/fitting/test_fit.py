"""Fits, against exact regressions and series that SciPy made."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

import jaxweb as jw
from jaxweb.cli.app import run
from normal_forms import rosenzweig

pytestmark = pytest.mark.xdist_group("fit")

TIMES = np.linspace(0.5, 6, 24)
NOISE = np.random.default_rng(0).normal(size=len(TIMES))
RANGES = {"k": (0.01, 5), "x": (0.1, 9)}


@jw.model(states={"x": 2.0}, params={"k": 1.0, "c": 1.0}, positive=True)
def decay(t, y, p):
    return -p.k * p.c * y


def exact(times, k, x):
    return x * np.exp(-k * times)


def series(**columns):
    return pd.DataFrame({"time": TIMES, **(columns or {"x": exact(TIMES, 0.6, 3) + 0.05 * NOISE})})


def by_scipy(model, times, **params):
    start, tight = [*model.states.values()], dict(rtol=1e-11, atol=1e-12)
    field = jax.jit(lambda t, y: model(t, y, params))
    states = solve_ivp(field, (0, times[-1]), start, "DOP853", times, **tight).y
    return pd.DataFrame({"time": times, **dict(zip(model.states, states, strict=True))})


def test_values_covariance_and_residuals_against_curve_fit():
    data, deviations = series(), np.linspace(1, 3, len(TIMES))
    best = jw.fit(decay, data, RANGES, weights={"x": 1 / deviations})
    values, covariance = curve_fit(exact, TIMES, data.x, [1, 1], deviations, xtol=1e-14, ftol=1e-14)
    assert (best.converged, best.unidentifiable, best.at_bounds) == (True, (), ())
    np.testing.assert_allclose([*best.params.values()], values, rtol=1e-6)
    np.testing.assert_allclose(best.covariance, covariance, rtol=1e-5)
    np.testing.assert_allclose(best.residuals.x, data.x - exact(TIMES, *values), atol=1e-6)
    drawn = best.draws(20_000)
    np.testing.assert_allclose(drawn.cov(), covariance * 22 / 20, rtol=0.05)  # Student's variance


@given(k=st.floats(0.05, 2), gaps=st.sets(st.integers(0, len(TIMES) - 1), max_size=12))
def test_logarithmic_residuals_with_gaps_are_a_regression(k, gaps):
    logs, kept = np.log(3) - k * TIMES + 0.05 * NOISE, ~np.isin(np.arange(len(TIMES)), [*gaps])
    data = series(x=np.where(kept, np.exp(logs), np.nan))
    best = jw.fit(decay, data, RANGES, residuals="log", starts=2, segments=1)
    (slope, level), covariance = np.polyfit(TIMES[kept], logs[kept], 1, cov=True)
    assert best.params == pytest.approx({"k": -slope, "x": np.exp(level)}, rel=1e-6)
    assert best.errors["k"] == pytest.approx(np.sqrt(covariance[0, 0]), rel=1e-5)


def test_the_band_is_that_of_a_regression():
    logs = np.log(3) - 0.6 * TIMES + 0.1 * NOISE
    curve = jw.fit(decay, series(x=np.exp(logs)), RANGES, residuals="log").curve.sel(column="x")
    design = np.vander(curve.time.values, 2)
    variance = np.einsum("ti,ij,tj->t", design, np.polyfit(TIMES, logs, 1, cov=True)[1], design)
    np.testing.assert_allclose(np.log(curve.high / curve.fitted), 2.07387 * variance**0.5, 1e-4)


def test_a_product_of_parameters_is_named(capsys):
    best = jw.fit(decay, series(), RANGES | {"c": (0.1, 3)})
    assert best.unidentifiable == ("k", "c")
    assert np.isnan([best.errors["k"], best.errors["c"]]).all()
    assert best.errors["x"] == pytest.approx(jw.fit(decay, series(), RANGES).errors["x"], rel=1e-4)
    assert "do not decide k, c" in capsys.readouterr().err
    with pytest.raises(jw.InputError, match="Hold one"):
        best.draws()


def test_two_minima_that_are_as_good_are_named():
    square = jw.model(states={"x": 3.0}, params={"k": 1.0})(lambda t, y, p: -(p.k**2) * y)
    assert jw.fit(square, series(), {"k": (-2, 2)}).unidentifiable == ("k",)


@pytest.mark.slow
def test_ties_bounds_and_given_values_reach_the_draws(capsys):
    options = dict(params={"c": lambda p: 2 * p.k}, initial={"x": 3})
    best = jw.fit(decay, series(x=exact(TIMES, 0.72, 3)), {"k": (0.1, 2)}, **options)
    assert best.params["k"] == pytest.approx(0.6)
    scan = jw.scan(decay, points=best.draws(3), measure="lyapunov")
    np.testing.assert_allclose(scan.lyapunov, -0.72, rtol=1e-5)
    assert jw.fit(decay, series(), {"k": (0.8, 2)}).at_bounds == ("k",)
    assert "run in streaks" in capsys.readouterr().err


def test_formulas_replicates_and_years(capsys):
    values = exact(TIMES - 0.5, 0.6, 3)
    data = pd.DataFrame({"Year": 1990 + TIMES, "k*x": 0.6 * values, "squared": values**2})
    data = pd.concat([data, data]).sort_values("Year").assign(site="lake", depth=4.0)
    best = jw.fit(decay, data, RANGES, observe={"squared": lambda t, y, p: y**2}, ignore="depth")
    assert best.params == pytest.approx({"k": 0.6, "x": 3}, rel=1e-6)
    assert "at the first time, 1990.5" in capsys.readouterr().err


SAVED = {
    "plain": "time,x\n1,1.5\n2,\n3,0.375\n4,0.1875\n",
    "decimal commas": "Counts\n\nTime (days);X (mg/l)\r\n1;1,5\r\n2;NA\r\n3;0,375\r\n4;0,1875\r\n",
    "from pandas": ",t,x\n0,1,1.5\n1,2,nan\n2,3,0.375\n3,4,0.1875\n",
}


@pytest.mark.parametrize("form", [*SAVED, "xlsx"])
def test_files_as_people_save_them(tmp_path, form):
    path = tmp_path / ("data.xlsx" if form == "xlsx" else "data.csv")
    if form == "xlsx":
        pd.DataFrame({"time": [1, 2, 3, 4], "x": [1.5, None, 0.375, 0.1875]}).to_excel(path)
    else:
        path.write_text(SAVED[form], "utf-8-sig")
    assert jw.fit(decay, path, RANGES).params == pytest.approx({"k": np.log(2), "x": 3}, rel=1e-6)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (series(xx=TIMES), {}, r"column 2 \('xx'\) is no state.*Did you mean 'x'"),
        (series(k=TIMES), {}, "is no state"),
        (series()[::-1], {}, "out of order"),
        (series()[:2], {}, "too few observations"),
        (series().drop(columns="time"), {}, "no column is named time"),
        (series(x=["a lot"] * len(TIMES)), {}, "row 0, column 2.*not a number"),
        (series(x=0 * TIMES), {"residuals": "log"}, "above 0, but 'x' is 0 at time 0.5"),
        (series(), {"weights": {"x": [1, 2]}}, "one for each"),
        (series(), {"observe": {"total": "x+z"}}, "Unknown name in a formula 'z'"),
        (series(), {"observe": {"total": "2*x"}}, "no column 'total'"),
        (series(), {"start_time": 1}, "must begin at the start time"),
        (series(), {"params": {"k": "c"}}, "tied"),
        ([1, 2, 3], {}, "DataFrame or a file"),
    ],
)
def test_bad_input(data, options, words):
    with pytest.raises(jw.InputError, match=words):
        jw.fit(decay, data, RANGES, **options)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "decay.ode").write_text("x'=-k*x\npar k=1\ninit x=2\naux twice=2*x\n")
    series(twice=exact(TIMES, 0.6, 6), cube=exact(TIMES, 1.8, 27)).to_csv("data.csv", index=False)
    line = "fit decay.ode data.csv --over k=0:2 --over x=1:5 --observe cube=X^3 --json"
    assert not run(f"{line} --out fit.png --out fit.csv --draws draws.csv".split())
    assert json.loads(capsys.readouterr().out)["params"] == pytest.approx({"k": 0.6, "x": 3})
    assert pd.read_csv("fit.csv").value.tolist() == pytest.approx([0.6, 3])
    assert jw.read_points("draws.csv", "decay.ode").shape == (1000, 2)
    assert (tmp_path / "fit.png").stat().st_size > 1000
    assert run(f"{line} --out data.csv".split()) == 2


def test_the_picture_shows_the_data_the_fit_and_the_band():
    data = series()
    (panel,) = jw.plot(jw.fit(decay, data, RANGES)).axes
    np.testing.assert_array_equal(panel.lines[0].get_ydata(), data.x)
    assert (len(panel.lines), len(panel.collections)) == (2, 1)


@pytest.mark.slow
def test_a_long_cycle_from_the_prey_alone():
    data = by_scipy(rosenzweig, np.linspace(2, 400, 150), K=3.3, d=0.37).iloc[:, :2]
    best = jw.fit(rosenzweig, data, {"K": (1, 8), "d": (0.05, 0.9)}, residuals="log")
    assert best.params == pytest.approx({"K": 3.3, "d": 0.37}, rel=1e-6)


@pytest.mark.slow
def test_a_chaotic_series():
    lorenz = jw.load_model("lorenz")
    data = by_scipy(lorenz, np.arange(1, 201) / 5, rho=35.0)
    data.iloc[:, 1:] += np.random.default_rng(0).normal(size=(200, 3))
    best = jw.fit(lorenz, data, {"sigma": (2, 20), "rho": (10, 50), "beta": (1, 5)}, starts=6)
    assert best.converged
    assert best.segments > 1
    for name, value in {"sigma": 10, "rho": 35, "beta": 8 / 3}.items():
        assert abs(best.params[name] - value) < 3 * best.errors[name] < 0.03 * value


@pytest.mark.slow
def test_a_dosed_model():
    dose = jw.Event(every=2.0, then=lambda t, y, p: y + p.dose)
    drug = jw.model(states={"x": 0.0}, params={"k": 1.0, "dose": 1.0}, events=[dose])(
        lambda t, y, p: -p.k * y
    )
    levels = sum(1.5 * np.exp(-0.6 * (TIMES - when)) * (when < TIMES) for when in (2, 4))
    best = jw.fit(drug, series(x=levels), {"k": (0.1, 3), "dose": (0.1, 5)})
    assert best.params == pytest.approx({"k": 0.6, "dose": 1.5}, rel=1e-6)
