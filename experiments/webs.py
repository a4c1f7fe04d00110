"""Food webs of any size, written with arrays as ecologists write them."""

import jax.numpy as jnp
import numpy as np

import jaxweb as jw


def dense(size: int, *, as_parameter: bool = False) -> jw.Model:
    """Lotka-Volterra, in which every pair interacts. The matrix is a constant, or a parameter."""
    links = np.random.default_rng(0).normal(size=(size, size))
    matrix = (links - links.T) / np.sqrt(size) - 0.2 * np.eye(size)
    params = {"r": 1.0} | ({"A": matrix} if as_parameter else {})

    @jw.model(states={"N": np.full(size, 0.5)}, params=params, positive=True)
    def volterra(t, y, p):
        return y * (p.r + (p.A if as_parameter else matrix) @ y)

    return volterra


def niche_links(size: int, connectance: float = 0.15) -> np.ndarray:
    """Who eats whom, in rows and columns, by the niche model of Williams and Martinez."""
    random = np.random.default_rng(1)
    niche = np.sort(random.uniform(size=size))
    reach = niche * random.beta(1, 1 / (2 * connectance) - 1, size)
    reach[0] = 0
    centre = random.uniform(reach / 2, niche)
    return (abs(niche - centre[:, None]) < reach[:, None] / 2) * 1.0


def allometric(size: int, *, as_parameter: bool = False) -> jw.Model:
    """The bioenergetic model of Yodzis and Innes, with masses that rise with the trophic level."""
    links = niche_links(size)
    diet = links / np.maximum(links.sum(1, keepdims=True), 1)
    basal, level = links.sum(1) == 0, np.linalg.solve(np.eye(size) - 0.99 * diet, np.ones(size))
    metabolism = np.where(basal, 0.0, 0.314 * (100.0 ** (level - 1)) ** -0.25)
    efficiency = np.where(basal, 0.45, 0.85)
    params = {"r": 1.0, "hill": 1.2, "B0": 0.5} | ({"w": diet} if as_parameter else {})

    @jw.model(states={"B": np.full(size, 0.5)}, params=params, positive=True)
    def bioenergetic(t, biomass, p):
        offered = (p.w if as_parameter else diet) * biomass**p.hill
        response = offered / (p.B0**p.hill + offered.sum(1, keepdims=True))
        eaten = (8 * metabolism * biomass)[:, None] * response
        growth = jnp.where(basal, p.r * biomass * (1 - biomass), -metabolism * biomass)
        return growth + eaten.sum(1) - eaten.sum(0) / efficiency

    return bioenergetic
