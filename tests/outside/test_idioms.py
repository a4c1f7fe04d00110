"""Models in everyday JAX run on the fused kernel, and give what XLA gives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from jax.scipy import special
from scipy.integrate import solve_ivp

import jaxweb as jw
import jaxweb_kernels

MATRIX = jnp.array([[2.0, 0.3, 0.1], [0.2, 3.0, 0.4], [0.1, 0.5, 2.5]])
GRID = np.linspace(-5, 5, 40)

# Each takes three states and a parameter to three numbers.
IDIOMS = {
    "set": lambda y, k: MATRIX.at[1, 0].set(k) @ y,
    "add": lambda y, k: jnp.zeros(3).at[0].add(k * y[1]).at[jnp.array([2, 2])].add(y[:2]),
    "slice": lambda y, k: y.at[1:].set(k * y[:-1]).at[0].multiply(k).at[2].max(0.2),
    "segment_sum": lambda y, k: jax.ops.segment_sum(k * y, jnp.array([0, 2, 0]), 3),
    "select": lambda y, k: jnp.select([y < 0, y < k], [0 * y, y], k),
    "piecewise": lambda y, k: jnp.piecewise(y, [y < 0], [lambda x: -x, lambda x: k * x]),
    "argmax": lambda y, k: k * y[jnp.argmax(y)] - y,
    "sort": lambda y, k: k * jnp.sort(y),
    "solve": lambda y, k: jnp.linalg.solve(MATRIX + jnp.diag(y**2), k * y),
    "inv": lambda y, k: jnp.linalg.inv(MATRIX.at[0, 0].add(k)) @ y,
    "convolve": lambda y, k: jnp.convolve(y, jnp.array([k, 0.5, -0.2]), "same"),
    "erf": lambda y, k: special.erf(k * y) + special.ndtr(y) - special.gammaln(2 + y**2),
    "complex": lambda y, k: (jnp.exp(1j * k * y) / (2 + 1j * y)).imag,
    "interp": lambda y, k: jnp.interp(k * y, GRID, np.sin(GRID)),
}


def model_of(*idioms):
    @jw.model(states={"a": 0.3, "b": -0.2, "c": 0.5}, params={"k": 0.7})
    def mixed(t, y, p):
        pull = y
        for name in idioms:
            pull = jnp.tanh(IDIOMS[name](pull, p.k))
        return pull - y

    return mixed


def check_against_xla(model):
    values = [0.4, 1.3]
    scan = jw.scan(model, {"k": values}, measure="lyapunov", transient=0, duration=1, rtol=1e-11)
    assert scan.engine == "cpu"
    field = jax.jit(lambda t, y, k: model(t, y, {"k": k}))
    for k, final in zip(values, scan.final.values, strict=True):
        start = [*model.states.values()]
        exact = solve_ivp(field, (0, 1), start, "DOP853", args=(k,), rtol=1e-11, atol=1e-13)
        np.testing.assert_allclose(final, exact.y[:, -1], atol=1e-7)


@pytest.mark.parametrize("idioms", np.array_split([*IDIOMS], 5), ids="-".join)
def test_each_idiom(idioms):
    check_against_xla(model_of(*idioms))


@settings(max_examples=4, phases=[Phase.generate])
@given(st.lists(st.sampled_from([*IDIOMS]), min_size=2, max_size=4))
@pytest.mark.slow
def test_random_models(idioms):
    check_against_xla(model_of(*idioms))


def test_tables_and_solves_run_on_a_gpu(driver):
    model, options = model_of("interp", "solve", "argmax", "erf"), dict(transient=0, duration=1)
    cpu, cuda = (
        jw.scan(model, {"k": [0.4, 1.3]}, measure="final", engine=engine, **options)
        for engine in ("cpu", "cuda")
    )
    np.testing.assert_allclose(cuda.final, cpu.final, rtol=1e-12)


def driven_by(forcing):
    return jw.model(states={"x": 0.0})(lambda t, y, p: forcing(t) - y)


def test_a_table_of_time():
    model = driven_by(lambda t: jnp.interp(t, jnp.array([0.0, 1, 2]), jnp.array([0.0, 1, 0])))
    scan = jw.scan(model, measure="final", transient=0, duration=3)
    assert scan.engine == "cpu"
    assert scan.final.item() == pytest.approx((np.e - 1) ** 2 / np.e**3, rel=1e-9)


@pytest.mark.parametrize("engine", ["cpu", "diffrax"])
def test_no_step_passes_over_a_pulse_in_a_table(engine):
    times = np.array([0, 600, 600.001, 600.002, 1000])
    model = driven_by(lambda t: jnp.interp(t, times, np.array([0, 0, 1000.0, 0, 0])))
    run = jw.simulate(model, 602, times=[602], engine=engine)
    assert run.state.item() == pytest.approx(np.exp(-1.999), rel=1e-6)


def test_a_long_table_and_a_staircase():
    times = np.linspace(0, 1000, 100_001)
    doses = np.where(np.arange(len(times)) == 99_900, 100.0, 0.0)
    steps = driven_by(lambda t: jnp.asarray(doses)[jnp.searchsorted(times, t, side="right") - 1])
    scan = jw.scan(steps, measure="final", transient=0, duration=1000)
    assert scan.final.item() == pytest.approx(100 * np.expm1(0.01) / np.e, rel=1e-8)


def test_a_fault_of_the_compiler_falls_back(monkeypatch, capsys):
    def broken(*arguments):
        raise KeyError("a fault")

    monkeypatch.setattr(jaxweb_kernels, "trace", broken)
    scan = jw.scan(driven_by(lambda t: 0.123), measure="final", transient=0, duration=1)
    assert scan.engine == "diffrax"
    assert "KeyError" in capsys.readouterr().err
    assert scan.final.item() == pytest.approx(0.123 * (1 - np.exp(-1)))
