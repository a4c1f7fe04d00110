"""Who survives against the theory of `omnivory`, and the grouping of runs into attractors."""

import numpy as np
import pytest
import xarray as xr

import jaxweb as jw
from references import GAMMA_1_PERIOD, GAMMA_2_PERIOD

WEB = {"alpha": 2.5, "beta": 1, "d1": 0.8, "d2": 0.9, "gamma_bar": "gamma"}


def invasion_rates(gamma, delta):
    """Of z into the community without it, and of y likewise."""
    of_z = -0.9 + gamma * 0.8 / 2.5 + delta * (1 - 0.8 / 2.5)
    of_y = xr.where(gamma > 0.9, -0.8 + 2.5 * 0.9 / gamma - (1 - 0.9 / gamma) / gamma, 1)
    return xr.broadcast(of_z, of_y)


def test_the_outcome_table():
    scan = jw.scan(
        "omnivory",
        {"gamma": np.linspace(0.05, 5, 50), "delta": np.linspace(0.01, 2.5, 50)},
        params=WEB,
    )
    of_z, of_y = invasion_rates(scan.gamma, scan.delta)
    x, y, z = (scan.survives.sel(variable=name) for name in "xyz")
    right = x & xr.where((of_z < 0) & (of_y < 0), y != z, (y == (of_y > 0)) & (z == (of_z > 0)))
    decided, clear = scan.regime != jw.Regime.UNDECIDED, (abs(of_z) > 0.02) & (abs(of_y) > 0.02)
    assert (right & decided & clear).sum() >= 0.99 * clear.sum()
    assert (right | ~decided).all()


def test_both_attractors_are_found_where_the_web_is_bistable():
    scan = jw.scan("omnivory", {"gamma": [1, 2.55, 4], "delta": [0.02]}, params=WEB, starts=24)
    of_z, of_y = invasion_rates(scan.gamma, scan.delta)
    np.testing.assert_array_equal(scan.attractor_count, np.where((of_z < 0) & (of_y < 0), 2, 1))
    assert scan.attractor_count.max() == 2
    np.testing.assert_allclose(scan.attractor_share.sum("rank"), 1)


def test_the_two_basins_of_fu():
    scan = jw.scan("fu", {"x2": [0.01, 0.05, 0.5, 1, 2]}, params={"eps": 0.08}, chunk_size=2)
    np.testing.assert_array_equal(scan.attractor, [1, 1, 0, 0, 0])
    np.testing.assert_allclose(scan.period, [GAMMA_1_PERIOD] * 2 + [GAMMA_2_PERIOD] * 3, rtol=1e-5)
    np.testing.assert_allclose(scan.attractor_share[:3], [0.6, 0.4, 0])


def test_mirror_images_are_two_attractors_and_chaos_is_one():
    scan = jw.scan(
        "lorenz", {"rho": [0.5, 10, 28, 100, 350]}, starts=16, box={"x": (-9, 9), "y": (-9, 9)}
    )
    np.testing.assert_array_equal(scan.attractor_count, [1, 2, 1, 2, 1])


def test_shares_are_the_sizes_of_the_basins_and_follow_the_seed():
    wells = jw.model(states={"x": 0})(lambda t, y, p: y - y**3)
    first, again, other = (
        jw.scan(wells, {}, starts=40, box={"x": (-1, 3)}, seed=s) for s in (1, 1, 2)
    )
    assert first.attractor_share[:2].values == pytest.approx([0.75, 0.25])
    np.testing.assert_array_equal(first.attractor, first.x < 0)
    assert first.identical(again)
    assert not np.array_equal(first.x, other.x)
