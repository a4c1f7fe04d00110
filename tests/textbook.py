"""Textbook models in the units and style of their sources, each with its known regime."""

import jax.numpy as jnp
from jax.numpy import cos, cosh, exp, pi, sin, tanh

import jaxweb as jw

MODELS = {}


def known(regime, states, **options):
    def add(rhs):
        MODELS[rhs.__name__] = jw.model(states=states, **options)(rhs), regime
        return MODELS[rhs.__name__][0]

    return add


def boltzmann(v, half, slope):
    return 1 / (1 + exp((half - v) / slope))


# Ecology


@known("periodic", dict(prey=1.0, predator=0.5), positive=True)
def ivlev_rosenzweig(t, y, p):
    x, z = y
    eaten = 1 - exp(-0.8 * x)
    return [x * (1 - x / 6) - eaten * z, z * (0.6 * eaten - 0.35)]


@known("periodic", dict(hares=30.0, lynx=4.0))
def lotka_volterra(t, y, p):
    """Years and thousands of pelts. Every orbit is a cycle."""
    return [0.55 * y[0] - 0.028 * y[0] * y[1], -0.84 * y[1] + 0.026 * y[0] * y[1]]


@known("equilibrium", dict(larvae=1e4))
def spruce_budworm(t, y, p):
    """After Ludwig, Jones and Holling 1978: larvae per acre."""
    (b,) = y
    return 1.52 * b * (1 - b / 8.5e6) - 4.32e4 * b**2 / (2.7e4**2 + b**2)


@known("periodic", dict(voles=10.0, weasels=0.1), positive=True)
def holling_tanner(t, y, p):
    n, w = y
    return [5.4 * n * (1 - n / 100) - 600 * n * w / (n + 10), 1.4 * w * (1 - 42 * w / n)]


@known("chaotic", dict(a=0.3, b=0.3, c=0.3, d=0.3), positive=True, duration=8000)
def competing_four(t, y, p):
    """Vano and others 2006."""
    rates = jnp.array([1, 0.72, 1.53, 1.27])
    alpha = jnp.array(
        [[1, 1.09, 1.52, 0], [0, 1, 0.44, 1.36], [2.33, 0, 1, 0.47], [1.21, 0.51, 0.35, 1]]
    )
    return rates * y * (1 - alpha @ y)


@known("equilibrium", dict(nutrient=1e-5, quota=5e-15, cells=1e6))
def droop_chemostat(t, y, p):
    """Moles per litre, moles per cell, cells per litre, and days."""
    s, q, x = y
    uptake, growth = 1.2e-14 * s / (2e-7 + s), 1.35 * (1 - 1.6e-15 / q)
    return [0.5 * (3e-6 - s) - uptake * x, uptake - growth * q, (growth - 0.5) * x]


@known("periodic", dict(N=4.0, P=2.5, Z=0.5))
def closed_npz(t, y, p):
    """Franks and others 1986, with a conserved total."""
    n, phyto, z = y
    uptake, grazing = 2 * n / (1 + n) * phyto, 1.5 * z * (1 - exp(-phyto))
    return [
        -uptake + 0.1 * phyto + 0.2 * z + 0.3 * grazing,
        uptake - 0.1 * phyto - grazing,
        0.7 * grazing - 0.2 * z,
    ]


# Epidemics and the body


@known("equilibrium", dict(S=5e7 - 10, I=10.0, R=0.0), transient=2e4, duration=4e4)
def sirs_in_people(t, y, p):
    s, i, r = y
    cases = 0.5 * s * i / y.sum()
    return [r / 365 - cases, cases - i / 5, i / 5 - r / 365]


@known("equilibrium", dict(T=1e6, I=0.0, V=1e-6))
def hiv_in_host(t, y, p):
    """Perelson's target cells, infected cells and virions per millilitre, in days."""
    cells, infected, virus = y
    infection = 2.4e-8 * cells * virus
    return [1e4 - 0.01 * cells - infection, infection - infected, 3000 * infected - 23 * virus]


@known("equilibrium", dict(humans=0.01, mosquitoes=0.0), positive=True)
def ross_macdonald(t, y, p):
    x, z = y
    return [0.3 * 0.5 * 2 * z * (1 - x) - 0.01 * x, 0.3 * 0.5 * x * (1 - z) - 0.1 * z]


@known("periodic", dict(S=0.06, E=0.001, I=0.001), forcing_period=1, positive=True)
def biennial_measles(t, y, p):
    s, e, i = y
    cases = 1241 * (1 + 0.1 * cos(2 * pi * t)) * s * i
    return [0.02 * (1 - s) - cases, cases - (365 / 8 + 0.02) * e, 365 / 8 * e - (73 + 0.02) * i]


@known("equilibrium", dict(effectors=1e6, tumour=1e7))
def kuznetsov_tumour(t, y, p):
    e, c = y
    recruits = 1.3e4 + 0.1245 * e * c / (2.019e7 + c)
    return [recruits - 3.422e-10 * e * c - 0.0412 * e, 0.18 * c * (1 - 2e-9 * c) - 1.101e-7 * e * c]


# Neurons


@known("periodic", dict(V=-55.0, m=0.05, h=0.6, n=0.32))
def hodgkin_huxley(t, y, p):
    """Millivolts and milliseconds. It starts where the rate of n is 0/0."""
    v, gates = y[0], y[1:]
    m, h, n = gates
    opening = [
        0.1 * (v + 40) / (1 - exp(-(v + 40) / 10)),
        0.07 * exp(-(v + 65) / 20),
        0.01 * (v + 55) / (1 - exp(-(v + 55) / 10)),
    ]
    closing = [4 * exp(-(v + 65) / 18), boltzmann(v, -35, 10), 0.125 * exp(-(v + 65) / 80)]
    current = 10 - 120 * m**3 * h * (v - 50) - 36 * n**4 * (v + 77) - 0.3 * (v + 54.4)
    return jnp.append(current, jnp.array(opening) * (1 - gates) - jnp.array(closing) * gates)


@known("periodic", dict(V=-0.06, w=0.0), transient=1, duration=4)
def morris_lecar_si(t, y, p):
    """Volts, amperes, farads and seconds."""
    v, w = y
    calcium = 4.4e-9 * (1 + tanh((v + 1.2e-3) / 18e-3)) / 2 * (v - 0.12)
    current = 1e-10 - calcium - 8e-9 * w * (v + 0.084) - 2e-9 * (v + 0.06)
    x = (v - 2e-3) / 30e-3
    return [current / 20e-12, 40 * ((1 + tanh(x)) / 2 - w) * cosh(x / 2)]


@known("periodic", dict(v=0.0, w=0.0))
def fitzhugh_nagumo(t, y, p):
    v, w = y
    return [v - v**3 / 3 - w + 0.5, 0.08 * (v + 0.7 - 0.8 * w)]


@known("chaotic", dict(x=-1.0, y=0.0, z=3.0), duration=8000)
def hindmarsh_rose(t, s, p):
    x, y, z = s
    return [y + 3 * x**2 - x**3 - z + 3.25, 1 - 5 * x**2 - y, 0.006 * (4 * (x + 1.6) - z)]


@known("periodic", dict(E=0.1, I=0.05))
def wilson_cowan(t, y, p):
    def response(x, slope, threshold):
        return boltzmann(x, threshold, 1 / slope) - boltzmann(0, threshold, 1 / slope)

    e, i = y
    return [
        (-e + (1 - e) * response(16 * e - 12 * i + 1.25, 1.3, 4)) / 8,
        (-i + (1 - i) * response(15 * e - 3 * i, 2, 3.7)) / 8,
    ]


@known("periodic", dict(V=-50.0, n=0.01, S=0.18), transient=200, duration=400)
def sherman_burster(t, y, p):
    """A pancreatic cell, in seconds: its time scales are 0.02 and 35."""
    v, n, s = y
    current = 3.6 * boltzmann(v, -20, 12) * (v - 25) + (10 * n + 4 * s) * (v + 75)
    return [
        -current / 0.02,
        0.93 * (boltzmann(v, -16, 5.6) - n) / 0.02,
        (boltzmann(v, -35, 10) - s) / 35,
    ]


@known("periodic", dict(V=-50.0, n=0.1, Ca=0.48), transient=200, duration=300)
def chay_burster(t, y, p):
    """Chay 1985, in seconds."""
    v, n, ca = y
    m = 1 / (1 + 4 * exp(-(v + 50) / 18) * (1 - exp(-0.1 * v - 2.5)) / (0.1 * (v + 25)))
    h = 1 / (1 + boltzmann(v, -20, 10) / (0.07 * exp(-0.05 * v - 2.5)))
    opening, closing = 0.01 * (v + 20) / (1 - exp(-0.1 * v - 2)), 0.125 * exp(-(v + 30) / 80)
    inward = m**3 * h * (100 - v)
    current = 1800 * inward - (1700 * n**4 + 14 * ca / (1 + ca)) * (v + 75) - 7 * (v + 40)
    return [current, 230 * (opening * (1 - n) - closing * n), 0.27 * (inward - 3.3 / 18 * ca)]


# Chemistry and cells


@known("periodic", dict(X=0.0, Y=0.0))
def brusselator(t, y, p):
    x, z = y
    return [1 - 4 * x + x**2 * z, 3 * x - x**2 * z]


@known("periodic", dict(ADP=1.0, F6P=1.0))
def selkov(t, y, p):
    flux = (0.08 + y[0] ** 2) * y[1]
    return [flux - y[0], 0.6 - flux]


@known("equilibrium", dict(S=5e-7, E=2e-7, C=0.0, P=0.0))
def michaelis_menten(t, y, p):
    """Moles per litre, as a stoichiometric matrix."""
    stoichiometry = jnp.array([[-1, 1, 0], [-1, 1, 1], [1, -1, -1], [0, 0, 1]])
    return stoichiometry @ jnp.array([1e6 * y[0] * y[1], 1e-4 * y[2], 0.1 * y[2]])


@known("periodic", dict(m1=1.0, m2=0.0, m3=0.0, p1=2.0, p2=1.0, p3=3.0))
def repressilator(t, y, p):
    m, protein = y[:3], y[3:]
    return jnp.concatenate([216 / (1 + jnp.roll(protein, 1) ** 2) + 0.216 - m, 5 * (m - protein)])


@known("periodic", dict(mRNA=1e-10, protein=2e-10, inhibitor=2e-9))
def goodwin_clock(t, y, p):
    """Gonze's circadian clock, in moles per litre and hours."""
    x, protein, z = y
    loss = 0.35e-9 * y / (1e-9 + y)
    return jnp.array([0.7e-9 / (1 + (z / 1e-9) ** 4), 0.7 * x, 0.7 * protein]) - loss


@known("periodic", dict(A=0.5, T=350.0), transient=50, duration=100)
def stirred_reactor(t, y, p):
    """An exothermic reaction with Arrhenius's rate, in kelvins and minutes."""
    a, kelvin = y
    rate = 7.2e10 * exp(-8750 / kelvin) * a
    return [1 - a - rate, 350 - kelvin + 5e4 / 239 * rate + 5e4 / 23900 * (305 - kelvin)]


# Mechanics and circuits


@known("chaotic", dict(x=1.0, v=0.0), forcing_period=2 * pi)
def ueda(t, y, p):
    return [y[1], 11.5 * cos(t) - 0.1 * y[1] - y[0] ** 3]


@known("equilibrium", dict(angle=2.0, speed=0.0))
def damped_pendulum(t, y, p):
    return [y[1], -0.2 * y[1] - 9.81 / 0.5 * sin(y[0])]


@known("quasiperiodic", dict(x=0.0, y=0.1, px=0.35, py=0.0), duration=1000)
def henon_heiles(t, s, p):
    x, y, px, py = s
    return [px, py, -x - 2 * x * y, -y - x**2 + y**2]


@known("chaotic", dict(v1=0.1, v2=0.0, i=0.0), transient=0.02, duration=0.1)
def chua_circuit(t, y, p):
    """Kennedy's components, in volts, amperes and seconds."""
    v1, v2, i = y
    diode = -0.409e-3 * v1 - 0.1745e-3 * (jnp.abs(v1 + 1) - jnp.abs(v1 - 1))
    through = (v2 - v1) / 1750
    return [(through - diode) / 10e-9, (i - through) / 100e-9, -v2 / 18e-3]


@known("periodic", dict(x=0.0, v=0.0), forcing_period=1e-5, transient=5e-3, duration=2e-3)
def driven_cantilever(t, y, p):
    """Metres and seconds: nanometres at 100 kHz."""
    x, v = y
    w = 2 * pi * 0.98e5
    return [v, 400 * cos(2 * pi * 1e5 * t) - w / 20 * v - w**2 * x * (1 + (x / 5e-8) ** 2)]


@known("equilibrium", dict(N=0.0, S=1.0), transient=2e-8, duration=8e-8)
def diode_laser(t, y, p):
    """Carriers and photons per cubic centimetre, in seconds."""
    n, s = y
    gain = 3e-6 * (n - 1.2e18) * s / (1 + 3.4e-17 * s)
    pump = 0.05 / (1.602e-19 * 9e-11)
    return [pump - gain - n / 3e-9, 0.44 * gain - s / 1e-12 + 1.76e-4 * n / 3e-9]
