"""One suite for every engine."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import jaxweb as jw
import toys
from references import HETEROCLINIC, HETEROCLINIC_LOGS, SPECTRA, quoted
from toys import names

pytestmark = pytest.mark.optimised


@pytest.fixture(params=["cpu", "diffrax", "stand-in", pytest.param("cuda", marks=pytest.mark.gpu)])
def engine(request):
    if request.param == "stand-in":
        request.getfixturevalue("driver")
        return "cuda"
    return request.param


# Runs from many starts are averaged: on the diffrax engine they cost no more than one does.
STARTS = 32
TIMES = {"fu": 1500, "lorenz": 300, "parallel_chains": 1000, "rossler": 2000}


@pytest.mark.parametrize("name", dict.fromkeys(entry[0] for entry in SPECTRA))
@pytest.mark.slow
def test_reference_spectra(engine, name):
    model, entries = jw.load_model(name), [entry for entry in SPECTRA if entry[0] == name]
    # The starts lie along a run, since the effect of the phase must average out.
    along = (jw.simulate(model, 31, params=entry[1], times=np.arange(STARTS)) for entry in entries)
    table = pd.concat(
        [
            run.state.to_pandas().assign(**entry[1])
            for run, entry in zip(along, entries, strict=True)
        ],
        ignore_index=True,
    )
    table.iloc[:, 0] *= 1 + 1e-3 * np.resize(np.arange(STARTS), len(table))  # so that they part
    duration = TIMES.get(name, 8000) * (20 if engine == "cpu" else 1)
    scan = jw.scan(
        model,
        table,
        measure="lyapunov",
        exponents="all",
        transient=duration / 2,
        duration=duration,
        engine=engine,
    )
    assert scan.engine == engine
    assert not scan.status.any()
    shape = len(entries), STARTS, -1
    found = zip(
        scan.lyapunov.values.reshape(shape), scan.lyapunov_error.values.reshape(shape), strict=True
    )
    for (_, _, text, standard_error), (spectra, errors) in zip(entries, found, strict=True):
        expected, slack = quoted(text, standard_error)
        assert (np.abs(spectra - expected) <= errors + slack).mean() >= 0.95
        scatter = 4 * spectra.std(axis=0) / np.sqrt(STARTS)
        assert (np.abs(spectra.mean(axis=0) - expected) <= slack + scatter + scan.rtol).all()


@pytest.mark.slow
def test_deep_troughs_recover_and_no_outbreak_is_stepped_over(engine):
    run = jw.simulate(
        "parallel_chains", 20000, times=list(HETEROCLINIC_LOGS), engine=engine, **HETEROCLINIC
    )
    np.testing.assert_allclose(run.log_state, list(HETEROCLINIC_LOGS.values()), rtol=1e-7)


def test_the_exponent_at_an_equilibrium_has_either_sign(engine):
    rates = [-30, -1, -1e-3, 0, 1e-3, 1, 30]
    scan = jw.scan(
        toys.linear, {"a": rates}, measure="lyapunov", transient=0, duration=50, engine=engine
    )
    np.testing.assert_allclose(scan.lyapunov[:, 0], rates, rtol=1e-7, atol=1e-12)
    assert (abs(scan.lyapunov[:, 0] - rates) <= scan.lyapunov_error[:, 0]).all()


@pytest.mark.parametrize("duration", [1e-6, 0.3, 3000])
def test_short_runs_are_normalised_and_long_ones_do_not_overflow(engine, duration):
    scan = jw.scan(
        toys.linear,
        {"a": [-2, 2]},
        measure="lyapunov",
        transient=0,
        duration=duration,
        engine=engine,
    )
    np.testing.assert_allclose(scan.lyapunov[:, 0], [-2, 2], rtol=1e-7)


def test_absent_and_dying_species_keep_their_exponents(engine):
    over = {"x": [0, 1e-200, 0.1], "r": [-0.5, 0.5]}
    scan = jw.scan(
        toys.logistic, over, measure="lyapunov", transient=2000, duration=6000, engine=engine
    )
    np.testing.assert_allclose(
        scan.lyapunov[..., 0], [[-0.5, 0.5], [-0.5, -0.5], [-0.5, -0.5]], 1e-6
    )
    np.testing.assert_array_equal(scan.log_final[0], -np.inf)
    np.testing.assert_allclose(scan.log_final[1, 0], np.log(1e-200) - 4000, rtol=1e-8)
    np.testing.assert_allclose(scan.final[1:, 1], 2, rtol=1e-7)


@jw.model(states={"rare": 1.0, "other": 1.0}, params={"depth": 1.0}, positive=True)
def diver(t, y, p):
    """`rare` dives to exp(-200 depth) and returns, 100 pi later. Its perturbation must too."""
    return y * jnp.array([-2 * p.depth * jnp.sin(t / 50), -0.1 * jnp.log(y[1])])


def test_a_tangent_survives_a_deep_trough(engine):
    scan = jw.scan(
        diver,
        {"depth": [0.1, 10]},
        measure="lyapunov",
        exponents=2,
        transient=0,
        duration=400 * np.pi,
        engine=engine,
    )
    np.testing.assert_allclose(scan.lyapunov, [[0, -0.1]] * 2, atol=2e-3)
    np.testing.assert_allclose(scan.lyapunov.sum("exponent"), -0.1, rtol=1e-5)


def test_each_failure_has_its_status_and_spares_its_neighbours(engine):
    changes = [{}, {"square": 5}, {"root": -1}, {"w": 1e5}, {"harvest": 3}, {"w": 2}]
    table = pd.DataFrame([{**toys.fragile.params, **change} for change in changes])
    settings = dict(measure="lyapunov", transient=0, duration=20, max_steps=3000, engine=engine)
    scan = jw.scan(toys.fragile, table, **settings)
    assert names(scan.status) == ["ok", "blow_up", "nan", "max_steps", "negative", "ok"]
    assert scan.lyapunov[1:5].isnull().all()
    assert scan.final[1:5].isnull().all()
    alone = jw.scan(toys.fragile, table.iloc[[0, 5]], **settings)
    for name in ("lyapunov", "final", "steps"):
        np.testing.assert_array_equal(scan[name][[0, 5]], alone[name])


@pytest.mark.slow
def test_the_generalist_blows_up(engine):
    scan = jw.scan(
        "gsp",
        {"h": [0.3, 0.6]},
        measure="lyapunov",
        exponents=3,
        transient=0,
        duration=50,
        engine=engine,
    )
    assert names(scan.status) == ["ok", "blow_up"]


@jw.model(states={"x": 1.0}, params={"end": 100.0})
def near_a_cliff(t, y, p):
    """A long trial step overshoots 0, where the logarithm is NaN."""
    return -y + 0 * jnp.log(y) + 0 * jnp.sqrt(p.end - t)


def test_nan_in_a_trial_stage_is_only_a_rejected_step(engine):
    scan = jw.scan(
        near_a_cliff, {"end": [1000, 7]}, measure=(), transient=0, duration=200, engine=engine
    )
    assert names(scan.status) == ["ok", "nan"]
    assert 0 < scan.final[0] < 1e-10
    assert scan.end_time[1] == pytest.approx(7)


@pytest.mark.slow
def test_results_do_not_depend_on_chunks_or_threads(engine):
    over = {"eps": np.linspace(0, 5, 9), "D2": np.linspace(0.2, 1.2, 5)}
    settings = dict(measure="lyapunov", exponents=3, transient=10, duration=60, engine=engine)
    whole = jw.scan("fu", over, threads=1, **settings)
    xr.testing.assert_identical(whole, jw.scan("fu", over, threads=3, **settings))
    xr.testing.assert_identical(whole, jw.scan("fu", over, chunk_size=4, **settings))


def test_time_dependence_forward_and_backward(engine):
    for end in (20, -3):
        run = jw.simulate(toys.driven, end, params={"w": 2.5}, engine=engine)
        np.testing.assert_allclose(
            run.state[:, 0], toys.driven_solution(run.time.values, 2.5), atol=2e-9
        )


def test_mixed_coordinates_match_scipy(engine):
    model, times = jw.load_model("chemostat_chains"), np.linspace(0, 10, 7)

    def chemostat(t, state):
        prey, predators, nutrient = state[:2], state[2:4], state[4]
        growth, grazing = 10 * nutrient / (0.3 + nutrient), 10 * prey / (0.5 + prey)
        return [
            *((growth - 1) * prey - grazing * predators),
            *((grazing - 1) * predators),
            1.3 - nutrient - growth * prey.sum(),
        ]

    expected = solve_ivp(
        chemostat, (0, 10), list(model.states.values()), "DOP853", times, rtol=1e-13, atol=1e-18
    )
    run = jw.simulate(model, 10, times=times, engine=engine)
    np.testing.assert_allclose(run.state, expected.y.T, rtol=1e-7)


@pytest.mark.slow
def test_every_measure_on_a_circle(engine):
    measures = ["lyapunov", "regime", "statistics", "kaplan_yorke", "sali", "maxima"]
    scan = jw.scan(
        toys.hopf,
        {"mu": [-1, 4]},
        params={"w": 2},
        measure=measures,
        exponents=2,
        section={"y": 1},
        samples=4,
        transient=10 * np.pi,
        duration=20 * np.pi,
        rtol=1e-9,
        engine=engine,
    )
    assert names(scan.regime) == ["equilibrium", "periodic"]
    np.testing.assert_array_equal(scan.kaplan_yorke, [0, 1])
    cycle, last_turns = scan.isel(mu=1), np.pi * np.arange(26, 30)
    np.testing.assert_allclose(cycle.lyapunov, [0, -8], atol=1e-6)
    np.testing.assert_allclose(cycle.period, np.pi, rtol=1e-7)
    assert cycle.loops == 1
    np.testing.assert_allclose(
        [cycle.state_min, cycle.state_mean, cycle.state_max],
        [[-2] * 2, [0] * 2, [2] * 2],
        atol=2e-7,
    )
    np.testing.assert_allclose(cycle.maxima, 2, rtol=1e-7)
    np.testing.assert_allclose(
        cycle.maxima_time.sel(variable="y"), last_turns + np.pi / 4, atol=1e-5
    )
    np.testing.assert_allclose(cycle.section, [[np.sqrt(3), 1]] * 4, rtol=1e-7)
    np.testing.assert_allclose(cycle.section_time, last_turns + np.pi / 12, atol=1e-6)
    assert cycle.sali < 1e-8
    assert cycle.sali_flow < 1e-6
    assert scan.section.isel(mu=0).isnull().all()


def test_stroboscopic_samples_of_a_forced_model(engine):
    scan = jw.scan(
        toys.driven,
        {"w": [0.5, 3]},
        measure=["stroboscopic", "regime"],
        samples=3,
        transient=30,
        duration=100,
        engine=engine,
    )
    period = 2 * np.pi / scan.w
    np.testing.assert_allclose(
        scan.stroboscopic_time, period * (130 // period + xr.DataArray([-2, -1, 0], dims="sample"))
    )
    np.testing.assert_allclose(scan.stroboscopic[..., 0] * (1 + scan.w**2), 1, rtol=1e-6)
    assert names(scan.regime) == ["periodic"] * 2
    np.testing.assert_allclose(scan.period, period, rtol=1e-14)


@pytest.mark.slow
def test_float32_keeps_six_digits_a_step_and_the_range_of_float64(engine):
    settings = dict(measure="lyapunov", exponents=3, precision="float32", engine=engine)
    face = jw.scan("fu", {}, params={"eps": 0.5, "D2": 0.35}, duration=5000, **settings)
    assert face.precision == ("float64" if engine == "diffrax" else "float32")
    np.testing.assert_allclose(face.lyapunov, [-0.3036492, -0.6973508, -1.5055579], atol=1e-5)
    np.testing.assert_allclose(face.final, [1.4, 0, 2.904], rtol=1e-5)
    assert face.log_final[1] < -2000
    settings["exponents"] = 1
    failing = jw.scan("gsp", {"h": [0.3, 0.6]}, transient=0, duration=50, **settings)
    assert names(failing.status) == ["ok", "blow_up"]
    late = jw.scan(toys.driven, {}, transient=1e4, duration=1, **settings)
    np.testing.assert_allclose(late.final, toys.driven_solution(1e4 + 1), atol=1e-5)
