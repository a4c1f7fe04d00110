"""What each kind of map shows: a number or a category for every point."""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.colors import Colormap, LogNorm, Normalize, TwoSlopeNorm

from jaxweb.errors import InputError
from jaxweb.plots import style
from jaxweb.verdicts.regimes import Regime

LEGEND_WIDTH = 34  # characters in a line beside a map
_MOST_CATEGORIES = 12
_BOUNDED_GROWTH = 4.0
_WIDE = 30  # first times that span a greater ratio get a logarithmic scale


class Numbers(NamedTuple):
    """`under` gives categories to the points that have no number."""

    values: xr.DataArray
    title: str
    norm: Normalize
    colours: Colormap
    under: "Categories | None" = None


class Categories(NamedTuple):
    """`codes` index `legend`, a list of names and colours. A code of -1 is not drawn."""

    codes: xr.DataArray
    title: str
    legend: list[tuple[str, str]]


Field = Numbers | Categories


def first_of_each(data: xr.Dataset, name: str) -> xr.DataArray:
    """A variable at the first exponent, state or sample."""
    return data[name].isel({dim: 0 for dim in data[name].dims if dim not in data.status.dims})


def exponent_name(data: xr.Dataset, index: int = 0) -> str:
    return "λ" + str(int(data.exponent[index]) + 1).translate(
        str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
    )


def lyapunov(data: xr.Dataset) -> Numbers:
    """Each sign has its own range, as chaos is often much weaker than damping.

    A finite run gives a cycle a small exponent, which would show as bands of weak chaos. So one
    that is within its error of 0, and amounts to a few factors of e over the run, is drawn as 0.
    """
    values, errors = first_of_each(data, "lyapunov"), first_of_each(data, "lyapunov_error")
    resolution = _BOUNDED_GROWTH / data.attrs["duration"]
    values = values.where(~((abs(values) <= errors) & (abs(values) < resolution)), 0.0)

    def reach(signed: np.ndarray) -> float:
        sizes = signed[(signed > 0) & (signed < np.inf)]
        return max(float(np.quantile(sizes, 0.995)), resolution) if len(sizes) else resolution

    norm = TwoSlopeNorm(0.0, -reach(-values.values), reach(values.values))
    values = values.where(values != -np.inf, 2 * -reach(-values.values))
    kind = "Lyapunov exponent" if int(data.exponent[0]) else "largest Lyapunov exponent"
    return Numbers(values, f"{kind} {exponent_name(data)}", norm, style.DIVERGING)


def skeleton(data: xr.Dataset) -> Numbers:
    """The largest exponent where it is positive, and the second on cycles.

    The second nears 0 at a bifurcation, and is deepest along the spine of a periodic window.
    """
    if data.sizes["exponent"] < 2 and "discrete" not in data.attrs:
        raise InputError("A skeleton needs the two largest exponents. Scan with exponents=2.")
    first, error = first_of_each(data, "lyapunov"), first_of_each(data, "lyapunov_error")
    next_one = {"exponent": min(data.sizes["exponent"] - 1, 1)}
    second, resolution = data.lyapunov[next_one], _BOUNDED_GROWTH / data.attrs["duration"]
    # Chaos in a flow has a second exponent of 0 or more, and an ended transient has not.
    forced = data.attrs.get("forcing_period", "none") != "none" or "discrete" in data.attrs
    neutral = second > -np.minimum(data.lyapunov_error[next_one], resolution / 2)
    chaotic = (first > error) if forced else (first > np.minimum(error, resolution)) & neutral
    resting = (first < -error) & (not forced)
    codes = resting.astype(int) - 1
    if "regime" in data:
        chaotic = data.regime == Regime.CHAOTIC
        codes = (data.regime == Regime.EQUILIBRIUM) + 2 * (data.regime == Regime.UNDECIDED) - 1
    values = first.where(chaotic, np.minimum(first if forced else second, 0)).where(codes < 0)
    values = values.where(values != -np.inf, values.where(np.isfinite(values)).min())
    reach = [
        max(np.nanquantile(np.append(x.values, 0), 0.99), resolution) for x in (-values, values)
    ]
    title = f"λ₁ in chaos, {'λ₁' if forced else 'λ₂'} on cycles"
    under = Categories(codes, "", [("equilibrium", style.AT_REST), ("undecided", style.UNDECIDED)])
    return Numbers(values, title, TwoSlopeNorm(0.0, -reach[0], reach[1]), style.SKELETON, under)


def regime(data: xr.Dataset) -> Categories:
    order = [Regime[name.upper()] for name in style.REGIME_COLOURS]
    codes = data.regime.copy(data=np.argsort(order)[data.regime.values])
    return Categories(codes, "regime", list(style.REGIME_COLOURS.items()))


def survivors(data: xr.Dataset) -> Categories:
    names = np.array([style.state_label(data, name) for name in data["variable"].values])
    alive = data.survives.transpose(*data.regime.dims, "variable").values.reshape(-1, len(names))
    decided = data.regime.values.ravel() != Regime.UNDECIDED
    sets, which, counts = np.unique(alive[decided], axis=0, return_inverse=True, return_counts=True)
    common = np.argsort(-counts, kind="stable")[:_MOST_CATEGORIES]
    shown = sorted(common, key=lambda i: (-sets[i].sum(), list(~sets[i])))
    ranks = np.full(len(sets), len(shown))
    ranks[shown] = np.arange(len(shown))
    codes = np.full(len(alive), len(shown) + 1)
    codes[decided] = ranks[which.ravel()]
    titles = [_set_name(names, sets[i]) for i in shown]
    legend = list(zip(titles, style.distinct_colours(len(shown)), strict=True))
    legend += [("other sets", style.NOTHING), ("undecided", style.UNDECIDED)]
    return Categories(data.regime.copy(data=codes.reshape(data.regime.shape)), "survivors", legend)


def _set_name(names: np.ndarray, alive: np.ndarray) -> str:
    """A long list names the few that are lost instead."""
    listed, others = ", ".join(names[alive]) or "none", ", ".join(names[~alive])
    lost = f"all but {others}" if others else "all"
    return lost if len(listed) > max(LEGEND_WIDTH, len(lost)) else listed


def period(data: xr.Dataset) -> Numbers:
    known = data.period.values[np.isfinite(data.period.values)]
    low, high = np.quantile(known, [0, 0.995]) if len(known) else (1, 2)
    norm = LogNorm(low, high) if high > 5 * low else Normalize(low, max(high, low * 1.001))
    return Numbers(data.period, "period", norm, style.SEQUENTIAL, _not_periodic(data))


def loops(data: xr.Dataset) -> Categories:
    others = _not_periodic(data)
    names = [*map(str, range(1, 8)), "8 or more"]
    legend = [*zip(names, style.distinct_colours(8), strict=True), *others.legend]
    codes = xr.where(others.codes < 0, data.loops.clip(1, 8) - 1, others.codes + 8)
    return Categories(codes, "loops", legend)


def spikes(data: xr.Dataset) -> Field:
    counts, others = first_of_each(data, "spikes"), _not_periodic(data)
    title = f"spikes of {style.state_label(data, counts['variable'].item())}"
    if (most := int(counts.max())) >= 2 * _MOST_CATEGORIES:
        shown = counts.where((others.codes < 0) & (counts >= 0))
        # A few long cycles beside chaos would use up the colours that tell bursts apart.
        usual = np.quantile(counts.values[counts.values > 0], 0.99, method="higher")
        return Numbers(shown, title, Normalize(0, usual), style.SEQUENTIAL, others)
    count = max(most, 1) + 1
    legend = [*zip(map(str, range(count)), style.distinct_colours(count), strict=True)]
    codes = xr.where(others.codes < 0, counts.where(counts >= 0, count + 2), others.codes + count)
    return Categories(codes.astype(int), title, [*legend, *others.legend])


def rotation(data: xr.Dataset) -> Numbers:
    """Of the first angle. In a forced model it is counted per forcing period, where that is one."""
    angles = [name for name in data["variable"].values if name in json.loads(data.attrs["angles"])]
    if not angles:
        raise InputError("Only an angle has a rotation.")
    values, title = (
        data.rotation.sel(variable=angles[0]),
        f"turns of {style.state_label(data, angles[0])}",
    )
    try:
        values, title = values * float(data.attrs["forcing_period"]), f"{title} per forcing period"
    except ValueError:
        title += " per unit time"
    known = values.values[np.isfinite(values.values)]
    norm = Normalize(*((known.min(), known.max()) if len(known) else (0, 1)))
    return Numbers(values, title, norm, style.ROTATION)


def tongues(data: xr.Dataset) -> Numbers:
    """Arnold tongues: the rotation wherever the run is locked."""
    if "regime" not in data:
        raise InputError("Arnold tongues need verdicts. Scan again with the measure regime.")
    legend = [("not locked", "#f2f2f2"), ("chaotic", "#4d4d4d"), ("undecided", "#dcdcdc")]
    codes = np.zeros(len(Regime), int)
    codes[Regime.UNDECIDED] = 2
    codes[[Regime.EQUILIBRIUM, Regime.PERIODIC, Regime.CHAOTIC]] = -1, -1, 1
    under = Categories(data.regime.copy(data=codes[data.regime.values]), "", legend)
    return rotation(data)._replace(under=under)


def _not_periodic(data: xr.Dataset) -> Categories:
    legend = [("equilibrium", "#f2f2f2"), ("aperiodic", "#bdbdbd"), ("undecided", style.UNDECIDED)]
    codes = np.ones(len(Regime), int)
    codes[[Regime.EQUILIBRIUM, Regime.PERIODIC, Regime.UNDECIDED]] = 0, -1, 2
    return Categories(data.regime.copy(data=codes[data.regime.values]), "", legend)


def basins(data: xr.Dataset) -> Categories:
    labels = data.attractor.values
    count = min(int(labels.max(initial=-1)) + 1, _MOST_CATEGORIES)
    one_system = not data.attractor_count.ndim
    names = [_attractor_name(data, i) if one_system else f"attractor {i}" for i in range(count)]
    legend = [*zip(names, style.distinct_colours(count), strict=True)]
    legend += [("others", style.NOTHING), ("undecided", style.UNDECIDED)]
    codes = np.where((labels < 0) | (labels >= count), count, labels)
    codes = np.where(data.regime.values == Regime.UNDECIDED, count + 1, codes)
    return Categories(data.attractor.copy(data=codes), "attractor and share", legend)


def _attractor_name(data: xr.Dataset, number: int) -> str:
    members = np.argwhere(data.attractor.values == number)
    if not len(members):
        return ""
    example = data.isel(dict(zip(data.attractor.dims, members[0], strict=True)))
    name = Regime(int(example.regime)).name.lower()
    if example.regime == Regime.PERIODIC:
        name = f"period {float(example.period):.4g}"
    if example.regime == Regime.EQUILIBRIUM and example.sizes["variable"] <= 4:
        values = np.where(example.survives, example.landmark, 0)
        name += f" ({', '.join(f'{value:.3g}' for value in values)})"
    elif not example.survives.all():
        lost = example["variable"].values[~example.survives.values]
        name += f", no {', '.join(style.state_label(data, state) for state in lost)}"
    return f"{name}: {float(data.attractor_share[number]):.0%}"


def attractors(data: xr.Dataset) -> Categories:
    names = [*map(str, range(1, 8)), "8 or more"]
    legend = [("undecided", style.UNDECIDED), *zip(names, style.distinct_colours(8), strict=True)]
    return Categories(data.attractor_count.clip(0, 8), "attractors found", legend)


def variable(name: str) -> Callable[[xr.Dataset], Field]:
    """Any other variable, on a plain scale."""

    def field(data: xr.Dataset) -> Field:
        values = first_of_each(data, name)
        title = values.attrs.get("long_name", name)
        if "variable" in values.coords:
            title += f": {style.state_label(data, values['variable'].item())}"
        if "flag_meanings" in values.attrs or values.dtype == bool:
            names = values.attrs.get("flag_meanings", "no yes").split()
            legend = list(zip(names, style.distinct_colours(len(names)), strict=True))
            return Categories(values.astype(int), title, legend)
        known: Any = values.values[np.isfinite(values.values)]
        norm = Normalize(*((known.min(), known.max()) if len(known) else (0, 1)))
        endless = Categories(-1 + np.isinf(values).astype(int), "", [("infinite", style.NOTHING)])
        if name in data.attrs.get("observed", "").split():
            endless = endless._replace(legend=[("never", style.NOTHING)])
            if len(known) and known.max() > _WIDE * known.min() > 0:
                norm = LogNorm(known.min(), known.max())
        return Numbers(values.astype(float), title, norm, style.SEQUENTIAL, endless)

    return field


# Each kind's field, and a variable that it cannot do without.
FIELDS: dict[str, tuple[Callable[[xr.Dataset], Field], str]] = {
    "lyapunov": (lyapunov, "lyapunov"),
    "skeleton": (skeleton, "lyapunov"),
    "regime": (regime, "regime"),
    "survivors": (survivors, "survives"),
    "period": (period, "period"),
    "loops": (loops, "loops"),
    "spikes": (spikes, "spikes"),
    "rotation": (rotation, "rotation"),
    "tongues": (tongues, "rotation"),
    "basins": (basins, "attractor"),
    "attractors": (attractors, "attractor_count"),
}


def of_kind(kind: str) -> tuple[Callable[[xr.Dataset], Field], str]:
    """What makes the field, and the variable that it needs. Any variable is a kind of its own."""
    return FIELDS.get(kind, (variable(kind), kind))
