"""`jw.pure.trajectory` and `lyapunov` on the fused kernel, against exact results and SciPy."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm, expm_frechet

import jaxweb as jw
import toys
from jaxweb.scans.derivatives.runs import Runs


def logistic(v, times=(1.0, 3.0), **options):
    return jw.pure.trajectory(toys.logistic, {"r": v[0]}, times, initial=v[1:], **options)[:, 0]


def exact_logistic(v, times=(1.0, 3.0)):
    times = jnp.asarray(times)
    return 2 * v[1] * jnp.exp(times * v[0]) / (2 + v[1] * jnp.expm1(times * v[0]))


def assert_same(transform, ours, exact, at, rtol=1e-6, atol=1e-9):
    np.testing.assert_allclose(transform(ours)(at), transform(exact)(at), rtol, atol)


@pytest.mark.parametrize(
    "transform",
    [lambda f: f, jax.jacfwd, jax.jacrev, lambda f: jax.jacrev(jax.jit(f)), jax.hessian],
)
def test_each_transformation(transform):
    assert_same(transform, logistic, exact_logistic, jnp.array([0.7, 0.1]))


@pytest.mark.slow
def test_second_derivatives_in_reverse_and_no_third():
    def second(f):
        return jax.grad(jax.grad(lambda r: f(jnp.array([r, 0.1]))[1]))

    assert_same(second, logistic, exact_logistic, 0.7)
    with pytest.raises(jw.InputError, match="engine='diffrax'"):
        jax.grad(second(logistic))(0.7)


@given(st.lists(st.sampled_from([0, 0.5, 3.0]) | st.floats(0, 6), min_size=40, max_size=40))
@pytest.mark.slow
def test_times_in_any_order_and_the_derivative_by_them(times):
    np.testing.assert_allclose(_by_times(logistic, times), _by_times(exact_logistic, times), 1e-6)


@jax.jit(static_argnums=0)
def _by_times(function, times):
    at = jnp.array([0.7, 0.1]), jnp.asarray(times, float)
    return jnp.stack(jax.jvp(function, at, jax.tree.map(jnp.ones_like, at)))


def test_a_vmap_is_one_batch_in_which_a_failure_spares_the_rest(monkeypatch):
    batches, solve = [], Runs.solve
    monkeypatch.setattr(Runs, "solve", lambda *a: batches.append(len(a[2])) or solve(*a))
    square = jw.model(states={"x": 1.0}, params={"k": 1.0})(lambda t, y, p: p.k * y**2)
    run = jax.value_and_grad(lambda k: jw.pure.trajectory(square, {"k": k}, [1.0])[0, 0])
    rates = np.array([[0.5, 2.0, -1.0], [np.nan, 0.0, 0.9]])
    exact = np.where(rates < 1, 1 / (1 - rates), np.nan)
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.vmap(run)))(rates), [exact, exact**2], 1e-6)
    assert batches == [6]


def test_chaos_keeps_its_values_and_loses_its_gradient():
    def heights(rho):
        return jw.pure.trajectory("lorenz", {"rho": rho}, [5.0, 60.0, 1500.0])[:, 2]

    values, slopes = jax.jvp(heights, (28.0,), (1.0,))
    assert ((values > 0) & (values < 50)).all()
    assert np.isnan(slopes).tolist() == [False, True, True]


@pytest.mark.slow
def test_a_bouncing_ball():
    bounce = jw.Event(
        lambda t, y, p: y[0] - p.floor, lambda t, y, p: y.at[1].multiply(-p.e), direction=-1
    )
    ball = jw.model(
        states={"h": 1.0, "v": 0.0}, params={"g": 9.8, "e": 0.8, "floor": 0.0}, events=[bounce]
    )(lambda t, y, p: jnp.array([y[1], -p.g]))

    def ours(p):
        params = dict(zip(ball.params, p[:3], strict=True))
        return jw.pure.trajectory(ball, params, [0.8], initial={"h": p[3]})[0]

    def exact(p):
        g, e, floor, h = p
        fall = jnp.sqrt(2 * (h - floor) / g)
        since = 0.8 - fall
        return jnp.array([floor + g * since * (e * fall - since / 2), g * (e * fall - since)])

    assert_same(jax.jacrev, ours, exact, jnp.array([9.8, 0.8, 0.1, 1.0]))


def test_the_time_of_a_pulse_and_of_a_harvest():
    cull = jw.Event(every="T", then=lambda t, y, p: y * p.kept)
    params = {"T": 1.0, "kept": 0.5, "begin": 0.4, "gain": 0.0}
    stock = jw.model(states={"x": 1.0}, params=params, events=[cull], positive=True)(
        lambda t, y, p: y * (jnp.where(t > p.begin, p.gain, 0.0) - y)
    )

    def exact(p):
        def grown(x, time):
            return 1 / (1 / p["gain"] + (1 / x - 1 / p["gain"]) * jnp.exp(-p["gain"] * time))

        return grown(p["kept"] * grown(1 / (1 + p["begin"]), p["T"] - p["begin"]), 1.7 - p["T"])

    at = params | {"gain": 2.0}
    ours = jax.grad(lambda p: jw.pure.trajectory(stock, p, [1.7])[0, 0])(at)
    np.testing.assert_allclose(*map(jax.tree.leaves, (ours, jax.grad(exact)(at))), rtol=1e-6)


@pytest.mark.slow
def test_a_switch_and_a_slide():
    relay = jw.model(states={"x": 1.0, "y": 0.0}, params={"level": 0.2, "pull": 2.0})(
        lambda t, y, p: jnp.array([1 - p.pull * jnp.sign(y[0] - p.level), y[0]])
    )

    def exact(p):
        arrival = (1 - p[0]) / (p[1] - 1)
        return jnp.array([p[0], arrival * (1 + p[0]) / 2 + (3 - arrival) * p[0]])

    def ours(p):
        return jw.pure.trajectory(relay, {"level": p[0], "pull": p[1]}, [3.0])[0]

    assert_same(jax.jacfwd, ours, exact, jnp.array([0.2, 2.0]))


def test_the_exponent_of_a_forced_neuron_across_its_resets():
    kick = jw.Event(every=1.0, then=lambda t, y, p: y * p.kept)
    cell = jw.model(states={"v": 1.0}, params={"leak": 0.3, "kept": 0.5}, events=[kick])(
        lambda t, y, p: 1 - p.leak * y
    )

    def rate(p):
        return jw.pure.lyapunov(cell, {"leak": p[0], "kept": p[1]}, 10.0, transient=0.5)

    value, slopes = jax.value_and_grad(rate)(jnp.array([0.3, 0.5]))
    np.testing.assert_allclose([value, *slopes], [np.log(0.5) - 0.3, -1, 2], 1e-6)


@pytest.mark.slow
def test_the_exponent_of_a_linear_model():
    linear = jw.model(states={"x": 1.0, "y": 0.0}, params={"a": 0.3, "b": 2.0})(
        lambda t, y, p: jnp.array([p.b * y[1] - y[0], p.a * y[0] - 2 * y[1]])
    )

    def ours(p):
        return jw.pure.lyapunov(linear, {"a": p[0], "b": p[1]}, 5.0, transient=15.0)

    def exact(p):
        return jnp.sqrt(0.25 + p[0] * p[1]) - 1.5

    assert_same(jax.grad, ours, exact, jnp.array([0.3, 2.0]))


def test_a_stiff_run():
    slaved = jw.model(states={"x": 1.0, "z": 0.0}, params={"k": 1.0, "fast": 1e7})(
        lambda t, y, p: jnp.array([-p.k * y[0], p.fast * (y[0] - y[1])])
    )

    def ours(k):
        return jw.pure.trajectory(slaved, {"k": k}, [1.0, 4.0], max_steps=20_000)[:, 1]

    assert_same(jax.jacfwd, ours, lambda k: jnp.exp(-k * jnp.array([1, 4])) / (1 - k / 1e7), 0.7)


def test_the_first_trickle_into_an_absent_species():
    island = jw.model(states={"x": 0.0}, params={"m": 0.0}, positive=True)(lambda t, y, p: p.m - y)
    slope = jax.grad(lambda m: jw.pure.trajectory(island, {"m": m}, [2.0])[0, 0])(0.0)
    assert slope == pytest.approx(1 - np.exp(-2))


SIZE = 9
MATRIX = np.random.default_rng(0).normal(size=(SIZE, SIZE)) / 3 - np.eye(SIZE)


@pytest.mark.slow
def test_a_whole_matrix_in_both_modes():
    linear = jw.model(states={"x": np.ones(SIZE)}, params={"A": MATRIX})(lambda t, y, p: p.A @ y)
    times, weights = [0.0, 0.5, 2.0], np.random.default_rng(1).normal(size=(3, SIZE))

    def loss(matrix, start):
        return (weights * jw.pure.trajectory(linear, {"A": matrix}, times, initial=start)).sum()

    matrices, start = np.stack([MATRIX, 3 * MATRIX.T]), np.linspace(1, 2, SIZE)
    gradients = jax.jit(jax.vmap(jax.grad(loss, (0, 1)), (0, None)))(matrices, start)
    for matrix, of_matrix, of_start in zip(matrices, *gradients, strict=True):
        pairs = list(zip(times, weights, strict=True))
        exact = sum(t * expm_frechet(t * matrix.T, np.outer(w, start))[1] for t, w in pairs)
        np.testing.assert_allclose(of_matrix, exact, atol=1e-7)
        np.testing.assert_allclose(of_start, sum(w @ expm(t * matrix) for t, w in pairs), atol=1e-7)
    np.testing.assert_allclose(jax.jacfwd(loss)(matrix, start), exact, atol=1e-7)


@pytest.mark.slow
def test_a_webs_matrix_with_an_absent_species_and_a_failure():
    web = jw.model(states={"N": np.ones(SIZE)}, params={"A": MATRIX}, positive=True)(
        lambda t, y, p: y * (1 + p.A @ y)
    )

    def total(matrix, start):
        return jw.pure.trajectory(web, {"A": matrix}, [1.0], initial=start).sum()

    def by_scipy(matrix, start):
        run = solve_ivp(lambda t, y: y * (1 + matrix @ y), (0, 1), start, rtol=1e-12, atol=1e-14)
        return run.y[:, -1].sum()

    starts = np.array([np.linspace(0.1, 1, SIZE), np.linspace(0, 1, SIZE), -np.ones(SIZE)])
    of_matrix, of_start = jax.vmap(jax.grad(total, (0, 1)), (None, 0))(MATRIX, starts)
    change = np.random.default_rng(2).normal(size=MATRIX.shape)
    for i in range(2):
        ahead, behind = (by_scipy(MATRIX + h * change, starts[i] + h) for h in (1e-5, -1e-5))
        ours = (of_matrix[i] * change).sum() + of_start[i].sum()
        assert ours == pytest.approx((ahead - behind) / 2e-5, rel=1e-6)
    assert np.isnan(of_matrix[2]).all()


@pytest.mark.slow
def test_the_kernel_agrees_with_diffrax():
    def loss(p, **options):
        run = jw.pure.trajectory("fu", p, [10.0, 40.0], rtol=1e-10, **options)
        return jnp.log(run).sum() + jw.pure.lyapunov("fu", p, 30.0, rtol=1e-10, **options)

    at, both = {"eps": 2.0, "D2": 0.7}, jax.value_and_grad(loss)
    ours, theirs = (jax.tree.leaves(both(at, engine=engine)) for engine in ("cpu", "diffrax"))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"params": {"r": [1.0, 2.0]}}, "use jax.vmap"),
        ({"params": {"rr": 1.0}}, "Did you mean 'r'"),
        ({"params": {"r": "K"}}, "real numbers"),
        ({"times": []}, "list of times"),
        ({"initial": [1, 2]}, "needs 1 values"),
        ({"engine": "gpu"}, "Unknown engine"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(jw.InputError, match=words):
        jw.pure.trajectory(toys.logistic, **{"params": None, "times": [1.0]} | arguments)


def test_the_stand_in_gpu_gives_the_bits_of_the_cpu(driver):
    rows = jnp.array([[0.7, 0.1], [1.5, 0.4]])
    cuda, cpu = (jax.vmap(jax.jacfwd(partial(logistic, engine=e)))(rows) for e in ("cuda", "cpu"))
    np.testing.assert_array_equal(cuda, cpu)
    assert driver.launches


@pytest.mark.slow
def test_a_run_and_a_mean_across_resets():
    fire = jw.Event(lambda t, y, p: y[0] - 1, lambda t, y, p: 0 * y)
    cell = jw.model(states={"v": 0.0}, params={"I": 2.0}, events=[fire], transient=5, duration=200)(
        lambda t, y, p: p.I - y
    )

    def period(current):
        return jnp.log(current / (current - 1))

    slopes = jw.sensitivity(jw.simulate(cell, 1, times=[1.0]), wrt="I")
    assert slopes["I"].item() == pytest.approx(
        jax.grad(lambda i: -i * jnp.expm1(period(i) - 1))(2.0)
    )
    of_mean = jw.scan(cell, wrt="I").mean_derivative.item()
    assert of_mean == pytest.approx(jax.grad(lambda i: i - 1 / period(i))(2.0).item(), rel=1e-4)
