"""What a gradient costs: beside a plain run, and beside gradsolve's at equal accuracy."""

from functools import partial
from types import SimpleNamespace

import gradsolve
import jax
import jax.numpy as jnp
import numpy as np
from timing import best_times, describe_machine, time_at

import jaxweb as jw

POINTS, END, ERROR = 2048, 5.0, 1e-5
RANDOM = np.random.default_rng(0)
LORENZ = jw.load_model("lorenz")
ROWS = np.array([*LORENZ.params.values()]) * RANDOM.uniform(0.9, 1.1, (POINTS, 3))


def batched(function, rows):
    compiled = jax.jit(jax.vmap(function))
    return lambda: jax.block_until_ready(compiled(rows))


def lorenz(row, rtol=1e-8):
    return jw.pure.trajectory(
        LORENZ, dict(zip(LORENZ.params, row, strict=False)), [END], rtol=rtol
    ).sum()


def beside_a_plain_run() -> None:
    size = 30
    matrix = RANDOM.normal(size=(size, size)) / 10 - np.eye(size)
    web = jw.model(states={"N": np.full(size, 0.3)}, params={"A": matrix}, positive=True)(
        lambda t, y, p: y * (1 + p.A @ y)
    )
    fu = jw.load_model("fu")
    values = np.array([*fu.params.values()]) * RANDOM.uniform(0.9, 1.1, (POINTS, len(fu.params)))
    cases = {
        "lorenz, one": (lorenz, ROWS[:, :1]),
        "lorenz": (lorenz, ROWS),
        "fu": (
            lambda v: jw.pure.trajectory(fu, dict(zip(fu.params, v, strict=True)), [100.0]).sum(),
            values,
        ),
        "lorenz, exponent": (
            lambda v: jw.pure.lyapunov(LORENZ, LORENZ.named(v).__dict__, END),
            ROWS,
        ),
        "web": (lambda a: jw.pure.trajectory(web, {"A": a}, [20.0]).sum(), np.stack([matrix] * 64)),
    }
    for name, (function, rows) in cases.items():
        runs = {"plain": batched(function, rows), "grad": batched(jax.grad(function), rows)}
        plain, gradient = (seconds for seconds, _ in best_times(runs, 5).values())
        each = f"{1e6 * plain / len(rows):8.1f} µs, gradient {1e6 * gradient / len(rows):8.1f} µs"
        print(f"{name:18}{rows[0].size:4} parameters{each}{gradient / plain:7.1f} plain runs")


def with_gradsolve(engine: str, rtol: float, count: int, *, records: bool):
    """It records its steps, and replays them under `grad`. New parameters need a new record."""
    problem = SimpleNamespace(name="lorenz_gradients", dim=3, t0=0.0, t1=END, is_stiff=False)
    problem.f_jax = lambda t, y, p: LORENZ(t, y, LORENZ.named(p))
    starts, rows = np.tile([*LORENZ.states.values()], (count, 1)), ROWS[:count]
    record = partial(
        gradsolve.grad_closure, problem, starts, rows, engine=engine, rtol=rtol, atol=rtol
    )
    replay = record()
    gradient = jax.jit(jax.grad(lambda p: replay(p).sum()))

    def run():
        if records:
            record()
        return jax.block_until_ready(gradient(jnp.asarray(rows)))

    return run


def beside_gradsolve(count: int = 256) -> None:
    exact = batched(jax.grad(partial(lorenz, rtol=1e-13)), ROWS)()
    makers = {"jaxweb": lambda rtol: batched(jax.grad(partial(lorenz, rtol=rtol)), ROWS)}
    for engine in ("auto", "vern7_replay"):
        for records in (True, False):
            name = f"gradsolve, {engine}" + ("" if records else ", replay alone")
            makers[name] = partial(with_gradsolve, engine, count=count, records=records)
    times = {}
    for name, make in makers.items():
        runs, curve = {rtol: make(rtol) for rtol in (1e-6, 1e-7, 1e-8, 1e-9)}, []
        for seconds, found in best_times(runs, 3).values():
            errors = np.abs(found - exact[: len(found)]).max(1) / np.abs(exact[: len(found)]).max(1)
            curve.append([seconds / len(found), np.median(errors)])
        times[name] = time_at(np.array(curve), 1, ERROR)
        print(
            f"{name:40}{1e6 * times[name]:8.1f} µs{times[name] / times['jaxweb']:7.1f}", flush=True
        )


if __name__ == "__main__":
    print(describe_machine())
    beside_a_plain_run()
    beside_gradsolve()
