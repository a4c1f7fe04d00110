"""Vectors and matrices as states and parameters."""

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxweb as jw
from jaxweb.cli.app import run

A = np.array([[1.0, 0.2, 0.1], [0.3, 1.0, 0.2], [0.1, 0.4, 1.0]])
R = np.array([1.0, 1.1, 0.9])


@jw.model(states={"N": np.full(3, 0.1)}, params={"A": A, "r": R, "m": 0.0}, positive=True)
def web(t, y, p):
    return y * (p.r - p.m - p.A @ y)


def with_entry(value):
    return A + (value - A[0, 1]) * (np.arange(9).reshape(3, 3) == 1)


def test_an_entry_is_scanned_and_an_array_is_set():
    scan = jw.scan(web, {"A[0, 1]": [0, 0.5]}, params={"r": 2 * R}, initial={"N": 0.3})
    assert list(scan["variable"].values) == ["N[0]", "N[1]", "N[2]"]
    exact = [np.linalg.solve(with_entry(value), 2 * R) for value in (0, 0.5)]
    np.testing.assert_allclose(scan.final, exact, rtol=1e-7)
    tied = jw.scan(web, {"A[0,1]": [0.5]}, params={"m": lambda p: -p.A[0, 1]})
    np.testing.assert_allclose(tied.final[0], np.linalg.solve(with_entry(0.5), R + 0.5), rtol=1e-7)


def test_a_stack_of_matrices_is_stored_resumed_and_exported(tmp_path):
    draws = A + 0.05 * np.random.default_rng(0).normal(size=(40, 3, 3))
    options = dict(points={"A": draws}, out=tmp_path / "a.zarr", chunk_size=10)
    jw.scan(web, {"m": [0, 0.1]}, shard="0/2", **options)
    scan = jw.scan(web, {"m": [0, 0.1]}, **options)
    np.testing.assert_allclose(scan.final[:, 0], np.linalg.solve(draws, R), rtol=1e-6)
    jw.export(scan, tmp_path / "a.nc")
    xr.testing.assert_equal(jw.open_scan(tmp_path / "a.nc"), scan)
    jw.export(scan, tmp_path / "a.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "a.csv")["A[2,1]"][::2], draws[:, 2, 1])
    with pytest.raises(jw.InputError, match="different scan"):
        jw.scan(web, {"m": [0, 0.1]}, **options | {"points": {"A": draws[::-1]}})


@pytest.mark.slow
def test_an_entry_is_continued_and_differentiated_by():
    (inner,) = (e for e in jw.equilibria(web) if e.stable)
    found = jw.branch(inner, "A[0,1]", (0, 2)).bifurcations[0]
    assert np.linalg.solve(with_entry(found.value), R)[0] == pytest.approx(0, abs=1e-7)
    slopes = jax.jacrev(lambda r: jw.pure.trajectory(web, {"r": r}, [60.0])[0])(R)
    np.testing.assert_allclose(slopes, np.linalg.inv(A), atol=1e-5)
    scan = jw.scan(web, wrt="r")
    np.testing.assert_allclose(scan.mean_derivative.T, np.linalg.inv(A), atol=1e-5)


def test_entries_on_the_command_line(tmp_path):
    (tmp_path / "m.py").write_text(
        "import jaxweb as jw, numpy as np\n"
        "m = jw.model(states={'x': [1, 1]}, params={'A': np.eye(2)})(lambda t, y, p: 1 - p.A @ y)"
    )
    line = f"scan {tmp_path}/m.py --over A[0,1]=0,0.5 --set A[0,0]=2,A[1,1]=4 --out {tmp_path}/a.nc"
    assert not run([*line.split(), "--no-plot"])
    np.testing.assert_allclose(jw.open_scan(tmp_path / "a.nc").final[1], [7 / 16, 1 / 4])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"params": {"A": np.eye(2)}}, r"needs the shape \(3, 3\)"),
        ({"points": {"A": A}}, r"\(points, 3, 3\)"),
        ({"over": {"A[3,0]": [1]}}, "A"),
        ({"points": {"A": [A, A], "m": [1, 2, 3]}}, "one length"),
        ({"params": {"r": [1, np.nan, 1]}}, r"r\[1\]"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(jw.InputError, match=words):
        jw.scan(web, **options)
