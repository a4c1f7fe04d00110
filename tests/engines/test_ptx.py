"""What NVIDIA's assembler makes of the GPU kernels."""

import re

import jax.numpy as jnp
import pytest

import jaxweb as jw
from assembling import ARCHITECTURES, PTXAS, assemble, monitor_ptx, ptx_of
from jaxweb.models.catalogue import CATALOGUE
from jaxweb_kernels import to_ptx
from jaxweb_kernels.cuda import services

pytestmark = [pytest.mark.slow, pytest.mark.skipif(PTXAS is None, reason="ptxas is not installed")]


@pytest.mark.parametrize("name", CATALOGUE)
def test_every_catalogue_model_assembles(name):
    ptx = ptx_of(CATALOGUE[name], regime=True)
    assert all(0 < assemble(ptx, target).registers <= 255 for target in ARCHITECTURES)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_largest_exponent_of_fu_stays_in_registers(precision):
    ptx = ptx_of(CATALOGUE["fu"], precision=precision)
    assert ".local" not in ptx
    # Five sums of the growth, which a step touches once, are as much as may be spilled.
    assert max(assemble(ptx, target).spilled_bytes for target in ARCHITECTURES) <= 5 * 8


def test_a_float32_kernel_has_no_float64_instruction():
    for ptx in (ptx_of(m, regime=True, precision="float32") for m in (CATALOGUE["fu"], elementary)):
        assert ".f64" not in ptx
        assert assemble(ptx, "sm_80").registers


@jw.model(states={"x": 0.5}, params={"a": 1.0})
def elementary(t, x, p):
    return jnp.sin(p.a * t) * jnp.exp(x) + jnp.tanh(x) / (1 + x**1.5) + x % 0.3 + jnp.arctan(x)


def test_no_maths_library_is_needed_and_the_assembler_may_not_change_a_rounding():
    ptx = ptx_of(elementary)
    assert ".extern" not in ptx
    assert not re.search(r"\b(add|sub|mul)\.f64|\.approx", ptx)  # it fuses those without .rn
    assert assemble(ptx, "sm_80").registers


@pytest.mark.parametrize("name", ["van_der_pol", "fu"])
def test_the_stiff_solver_assembles(name):
    ptx = ptx_of(CATALOGUE[name], regime=True, solver="Rodas5P")
    assert all(0 < assemble(ptx, target).registers <= 255 for target in ARCHITECTURES)


def test_the_review_and_the_copy_of_rows_assemble():
    for ptx in (monitor_ptx("fu"), to_ptx(services.gathering())):
        assert ".extern" not in ptx
        assert 0 < assemble(ptx, "sm_80").registers <= 255
