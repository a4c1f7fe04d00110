"""The census's models that depend on time. Their ranges are our own choice."""

from typing import Any

from numpy import cos, minimum, pi, sin, where

from census.entries import entry

_DENSITY, _ANGLE = (0.05, 1), {"angle": 2 * pi}


@entry(
    "forced",
    starts={"x": _DENSITY, "u": _DENSITY},
    params={"eps": (0, 1), "b": (0.15, 0.6)},
    positive=True,
    forcing=1.0,
    transient=200,
    duration=400,
)
def seasonal_predation(t: Any, y: Any, p: Any) -> Any:
    """Rinaldi, Muratori and Kuznetsov 1993."""
    x, u = y
    f = 4 * pi * x / (p.b * (1 + p.eps * sin(2 * pi * t)) + x)
    return 2 * pi * x * (1 - x) - f * u, (f - 2 * pi) * u


@entry(
    "forced",
    starts={"S": (0.04, 0.08), "E": (1e-4, 1e-3), "I": (1e-4, 1e-3)},
    params={"beta": (600, 1900), "season": (0, 0.3)},
    positive=True,
    forcing=1.0,
    transient=150,
    duration=150,
)
def seasonal_measles(t: Any, y: Any, p: Any) -> Any:
    """Aron and Schwartz 1984."""
    s, e, i = y
    cases = p.beta * (1 + p.season * cos(2 * pi * t)) * s * i
    return 0.02 * (1 - s) - cases, cases - 35.86 * e, 35.84 * e - 100.02 * i


@entry(
    "forced",
    starts={"x": (0.1, 1), "u": (1, 4)},
    params={"a": (0, 0.2), "T": (5, 20)},
    forcing="T",
    declared=False,
)
def forced_brusselator(t: Any, y: Any, p: Any) -> Any:
    """Tomita and Kai 1978."""
    x, u = y
    return 0.4 - 2.2 * x + x * x * u + p.a * cos(2 * pi * t / p.T), 1.2 * x - x * x * u


@entry(
    "forced",
    starts={"angle": (-3, 3), "v": (-2, 2)},
    params={"g": (0.5, 1.6), "q": (1.5, 4)},
    angles=_ANGLE,
    forcing=3 * pi,
)
def driven_pendulum(t: Any, y: Any, p: Any) -> Any:
    """Gwinn and Westervelt 1985."""
    angle, v = y
    return v, p.g * cos(2 * t / 3) - v / p.q - sin(angle)


@entry(
    "forced",
    starts={"angle": (-3, 3), "v": (-2, 2)},
    params={"shake": (0, 1.6), "T": (2.5, 5)},
    angles=_ANGLE,
    forcing="T",
)
def parametric_pendulum(t: Any, y: Any, p: Any) -> Any:
    """Leven and Koch 1981."""
    angle, v = y
    return v, -0.15 * v - (1 + p.shake * cos(2 * pi * t / p.T)) * sin(angle)


@entry(
    "pulsed",
    starts={"S": (0.03, 0.1), "I": (1e-5, 1e-3)},
    params={"share": (0.05, 0.7), "T": (1, 6)},
    positive=True,
    forcing="T",
    reset=lambda t, y, p: (y[0] * (1 - p.share), y[1]),
    transient=200,
    duration=400,
)
def pulse_vaccination(t: Any, y: Any, p: Any) -> Any:
    """Shulgin, Stone and Agur 1998."""
    s, i = y
    return 0.02 * (1 - s) - 1800 * s * i, (1800 * s - 100.02) * i


@entry(
    "pulsed",
    starts={"x": _DENSITY, "u": _DENSITY, "z": _DENSITY},
    params={"T": (0.5, 8), "B": (1, 4)},
    positive=True,
    forcing="T",
    reset=lambda t, y, p: (y[0] + p.T, y[1], y[2]),
    transient=200,
    duration=600,
)
def pulsed_chemostat(t: Any, y: Any, p: Any) -> Any:
    """After Funasaki and Kot 1993."""
    x, u, z = y
    uptake, eaten = 5 * x * u / (0.3 + x), p.B * u * z / (0.3 + u)
    return -x - uptake, uptake - u - eaten, eaten - z


@entry(
    "pulsed",
    starts={"normal": _DENSITY, "tumour": _DENSITY},
    params={"dose": (0.05, 0.9), "T": (1, 400), "rate": (0.005, 0.1)},
    positive=True,
    forcing="T",
    reset=lambda t, y, p: (y[0] * (1 - p.dose / 4), y[1] * (1 - p.dose)),
)
def chemotherapy(t: Any, y: Any, p: Any) -> Any:
    """Panetta 1996."""
    normal, tumour = y
    return 0.1 * normal * (1 - normal - 1.2 * tumour), p.rate * tumour * (1 - tumour - 0.7 * normal)


@entry(
    "switched",
    starts={"S": (0.04, 0.1), "I": (1e-5, 1e-3)},
    params={"beta": (300, 600), "term": (0, 0.3)},
    positive=True,
    forcing=1.0,
    declared=False,
    transient=150,
    duration=150,
)
def school_terms(t: Any, y: Any, p: Any) -> Any:
    """After Keeling, Rohani and Grenfell 2001, with one long holiday."""
    s, i = y
    cases = p.beta * where(t % 1 < 0.75, 1 + p.term, 1 - p.term) * s * i
    return 0.02 * (1 - s) - cases, cases - 28.1 * i


@entry(
    "switched",
    starts={"v": (0, 0.9)},
    params={"drive": (0.6, 2.5), "swing": (0, 1)},
    forcing=2.0,
    threshold=lambda t, y, p: y[0] - 1,
    reset=lambda t, y, p: (0 * y[0],),
    transient=200,
    duration=600,
)
def integrate_and_fire(t: Any, y: Any, p: Any) -> Any:
    """Keener, Hoppensteadt and Rinzel 1981."""
    return (p.drive + p.swing * cos(pi * t) - y[0],)


@entry(
    "ramped",
    starts={"x": (0.5, 10)},
    params={"most": (1.5, 3.5), "pace": (1e-4, 2e-3)},
    positive=True,
)
def rising_grazing(t: Any, y: Any, p: Any) -> Any:
    """May 1977, with a stocking rate that rises and then stays."""
    x = y[0]
    return (x * (1 - x / 10) - minimum(1 + p.pace * t, p.most) * x * x / (1 + x * x),)


@entry(
    "ramped",
    starts={"x": (0.5, 2), "u": (0.5, 3)},
    params={"last": (1, 3.5), "until": (500, 6000)},
)
def ramped_brusselator(t: Any, y: Any, p: Any) -> Any:
    """Prigogine and Lefever 1968, with a supply that falls and then stays."""
    x, u = y
    b = 3.5 + (p.last - 3.5) * minimum(t / p.until, 1.0)
    return 1 - (b + 1) * x + x * x * u, b * x - x * x * u
