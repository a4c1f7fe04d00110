"""The census's models that do not depend on time. Their ranges are our own choice."""

from typing import Any

from numpy import cos, cosh, pi, sin, tanh, where

from census.entries import entry

_DENSITY, _SIGNED = (0.05, 1), (-1, 1)


@entry(
    "smooth",
    starts={"N": (0.1, 3), "P": (0.1, 3)},
    params={"K": (0.5, 6), "h": (0.5, 1.5), "d": (0.1, 0.7)},
    positive=True,
)
def rosenzweig_macarthur(t: Any, y: Any, p: Any) -> Any:
    """Rosenzweig and MacArthur 1963."""
    prey, predator = y
    eaten = prey * predator / (p.h + prey)
    return prey * (1 - prey / p.K) - eaten, 0.8 * eaten - p.d * predator


@entry(
    "smooth",
    starts={"R": _DENSITY, "C": _DENSITY, "P": _DENSITY},
    params={"K": (0.3, 1.2), "yp": (1.5, 5)},
    positive=True,
    transient=2000,
    duration=5000,
)
def mccann_yodzis(t: Any, y: Any, p: Any) -> Any:
    """McCann and Yodzis 1994."""
    r, c, top = y
    f, g = 2.009 * r / (r + 0.16129), p.yp * c / (c + 0.5)
    return r * (1 - r / p.K) - 0.4 * c * f, 0.4 * c * (f - 1) - 0.08 * top * g, 0.08 * top * (g - 1)


@entry(
    "smooth",
    starts=dict.fromkeys(("a", "b", "c", "d"), _DENSITY),
    params={"s": (0.5, 1.3), "r": (0.5, 1)},
    positive=True,
    transient=2000,
    duration=8000,
)
def four_competitors(t: Any, y: Any, p: Any) -> Any:
    """Vano, Wildenberg, Anderson, Noel and Sprott 2006."""
    a, b, c, d = y
    return (
        a * (1 - a - p.s * (1.09 * b + 1.52 * c)),
        p.r * b * (1 - b - p.s * (0.44 * c + 1.36 * d)),
        1.53 * c * (1 - c - p.s * (2.33 * a + 0.47 * d)),
        1.27 * d * (1 - d - p.s * (1.21 * a + 0.51 * b + 0.35 * c)),
    )


@entry(
    "smooth",
    starts={"V": (-70, 40), "w": (0, 0.6)},
    params={"I": (0, 150), "phi": (0.03, 0.25)},
    transient=1000,
    duration=4000,
)
def morris_lecar(t: Any, y: Any, p: Any) -> Any:
    """Morris and Lecar 1981."""
    v, w = y
    m, n = (1 + tanh((v + 1.2) / 18)) / 2, (1 + tanh((v - 12) / 17.4)) / 2
    current = p.I - 2 * (v + 60) - 8 * w * (v + 84) - 4 * m * (v - 120)
    return current / 20, p.phi * cosh((v - 12) / 34.8) * (n - w)


@entry(
    "smooth",
    starts={"x": (-1.5, 1.5), "u": (-8, 0), "z": (1, 4)},
    params={"I": (1, 4), "r": (0.005, 0.03)},
    transient=1000,
    duration=4000,
)
def hindmarsh_rose(t: Any, y: Any, p: Any) -> Any:
    """Hindmarsh and Rose 1984."""
    x, u, z = y
    return u - x**3 + 3 * x * x - z + p.I, 1 - 5 * x * x - u, p.r * (4 * (x + 1.6) - z)


@entry("smooth", starts={"x": (0.1, 3), "u": (0.1, 3)}, params={"a": (0.01, 0.14), "b": (0.1, 1.1)})
def glycolysis(t: Any, y: Any, p: Any) -> Any:
    """Sel'kov 1968."""
    x, u = y
    return -x + p.a * u + x * x * u, p.b - p.a * u - x * x * u


@entry(
    "smooth",
    starts={"m": _DENSITY, "e": _DENSITY, "r": _DENSITY},
    params={"n": (6, 16), "b": (0.05, 0.6)},
    positive=True,
)
def goodwin(t: Any, y: Any, p: Any) -> Any:
    """Goodwin 1965."""
    m, e, r = y
    return 1 / (1 + r**p.n) - p.b * m, m - p.b * e, e - p.b * r


@entry(
    "smooth",
    starts={"X": (0, 2), "Y": _SIGNED, "Z": _SIGNED},
    params={"F": (1, 9), "G": (0, 1.6)},
    transient=200,
    duration=600,
)
def hadley_circulation(t: Any, y: Any, p: Any) -> Any:
    """Lorenz 1984."""
    x, u, z = y
    return -u * u - z * z + 0.25 * (p.F - x), x * u - 4 * x * z - u + p.G, 4 * x * u + x * z - z


@entry(
    "switched",
    starts={"T": (0, 3), "S": (0, 3)},
    params={"heat": (2, 4), "salt": (0.3, 2), "ratio": (0.1, 0.6)},
)
def stommel(t: Any, y: Any, p: Any) -> Any:
    """Stommel 1961."""
    temperature, salinity = y
    flow = abs(temperature - salinity)
    return p.heat - temperature * (1 + flow), p.salt - salinity * (p.ratio + flow)


@entry(
    "switched",
    starts={"a": _SIGNED, "b": _SIGNED, "c": _SIGNED},
    params={"gain": (0.2, 2), "decay": (0.5, 2), "bias": (-0.5, 0.5)},
    transient=50,
    duration=200,
)
def gene_switches(t: Any, y: Any, p: Any) -> Any:
    """Glass and Pasternack 1978."""
    a, b, c = y
    return (
        where(c > 0, -p.gain, p.gain) + p.bias - a,
        where(a > 0, 1.0, -1.0) - p.decay * b,
        where(b > 0, 1.0, -1.0) - c,
    )


@entry(
    "switched",
    starts={"v": (-75, -50), "u": (-16, -8)},
    params={"a": (0.02, 0.1), "c": (-65, -50), "d": (2, 8), "I": (0, 15)},
    threshold=lambda t, y, p: y[0] - 30,
    reset=lambda t, y, p: (p.c, y[1] + p.d),
)
def izhikevich(t: Any, y: Any, p: Any) -> Any:
    """Izhikevich 2003."""
    v, u = y
    return 0.04 * v * v + 5 * v + 140 - u + p.I, p.a * (0.2 * v - u)


@entry(
    "redundant",
    starts={"S": (100, 1000), "I": (1, 50), "R": (1, 500)},
    params={"beta": (0.05, 1), "gamma": (0.1, 0.4), "waning": (0.002, 0.05)},
)
def waning_immunity(t: Any, y: Any, p: Any) -> Any:
    """Hethcote 1976. The total is conserved."""
    s, i, r = y
    cases = p.beta * s * i / (s + i + r)
    return p.waning * r - cases, cases - p.gamma * i, p.gamma * i - p.waning * r


@entry(
    "redundant",
    starts={"N": (0.5, 4), "P": _DENSITY, "Z": _DENSITY},
    params={"grazing": (0.3, 1.5), "death": (0.1, 0.3), "half": (0.5, 3)},
    positive=True,
)
def plankton(t: Any, y: Any, p: Any) -> Any:
    """After Franks, Wroblewski and Flierl 1986, with Holling's grazing. Nitrogen is conserved."""
    n, phyto, zoo = y
    uptake, grazed = 2 * n * phyto / (1 + n), p.grazing * zoo * phyto / (p.half + phyto)
    lost = 0.1 * phyto + p.death * zoo + 0.3 * grazed
    return lost - uptake, uptake - grazed - 0.1 * phyto, 0.7 * grazed - p.death * zoo


@entry(
    "redundant",
    starts={"angle": (-3, 3), "v": (-3, 3), "X": _SIGNED},
    params={"torque": (0, 1.5), "damping": (0.1, 1.5)},
    angles={"angle": 2 * pi},
    transient=200,
    duration=600,
)
def josephson(t: Any, y: Any, p: Any) -> Any:
    """McCumber 1968, as a pendulum whose horizontal position is a third state."""
    angle, v, _ = y
    return v, p.torque - sin(angle) - p.damping * v, v * cos(angle)


@entry(
    "stiff",
    starts={"x": _DENSITY, "u": _DENSITY, "z": _DENSITY},
    params={"f": (0.3, 3), "fast": (0.01, 0.05)},
    positive=True,
    transient=40,
    duration=120,
)
def oregonator(t: Any, y: Any, p: Any) -> Any:
    """Field and Noyes 1974, in Tyson's scaling."""
    x, u, z = y
    return (8e-4 * u - x * u + x * (1 - x)) / p.fast, (p.f * z - 8e-4 * u - x * u) / 4e-4, x - z


@entry(
    "stiff",
    starts={"v": (-2, 2), "w": _SIGNED},
    params={"I": (0, 1.8), "fast": (1e-4, 3e-3)},
    transient=15,
    duration=45,
)
def fitzhugh_nagumo(t: Any, y: Any, p: Any) -> Any:
    """FitzHugh 1961."""
    v, w = y
    return (v - v**3 / 3 - w + p.I) / p.fast, v + 0.7 - 0.8 * w
