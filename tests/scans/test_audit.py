import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

import jaxweb as jw
from jaxweb.cli.app import run
from toys import hopf


@pytest.fixture(scope="module")
def scan():
    over = {"mu": np.linspace(-1, 1, 40), "w": np.linspace(1, 2, 10)}
    return jw.scan(hopf, over, transient=50, duration=100)


def test_a_sound_scan_passes_and_its_borders_are_sampled(scan):
    found = jw.audit(scan, points=40)
    assert (len(found.table), found.points) == (40, 400)
    assert found.table.border.sum() == 20
    assert (found.table.mu[found.table.border].abs() < 0.03).all()
    assert found.changed.share == found.outside.share == found.changed.low == 0
    # All 20 points of the border were rerun, so only the other 380 leave any doubt.
    assert found.changed.high == pytest.approx(0.95 * binomtest(0, 20).proportion_ci(0.975).high)
    pd.testing.assert_frame_equal(found.table, jw.audit(scan, points=40).table)
    assert "0.00% (95% interval 0.00% to" in str(found)


def test_wrong_verdicts_and_exponents_are_counted_for_the_whole_scan(scan):
    wrong = scan.copy(deep=True)
    wrong.regime[:10] = jw.Regime.CHAOTIC
    wrong.lyapunov[:, :5] += 0.1
    whole, sampled = jw.audit(wrong, points=400), jw.audit(wrong, points=128)
    assert whole.changed == (0.25, 0.25, 0.25)
    assert whole.outside.share == 0.5
    assert sampled.changed.low < 0.25 < sampled.changed.high
    assert sampled.outside.low < 0.5 < sampled.outside.high


def test_a_chaotic_transient_is_found_out():
    short = jw.scan(
        "lorenz", {"rho": np.linspace(23.3, 23.7, 8)}, transient=5, duration=100, initial=[1, 5, 20]
    )
    table = jw.audit(short).table
    assert {*table.verdict[table.changed]} == {"chaotic"}
    assert {*table.rerun[table.changed]} == {"equilibrium"}


def test_lists_single_points_and_seeded_starts():
    short = dict(transient=50, duration=100)
    listed = jw.scan(
        hopf, points=pd.DataFrame({"mu": [1, -1], "x": [2, 3], "site": ["a", "b"]}), **short
    )
    assert jw.audit(listed).table.rerun.tolist() == ["periodic", "equilibrium"]
    assert jw.audit(jw.scan(hopf, **short)).changed.share == 0
    assert len(jw.audit(jw.scan(hopf, {"mu": [1.0]}, starts=3, **short)).table) == 3
    assert jw.audit(jw.scan(hopf, {"mu": [1, 2]}, measure="lyapunov", **short)).changed is None


def test_what_cannot_be_audited_says_so():
    with pytest.raises(jw.InputError, match="measured neither"):
        jw.audit(jw.scan(hopf, measure="final", duration=1))
    with pytest.raises(jw.InputError, match="sweep"):
        jw.audit(jw.scan(hopf, {"mu": [1, 2]}, sweep="mu", duration=10, max_time=0))


def test_the_command(tmp_path, capsys):
    jw.scan("lorenz", {"rho": [5, 10, 28]}, out=tmp_path / "map.zarr")
    assert run(["audit", str(tmp_path / "map.zarr"), "--json", "--no-progress"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["changed"] == {"share": 0, "low": 0, "high": 0}
    assert [row["rerun"] for row in found["sample"]] == ["equilibrium", "equilibrium", "chaotic"]
