"""Models with noise whose statistics are known exactly."""

import jax.numpy as jnp

import jaxweb as jw


def noisy(states, params, function, noise=("w",), **options):
    return jw.model(states=states, params=params, noise=noise, **options)(function)


def _logistic(t, y, p):
    return y * (p.r - y) + p.s * y * p.w


logistic = noisy({"x": 0.5}, {"r": 1, "s": 0.5}, _logistic, positive=True)
plain_logistic = noisy({"x": 0.5}, {"r": 1, "s": 0.5}, _logistic)
stratonovich = noisy({"x": 0.5}, {"r": 1, "s": 0.5}, _logistic, calculus="stratonovich")
double_well = noisy({"x": -1}, {"s": 0.5}, lambda t, y, p: y - y**3 + p.s * p.w)
feller = noisy(
    {"x": 1}, {"r": 0.2, "s": 1}, lambda t, y, p: p.r * y + p.s * jnp.sqrt(y) * p.w, positive=True
)
