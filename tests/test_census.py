"""A seeded slice of `make census`: an independent integrator judges each verdict."""

import pytest

pytest.importorskip("numba")

import jaxweb as jw
from census.entries import ENTRIES
from census.integration import Integrator
from census.judging import Judge
from census.survey import claims, survey

SLICE = ["mccann_yodzis", "plankton", "seasonal_measles", "pulse_vaccination", "ramped_brusselator"]


@pytest.mark.slow
@pytest.mark.parametrize("name", SLICE)
def test_no_verdict_is_wrong(name):
    outcomes = survey(name, 60, seed=1).table.outcome
    assert not (outcomes == "wrong").any()
    assert (outcomes == "undecided").sum() <= 2


@pytest.mark.slow
def test_the_judge_finds_false_claims():
    entry = ENTRIES["rosenzweig_macarthur"]
    params, integrator = {"K": 4.0, "h": 1.0, "d": 0.3}, Integrator(entry)
    scan = jw.scan(entry.model(), {"N": [3.0]}, params=params)
    ((claim, _),), start = claims(scan), scan.final.values[0] * 0 + 3
    judge = Judge(integrator, integrator.params(**params), start)
    assert judge.outcome(claim)[0] == "right"
    false = [{"period": claim.period * factor} for factor in (0.5, 1.001, 2, 3)]
    false += [{"regime": regime} for regime in ("equilibrium", "chaotic")]
    false += [{"survives": claim.survives & [True, False]}]
    assert [judge.outcome(claim._replace(**own))[0] for own in false] == ["wrong"] * len(false)


@pytest.mark.slow
def test_bursts_beside_a_doubling():
    """A multiplier near -1 differs on the cycle from beside it, and is no conserved quantity's."""
    entry = ENTRIES["hindmarsh_rose"]
    points, integrator = entry.points(2000, seed=0).iloc[[346, 1553]], Integrator(entry)
    scan = jw.scan(entry.model(), points=points, measure=["lyapunov", "regime"])
    for (claim, _), (_, row) in zip(claims(scan), points.iterrows(), strict=True):
        params = integrator.params(**row[list(entry.params)])
        assert (
            Judge(integrator, params, row[list(entry.starts)].values).outcome(claim)[0] == "right"
        )


@pytest.mark.slow
def test_no_run_stops_on_a_cycle_that_has_just_doubled():
    """Collocation gives the cycle of 8 spikes a multiplier of -1.018, and these runs pass by it."""
    entry = ENTRIES["hindmarsh_rose"]
    points = entry.points(2000, seed=0).iloc[[346] * 2].reset_index(drop=True)
    points.loc[1, ["x", "z"]] += [0.5 * 174 / 199, 0.3 * 174 / 199]
    scan = jw.scan(entry.model(), points=points, measure=["lyapunov", "regime"])
    assert 8 not in scan.loops


@pytest.mark.slow
def test_tori_beside_a_resonance():
    """By their exact firing times, these runs slip through a locked state again and again."""
    entry = ENTRIES["integrate_and_fire"]
    points = entry.points(2000, seed=0).iloc[[384, 442, 455, 1265, 1579, 1767, 1830]]
    scan = jw.scan(entry.model(), points=points, measure=["lyapunov", "regime"])
    assert (scan.regime == jw.Regime.QUASIPERIODIC).all()
