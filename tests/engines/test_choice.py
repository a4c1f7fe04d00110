"""Which engine and solver run, and what is compiled again."""

import json
import os
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import i0e

import jaxweb as jw
import jaxweb_kernels
import toys
from jaxweb.engines import Job, lanes


@jw.model(states={"x": 0.0}, params={"a": 1.0})
def with_bessel(t, y, p):
    return jax.scipy.special.i0e(p.a) - y


def test_auto_falls_back_in_one_line_that_names_the_operation(capsys):
    scan = jw.scan(with_bessel, {"a": [0.3, 1]}, measure="lyapunov", transient=30, duration=5)
    (line,) = capsys.readouterr().err.splitlines()
    assert "diffrax" in line
    assert "'bessel_i0e'" in line
    assert scan.engine == "diffrax"
    np.testing.assert_allclose(scan.final[:, 0], i0e([0.3, 1]), rtol=1e-7)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"engine": "cpu"}, "cannot run the operation 'bessel_i0e'"),
        ({"engine": "cpu", "solver": "Tsit5"}, "cannot run the diffrax solver Tsit5"),
        ({"engine": "cuda"}, "cuda engine cannot run the operation 'bessel_i0e'"),
        ({"engine": "difrax"}, "Did you mean 'diffrax'"),
        ({"solver": "Tsit"}, "Did you mean 'Tsit5'"),
        ({"solver": "ShARK"}, "stochastic"),
        ({"solver": "LeapfrogMidpoint"}, "fixed size"),
    ],
)
def test_an_engine_or_solver_that_cannot_run_is_an_error(settings, message):
    with pytest.raises(jw.InputError, match=message):
        jw.scan(with_bessel, {"a": [1]}, **settings)


@pytest.mark.parametrize(
    "solver",
    ["Euler", "Heun", "Bosh3", "tsit5", "ReversibleHeun", "ImplicitEuler", "KenCarp4", "DOP853"],
)
@pytest.mark.slow
def test_each_family_of_solvers(solver):
    scan = jw.scan(
        toys.logistic,
        {"r": [1]},
        measure="lyapunov",
        transient=0,
        duration=3,
        rtol=1e-7,
        solver=solver,
        engine="diffrax",
    )
    assert scan.solver.lower() == solver.lower()
    # The solution's derivative in its start is (x / x0)**2 exp(-t).
    end, accuracy = toys.logistic_solution(3), 1e-3 if "Euler" in solver else 2e-5
    np.testing.assert_allclose(scan.final, end, rtol=accuracy)
    np.testing.assert_allclose(scan.lyapunov, 2 * np.log(end / 0.1) / 3 - 1, rtol=accuracy)


def test_values_and_settings_do_not_recompile_but_a_changed_constant_does(monkeypatch):
    traces, real_trace, matrix = [], jaxweb_kernels.trace, np.array([[-1.0]])
    monkeypatch.setattr(
        jaxweb_kernels, "trace", lambda *args: traces.append(1) or real_trace(*args)
    )

    @jw.model(states={"x": 1.0}, params={"a": 1.0, "b": 1.0})
    def closure(t, y, p):
        return p.a * p.b * (jnp.array(matrix) @ y)

    def exponent(**settings):
        return jw.scan(closure, measure="lyapunov", transient=0, **settings).lyapunov.item()

    assert exponent(over={"a": [1]}, duration=1) == pytest.approx(-1)
    assert exponent(over={"b": [2]}, duration=3, rtol=1e-9, params={"a": 2}) == pytest.approx(-4)
    assert len(traces) == 1
    matrix[0, 0] = -3
    assert exponent(over={"a": [1]}, duration=1) == pytest.approx(-3)


def test_a_large_web_written_with_a_matrix_runs_on_the_kernel():
    random = np.random.default_rng(0)
    interactions = np.eye(12) + random.uniform(0, 0.1, (12, 12))

    @jw.model(states={f"n{i}": 0.2 for i in range(12)}, params={"r": 1.0}, positive=True)
    def web(t, y, p):
        return y * (p.r - interactions @ y)

    scan = jw.scan(web, {"r": [1]}, measure="lyapunov", engine="cpu", transient=2000, duration=2000)
    rest = np.linalg.solve(interactions, np.ones(12))
    np.testing.assert_allclose(scan.final[0], rest, rtol=1e-7)
    slowest = np.linalg.eigvals(-rest[:, None] * interactions).real.max()
    assert abs(scan.lyapunov.item() - slowest) <= scan.lyapunov_error.item() < 2e-3


ON_FOUR_DEVICES = """
import json, jax, numpy as np, jaxweb as jw
used, put = set(), jax.device_put
jax.device_put = lambda values, device: used.add(device.id) or put(values, device)
model = jw.model(states={"x": 0.0}, params={"a": 1.0})(lambda t, y, p: p.a * y)
rates = np.linspace(-2, 2, 300)
scan = jw.scan(model, {"a": rates}, measure="lyapunov", transient=0, duration=20, engine="diffrax")
print(json.dumps([sorted(used), float(abs(scan.lyapunov[:, 0] - rates).max())]))
"""


@pytest.mark.slow
def test_the_diffrax_engine_uses_every_device():
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4", "JAX_PLATFORMS": "cpu"}
    printed = subprocess.check_output(
        [sys.executable, "-c", ON_FOUR_DEVICES], env=os.environ | flags
    )
    used, error = json.loads(printed)
    assert used == [0, 1, 2, 3]
    assert error < 1e-7


def test_a_long_compilation_is_left_to_scans_that_repay_it(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr("jaxweb.scans.plans.plan.Job", partial(Job, limit=100))
    options = {"measure": "final", "transient": 0, "duration": 1}
    assert jw.scan(toys.linear, {"a": [1, 2]}, **options).engine == "diffrax"
    assert "long compilation" in capsys.readouterr().err
    many = {"a": np.linspace(1, 2, 256)}
    assert jw.scan(toys.linear, many, **options).engine == "cpu"
    jw.scan(toys.linear, many, engine="diffrax", out=tmp_path / "old.zarr", **options)
    assert jw.scan(toys.linear, many, out=tmp_path / "old.zarr", **options).engine == "diffrax"


@pytest.mark.slow
def test_on_an_accelerator_the_diffrax_engine_keeps_its_few_lanes_there(monkeypatch):
    launched, admit = [], lanes.DeviceLanes.admit
    monkeypatch.setattr("jaxweb.engines.vmapped.is_host", lambda device: False)
    monkeypatch.setattr(
        lanes.DeviceLanes,
        "admit",
        lambda self, *rest: launched.append(len(self.tables[0])) or admit(self, *rest),
    )
    rates = np.array([-2, -1, 0.5])
    options = dict(measure="lyapunov", transient=0, duration=20, engine="diffrax")
    np.testing.assert_allclose(jw.scan(toys.linear, {"a": rates}, **options).lyapunov[:, 0], rates)
    assert set(launched) == {4}
