import json
from functools import cache
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxweb as jw
from normal_forms import cusp, interior, takens

# From exact algebra.
EXAMPLES = json.loads(Path(__file__).with_name("allee_equilibria.json").read_text())


@cache
def example(number):
    equations = next(case for case in EXAMPLES if number in case["examples"])["equations"]

    @jw.model(states=dict.fromkeys(equations, 1.0), params={"eps": 0}, nonnegative=True)
    def rhs(t, y, p):
        names = {**dict(zip(equations, y, strict=True)), "eps": p.eps}
        return jnp.array([eval(text, names) for text in equations.values()])

    return rhs


def at(number, state):
    return next(e for e in jw.equilibria(example(number)) if np.allclose(e.state, state))


@pytest.mark.xdist_group("allee")
@pytest.mark.parametrize("case", EXAMPLES, ids=lambda case: f"{case['examples'][0]}-{case['eps']}")
@pytest.mark.slow
def test_every_allee_equilibrium_and_no_other(case):
    found = jw.equilibria(example(case["examples"][0]), params={"eps": case["eps"]})
    assert [e.multiplicity for e in found] == [e["multiplicity"] for e in case["equilibria"]]
    for ours, exact in zip(found, case["equilibria"], strict=True):
        np.testing.assert_allclose(ours.state, exact["state"], atol=1e-10)
        np.testing.assert_allclose(
            ours.eigenvalues, exact["eigenvalues"] @ np.array([1, 1j]), atol=1e-8
        )


@pytest.mark.xdist_group("allee")
@pytest.mark.parametrize("eps", [1e-6, 1e-5, 1e-4, 1e-3, 0.004, 0.016])
def test_all_three_roots_of_a_fresh_splitting(eps):
    found = [e.state[0] for e in jw.equilibria(example(16), params={"eps": eps})]
    exact = np.sort(np.roots([-1, 9 + eps / 3, -27 - eps, 27]).real)
    np.testing.assert_allclose([x for x in found if 2 < x < 4], exact, atol=1e-7)


@pytest.mark.xdist_group("allee")
@pytest.mark.parametrize(
    ("number", "state", "linear", "root", "stable"),
    [
        (8, (6, 4), None, np.sqrt(2 / 13) * np.array([2, -6]), [True, False]),
        (9, (7, 1.5), (0, -1 / 6), np.sqrt(59 / 863) * np.array([2, -0.5]), [False] * 3),
        (16, (3, 13, 2), (0, 1, 1 / 13), np.array([1, 0, 1]), [False, True, True]),
        (17, (5 / 3, 2, 1), None, np.array([3, 0, 4.5]), [False, True]),
        (7, (5, 4), (-1, 1), None, [False]),
        (15, (5, 24, 1 / 768), (24, 5, 1), None, [False]),
    ],
)
def test_splittings(number, state, linear, root, stable):
    expected = [(1, linear)] * (linear is not None)
    expected += [] if root is None else [(0.5, -root), (0.5, root)]
    found = jw.unfold(at(number, state), "eps")
    assert [s.mu for s in found] == [mu for mu, _ in expected]
    np.testing.assert_allclose([s.m for s in found], [m for _, m in expected], atol=1e-8)
    assert [s.stable for s in found] == stable


@pytest.mark.xdist_group("allee")
def test_kinds_and_a_double_root_that_vanishes():
    kinds = [at(6, (3, 12)), at(7, (5, 4)), at(1, (2.5, 0.9375)), at(10, (6, 4, 9)), at(8, (6, 4))]
    assert [e.kind for e in kinds] == ["star", "centre", "focus", "node-focus", "saddle-node"]
    assert jw.unfold(kinds[-1], "eps", side=-1) == []


def test_a_triple_root_attracts_and_shifts_by_a_cube_root():
    (triple,) = jw.equilibria(cusp, params={"b": 0})
    assert (triple.multiplicity, triple.stable, triple.state[0]) == (3, True, 0)
    (branch,) = jw.unfold(triple, "a")
    assert (branch.mu, branch.m[0], branch.stable) == (pytest.approx(1 / 3), pytest.approx(1), True)


@pytest.mark.parametrize(("gap", "count"), [(1e-10, 2), (0, 1), (-1e-10, 0)])
def test_close_roots_are_told_from_a_double_one(gap, count):
    found = jw.equilibria(takens, params={"a": 0.25 - gap})
    assert [e.multiplicity for e in found] == [3 - count] * count


def test_the_saddle_focus_of_gsp_and_its_faces():
    found = interior("gsp")
    assert found.kind == "saddle-focus"
    np.testing.assert_allclose(found.state, [0.8216990566, 0.2, 0.0813920047], atol=1e-10)
    spiral = 0.045647676256 + 0.194160274641j
    np.testing.assert_allclose(
        found.eigenvalues, [spiral, spiral.conjugate(), -0.649495399683], atol=1e-11
    )
    # z dies out like 1/t, so its zero eigenvalue does not decide.
    faces = jw.equilibria("gsp", params={"h": 0.05, "b": 0.6})
    assert [(e.multiplicity, e.stable, e.invasion_rates["z"]) for e in faces] == [
        (2, False, 0),
        (2, True, 0),
        (2, False, 0),
    ]


def test_a_line_of_equilibria_is_one():
    box = dict.fromkeys(("x1", "x2", "y1", "y2"), (0, 0.06))
    origin, line = jw.equilibria("parallel_chains", params={"R0": 0.06}, box=box)
    assert (origin.kind, line.kind, line.stable, line.multiplicity) == (
        "saddle",
        "line",
        True,
        None,
    )
    np.testing.assert_allclose(line.samples.sum(axis=1), 0.06 - 0.3 / 9, atol=1e-12)
    assert line.samples[0, 0] == line.samples[-1, 1] == 0
    with pytest.raises(jw.ConvergenceError, match="singular point"):
        jw.branch(line, "R0", (0.04, 0.08))


def test_a_circle_and_a_separate_line_stay_two():
    @jw.model(states={"x": 1, "y": 1})
    def rhs(t, state, p):
        x, y = state
        return (x**2 + y**2 - 1) * (x - 2) * jnp.array([1, 2 + x**2])  # with no linear total

    found = jw.equilibria(rhs, box={"x": (-3, 3), "y": (-3, 3)})
    assert [e.kind for e in found] == ["line", "line"]
    np.testing.assert_allclose(np.hypot(*found[0].samples.T), 1)


@jw.model(
    states=dict.fromkeys("xyz", 1.0),
    params={f"a{i}": 0.0 for i in range(12)},
    positive=True,
)
def volterra(t, y, p):
    values = jnp.array([p[f"a{i}"] for i in range(12)])
    return y * (values[:3] - values[3:].reshape(3, 3) @ y)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([1e-6, 1, 1e5]))
@pytest.mark.slow
def test_a_volterra_web_has_the_equilibria_of_linear_algebra(seed, unit):
    random = np.random.default_rng(seed)
    rates, matrix = random.normal(0.5, 1, 3), (np.eye(3) + random.normal(0, 0.6, (3, 3))) / unit
    exact = []
    for face in map(np.array, np.ndindex(2, 2, 2)):
        state, on = np.zeros(3), face > 0
        state[on] = np.linalg.solve(matrix[np.ix_(on, on)], rates[on])
        exact += [state] * bool((state >= 0).all())
    found = jw.equilibria(
        volterra, params=dict(zip(volterra.params, [*rates, *matrix.flat], strict=True))
    )
    np.testing.assert_allclose([e.state for e in found], sorted(exact, key=tuple), rtol=1e-9)
    for e in found:
        growth = dict(zip("xyz", rates - matrix @ e.state, strict=True))
        assert e.invasion_rates == pytest.approx({name: growth[name] for name in e.absent})


def test_a_box_bounds_the_search_and_an_endless_one_warns():
    pendulum = jw.model(states={"x": 1.0})(lambda t, y, p: jnp.sin(y))
    found = jw.equilibria(pendulum, box={"x": (0, 10)})
    np.testing.assert_allclose([e.state[0] for e in found], np.pi * np.arange(4), atol=1e-14)
    with pytest.warns(jw.ConvergenceWarning, match="smaller box"):
        jw.equilibria(pendulum)


@pytest.mark.parametrize(
    ("model", "box", "message"),
    [
        ("duffing", None, "depends on t"),
        ("fu", {"s": (2, 1)}, "must rise"),
        ("fu", {"s": 3}, r"\(low, high\)"),
        ("fu", {"q": (0, 1)}, "Unknown state"),
        ("gsp_chain(14)", None, "16,384 faces"),
    ],
)
def test_refusals(model, box, message):
    with pytest.raises(jw.InputError, match=message):
        jw.equilibria(model, box=box)
