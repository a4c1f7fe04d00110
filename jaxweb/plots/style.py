"""Colours, labels and the look that all pictures share."""

import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap, to_hex

# Users' names are drawn as they are typed: a dollar sign does not start mathematics.
RC: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "font.size": 10,
    "axes.labelsize": 12,
    "axes.titlesize": 11,
    "legend.frameon": False,
    "legend.fontsize": 9,
}

FAILED, UNFINISHED, UNDECIDED, NOTHING = "#00b050", "#7f7f7f", "#000000", "#e6e6e6"
STOPPED = "#8c510a"

# Blue to red through an off-white that is exactly at the centre.
DIVERGING = LinearSegmentedColormap.from_list(
    "lyapunov",
    ["#08306b", "#2f79b5", "#9ecae1", "#f7f7f2", "#fdb863", "#d7301f", "#5c0013"],
    N=511,
)
# White to black below 0, and yellow to dark red above it. The greys follow a cube root, since a
# periodic window's exponent is faint beside a simple cycle's.
SKELETON = LinearSegmentedColormap.from_list(
    "skeleton",
    [
        *((0.5001 * (1 - grey**3), (0.05 + 0.95 * grey,) * 3) for grey in np.linspace(1, 0, 17)),
        (0.5001, "#ffe945"),
        (0.75, "#f0541e"),
        (1, "#6b0018"),
    ],
    N=4095,
)
AT_REST = "#cfe3f2"
ROTATION = colormaps["turbo"]
SEQUENTIAL = colormaps["plasma"]

# Okabe and Ito's colours, which readers with colour blindness can tell apart, less their green.
_DISTINCT = ["#0072b2", "#e69f00", "#56b4e9", "#d55e00", "#cc79a7", "#f0e442", "#5d3a9b", "#8c510a"]
REGIME_COLOURS = {
    "equilibrium": "#0072b2",
    "periodic": "#a6d8f5",
    "quasiperiodic": "#f0e442",
    "chaotic": "#d55e00",
    "heteroclinic": "#cc79a7",
    "synchronising": "#5d3a9b",
    "desynchronising": "#e69f00",
    "undecided": UNDECIDED,
}


def distinct_colours(count: int) -> list[str]:
    if count <= len(_DISTINCT):
        return _DISTINCT[:count]
    return [to_hex(colour) for colour in colormaps["turbo"](np.linspace(0.03, 0.97, count))]


def label(result: xr.Dataset, name: Hashable) -> str:
    """How an axis or a state of this result is shown."""
    if name in result.coords and "long_name" in result[name].attrs:
        return str(result[name].attrs["long_name"])
    return state_label(result, name)


def state_label(result: xr.Dataset, name: Hashable) -> str:
    return str(json.loads(result.attrs.get("labels", "{}")).get(name, name))


def is_logarithmic(values: np.ndarray) -> bool:
    """Whether these values are spaced by a constant ratio."""
    if len(values) < 3 or values.dtype.kind != "f" or values.min() <= 0:
        return False
    ratios = np.diff(np.log(np.sort(values)))
    return bool(np.allclose(ratios, ratios[0], rtol=1e-3) and values.max() > 3 * values.min())
