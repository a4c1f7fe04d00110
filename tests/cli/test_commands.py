"""The command line, as users type it."""

import json
import os
import shlex
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import jaxweb as jw
import toys
from jaxweb.cli.app import run


@pytest.fixture
def jaxweb(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        assert run(shlex.split(line)) == status
        return capsys.readouterr()

    return command


def test_help_loads_nothing_heavy():
    check = "from jaxweb.cli.app import run; run(['--help']); import sys; print(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", check], text=True).split()
    assert "scan" in printed
    assert not {"jax", "numpy", "xarray", "matplotlib"} & set(printed)


def test_models(jaxweb):
    assert "hastings_powell" in jaxweb("models").out
    shown = jaxweb("models lorenz").out
    assert "x' = sigma*(y - x)" in shown
    assert "rho=28" in shown
    assert json.loads(jaxweb("models fu --json").out)["params"]["D2"] == 0.2555


@pytest.mark.slow
def test_scan_leaves_a_store_a_picture_and_a_summary(jaxweb, tmp_path):
    line = "scan fu --over ε=1:4.5:2 --over D2=0.35,0.8 --set K=2.5 --out map.zarr"
    out, err = jaxweb(line)
    assert "equilibrium      50.0%" in out
    assert "Most chaotic" in out
    assert "eps=4.5, D2=0.8" in out
    assert "4/4" in err
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    assert jw.open_scan("map.zarr").status.dims == ("eps", "D2")
    assert "resumed" in jaxweb(f"{line} --no-plot").err
    assert "--overwrite" in jaxweb(f"{line} --duration 9 --no-plot", 2).err
    jaxweb(f"{line} --duration 9 --overwrite --no-plot")
    jaxweb("plot map.zarr --kind regime")
    assert (tmp_path / "map-regime.png").exists()


def test_scan_of_a_users_file_as_json(jaxweb):
    model = f"{shlex.quote(toys.__file__)}:logistic"
    options = (
        "--over r=0.1:10:3:log --set K=r --initial 0.5 --measure final --transient 0 --duration 1"
    )
    result = json.loads(jaxweb(f"scan {model} {options} --json").out)
    rates = np.array([0.1, 1, 10])
    np.testing.assert_allclose(result["coords"]["r"]["data"], rates)
    final = np.ravel(result["data_vars"]["final"]["data"])
    np.testing.assert_allclose(final, toys.logistic_solution(1, 0.5, rates, rates), rtol=1e-7)


def test_failures_are_summed_up_and_json_stays_valid(jaxweb):
    def refuse(word):
        pytest.fail(f"{word} is not JSON")

    printed = jaxweb("scan gsp --over h=0.3,0.6 --json").out
    assert json.loads(printed, parse_constant=refuse)["summary"]["failures"] == {"blow_up": 1}


def test_simulate(jaxweb):
    model = f"{shlex.quote(toys.__file__)}:logistic"
    assert jaxweb(f"simulate {model} --times 0,2").out.split()[:3] == ["time", "x", "ln(x)"]
    jaxweb(f"simulate {model} --duration -2 --out run.csv --out run.png")
    table = pd.read_csv("run.csv")
    np.testing.assert_allclose(table.x, toys.logistic_solution(table.time), rtol=1e-9)
    assert "grew without bound" in jaxweb("simulate gsp --set h=0.6 --duration 50", 1).err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("scan", "MODEL"),
        ("scna fu", "scna"),
        ("scan fu --ovr a=1", "--over"),
        ("scan foo --over eps=1", "Unknown model"),
        ("scan fu --over eps", "NAME=VALUE"),
        ("scan fu --over eps=", "empty"),
        ("scan fu --over eps=0:1:0", "empty"),
        ("scan fu --over eps=0:1", "LOW:HIGH:COUNT"),
        ("scan fu --over eps=0:1:0.1", "whole count"),
        ("scan fu --over eps=0:1:1e12", "whole count"),
        ("scan fu --over eps=0:inf:3", "finite"),
        ("scan fu --over eps=0:1:3:log", "cannot reach or cross 0"),
        ("scan fu --over eps=1 --over eps=2", "twice"),
        ("scan fu --set K=2,5", "must be a number"),
        ("scan fu --set K=nan", "finite"),
        ("scan fu --initial s=-1", "negative"),
        ("scan fu --duration soon", "duration is a number"),
        ("scan fu --exponents many", "whole number"),
        (f"scan fu --over eps=1,2 --out {shlex.quote(__file__)}/map.zarr", "Cannot write"),
        ("simulate fu --out run.doc", "must end in"),
        ("plot nothing.zarr", "no store"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(jaxweb, tmp_path, line, message):
    out, err = jaxweb(line, 2)
    (only_line,) = err.splitlines()
    assert message in only_line
    assert not out
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("engine", ["cpu", "diffrax"])
@pytest.mark.slow
def test_ctrl_c_ends_a_scan_that_would_take_days(tmp_path, engine):
    line = "scan lorenz --over rho=28,29 --measure final --duration 1e12 --out a.zarr"
    line += f" --max-steps {10**14} --engine {engine}"
    # A test run in the background would pass on its own deafness to Ctrl-C.
    program = "from signal import *; signal(SIGINT, default_int_handler); import jaxweb.__main__"
    with subprocess.Popen(
        [sys.executable, "-c", program, *line.split()],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        while not (tmp_path / "a.zarr").exists() and process.poll() is None:
            time.sleep(0.1)
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        try:
            _, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 130
    assert "Traceback" not in err
    assert toys.names(jw.open_scan(tmp_path / "a.zarr").status) == ["unfinished"] * 2


@pytest.mark.slow
def test_output_in_a_code_page_without_greek(tmp_path):
    command = "scan fu --over eps=1:2:2 --over D2=0.5:0.6:2 --measure lyapunov --out map.zarr"
    options = dict(cwd=tmp_path, env={**os.environ, "PYTHONIOENCODING": "cp1252"}, check=True)
    outputs = [
        subprocess.run(
            [sys.executable, "-m", "jaxweb", *words.split()], capture_output=True, **options
        ).stdout
        for words in (command, "models fu")
    ]
    assert "lambda = " in outputs[0].decode("cp1252")
    assert b"epsilon" in outputs[1]
    assert (tmp_path / "map.png").stat().st_size
