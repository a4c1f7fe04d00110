"""The standard stiff problems, for tests and benchmarks. Their rates work on any numbers."""

import jaxweb as jw


def oregonator_rates(y, f):
    return (
        77.27 * (y[1] + y[0] * (1 - 8.375e-6 * y[0] - y[1])),
        (f * y[2] - (1 + y[0]) * y[1]) / 77.27,
        0.161 * (y[0] - y[2]),
    )


def van_der_pol_rates(y, mu):
    return y[1], mu * (1 - y[0] ** 2) * y[1] - y[0]


def hires_rates(y, k):
    binding = k * y[5] * y[7] - 1.81 * y[6]
    return (
        -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007,
        1.71 * y[0] - 8.75 * y[1],
        -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4],
        8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3],
        -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6],
        -k * y[5] * y[7] + 0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] + 0.69 * y[6],
        binding,
        -binding,
    )


@jw.model(states={"x": 1, "y": 2, "z": 3}, params={"f": 1.0}, transient=600, duration=2000)
def oregonator(t, y, p):
    return oregonator_rates(y, p.f)


@jw.model(states={"x": 2, "v": 0}, params={"mu": 1000.0}, transient=2000, duration=4000)
def van_der_pol(t, y, p):
    return van_der_pol_rates(y, p.mu)


_HIRES_START = {f"y{i}": {1: 1.0, 8: 0.0057}.get(i, 0.0) for i in range(1, 9)}


@jw.model(states=_HIRES_START, params={"k": 280.0}, transient=0, duration=321.8122)
def hires(t, y, p):
    return hires_rates(y, p.k)


@jw.model(states={"A": 1, "B": 0, "C": 0})
def robertson(t, y, p):
    slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return [-slow, slow - fast, fast]
