"""A slice of `make criteria`: no result may hang on the exact value of a criterion."""

import pytest

from criteria import bifurcations, verdicts
from criteria.variation import table

pytestmark = pytest.mark.slow


def test_few_verdicts_change(monkeypatch):
    count, took_other_steps = verdicts._changed, []

    def noted(usual, varied):
        took_other_steps.append(bool((usual.steps != varied.steps).any()))
        return count(usual, varied)

    monkeypatch.setattr(verdicts, "_changed", noted)
    changed = table(verdicts.criteria, [verdicts.changes("seasonal_predation", 64, in_step=False)])
    print(changed.dropna().to_string())
    assert sum(took_other_steps) > 5  # so the variations did reach the monitor
    assert changed.max(axis=None) <= 2


def test_no_bifurcation_changes():
    counts = [bifurcations.changes(name) for name in ("equilibrium_branches", "cycle_branches")]
    changed = table(bifurcations.criteria, counts).dropna()
    print(changed.to_string())
    assert len(changed) > 25
    assert not changed.any(axis=None)
