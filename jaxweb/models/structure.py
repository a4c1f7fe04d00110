"""What a model does on the faces of its state space, where some states are 0.

It is found by sampling the right-hand side, so it holds however the model is written.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np

from jaxweb.arrays import Floats, Mask
from jaxweb.errors import InputError
from jaxweb.models.angles import check_angles, reduced_angles
from jaxweb.models.cancellation import EPSILON, VANISHED, Cancelling, without_cancellation
from jaxweb.models.definition import Model
from jaxweb.models.noise_structure import (
    NoiseStructure,
    feels_noise,
    noise_structure,
    with_random_noise,
)
from jaxweb.models.probing import Probe, probe_of
from jaxweb.models.switches import MODES, Switch, find_switches, frozen
from jaxweb.models.tracing import trace

Group = tuple[int, ...]

_SAMPLES, _FEW, _TIMES = 256, 6, 8192
_PATTERNS = 4  # of parameters at 0, each of which may close another group
_MOST_SEARCHED = 256  # states, among which the smallest closed groups are looked for
_RARE, _RARER = 1e-20, 1e-40
_TRICKLE = 1e-6  # an inflow this small beside a state's usual rate leaves its troughs deep


@dataclass(frozen=True)
class ModelStructure:
    """`fed` are the positive states with an inflow. Each `linked` group of positive states holds
    some of them and those that feed them.

    A `closed` group of other states stays at 0 once all of it is there, as the exposed and the
    infectious do together. It is closed at every point of a scan unless it `depends_on_params`.

    A map has only `fed` states, `cancelling` terms, and angles that it keeps `reduced` to one turn.
    `noise` is None where the model has none, or none that acts at these parameters.
    """

    fed: Group = ()
    linked: tuple[Group, ...] = ()
    closed: tuple[Group, ...] = ()
    depends_on_params: bool = False
    cancelling: tuple[Cancelling, ...] = ()  # in the model with its switches frozen
    switches: tuple[Switch, ...] = ()
    reduced: Group = ()
    noise: NoiseStructure | None = None


class Trials(NamedTuple):
    """Rows of times, of states with every one present, and of parameters."""

    times: Floats
    states: Floats
    params: Floats

    @classmethod
    def around(cls, params: Floats, starts: Floats, end_time: float, count: int) -> "Trials":
        random = np.random.default_rng(0)
        rows = np.linspace(0, len(params) - 1, count).round().astype(int)
        sizes = np.abs(starts[rows])
        largest = sizes.max(axis=1, keepdims=True)
        states = np.where(sizes > 0, starts[rows], np.where(largest > 0, largest, 1.0))
        states = states * np.exp(random.uniform(-2, 2, states.shape))
        return cls(random.uniform(0, 1, count) ** 3 * end_time, states, params[rows])

    def derivatives(self, probe: Probe, scaled: Mask, factor: float = 0.0) -> Floats:
        """(set, trial, state), with the states of each row of `scaled` multiplied by `factor`."""
        states = np.where(scaled[:, None], factor * self.states, self.states)
        return probe.derivatives(self.times, states, self.params)


def structure_of(
    model: Model,
    fingerprint: str,
    params: Floats,
    starts: Floats,
    end_time: float,
    varied: Group = (),
) -> ModelStructure:
    """For these rows of parameters and starts. Refuses a positive state that can cross 0.

    Derivatives will be taken by the `varied` parameters.
    """
    rows = (tuple(map(tuple, array.tolist())) for array in (params, starts))
    return _structure(model, fingerprint, *rows, end_time=end_time, varied=varied)


@lru_cache(maxsize=32)
def _structure(
    model: Model, fingerprint: str, *rows: object, end_time: float, varied: Group
) -> ModelStructure:
    params, starts = map(np.array, rows)
    if model.noise and (noisy := _with_noise(model, params, starts, end_time)):
        return noisy
    if model.delays:
        return _with_delays(model, fingerprint, params, starts, end_time)
    probe, positive = probe_of(model, fingerprint), model.mask(model.positive)
    trials = Trials.around(params, starts, end_time, max(8, _SAMPLES * 4 // len(positive)))
    few = Trials.around(params, starts, end_time, _FEW)
    with np.errstate(all="ignore"):
        fed = _fed_states(model, fingerprint, trials)
        if model.discrete:
            check_angles(model, fingerprint, params, starts)
            reduced = reduced_angles(model, fingerprint, params, starts)
            cancelling = cancelling_terms(model, fingerprint, ())
            return ModelStructure(fed, cancelling=cancelling, reduced=reduced)
        # An event may feed a group, and an angle's 0 is no face.
        among = ~positive & (model.periods == 0) & (not model.events)
        closed = _closed_groups(probe, few, params, among, end_time)
        varies = bool(closed) and not are_closed(probe, trials, closed).all()
        linked = _linked_groups(probe, trials, fed, positive)
        check_angles(model, fingerprint, params, starts)
        # Any other values of the parameters may belong to a point that is not among these rows.
        others = _other_values(model, trials.params)
        both = np.vstack([others, trials.params]), np.vstack([trials.states] * 2)
        switches = find_switches(model, probe.jaxpr, *both, end_time, varied)
    smooth = frozen(model, switches), f"{fingerprint}{switches or ''}"
    return ModelStructure(fed, linked, closed, varies, cancelling_terms(*smooth, closed), switches)


@np.errstate(all="ignore")
def _with_noise(
    model: Model, params: Floats, starts: Floats, end_time: float
) -> ModelStructure | None:
    """Its `cancelling` terms and `switches` are those of the driven model."""
    times, states, rows = Trials.around(params, starts, end_time, 16)
    rows[::2] = _other_values(model, rows)[::2]
    if not feels_noise(model, times, states, rows):
        return None
    noise, driven = noise_structure(model, times, states, rows), model.driven
    fingerprint = trace(driven).fingerprint
    params, starts = (np.resize(x, (max(len(x), 32), x.shape[1])) for x in (params, starts))
    whole = structure_of(driven, fingerprint, with_random_noise(model, params), starts, end_time)
    cancelling = cancelling_terms(driven, fingerprint, ())
    return replace(whole, closed=(), depends_on_params=False, cancelling=cancelling, noise=noise)


@np.errstate(all="ignore")
def _with_delays(
    model: Model, fingerprint: str, params: Floats, starts: Floats, end_time: float
) -> ModelStructure:
    """A state may be fed by its own past. The `cancelling` terms are those of the driven model."""
    driven, trials = model.driven, Trials.around(params, starts, end_time, 64)
    own, random = trace(driven).fingerprint, np.random.default_rng(1)
    pasts = [trials.states * random.lognormal(size=trials.states.shape) for _ in model.delays]
    fed = _fed_states(driven, own, trials._replace(params=np.hstack([trials.params, *pasts])))
    linked = _linked_groups(probe_of(model, fingerprint), trials, fed, model.mask(model.positive))
    check_angles(model, fingerprint, params, starts)
    switches = switches_at(model, fingerprint, params, starts, end_time)
    return ModelStructure(
        fed, linked, cancelling=cancelling_terms(driven, own, ()), switches=switches
    )


def _other_values(model: Model, params: Floats) -> Floats:
    """Around the defaults, with a 0 for each parameter that is 0 in every row."""
    defaults = np.array([*model.params.values()])
    usual = np.where(defaults == 0, 0.37, defaults) * (params != 0).any(axis=0)
    return usual * np.random.default_rng(0).uniform(0.5, 1.5, params.shape)


def lacks_exponents(model: Model, structure: ModelStructure) -> bool:
    """With noise or delays, no surface is located, and so no tangent is taken across one."""
    crossings = any(e.when for e in model.events) or any(s.of_state for s in structure.switches)
    return crossings and bool(structure.noise or model.delays)


def refuse_jumps(model: Model, switches: Sequence[Switch], what: str) -> None:
    """For work that assumes a smooth flow. A jump in time alone is no obstacle."""
    if model.events or any(switch.of_state for switch in switches):
        kind = "events" if model.events else "a switch, where its right-hand side jumps"
        raise InputError(
            f"{what} cannot yet handle model '{model.name}', which has {kind}. scan and simulate "
            "can, and scan's floquet measure gives a cycle's multipliers."
        )


def switches_at(
    model: Model, fingerprint: str, params: Floats, starts: Floats, end_time: float
) -> tuple[Switch, ...]:
    """Those that jump at these very rows."""
    if model.discrete:
        return ()
    trials, jaxpr = Trials.around(params, starts, end_time, 16), probe_of(model, fingerprint).jaxpr
    with np.errstate(all="ignore"), jax.core.eval_context():
        return find_switches(model, jaxpr, trials.params, trials.states, end_time)


@lru_cache(maxsize=32)
def switches_at_defaults(model: Model, fingerprint: str) -> tuple[Switch, ...]:
    rows = np.array([[*model.params.values()]]), np.array([[*model.states.values()]])
    return switches_at(model, fingerprint, *rows, model.duration)


def fed_at_defaults(model: Model, fingerprint: str) -> Group:
    rows = np.array([[*model.params.values()]]), np.array([[*model.states.values()]])
    with np.errstate(all="ignore"):
        trials = Trials.around(*rows, model.duration, 16)
        return _fed_states(model, fingerprint, trials)


def with_plain_inflows(model: Model, structure: ModelStructure) -> Model:
    """The model with its fed states nonnegative, for methods that treat each absent state alone."""
    fed = [list(model.states)[i] for i in structure.fed]
    if not fed:
        return model
    return replace(
        model,
        positive=tuple(name for name in model.positive if name not in fed),
        nonnegative=tuple(name for name in model.states if name in (*model.nonnegative, *fed)),
    )


@lru_cache(maxsize=32)
def exact_when_rare(model: Model, fingerprint: str) -> Model:
    """The model whose positive states have exact growth rates at any density."""
    return without_cancellation(model, cancelling_terms(model, fingerprint, ()))


def are_closed(probe: Probe, trials: Trials, groups: tuple[Group, ...]) -> Mask:
    """By (group, trial)."""
    members = _masks(groups, trials.states.shape[-1])
    return np.asarray((_stays(probe, trials, members) | ~members[:, None]).all(axis=2))


def _masks(groups: tuple[Group, ...] | list[Group], size: int) -> Mask:
    return np.array([np.isin(np.arange(size), group) for group in groups]).reshape(-1, size)


def _fed_states(model: Model, fingerprint: str, trials: Trials) -> Group:
    """A NaN at 0, as in x log(x), proves nothing: the solver never evaluates a model there."""
    fed, probe = [], probe_of(model, fingerprint)
    cancelling = {i for term in cancelling_terms(model, fingerprint, ()) for i in term.states}
    for i in np.flatnonzero(model.mask(model.positive)):
        alone = _masks([(int(i),)], len(model.states))
        at_zero = trials.derivatives(probe, alone)[0, :, i]
        if at_zero.any() and i in cancelling:  # it may be rounding, as sin(pi) is
            exact = probe_of(exact_when_rare(model, fingerprint), fingerprint)
            at_zero = trials.derivatives(exact, alone)[0, :, i]
        for outflow in at_zero[at_zero < 0][:1]:
            state = list(model.states)[i]
            raise InputError(
                f"State '{state}' of model '{model.name}' is declared positive, but at {state} = 0 "
                f"its {'next value' if model.discrete else 'derivative'} is {outflow:.3g}, so it "
                "can cross 0. Leave it out of `positive`; a harvested population belongs in "
                "`nonnegative`."
            )
        if (at_zero > 0).any():
            fed.append(int(i))
    return tuple(fed)


def _linked_groups(probe: Probe, trials: Trials, fed: Group, positive: Mask) -> tuple[Group, ...]:
    """A source is a positive state whose own rarity changes the inflow."""
    groups: list[set[int]] = []
    alone, sources = np.eye(len(positive), dtype=bool), np.flatnonzero(positive)
    few = Trials(*(column[:: max(len(column) // 16, 1)] for column in trials))
    for i in fed:
        inflow = few.derivatives(probe, alone[[i]])[0, :, i]
        without = few.derivatives(probe, alone[sources] | alone[i])[:, :, i]
        group = {i, *sources[(without != inflow).any(axis=1)].tolist()}
        group = group.union(*(other for other in groups if other & group))
        groups = [*(other for other in groups if not other & group), group]
    return tuple(sorted(tuple(sorted(group)) for group in groups))


def _stays(probe: Probe, trials: Trials, members: Mask) -> Mask:
    """By (set, trial, state): whether the state's derivative shrinks with the whole set."""
    usual = np.abs(probe.derivatives(*trials))
    rare, rarer = (trials.derivatives(probe, members, factor) for factor in (_RARE, _RARER))
    rounding = 1e3 * EPSILON * usual
    steady = np.abs(rare - rarer) <= rounding
    return (steady & (rarer >= -rounding) & (rarer <= _TRICKLE * usual)) | np.isnan(usual)


def _closed_groups(
    probe: Probe, few: Trials, params: Floats, among: Mask, end_time: float
) -> tuple[Group, ...]:
    """The minimal siphons, as Petri nets call them, for the patterns of zeros in `params`."""
    if not among.any():
        return ()
    zeros, rows = np.unique(params == 0, axis=0, return_index=True)
    groups: list[Group] = []
    for row in rows[np.argsort(-zeros.sum(axis=1), kind="stable")][:_PATTERNS]:
        trials = few._replace(params=params[[row]])
        free = among & ~_masks(groups, len(among)).any(axis=0)
        for group in _disjoint_siphons(probe, trials, free):
            members = tuple(np.flatnonzero(group).tolist())
            # A short pulse may feed it, so the whole run is sampled.
            times = np.random.default_rng(0).random(_TIMES // len(group) + 1) * end_time
            if are_closed(probe, Trials(times, trials.states[:1], trials.params), (members,)).all():
                groups.append(members)
    return tuple(sorted(groups))


def _disjoint_siphons(probe: Probe, trials: Trials, free: Mask) -> list[Mask]:
    def largest_within(sets: Mask) -> Mask:
        while sets.any() and (sets != (kept := sets & _stays(probe, trials, sets).all(1))).any():
            sets = kept
        return sets

    alone = np.eye(len(free), dtype=bool)
    siphons = [group for group in largest_within(alone[free]) if group.any()]
    while (group := largest_within((free & ~np.any(siphons, axis=0))[None])[0]).any():
        while group.sum() <= _MOST_SEARCHED:
            smaller = [subset for subset in largest_within(group & ~alone[group]) if subset.any()]
            if not smaller:
                break
            group = min(smaller, key=np.sum)
        siphons.append(group)
    return siphons


@lru_cache(maxsize=32)
def cancelling_terms(
    model: Model, fingerprint: str, closed: tuple[Group, ...]
) -> tuple[Cancelling, ...]:
    """The sums that vanish with a positive state or a closed group, though their terms do not.

    The trials span many orders of magnitude, since a term cancels wherever its species is rare.
    """
    singles = [(int(i),) for i in np.flatnonzero(model.mask(model.positive))]
    if model.exact or not (groups := [*singles, *closed]):
        return ()
    probe, size = probe_of(model, fingerprint), len(model.states)
    defaults, start = np.array([[*model.params.values()]]), np.array([[*model.states.values()]])
    starts = np.vstack([start, start, np.ones((4, size)) * [[1e-6], [1], [1e6], [1e12]]])
    params = np.where(defaults == 0, 0.37, defaults).repeat(len(starts), axis=0)
    params[::2, [name.startswith(MODES) for name in model.params]] = 0  # both sides are tried
    times, states, params = Trials.around(params, starts, model.duration, len(starts))
    live = (probe.remainders(times, states, params) > 1e-9).any(axis=0)

    def vanishing(group: Group) -> Mask:
        absent = np.where(_masks([group], size), 1e-200 * states, states)
        left = np.fmax.reduce(probe.remainders(times, absent, params), axis=0)
        return np.asarray(live & (left <= VANISHED * EPSILON))

    absent_in: dict[int, set[int]] = {}
    explained = np.zeros(len(probe.equations), np.bool_)
    for group in groups:
        explained |= (entries := vanishing(group))
        for equation in np.unique(probe.equations[entries]):
            absent_in.setdefault(int(equation), set()).update(group)
    # A term in a sum of species, as 1 - exp(-x - y), vanishes only with all of them.
    everyone = tuple(i for group in groups for i in group)
    if len(groups) > 1 and (entries := vanishing(everyone) & ~explained).any():
        for equation in np.unique(probe.equations[entries]):
            absent_here, needed = entries & (probe.equations == equation), everyone
            for group in groups:
                if vanishing(fewer := tuple(i for i in needed if i not in group))[
                    absent_here
                ].all():
                    needed = fewer
            absent_in.setdefault(int(equation), set()).update(needed)
    faces = sorted({tuple(sorted(face)) for face in absent_in.values()})
    return tuple(
        Cancelling(
            face,
            tuple(sorted(e for e, absent_here in absent_in.items() if absent_here == set(face))),
        )
        for face in faces
    )
