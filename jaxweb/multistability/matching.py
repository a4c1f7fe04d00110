"""Tells whether a run has joined a known attractor, and whether two attractors are one.

An attractor is known by its returns to a section: one position for an equilibrium, a few for a
cycle, and a few hundred for a torus or chaos. A *gap* is the distance from a position to the
nearest of these, in the state that differs most. `spacing` holds the median and the upper decile
of the gaps among the returns themselves, and a run within `radius` may count as having joined.
"""

from dataclasses import dataclass, field

import numpy as np

from jaxweb.arrays import Floats, Mask, Rows
from jaxweb.models import Model
from jaxweb.multistability.criteria import criteria
from jaxweb.multistability.records import UNRESOLVED, Records, Table
from jaxweb.multistability.runs import RECENT, Progress
from jaxweb.solutions.loops import compiled
from jaxweb.verdicts.regimes import Regime


@compiled
def _find_gaps(
    samples: Floats,
    known: Floats,
    spans: Rows,
    units: Floats,
    lost: Mask,
    periods: Floats,
    skips_itself: bool,
    gaps: Floats,
) -> None:
    """For each row of `samples` (row, sample, state), against its own span of the `known`."""
    for row in range(samples.shape[0]):
        for number in range(samples.shape[1]):
            sample, nearest, residue = samples[row, number], np.inf, 0.0
            if np.isnan(sample[0]):
                gaps[row, number] = np.inf
                continue
            for i in range(len(sample)):
                if lost[row, i]:
                    residue = max(residue, np.exp(sample[i]) / units[row, i])
            for other in range(spans[row, 0], spans[row, 1]):
                if skips_itself and other - spans[row, 0] == number:
                    continue
                gap = residue
                for i in range(len(sample)):
                    if gap >= nearest:
                        break
                    if not lost[row, i]:
                        difference = sample[i] - known[other, i]
                        if periods[i] > 0:
                            difference -= periods[i] * np.rint(difference / periods[i])
                        gap = max(gap, abs(difference) / units[row, i])
                nearest = min(nearest, gap)
            gaps[row, number] = nearest


def _lost(model: Model, attractors: Table) -> Mask:
    return np.asarray(model.mask(model.positive) & ~attractors["survives"])


def gaps_to(
    model: Model, attractor: np.void, returns: Floats, samples: Floats, *, itself: bool = False
) -> Floats:
    gaps, one = np.empty((1, len(samples))), np.array([attractor])
    given = np.array(samples[None], order="C"), np.array(returns, order="C")
    spans, units = np.array([[0, len(returns)]], np.intp), one["unit"].copy()
    _find_gaps(*given, spans, units, _lost(model, one), model.periods, itself, gaps)
    return gaps[0]


def spacing_of(model: Model, attractor: np.void, returns: Floats) -> Floats:
    if len(returns) < RECENT:
        return np.zeros(2)
    gaps = gaps_to(model, attractor, returns, returns, itself=True)
    return np.asarray(np.quantile(gaps, [0.5, 0.9]))


def overlaps(model: Model, attractor: np.void, returns: Floats, samples: Floats) -> bool:
    if not (len(returns) and len(samples)):
        return False
    gaps = np.sort(gaps_to(model, attractor, returns, samples))
    return bool(
        gaps[int(criteria.overlap * len(gaps))] <= max(attractor["spacing"][0], criteria.same)
    )


def stays_chaotic(model: Model, attractor: np.void, returns: Floats, later: Floats) -> bool:
    """Later returns lie among the attractor's, and have not drawn together on a cycle."""
    spread = spacing_of(model, attractor, later)[0] > criteria.collapse * attractor["spacing"][0]
    return overlaps(model, attractor, returns, later) and (bool(spread) or len(later) < RECENT)


def is_same(model: Model, known: np.void, returns: Floats, new: np.void, samples: Floats) -> bool:
    """Of two attractors with verdicts, and their returns."""
    regimes = {known["regime"], new["regime"]}
    if Regime.UNDECIDED in regimes:
        if not (len(returns) and len(samples)):
            return False
        vague = (known, returns, samples) if new["regime"] else (new, samples, returns)
        return bool(np.median(gaps_to(model, *vague)) <= max(criteria.vague, *vague[0]["spacing"]))
    if (_lost(model, np.array([known])) != _lost(model, np.array([new]))).any():
        return False
    if regimes in ({Regime.EQUILIBRIUM}, {Regime.HETEROCLINIC}) and agree(known, new, "landmark"):
        return True
    if regimes == {Regime.QUASIPERIODIC} and agree(known, new, "state_mean"):
        ends = [abs(known[name] - new[name]) for name in ("state_min", "state_max")]
        allowed = criteria.same_range * (known["state_max"] - known["state_min"])
        if ((np.max(ends, axis=0) <= allowed) | ~known["survives"]).all():
            return True
    return len(regimes & {Regime.EQUILIBRIUM, Regime.CHAOTIC}) < 2 and overlaps(
        model, known, returns, samples
    )


def agree(known: np.void, new: np.void, name: str) -> bool:
    """A rotating angle has no mean, and a lost species counts for nothing."""
    apart = abs(known[name] - new[name]) > known[f"{name}_error"] + new[f"{name}_error"]
    return not (apart & (known["survives"] | new["survives"])).any()


@dataclass
class Joining:
    """A `Watcher` for runs in these `cells`, each of which may join the slots that it is `open` to.

    A run joins a cycle or an equilibrium once it is near and closing in. It joins a torus or chaos
    once most of its recent returns lie among the attractor's. `reach` limits each run's radius.
    """

    model: Model
    records: Records
    cells: Rows
    open: Mask
    reach: Floats | float = np.inf
    _last: Floats = field(init=False)

    def __post_init__(self) -> None:
        self._last, present = np.zeros(self.open.shape), self.records.present
        self._spans = np.zeros((*present.shape, 2), np.intp)
        each = [np.zeros((0, len(self.model.states))), *self.records.returns[present]]
        ends = np.cumsum([len(returns) for returns in each])
        self._spans[present] = np.column_stack([ends[:-1], ends[1:]])
        self._known = np.concatenate(each)

    def __call__(self, runs: Rows, progress: Progress) -> Rows:
        run, slot = np.nonzero(self.open[runs])
        place, fields = (self.cells[runs[run]], slot), self.records.attractors
        dense = fields["spacing"][place][:, 1] > 0
        at_rest = fields["at_rest"][place][:, None]
        newest = np.where(at_rest, progress.position[run], progress.newest[run])
        gaps = self._gaps(newest[:, None], place)[:, 0]
        reach = np.broadcast_to(self.reach, len(self.cells))[runs[run]]
        radius, last = np.minimum(fields["radius"][place], reach), self._last[runs[run], slot]
        joins = (gaps < radius / 10) | ((gaps < radius) & (gaps < last / 2))
        self._last[runs[run], slot] = np.where(gaps < np.minimum(last / 2, radius), last, gaps)

        allowed = np.maximum(fields["spacing"][place][:, 1], radius)
        rows = np.flatnonzero(dense & (gaps <= allowed))
        recent = self._gaps(progress.log[run[rows], :RECENT, 1:], (place[0][rows], slot[rows]))
        joins[dense] = False
        joins[rows] = (recent <= allowed[rows, None]).mean(axis=1) >= 0.75
        fates = np.full(len(runs), UNRESOLVED)
        for kind in (dense, ~dense):  # a cycle may lie among the returns of chaos
            fates[run[joins & kind]] = slot[joins & kind]
        return fates

    def _gaps(self, samples: Floats, place: tuple[Rows, Rows]) -> Floats:
        fields, gaps = self.records.attractors, np.empty(samples.shape[:2])
        lost = self.model.mask(self.model.positive) & ~fields["survives"][place]
        given = np.array(samples, order="C"), self._known, self._spans[place], fields["unit"][place]
        _find_gaps(*given, lost, self.model.periods, False, gaps)
        return gaps
