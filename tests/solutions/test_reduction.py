"""Collocation's linear algebra and polynomials, against dense solves and exact values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from jaxweb.solutions.mesh import INTEGRALS, STAGES, Mesh
from jaxweb.solutions.reduction import condensed, reduced

seeds = st.integers(0, 10**6)


def uneven(random, intervals):
    edges = np.cumsum(np.append(0, random.uniform(0.3, 1, intervals)))
    return Mesh(edges / edges[-1])


def check_stages(seed, intervals, first, others, stiffness):
    random, size = np.random.default_rng(seed), first + others
    mesh, scales = uneven(random, intervals), random.uniform(0.1, 10, size + 2)
    terms = stiffness * random.normal(size=(len(mesh.times), size, size + 2))
    terms[:, :first, first:size] = 0
    values = random.normal(size=terms.shape[:2])
    stages = condensed(mesh, terms * scales[:size, None] / scales, scales, values, first)
    slopes = mesh.stages(terms[..., :size]) @ stages
    slopes[..., size:] += mesh.stages(terms[..., size:])
    wanted = np.einsum("n,sr,nrij->nsij", mesh.widths, INTEGRALS, slopes) + np.eye(size, size + 2)
    wanted[..., -1] += (values[:-1:STAGES, None] - mesh.stages(values)) / scales[:size]
    np.testing.assert_allclose(stages, wanted, atol=1e-12 * (1 + stiffness) * np.abs(stages).max())


@given(
    seeds, st.integers(1, 19), st.integers(1, 4), st.integers(0, 4), st.sampled_from([1, 30, 1e6])
)
def test_the_stages_solve_their_equations(seed, intervals, first, others, stiffness):
    check_stages(seed, intervals, first, others, stiffness)


@pytest.mark.parametrize(("first", "others"), [(24, 0), (25, 0), (13, 26)])
def test_the_stages_of_large_models_solve_their_equations(first, others):
    check_stages(0, 3, first, others, 3)


@given(seeds, st.integers(1, 9))
def test_the_reduced_equations_hold_for_the_exact_solution(seed, size):
    random = np.random.default_rng(seed)
    mesh, terms = uneven(random, 13), random.normal(size=(size, size + 1))
    start, square = np.append(random.normal(size=size), 1), np.vstack([terms, np.zeros(size + 1)])
    exact = np.array([expm(time * square) @ start for time in mesh.times])[:, :size]
    equations, expansion = reduced(condensed(mesh, np.tile(terms, (len(mesh.times), 1, 1))))
    vector, scales = np.concatenate([exact[0], exact[-1], [1]]), random.uniform(1, 2, size)
    np.testing.assert_allclose(equations @ vector, 0, atol=1e-10)
    np.testing.assert_allclose(expansion.values(vector, scales)[0], exact * scales, atol=1e-8)
    weights, row = random.normal(size=exact.shape), np.zeros(len(vector))
    expansion.add_row(weights, scales, row)
    assert row @ vector == pytest.approx((weights * exact * scales).sum(), abs=1e-7)


@given(seeds, st.floats(0, 1))
def test_a_wave_on_a_mesh(seed, phase):
    random = np.random.default_rng(seed)
    mesh, times = uneven(random, 30), np.append(random.uniform(size=9), [0, 1])

    def wave(times, shift=0):
        return np.cos(2 * np.pi * (times[:, None] - phase + shift)) * [1, -2]

    values = wave(mesh.times)
    np.testing.assert_allclose(mesh.evaluate(values, times), wave(times), atol=1e-10)
    slopes = 2 * np.pi * wave(mesh.times, 0.25)
    np.testing.assert_allclose(mesh.derivative(values), slopes, atol=1e-7)
    np.testing.assert_allclose(mesh.extremes(values), [[-1, -2], [1, 2]], atol=1e-10)
