"""The judge alone, on records that are made here from known signals."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxweb.engines.integrator import take
from jaxweb.stepping.exponents import Estimate, trend
from jaxweb.stepping.state import BLOCKS, Scales, Settings
from jaxweb.verdicts.classification import judge, propose
from jaxweb.verdicts.evidence import Evidence, Verdict
from jaxweb.verdicts.recurrence import RETURNS, Recurrence, Tally
from jaxweb.verdicts.regimes import Regime
from jaxweb.verdicts.undecided import UndecidedReason

BEGIN, END, SAMPLES = 500.0, 2500.0, 4000  # samples in a block
TIMES = np.linspace(BEGIN, END, BLOCKS * SAMPLES + 1)
SHARE = (TIMES - BEGIN) / (END - BEGIN)
RETURN_TIMES = np.arange(BEGIN + 3, END, 2 * np.pi)
POSITIVE = np.ones(3, bool)


def cycle(t):
    return np.stack([np.cos(t), np.sin(t), 0.5 * np.cos(2 * t)], axis=-1)


def doubled(t):
    return cycle(t) + 0.2 * np.sin(t / 2)[:, None]


def torus(t):
    return cycle(t) + 0.4 * cycle((np.sqrt(5) - 1) / 2 * t + 1)


def irregular(t):
    knots = np.arange(0, END + 5, 3.0)
    columns = np.random.default_rng(0).uniform(-0.5, 0.5, (3, len(knots)))
    return cycle(t) + np.stack([np.interp(t, knots, column) for column in columns], axis=-1)


def falling(signal):
    return lambda t: signal(t) - np.outer(t, [0, 0, 0.01])


def by_block(values):
    blocks = np.lib.stride_tricks.sliding_window_view(values, SAMPLES + 1, axis=0)[::SAMPLES]
    return np.moveaxis(blocks, -1, 1)


def areas(values):
    return np.trapezoid(by_block(values), dx=TIMES[1] - TIMES[0], axis=1)


def records(signal, growth):
    """The logarithms of three species follow the signal, and a tangent has this growth."""
    levels, count = signal(TIMES), len(RETURN_TIMES)
    blocks = [
        by_block(levels).min(1),
        by_block(levels).max(1),
        *map(areas, (levels, np.exp(levels))),
    ]
    so_far = np.searchsorted(RETURN_TIMES, TIMES[::SAMPLES])[:, None]
    edges = np.hstack([levels[::SAMPLES], np.pad(np.hstack(blocks), ((1, 0), (0, 0))), so_far])
    returns = np.column_stack([RETURN_TIMES, signal(RETURN_TIMES), *[np.arange(count)] * 3])
    logs = {
        "blocks": edges,
        "returns": np.roll(returns[-RETURNS:], count % RETURNS, axis=0),
        "first returns": np.exp(returns[:RETURNS, 1:4]).sum(axis=1, keepdims=True),
    }
    memory = take(Recurrence().start(levels[-1:]), 0)._replace(
        record=signal(np.linspace(0, END, 10**4)).max(axis=0),
        tallies={"returns": Tally(1.0 * count, 0.0)},
        maxima=np.full(3, 1.0 * count),
    )
    return memory, logs, areas(growth[:, None])


@jax.jit
def _judged(memory, logs, growth_areas, final, absent):
    unset = dict.fromkeys(Settings._fields, np.nan)
    known = dict(begin=BEGIN, since=BEGIN, end=END, rtol=1e-8, scales=Scales(*np.ones((3, 3))))
    settings = jax.tree.map(jnp.asarray, Settings(**unset | known | {"edges": np.zeros(0)}))
    model = POSITIVE, ~POSITIVE, np.zeros(3), True, False
    run = settings, jnp.zeros(3), jnp.ones(3), absent, memory, logs
    unconverged = Estimate(jnp.zeros(1), jnp.full(1, jnp.inf))
    growth = trend(growth_areas, settings)
    evidence = Evidence(*model, *run, final=final, growth=growth, weighted=unconverged)
    return propose(evidence, jnp.zeros(()))[1].verdict, *judge(evidence, Verdict.undecided(3))


def judged(signal, growth=0 * SHARE, final=False, absent=(False,) * 3):
    """The first proposal, the verdict if no check confirms it, and the time that chaos lacks."""
    return _judged(*records(signal, growth), final, np.array(absent))


@pytest.mark.parametrize(("signal", "loops"), [(cycle, 1), (doubled, 2)])
def test_a_cycle_is_proposed_and_never_given_unchecked(signal, loops):
    proposal, verdict, _ = judged(signal, final=True)
    assert (proposal.regime, proposal.loops) == (Regime.PERIODIC, loops)
    assert proposal.period == pytest.approx(2 * np.pi * loops)
    assert verdict.regime == Regime.UNDECIDED


def test_a_spiral_is_proposed_as_an_equilibrium():
    proposal, _, _ = judged(lambda t: cycle(t) * np.exp(-0.005 * t)[:, None], -10 * SHARE)
    assert proposal.regime == Regime.EQUILIBRIUM


def test_a_cycle_after_a_burst_of_growth_is_not_proposed():
    assert judged(cycle, 20 * np.minimum(4 * SHARE, 1))[0].regime == Regime.UNDECIDED


def test_chaos_needs_enough_growth():
    assert judged(irregular, 40 * SHARE)[1].regime == Regime.CHAOTIC
    _, verdict, lacking = judged(irregular, 20 * SHARE)
    assert (verdict.regime, verdict.reason) == (Regime.UNDECIDED, UndecidedReason.WEAK_CHAOS)
    assert lacking == pytest.approx((37 - 20) / 0.01)
    assert judged(irregular, 20 * SHARE, final=True)[1].regime == Regime.CHAOTIC


def test_growth_that_has_ended_or_is_fitful_is_no_chaos():
    ended = 200 * np.minimum(SHARE, 0.8)
    fitful = 60 * SHARE + 60 * np.sin(2 * np.pi * 1.5 * SHARE + np.pi - 0.5)
    for growth in (ended, fitful):
        assert judged(irregular, growth)[1].regime == Regime.UNDECIDED


def test_two_species_cannot_be_chaotic():
    verdict = judged(irregular, 100 * SHARE, absent=(False, False, True))[1]
    assert verdict.regime == Regime.UNDECIDED


def test_a_torus_needs_a_kept_spread_and_no_growth():
    assert judged(torus, final=True)[1].regime == Regime.QUASIPERIODIC
    assert judged(torus)[1].regime == Regime.UNDECIDED
    assert judged(torus, -10 * SHARE, final=True)[1].regime == Regime.UNDECIDED

    def narrowing(t):
        return cycle(t) + (torus(t) - cycle(t)) * np.exp(-1e-4 * t)[:, None]

    assert judged(narrowing, final=True)[1].regime == Regime.UNDECIDED


@pytest.mark.parametrize("signal", [cycle, irregular])
def test_only_a_species_that_keeps_falling_fades(signal):
    proposal, verdict, _ = judged(falling(signal))
    outcome = proposal if signal is cycle else verdict
    assert outcome.fading.tolist() == [0, 0, 1]
    assert outcome.growth_rate[2] == pytest.approx(-0.01, rel=0.01)
    assert not judged(lambda t: signal(t) - [0, 0, 500])[1].fading.any()
