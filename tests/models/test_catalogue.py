"""The catalogue computes the equations that it shows, and keeps what its descriptions promise."""

import math

import numpy as np
import pytest

import jaxweb as jw
from jaxweb.models.catalogue import CATALOGUE

NAMES = [*CATALOGUE, "gsp_chain(3)", "gsp_chain(6)"]


@pytest.mark.parametrize("name", NAMES)
def test_the_code_is_the_shown_equations(name):
    model, random = jw.load_model(name), np.random.default_rng(0)
    params = {key: random.uniform(0.2, 2) for key in model.params}
    states = {key: random.uniform(0.01, 0.04) for key in model.states}
    scope = {**params, **states, "t": 0.7, "sin": math.sin, "exp": math.exp}
    scope["delay"] = lambda state, tau: state / 2
    sides = dict(
        map(str.strip, line.replace("^", "**").replace("(t+1)", "'").split("="))
        for line in model.equations.splitlines()
    )
    for left, right in sides.items():
        if not left.endswith("'"):
            scope[left] = eval(right, scope)
    expected = [eval(sides[f"{state}'"], scope) for state in states]
    now = np.array([*states.values()])
    pasts = dict.fromkeys(model.delays, now / 2)
    np.testing.assert_allclose(model.driven(0.7, now, params | pasts), expected, rtol=1e-12)


@pytest.mark.parametrize("name", [n for n in NAMES if "coexist" in jw.load_model(n).description])
@pytest.mark.slow
def test_our_own_values_let_every_species_live(name):
    scan = jw.scan(name, {})
    assert scan.regime != jw.Regime.UNDECIDED
    assert scan.survives.all()


@pytest.mark.parametrize(
    ("name", "params", "equilibrium"),
    [
        ("fu", {"eps": 0.5, "D2": 0.35}, [1.4, 0, 2.904]),
        ("gsp", {}, [0.8216990566, 0.2, 0.0813920047]),
        ("gsp_chain(3)", {}, [0.8216990566, 0.2, 0.0813920047]),
        ("allee_pair", {}, [5.839983767009, 4.494443504152]),
        ("allee_pair", {"eps": 0}, [6, 4]),
        ("allee_chain", {}, [1.94388739432, 1.969771560359, 1.442568688269]),
        ("allee_chain", {"eps": 0}, [5 / 3, 2, 1]),
    ],
)
def test_known_equilibria(name, params, equilibrium):
    np.testing.assert_allclose(jw.load_model(name)(0, equilibrium, params), 0, atol=1e-9)


def test_the_allee_builder_can_harvest_the_prey():
    built = jw.allee(
        lambda x, p: (x - 1.5) * (6.5 - x),
        lambda x, p: 5 * x,
        lambda y, p: y,
        params={"a": 3.5, "b": 0.2, "c": 1, "r": 4, "R": 20},
        initial=(1, 1, 1),
    )
    np.testing.assert_allclose(built(0, [4, 0.25, 0.5]), 0, atol=1e-12)
    with pytest.warns(jw.IntegrationWarning, match="crossed 0"):
        jw.simulate(built, 10)
