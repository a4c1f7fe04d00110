"""JAX's settings, custom rules and forks must not leave a wrong kernel or a hung process."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxweb as jw

SCAN = """
import jax, jaxweb as jw
model = jw.model(states=dict(x=0.1, y=0.2), params=dict(K=1 / 3))(lambda t, y, p: y * (1 - y / p.K))
def final():
    return repr(jw.scan(model, transient=1, duration=2, max_time=0).final.values[0].item())
"""


def python(code, cache):
    environment = os.environ | {"JAXWEB_CACHE": str(cache)}
    command = [sys.executable, "-c", SCAN + code]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)


@pytest.mark.slow
def test_a_scan_in_32_bit_mode_leaves_no_bad_kernel(tmp_path):
    first = python("with jax.enable_x64(False): print(final())", tmp_path)
    second = python("print(final())", tmp_path)
    assert first.stdout == second.stdout
    assert float(first.stdout) == pytest.approx(1 / (3 + 7 * np.exp(-3)), rel=1e-9)


@pytest.mark.parametrize("engine", ["cpu", "diffrax"])
def test_strict_promotion_is_no_obstacle(engine):
    model = jw.model(states={"x": 0.1, "y": 3})(lambda t, y, p: 1.25 - y)
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        np.testing.assert_allclose(jw.scan(model, engine=engine).final, 1.25)
        np.testing.assert_allclose(jw.simulate(model, 40).state[-1], 1.25)
        np.testing.assert_allclose(jw.equilibria(model)[0].state, 1.25)


def test_a_corrected_rule_gets_a_new_stiff_kernel():
    def steps(slope):
        decay = jax.custom_jvp(lambda x: -1e3 * x)
        decay.defjvp(lambda x, dx: (-1e3 * x[0], slope * dx[0]))
        model = jw.model(states={"x": 0.0})(lambda t, y, p: decay(y - 1))
        settings = dict(transient=0, duration=50, measure="statistics", solver="Rodas5P")
        return jw.scan(model, **settings).steps.item()

    assert steps(-1.0) > 20 * steps(-1e3)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.slow
def test_a_forked_child_is_told_to_spawn(tmp_path):
    code = """
import multiprocessing
final()
with multiprocessing.get_context("fork").Pool(1) as pool:
    pool.apply(final)
"""
    assert 'get_context("spawn")' in python(code, tmp_path).stderr.splitlines()[-1]
