"""The loops around the step: refills, logs, threads, stopping and other processors."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from compiled import compiled
from jaxweb_kernels import CpuKernel, CudaKernel, Processor, gpus, host, trace
from jaxweb_kernels.cpu import loop as cpu_loop


def collatz(carry, fixed):
    """Counts the steps to 1, and logs the odd numbers on the way, times fixed[0] squared."""
    number, steps, odds = carry
    odd = number % 2 == 1
    following = jnp.where(odd, 3 * number + 1, number / 2)
    log = (odd, odds, jnp.stack([number * fixed[0] ** 2]))
    return jnp.stack([following, steps + 1, odds + odd]), following == 1, [log]


def collatz_path(number):
    path = []
    while not path or number != 1:
        path.append(number)
        number = 3 * number + 1 if number % 2 else number // 2
    return path


@pytest.fixture(params=["cpu", "stand-in", pytest.param("cuda", marks=pytest.mark.gpu)])
def kernel(request):
    if request.param == "stand-in":
        request.getfixturevalue("driver")
    program = trace(collatz, 3, 1)
    return CpuKernel(program) if request.param == "cpu" else CudaKernel(program, gpus())


@example(numbers=list(range(1, 500)), threads=1)  # more than the stand-in has threads
@given(numbers=st.lists(st.integers(1, 10**6), max_size=70), threads=st.integers(1, 5))
def test_points_of_unequal_length_get_their_own_results(kernel, numbers, threads):
    carry = np.array([[n, 0, 0] for n in numbers]).reshape(-1, 3)
    scales = np.arange(len(numbers))[:, None]
    final, (log,) = kernel.run(carry, scales, [5], threads=threads)
    assert len(final) == len(numbers)
    for i, path in enumerate(map(collatz_path, numbers)):
        assert final[i, 1] == len(path)
        odds = [n * i**2 for n in path if n % 2]
        np.testing.assert_array_equal(log[i, :, 0], [*odds, *[np.nan] * 5][:5])


def test_an_interrupt_stops_points_that_never_finish(kernel):
    def interrupt(finished):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        kernel.run(np.zeros((40, 3)), np.zeros((40, 1)), [1], threads=2, report=interrupt)


def test_rows_of_the_wrong_size_never_reach_machine_code(kernel):
    with pytest.raises(ValueError, match="rows of"):
        kernel.run(np.ones((4, 2)), np.ones((4, 1)), [1])


def many_functions(x):
    return jnp.sin(x * 1e9) * jnp.exp(x) + jnp.tanh(x) ** 2 / (1 + x**1.5) + x % 0.3


@pytest.mark.skipif(host().architecture != "x86_64", reason="runs x86 code")
@pytest.mark.parametrize("width", [4, 8])
def test_avx2_code_gives_the_same_bits(width):
    rows = np.random.default_rng(0).uniform(0, 5, (50, 2))
    avx2 = replace(host(), name="haswell", features="", width=width)
    np.testing.assert_array_equal(
        compiled(many_functions, 2, avx2)(rows), compiled(many_functions, 2)(rows)
    )


def one_step(carry, fixed):
    return many_functions(carry), carry[0] > 1, []


@pytest.mark.parametrize(
    ("processor", "instruction"),
    [
        (Processor("aarch64-unknown-linux-gnu", "generic", "+neon", 4), "fmla"),
        (Processor("x86_64-unknown-linux-gnu", "skylake-avx512", "", 8), "zmm"),
    ],
)
def test_the_loop_compiles_for_other_processors(processor, instruction):
    source, _ = cpu_loop.render(trace(one_step, 2, 0), processor.width, processor.architecture)
    assert instruction in processor.machine().emit_assembly(processor.module(source))


def test_entries_of_the_carry_can_change_places():
    def rotate(carry, fixed):
        a, b, c, count = carry
        slow = a
        for _ in range(300):  # over several segments
            slow = slow * fixed[0] + 1
        return jnp.stack([-b, slow, a, count + c]), count > 0, []

    final, _ = CpuKernel(trace(rotate, 4, 1)).run([[1, 2, 3, 0]] * 30, [[1]] * 30)
    np.testing.assert_array_equal(final, [[-301, 298, -2, 4]] * 30)
