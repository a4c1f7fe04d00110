"""The arguments and the result of `scan`."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxweb as jw
import toys
from jaxweb.engines import Integrator
from jaxweb.scans.inputs.grids import chunk_shape, regions

BRIEF = dict(measure=(), transient=0, duration=1)


def test_axes_keep_their_order_and_states_scan_starts():
    over = {"K": [3, 1, 2], "x": np.geomspace(0.01, 1, 4), "r": range(1, 3)}
    scan = jw.scan(toys.logistic, over, chunk_size=5, **BRIEF)
    assert scan.final.dims == ("K", "x", "r", "variable")
    expected = toys.logistic_solution(1, scan.x, scan.r, scan.K).transpose(*scan.status.dims)
    np.testing.assert_allclose(scan.final.sel(variable="x"), expected, rtol=1e-8)
    np.testing.assert_allclose(np.exp(scan.log_final), scan.final)


def test_a_table_is_a_list_of_points():
    table = pd.DataFrame({"r": [1, 2, 3], "x": [0.1, 0.2, 0.3]}, index=[7, 7, 1])
    scan = jw.scan(toys.logistic, table, **BRIEF)
    assert scan.status.dims == scan.r.dims == ("point",)
    np.testing.assert_allclose(scan.final[:, 0], toys.logistic_solution(1, table.x, table.r), 1e-8)


@pytest.mark.parametrize(("tie", "factor"), [("r", 1), (lambda p: 2 * p.r, 2)])
def test_a_tied_parameter_follows_the_scanned_one(tie, factor):
    scan = jw.scan(toys.logistic, {"r": [1, 2]}, params={"K": tie}, **BRIEF)
    np.testing.assert_allclose(
        scan.final[:, 0], toys.logistic_solution(1, 0.1, scan.r, factor * scan.r), 1e-8
    )


def test_measures_choose_the_variables():
    always = {"status", "final", "end_time", "steps", "stiff"}
    assert set(jw.scan(toys.linear, {"a": [-1]}, measure=("lyapunov",))) == always | {
        "lyapunov",
        "lyapunov_error",
    }
    assert {"lyapunov", "regime", "survives", "period"} < set(jw.scan(toys.linear, {"a": [-1]}))


def test_the_attributes_repeat_the_scan():
    first = jw.scan(
        "fu",
        {"ε": [1, 3]},
        params={"D₂": 0.8},
        initial={"s": 1},
        duration=50,
        rtol=1e-7,
        measure="lyapunov",
    )
    attrs = first.attrs
    assert (attrs["engine"], attrs["format_version"]) == ("cpu", 4)
    again = jw.scan(
        attrs["model"],
        {dim: first[dim] for dim in first.status.dims},
        measure=attrs["measure"].split(),
        **{name: json.loads(attrs[name]) for name in ("params", "initial")},
        **{
            name: attrs[name]
            for name in ("exponents", "transient", "duration", "rtol", "atol", "solver", "engine")
        },
    )
    assert again.identical(first)


HUGE = np.linspace(0, 1, 90_000)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"over": {"epsilon": [1]}}, "Did you mean 'eps'"),
        ({"over": {"eps": []}}, "empty"),
        ({"over": {"eps": [1, np.nan]}}, "finite.*position 1"),
        ({"over": {"eps": [np.inf]}}, "finite"),
        ({"over": {"eps": [[1, 2]]}}, "one-dimensional"),
        ({"over": {"eps": ["1"]}}, "real numbers"),
        ({"over": {"eps": [1j]}}, "real numbers"),
        ({"over": {"eps": [1], "ε": [2]}}, "twice"),
        ({"over": {"x1": [1, -1]}}, "'x1' cannot start at a negative"),
        ({"over": {"eps": range(10**12)}}, "limit"),
        ({"over": {"eps": HUGE, "D2": HUGE}}, "GB of memory.*out="),
        ({"over": {"eps": HUGE, "D2": HUGE, "K": HUGE}}, "limit"),
        ({"over": [1, 2]}, "over must map"),
        ({"over": pd.DataFrame({"eps": []})}, "empty"),
        ({"params": {"d2": 1}}, "Did you mean 'D2'"),
        ({"params": {"s": 1}}, "is a state"),
        ({"params": {"K": np.inf}}, "finite"),
        ({"params": {"eps": 5}}, "both scanned and set"),
        ({"params": {"K": "r", "r": "K"}}, "circle"),
        ({"params": {"K": lambda p: p.kk}}, "Unknown parameter 'kk'"),
        ({"params": {"K": lambda p: np.log(-p.r)}}, "no finite value"),
        ({"initial": [1, 1]}, "needs 3 values"),
        ({"initial": [1, -1, 1]}, "negative"),
        ({"initial": {"x3": 1}}, "Unknown state"),
        ({"measure": ["lyapunow"]}, "Did you mean 'lyapunov'"),
        ({"measure": "section"}, "needs section="),
        ({"measure": "stroboscopic"}, "forcing_period"),
        ({"section": lambda t, y, p: y}, "one number"),
        ({"exponents": 4}, "from 1 to 3"),
        ({"exponents": 1.5}, "whole number"),
        ({"duration": 0}, "above 0"),
        ({"transient": -1}, "0 or more"),
        ({"transient": 1e30}, "cannot be resolved"),
        ({"rtol": 1e-20}, "rtol must be from"),
        ({"sweep": "K"}, "not one"),
        ({"starts": 0}, "starts must be"),
        ({"starts": 4, "box": {"s": (2, 1)}}, "low <= high"),
        ({"box": {"s": (1, 2)}}, "needs starts"),
        ({"threads": 0}, "threads"),
        ({"out": f"{__file__}/map.zarr"}, "Cannot write to"),
        ({"out": __file__}, "end its name in"),
    ],
)
def test_bad_input_is_refused_before_anything_is_compiled(monkeypatch, arguments, message):
    monkeypatch.setattr(Integrator, "advance", lambda *_: pytest.fail("the scan started"))
    with pytest.raises(jw.InputError, match=message) as caught:
        jw.scan("fu", **{"over": {"eps": [1, 2]}, **arguments})
    assert "\n" not in str(caught.value)


def test_an_axis_cannot_take_the_name_of_a_result():
    model = jw.model(states={"x": 1}, params={"period": 1})(lambda t, y, p: -y / p.period)
    with pytest.raises(jw.InputError, match="Rename"):
        jw.scan(model, {"period": [1, 2]})


@given(st.lists(st.integers(1, 9), max_size=4), st.integers(1, 200))
def test_chunks_cover_every_point_once(shape, points):
    chunk, visits = chunk_shape(shape, points), np.zeros(shape)
    for region in regions(shape, chunk):
        visits[region] += 1
    assert math.prod(chunk) <= points
    assert (visits == 1).all()
