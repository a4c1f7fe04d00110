import json

import numpy as np
import pandas as pd
import pytest

from jaxweb.cli.app import run

WEB = """
import jaxweb as jw

@jw.model(states={"x": 0.5, "y": 0.3}, params={"K": 3.0, "period": 0.4, "m": 1}, positive=True)
def web(t, state, p):
    x, y = state
    return [x * (1 - x / p.K) - x * y / (1 + x), y * (p.m * x / (1 + x) - p.period)]
"""

pytestmark = pytest.mark.xdist_group("web")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "web.py").write_text(WEB)
    return lambda line: (run(line.split()), *capsys.readouterr())


def test_equilibria_as_json_and_as_a_table(command):
    status, out, _ = command("equilibria web.py --permanence --json --out e.csv")
    result = json.loads(out)
    assert (status, result["permanence"]["permanent"]) == (0, True)
    exact = [[0, 0], [2 / 3, 35 / 27], [3, 0]]
    np.testing.assert_allclose([e["state"] for e in result["equilibria"]], exact)
    np.testing.assert_allclose(pd.read_csv("e.csv")[["state_x", "state_y"]], exact)


@pytest.mark.slow
def test_a_parameter_named_period_keeps_its_name(command):
    line = (
        "branch web.py --over period=0.3:0.6 --orbit --json --out b.csv --out b.png --kind period"
    )
    (branch,) = json.loads(command(line)[1])
    assert [(b["kind"], b["value"]) for b in branch["bifurcations"]] == [
        ("hopf", pytest.approx(0.5))
    ]
    table = pd.read_csv("b.csv")
    assert (table["period"].min(), table["period_"].min() > 6) == (0.3, True)


def test_boundaries_from_a_store(command, tmp_path):
    command("scan web.py --over K=0.5:6:10 --over m=0.5:1.5:10 --out map.zarr --no-plot")
    status, out, _ = command("boundary web.py --from map.zarr")
    assert (status, out.count("hopf of equilibria"), out.count("invasion by y")) == (0, 1, 1)
    assert (tmp_path / "map-boundaries.png").stat().st_size > 10_000


def test_sensitivities_and_the_nearest_hopf_point(command, tmp_path):
    status, _, _ = command("sensitivity web.py --quantity state --set K=2 --out s.csv --out s.png")
    prey = pd.read_csv("s.csv").query("component == 'x'").set_index("parameter").derivative
    assert (status, dict(prey)) == (0, pytest.approx({"K": 0, "period": 1 / 0.36, "m": -1 / 0.9}))
    found = json.loads(command("search web.py --nearest hopf --wrt K --json")[1])
    assert (found["params"]["K"], found["distance"]) == pytest.approx([7 / 3, 2 / 9])


def test_an_objective_from_a_file(command, tmp_path):
    (tmp_path / "aim.py").write_text("def hill(p):\n    return p['a'] * (3 - p['a'])")
    found = json.loads(command("search --maximise aim.py:hill --over a=0:5 --json")[1])
    assert (found["params"]["a"], found["value"]) == pytest.approx([1.5, 2.25])


def test_a_homoclinic_orbit(command):
    out = command("homoclinic lorenz --over rho=13:15 --initial 0,0,0 --json --out loop.png")[1]
    assert json.loads(out)["value"] == pytest.approx(13.9265, abs=1e-4)  # the textbook value


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("orbit web.py --set K=1", 1, "settles on the equilibrium"),
        ("search web.py --chaos", 2, "needs ranges"),
        ("sensitivity web.py --quantity perod", 2, "'period'"),
        ("branch web.py", 2, "one range"),
        ("branch web.py --over K=1:2:5", 2, "(low, high)"),
        ("branch web.py --over K=1:2 --set K=3", 2, "outside the range"),
        ("boundary web.py --over K=0.1:0.2 --over period=0.3:0.5", 1, "No bifurcation"),
        ("boundary web.py --over K=1:2 --over period=0.3:0.5 --kind hop", 2, "'hopf'"),
        ("equilibria lorenz --out a.png", 2, "two states"),
    ],
)
def test_one_line_says_what_went_wrong(command, line, status, words):
    code, _, error = command(line)
    assert (code, error.count("\n")) == (status, 1)
    assert words in error
