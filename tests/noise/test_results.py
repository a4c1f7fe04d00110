"""Noisy scans against exact densities, exponents and first passages."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxweb as jw
from jaxweb.cli.app import run
from jaxweb.models.xpp import parse_ode
from noisy_models import double_well, feller, logistic, noisy, stratonovich

SHORT = {"measure": [], "transient": 0}


def assert_covers(summary, name, exact, bias=0.0):
    """Within twice the 95% interval, and the step's bias."""
    error = summary.get(f"{name}_error")
    error = (summary[f"{name}_high"] - summary[f"{name}_low"]) / 2 if error is None else error
    np.testing.assert_array_less(
        abs(summary[name].values.ravel() - exact), 2 * error.values.ravel() + bias
    )


def test_environmental_noise():
    sigma = np.array([0, 0.5, 1, 1.6])
    scan = jw.scan(logistic, {"s": sigma}, replicates=100, observe={"q": "x", "square": "x^2"})
    summary, rate = jw.over_replicates(scan), 1 - sigma**2 / 2
    assert_covers(summary, "lyapunov", -abs(rate), 1e-3)
    assert_covers(summary, "q_mean", np.maximum(rate, 0), 1e-3)
    assert_covers(summary, "square_mean", np.maximum(rate, 0), 2e-3)
    assert_covers(summary, "growth_rate", np.minimum(rate, 0), 1e-6)
    np.testing.assert_array_equal(summary.survival_probability[:, 0], [1, 1, 1, 0])
    assert list(summary.regime) == [jw.Regime.EQUILIBRIUM, *[jw.Regime.SYNCHRONISING] * 3]
    assert (
        abs(scan.lyapunov[..., 0] + abs(rate)[:, None]) < scan.lyapunov_error[..., 0]
    ).mean() > 0.97
    assert abs(json.loads(scan.step_bias)["lyapunov"][0]) < 1e-3


def test_stratonovich_noise_leaves_the_mean():
    assert_covers(jw.scan(stratonovich, replicates=100, keep="summary"), "lyapunov", -1, 1e-3)


def test_shear_turns_noise_into_sensitivity():
    def oscillator(t, y, p):
        z = y[0] + 1j * y[1]
        rate = (1 + 1j) * z - (1 - 1j * p.b) * (y @ y) * z
        return jnp.array([rate.real, rate.imag]) + p.w

    model = noisy({"x": 1, "y": 0}, {"b": 2}, oscillator, {"w": jw.Noise(shape=2)})
    summary = jw.scan(model, {"b": [2, 10]}, replicates=16, keep="summary")
    np.testing.assert_allclose(summary.lyapunov[:, 0], [-0.62, 0.67], atol=0.04)
    assert list(summary.regime) == [jw.Regime.SYNCHRONISING, jw.Regime.DESYNCHRONISING]


@pytest.mark.parametrize("duration", [20, 400])
def test_a_mean_first_time_allows_for_runs_that_never_crossed(duration):
    observe = {"escape": jw.FirstTime("x", stop=True)}
    summary = jw.scan(
        double_well, replicates=50_000, keep="summary", duration=duration, observe=observe, **SHORT
    )
    assert_covers(summary, "escape_mean", 18.42616, 0.05)
    assert summary.escape_mean_high - summary.escape_mean_low < 0.6


def test_extinction_by_demographic_noise():
    observe = {"lost": jw.FirstTime("x", -1)}
    scan = jw.scan(feller, replicates=50_000, duration=3, max_step=1 / 32, observe=observe, **SHORT)
    for by in (1, 3):
        exact = np.exp(-0.4 / (1 - np.exp(-0.2 * by)))
        assert_covers(jw.over_replicates(scan, by), "lost_probability", exact, 2e-3)
    assert_covers(jw.over_replicates(scan), "final", np.exp(0.6))
    np.testing.assert_array_equal(scan.final[:, 0] == 0, scan.lost < np.inf)


@pytest.mark.parametrize("positive", [True, False])
def test_demographic_noise_with_immigration(positive):
    model = noisy(
        {"x": 0}, {"a": 1}, lambda t, y, p: p.a - y + jnp.sqrt(y) * p.w, positive=positive
    )
    observe, inflow = {"q": "x", "square": "x^2"}, np.array([0.1, 2])
    summary = jw.scan(
        model, {"a": inflow}, replicates=50, keep="summary", measure=[], observe=observe
    )
    assert_covers(summary, "q_mean", inflow)
    assert_covers(summary, "square_mean", inflow**2 + inflow / 2)


@pytest.mark.parametrize("discrete", [False, True])
def test_coloured_noise(discrete):
    def follower(t, y, p):
        return p.e + y / 2 if discrete else p.e - y

    model = noisy({"x": 0}, {"tau": 2}, follower, {"e": jw.Noise(time="tau")}, discrete=discrete)
    tau = np.array([0.3, 2])
    summary = jw.scan(
        model, {"tau": tau}, replicates=50, keep="summary", measure=[], observe={"q": "x^2"}
    )
    kept = np.exp(-1 / tau) / 2
    assert_covers(
        summary, "q_mean", (1 + kept) / (1 - kept) * 4 / 3 if discrete else tau / (1 + tau)
    )


def test_a_noisy_map_keeps_its_mean_and_loses_its_verdicts():
    def ricker(t, y, p):
        return y * jnp.exp(p.r * (1 - y) + p.s * p.w)

    model = noisy({"x": 0.3}, {"r": 1, "s": 0.3}, ricker, positive=True, discrete=True)
    summary = jw.scan(
        model,
        {"r": [1.5, 3], "s": [0, 0.3]},
        replicates=20,
        keep="summary",
        measure="regime,statistics",
    )
    np.testing.assert_allclose(summary.state_mean, 1, atol=5e-3)
    np.testing.assert_array_equal(summary.regime, [[1, 6], [4, 7]])


def test_a_reset_at_a_threshold(capsys):
    fire = jw.Event(lambda t, y, p: y[0] - 1, lambda t, y, p: jnp.array([0, y[1] + 1]))
    model = noisy(
        {"v": 0, "spikes": 0}, {}, lambda t, y, p: jnp.array([1 + 0.7 * p.w, 0]), events=[fire]
    )
    spikes = jw.scan(model, replicates=400).final[:, 1]
    assert (spikes.mean(), spikes.std()) == (pytest.approx(2500, abs=6), pytest.approx(35, abs=4))
    assert "no exponents" in capsys.readouterr().err
    with pytest.raises(jw.InputError, match="no exponents"):
        jw.scan(model, measure="lyapunov")


def test_regular_resets_with_noise_of_their_own():
    kick = jw.Event(every=0.7, then=lambda t, y, p: y / 2 + p.w)
    model = noisy({"x": 1}, {}, lambda t, y, p: -y, events=[kick])
    summary = jw.scan(model, replicates=50, keep="summary", observe={"q": "x^2"})
    assert summary.lyapunov == pytest.approx(-1 - np.log(2) / 0.7, abs=1e-3)
    assert_covers(summary, "q_mean", (1 - np.exp(-1.4)) / (1 - np.exp(-1.4) / 4) / 1.4, 2e-3)


def test_a_run_depends_on_its_own_inputs_alone(tmp_path):
    options = {"replicates": 5, "transient": 0, "duration": 30, "seed": 7}
    for shared in (True, False):
        whole = jw.scan(logistic, {"r": [0.5, 1, 4]}, shared_noise=shared, **options)
        cut = {"out": tmp_path / f"{shared}.zarr", "chunk_size": 2, "threads": 1}
        for shard in ("0/2", "1/2"):
            parts = jw.scan(
                logistic, {"r": [0.5, 1, 4]}, shared_noise=shared, shard=shard, **cut, **options
            )
        xr.testing.assert_equal(parts, whole)
        alone = jw.scan(logistic, params={"r": 4}, shared_noise=shared, **options)
        np.testing.assert_array_equal(alone.final, whole.final[2])
        assert len(np.unique(whole.final)) == 15
    assert (jw.scan(logistic, params={"r": 4}, **options | {"seed": 8}).final != alone.final).all()


@pytest.mark.slow
def test_a_summary_is_the_same_with_and_without_the_runs(tmp_path):
    options = {
        "replicates": 300,
        "transient": 0,
        "duration": 30,
        "observe": {"low": jw.FirstTime("x - 0.2", -1)},
    }
    runs = jw.scan(logistic, {"s": [0, 0.5, 1]}, **options)
    kept = jw.scan(logistic, {"s": [0, 0.5, 1]}, keep="summary", out=tmp_path / "a.nc", **options)
    xr.testing.assert_equal(kept, jw.over_replicates(runs))
    np.testing.assert_allclose(kept.lyapunov, runs.lyapunov.mean("replicate"))
    assert "probability of low" in jw.plot(runs, "low").axes[0].get_ylabel()


def test_quantile_bands():
    walk = noisy({"x": 0}, {}, lambda t, y, p: p.w)
    bands = jw.simulate(walk, 4, times=[1, 4], replicates=20_000, keep="summary")
    np.testing.assert_allclose(bands.state.sel(quantile=0.975)[:, 0], [1.96, 3.92], rtol=0.03)
    assert len(jw.plot(bands).axes[0].collections) == 2


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["cuda", "diffrax"])
@pytest.mark.slow
def test_every_engine_follows_the_same_path(engine, request):
    if engine == "cuda":
        request.getfixturevalue("driver")
    options = {"replicates": 6, "transient": 0, "duration": 20}
    there, here = (jw.scan(logistic, engine=each, **options) for each in (engine, "cpu"))
    np.testing.assert_allclose(there.final, here.final, rtol=1e-9)


def test_continuation_leaves_out_the_noise_and_says_so(capsys):
    (origin,) = jw.equilibria(feller)
    assert origin.eigenvalues == pytest.approx(0.2)
    assert "without its noise" in capsys.readouterr().err


def test_the_noise_of_xppaut(tmp_path, capsys):
    flip = parse_ode("x(t+1)=.5*x+ran(2)+normal(1,2)\n", "flip")
    summary = jw.scan(flip, replicates=20, keep="summary", measure=[], observe={"q": "x"})
    assert_covers(summary, "q_mean", 4)
    assert_covers(summary, "q_std", np.sqrt((1 / 3 + 4) * 4 / 3), 5e-3)
    (tmp_path / "well.ode").write_text("wiener w\npar s=.5\nx'=x-x^3+s*w\ninit x=-1\n")
    assert not run(
        ["scan", str(tmp_path / "well.ode"), "--replicates", "200", "--keep", "summary", "--json"]
    )
    printed = json.loads(capsys.readouterr().out)
    assert printed["data_vars"]["lyapunov"]["data"] == pytest.approx([-1.556408], abs=0.015)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: jw.scan(noisy({"x": 1}, {}, lambda t, y, p: p.w**2 - y)), "not linear"),
        (lambda: jw.scan(noisy({"x": 1}, {}, lambda t, y, p: jnp.tanh(p.w) - y)), "not linear"),
        (lambda: jw.scan(noisy({"x": 1}, {}, lambda t, y, p: p.w - y, positive=True)), "cross 0"),
        (lambda: noisy({"x": 1}, {"w": 1}, lambda t, y, p: p.w), "taken"),
        (lambda: jw.scan(logistic, rtol=1e-6), "no use for rtol"),
        (lambda: jw.scan(logistic, measure="floquet"), "floquet"),
        (lambda: jw.scan("lorenz", replicates=3), "no noise"),
        (lambda: jw.simulate(logistic, -1), "backward"),
        (lambda: jw.attractors(logistic), "without_noise"),
        (lambda: jw.pure.trajectory(logistic, {}, [1.0]), "without_noise"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(jw.InputError, match=message):
        attempt()
