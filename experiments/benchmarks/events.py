"""The time of a step with events or a switch, beside that of the same model without."""

from dataclasses import replace
from functools import partial

import jax.numpy as jnp
import numpy as np
from timing import best_times, describe_machine

import jaxweb as jw


def pairs() -> dict[str, tuple[jw.Model, jw.Model]]:
    """Each parameter `a` is scanned from 0.9 to 1.1."""

    def chain(t, y, p, harvest=lambda x: 0.0):
        grazed, hunted = 5 * y[0] * y[1] / (1 + 3 * p.a * y[0]), 0.1 * y[1] * y[2] / (1 + 2 * y[1])
        plant = y[0] * (1 - y[0] - harvest(y[0])) - grazed
        return [plant, grazed - hunted - 0.4 * y[1], hunted - 0.01 * y[2]]

    web = jw.model(states={"x": 0.8, "y": 0.2, "z": 8.0}, params={"a": 1.0}, positive=True)
    pulse = jw.Event(every=20.0, then=lambda t, y, p: y.at[0].multiply(0.9))
    cull = jw.Event(lambda t, y, p: y[1] - 0.3, lambda t, y, p: y.at[1].multiply(0.9))
    impact = jw.Event(lambda t, y, p: y[0] - 0.3, lambda t, y, p: y.at[1].multiply(-0.8))
    spring = jw.model(states={"x": 0.0, "v": 0.0}, params={"a": 1.0}, forcing_period=2 * np.pi)(
        lambda t, y, p: [y[1], jnp.cos(t) - 0.1 * y[1] - p.a * y[0]]
    )
    threshold = web(lambda t, y, p: chain(t, y, p, lambda x: jnp.where(x > 0.6, 0.05, 0.0)))
    return {
        "food chain, pulsed harvest": (replace(web(chain), events=(pulse,)), web(chain)),
        "food chain, cull at a level": (replace(web(chain), events=(cull,)), web(chain)),
        "impact oscillator": (replace(spring, events=(impact,)), spring),
        "food chain, threshold harvest": (threshold, web(chain)),
    }


if __name__ == "__main__":
    print(describe_machine())
    scan = partial(jw.scan, over={"a": np.linspace(0.9, 1.1, 1024)}, max_time=0, early_stop=False)
    print(f"{'':32}{'measures':18}ns/step  without  ratio")
    for title, models in pairs().items():
        for measure in ("lyapunov", None):
            runs = {i: partial(scan, own, measure=measure) for i, own in enumerate(models)}
            times = [1e9 * t / int(s.steps.sum()) for t, s in best_times(runs, rounds=4).values()]
            cells = f"{times[0]:7.0f}{times[1]:9.0f}{times[0] / times[1]:7.2f}"
            print(f"{title:32}{measure or 'default':18}{cells}")
