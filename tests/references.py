"""Values that jaxweb did not produce.

Spectra are QR averages over 2e4 to 2e5 time units, by heyoka at machine precision or SciPy's
DOP853 at 1e-12, each with the standard error of its first exponent. Those of `lorenz` and `rossler`
are Sprott's (2003), as quoted by others. Periods come from Newton shooting.
"""

import numpy as np

# model, parameters, exponents, standard error
SPECTRA = [
    ("fu", {"eps": 3.0, "D2": 0.8}, "0.0149 0 -2.234", 3e-4),
    ("fu", {"eps": 4.5, "D2": 0.8}, "0.0187 0 -2.580", 2e-4),
    ("fu", {"eps": 2.2, "D2": 0.6}, "0.0108 0 -2.559", 2e-4),
    ("fu", {"eps": 1.0, "D2": 0.8}, "0 -0.3645096 -0.8451498", 0),
    ("fu", {"eps": 0.5, "D2": 0.35}, "-0.3036492 -0.6973508 -1.5055579", 0),
    ("omnivory", {"beta": 0.1}, "0.0066 0 -0.1137", 2e-4),
    ("omnivory", {"beta": 0.06}, "0.0096 0 -0.1061", 3e-4),
    # By heyoka: the first from 1.6e6 time units, and the last two from 6.4e5. Their own standard
    # errors are 1.6e-4, 4.7e-4 and 2.7e-3.
    ("parallel_chains", {"R0": 1.3}, "0.1597 0 -0.2837 -1.477", 1.1e-3),
    ("parallel_chains", {"R0": 1.05}, "0 -0.02158 -0.02158 -1.0513", 0),
    ("gsp", {"b": 0.5425}, "0.00595 0 -0.5123", 6e-5),
    # The second is from the cycle's monodromy matrix, by shooting with SciPy's DOP853.
    ("gsp", {"b": 0.5}, "0 -0.0010464 -0.4230", 0),
    ("hastings_powell", {"a1": 5}, "0.0068 0 -0.4636", 1.1e-4),
    ("lorenz", {"rho": 28}, "0.9056 0 -14.5723", 0),
    ("rossler", {"c": 5.7}, "0.0714 0 -5.3943", 0),
]


def quoted(text, standard_error):
    """The exponents, and how far each may be off: by its rounding, and by two standard errors."""
    words = text.split()
    rounding = [0.5 * 10.0 ** -len(word.partition(".")[2]) for word in words]
    values = np.array(words, dtype=float)
    return values, np.where(values == 0, 0, np.add(rounding, 2 * standard_error))


HETEROCLINIC = {
    "params": {"R0": 2.8, "m": 1.5, "mu": 1.5},
    "initial": [1.1, 1.05, 0.01, 0.3],
}
HETEROCLINIC_LOGS = {
    600: [0.5628560821, -0.8112096227, -19.31499150, -65.00793664],
    5000: [0.5587686841, -0.7952202083, -325.7632708, -291.4737805],
    20000: [0.5585795346, -0.7944879991, -155.9207469, -2282.590005],
}

GAMMA_1_PERIOD, GAMMA_2_PERIOD = 13.573112116, 10.849820033
STIFF_VAN_DER_POL_PERIOD = 1614.401126


def invasion_of_gamma_1(eps, d2):
    return 0.237811122495 + 0.197679291628 * eps - d2


def invasion_of_gamma_2(eps):
    return 0.096379003489 - 4.025970765346 * eps
