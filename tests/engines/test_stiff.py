"""The stiff solver, and each point's choice of it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import jaxweb as jw
from jaxweb.engines import choice
from stiff_models import hires, oregonator, robertson
from toys import hopf, names


def by_scipy(model, times, method="Radau"):
    field, start = jax.jit(model), [*model.states.values()]
    jacobian = jax.jit(jax.jacfwd(model, argnums=1))
    tolerances = dict(rtol=1e-10, atol=1e-20, jac=jacobian)
    return solve_ivp(field, (0, times[-1]), start, method, times, **tolerances)


@pytest.mark.parametrize(
    ("model", "times", "options"),
    [
        (robertson, [0.4, 40, 4e4, 4e9], {}),
        (robertson, [0.4, 4e4], {"engine": "diffrax"}),
        (robertson.marked(True), [0.4, 4e4], {}),
        (hires, [5, 321.8122], {"solver": "Rodas5P"}),
    ],
)
@pytest.mark.slow
def test_a_run_against_scipy(model, times, options):
    run = jw.simulate(model, times[-1], times=times, **options)
    assert (run.solver, run.engine) == ("Rodas5P", options.get("engine", "cpu"))
    np.testing.assert_allclose(run.state, by_scipy(model, times).y.T, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("positive", [False, True])
def test_the_oregonators_measures(positive):
    measures = ["lyapunov", "regime", "maxima", "statistics"]
    scan = jw.scan(oregonator.marked(positive), measure=measures, section={"x": 100}, samples=4)
    assert (scan.engine, scan.stiff, names(scan.regime)) == ("cpu", True, ["periodic"])
    assert scan.steps < 20_000
    assert scan.period == pytest.approx(302.858, abs=1e-3)
    # A tangent lies along the flow, so it grows as the speed does between the window's two ends.
    plain = jw.scan(oregonator.marked(positive), measure="lyapunov", average="plain")
    times = [oregonator.transient, oregonator.transient + oregonator.duration]
    first, last = (
        np.linalg.norm(oregonator(0.0, y)) for y in by_scipy(oregonator, times, "LSODA").y.T
    )
    assert plain.lyapunov * oregonator.duration == pytest.approx(np.log(last / first), abs=1e-2)
    np.testing.assert_allclose(np.diff(scan.section_time), scan.period.item(), rtol=1e-6)
    # Each state has one peak in a period, which LSODA puts at these heights.
    np.testing.assert_allclose(scan.maxima, [[117_846, 1768.7, 31_263.8]] * 4, rtol=1e-4)
    np.testing.assert_allclose(scan.state_max, scan.maxima[0], rtol=1e-6)


def test_robertsons_kinetics_come_to_rest_like_one_over_t():
    scan = jw.scan(robertson)
    assert names(scan.regime) == ["equilibrium"]
    assert scan.survives.values.tolist() == [False, False, True]


@jw.model(
    states={"x": 0.5, "y": 0, "z": 1}, params={"mu": 1.0, "fast": 1e6}, transient=50, duration=200
)
def slaved(t, s, p):
    """The exponents of `hopf`, and -fast."""
    return [*hopf(t, s[:2], {"mu": p.mu}), p.fast * (s[0] ** 2 - s[2])]


@pytest.mark.slow
def test_slow_exponents_are_exact_and_each_point_chooses_alone():
    over = {"mu": [-0.5, 1.0], "fast": [3.0, 1e6]}
    scan = jw.scan(slaved, over, exponents=2)
    assert scan.stiff.values.tolist() == [[False, True]] * 2
    exact = np.array([[-0.5, -0.5], [0, -2]])[:, None]
    assert (np.abs(scan.lyapunov - exact) <= scan.lyapunov_error + 1e-9).all()
    assert scan.lyapunov_error.max() < 0.05
    alone = jw.scan(slaved, params={"mu": 1.0}, exponents=2)
    np.testing.assert_array_equal(alone.final, scan.final[1, 1])


@pytest.mark.parametrize("solver", [None, "Rodas5P"])
def test_the_solvers_damping_is_never_an_exponent(solver):
    options = dict(exponents=3, measure="lyapunov", max_steps=200_000, rtol=1e-4, solver=solver)
    scan = jw.scan(slaved, {"fast": [100, 1e12]}, **options)
    assert names(scan.status) == ["ok", "max_steps"]
    assert scan.lyapunov[0, 2] == pytest.approx(-100, rel=1e-2)


def test_early_stopping():
    early, whole = (jw.scan(oregonator, duration=1e5, early_stop=stop) for stop in (True, False))
    assert early.steps < 0.3 * whole.steps
    np.testing.assert_allclose(early.final, whole.final, rtol=1e-3)


@pytest.mark.slow
def test_sensitivities():
    scan = jw.scan(slaved, {"mu": [-0.5, 4.0]}, wrt="mu")
    assert scan.stiff.all()
    np.testing.assert_allclose(scan.mean_derivative.sel(variable="z")[:, 0], [0, 0.5], atol=1e-4)


def test_a_point_changes_back_when_the_stiffness_ends():
    @jw.model(states={"x": 0.5, "y": 0, "z": 1}, transient=0, duration=2e4)
    def cooling(t, s, p):
        return slaved(t, s, {"fast": 1e6 * jnp.exp(-t)})

    chosen, stiff = (jw.scan(cooling, measure="final", solver=name) for name in (None, "Rodas5P"))
    assert chosen.stiff
    assert chosen.steps < 0.5 * stiff.steps
    np.testing.assert_allclose(chosen.final, stiff.final, atol=1e-3)


def test_a_model_that_is_never_stiff_compiles_one_kernel(monkeypatch):
    methods, compile_ = [], choice._compile
    monkeypatch.setattr(choice, "_compile", lambda *a: methods.append(a[2].name) or compile_(*a))
    jw.scan(jw.model(states=hopf.states)(lambda t, y, p: hopf(t, y, {"mu": 0.123})))
    assert methods == ["PD87"]


def test_on_a_gpu(driver):
    options = dict(measure="lyapunov", transient=0, duration=20)
    cpu, cuda = (jw.scan(slaved, {"fast": [3, 1e6]}, engine=e, **options) for e in ("cpu", "cuda"))
    assert cuda.stiff.values.tolist() == [False, True]
    np.testing.assert_allclose(cuda.final, cpu.final, rtol=1e-12)


@pytest.mark.slow
def test_points_stay_on_the_gpu_while_they_change_solver(driver):
    driver.gpus, copied = 2, []
    for points in (10, 80):
        options = dict(over={"fast": np.geomspace(1e5, 1e6, points)}, transient=0, duration=20)
        options["chunk_size"] = points
        driver.copied_back = 0
        cpu, cuda = (jw.scan(slaved, engine=engine, **options) for engine in ("cpu", "cuda"))
        copied.append(driver.copied_back)
    assert cuda.stiff.all()
    assert copied[1] - copied[0] < 1000 * 70
    np.testing.assert_allclose(cuda.final, cpu.final, rtol=1e-12)
    np.testing.assert_array_equal(cuda.steps, cpu.steps)


def test_a_model_with_no_derivative_stays_explicit(capsys):
    @jax.custom_vjp
    def pull(x):
        return -1e3 * x

    pull.defvjp(lambda x: (pull(x), None), lambda _, bar: (-1e3 * bar,))
    run = jw.simulate(jw.model(states={"x": 0})(lambda t, y, p: pull(y - 1)), 50, times=[50])
    assert (run.solver, run.state.item()) == ("PD87", pytest.approx(1))
    assert "stay with the explicit solver" in capsys.readouterr().err


@pytest.mark.parametrize("engine", ["cpu", "cuda"])
@pytest.mark.slow
def test_a_large_model_keeps_its_zeros_and_holds_its_solves_once(driver, engine):
    """Diffusion on a line, with a link between every pair of its first 20 cells."""
    links = 1e3 * (np.eye(30, k=1) + np.eye(30, k=-1))
    links[:20, :20] += np.random.default_rng(0).uniform(5, 15, (20, 20))
    matrix = links - np.diag(links.sum(axis=1) + 0.1)
    start = np.linspace(1, 2, 30)
    model = jw.model(states={"u": start})(lambda t, y, p: matrix @ y)
    options = dict(measure="lyapunov", solver="Rodas5P", engine=engine, transient=1, duration=4)
    scan = jw.scan(model, **options)
    np.testing.assert_allclose(scan.final, expm(5 * matrix) @ start, rtol=1e-6)
    assert scan.lyapunov.item() == pytest.approx(-0.1, abs=1e-5)
    program = next(reversed(choice._compiled._values.values())).runner.program
    solve = max(program.subroutines, key=lambda each: sum(n.varying for n in each.captured))
    assert 20 * 20 <= len(solve.captured) < 20 * 20 + 4 * 10
