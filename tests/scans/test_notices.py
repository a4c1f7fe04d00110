"""What a call says about results that a user might misread."""

import time

import numpy as np
import pytest

import jaxweb as jw
import toys
from jaxweb import notices


def test_states_that_a_signed_one_takes_across_zero_are_no_populations(capsys):
    sprott = jw.model(states={"x": 1, "y": 0.5, "z": 0.2})(
        lambda t, s, p: [s[1] * s[2], s[0] - s[1], 1 - s[0] * s[1]]
    )
    assert (jw.simulate(sprott, 100).state.min("time") < 0).all()
    jw.scan(sprott)
    assert "cannot cross" not in capsys.readouterr().err


def test_a_whole_array_of_populations_is_suggested_by_its_name(capsys):
    @jw.model(states={"N": np.full(3, 0.1), "cells": [0.5, 0.5]})
    def patches(t, y, p):
        return [*(y[:4] * (1 - y[:4])), -1 - y[4]]

    jw.scan(patches)
    assert "positive=['N', 'cells[0]'] in" in " ".join(capsys.readouterr().err.split())


def test_lists_given_as_points_are_a_grid_and_say_so(capsys):
    scan = jw.scan(toys.logistic, points={"r": [1, 2, 3], "K": [4, 5, 6]})
    assert scan.status.shape == (3, 3)
    assert "For 3 rows, give points=pd.DataFrame" in capsys.readouterr().err
    jw.scan(toys.logistic, {"r": [1, 2, 3], "K": [4, 5, 6]})
    assert not capsys.readouterr().err


@pytest.mark.slow
def test_a_section_says_when_it_has_more_or_fewer_crossings_than_it_keeps(capsys):
    jw.scan(toys.hopf, section={"y": 0})
    assert "keeps the latest 64 crossings" in capsys.readouterr().err
    jw.scan(toys.hopf, section={"y": 0}, samples=5000)
    assert f"the most is {int(2000 / (2 * np.pi))}" in capsys.readouterr().err


def test_a_duration_below_the_forcing_period_is_pointed_out(capsys):
    jw.scan(toys.driven, params={"w": 1e-3}, measure="statistics")
    assert "less than a forcing period of 6283" in capsys.readouterr().err


def test_measures_may_be_joined_by_commas():
    assert jw.scan(toys.logistic, measure="lyapunov, regime").measure == "lyapunov regime"


def test_a_sobol_quantity_gets_the_measures_that_it_reads():
    def quantity(scan):
        return scan.state_mean.sel(variable="x") + scan["lyapunov"].sel(exponent=0)

    indices = jw.sobol_indices(toys.logistic, {"K": (1, 3), "r": (1, 2)}, quantity, n=256)
    np.testing.assert_allclose(indices.total_order, [0.8, 0.2], atol=0.02)  # of K - r
    with pytest.raises(jw.InputError, match=r"The quantity fails .*biomass"):
        jw.sobol_indices(toys.logistic, {"K": (1, 3)}, lambda scan: scan.biomass, n=2**20)


def test_a_long_call_shows_signs_of_life(capsys, monkeypatch):
    monkeypatch.setattr(notices, "FIRST_SIGN", 0.05)

    def slow(params):
        time.sleep(0.3)
        return params["x"] ** 2

    jw.optimise(slow, {"x": (-1, 1)}, starts=1, steps=5)
    assert "optimise is still at work" in capsys.readouterr().err
