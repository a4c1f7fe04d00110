"""Five branches of cycles beside AUTO-07p: both tools' values, and their processor times.

It needs Debian's auto-07p and gfortran. Each model is written once, as formulas that are both
Python and Fortran. AUTO gets the cheapest mesh and step at which it finds the same bifurcations
and final period to 1e-7, on a branch with at least half as many points.
"""

import itertools
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

import jaxweb as jw

LIBRARY = Path("/usr/lib/auto-07p/lib")
KINDS = {5: "fold", 7: "period_doubling", 8: "torus"}
ACCURACY = 1e-7


class Case(NamedTuple):
    """The rates of x, y and z depend on p. The branch is born at the one Hopf point in `limits`."""

    rates: tuple[str, ...]
    start: tuple[float, ...]
    value: float
    limits: tuple[float, float]


CASES = {
    "Brusselator": Case(("1 - (p + 1)*x + x*x*y", "p*x - x*x*y"), (1, 1.5), 1.5, (1.4, 5)),
    "stirred tank": Case(
        ("-x + p*(1 - x)*exp(y)", "-3*y + 14*p*(1 - x)*exp(y)"), (0.9, 4.2), 0.14, (0.11, 0.15)
    ),
    "Lorenz": Case(("10*(y - x)", "p*x - y - x*z", "x*y - 8*z/3"), (7, 7, 19), 20, (14.5, 30)),
    "Rössler": Case(("-y - z", "x + p*y", "2 + z*(x - 4)"), (0.05, -0.5, 0.5), 0.1, (0.05, 0.45)),
    "food chain": Case(
        (
            "x*(1 - x) - 5*x*y/(1 + p*x)",
            "5*x*y/(1 + p*x) - 0.1*y*z/(1 + 2*y) - 0.4*y",
            "0.1*y*z/(1 + 2*y) - 0.01*z",
        ),
        (0.76, 0.125, 13.8),
        2.0,
        (2.0, 2.6),
    ),
}

FORTRAN = """
subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  implicit double precision (a-h, o-z)
  dimension u(*), icp(*), par(*), f(*), dfdu(ndim, *), dfdp(ndim, *)
  p = par(1)
{rates}
  if (ijac == 0) return
{jacobian}
  if (ijac == 1) return
{by_p}
end subroutine
subroutine stpnt(ndim, u, par, t)
  double precision u(*), par(*), t
  par(1) = {value}
{start}
end subroutine
""" + "".join(f"subroutine {name}\nend subroutine\n" for name in ("bcnd", "icnd", "fopt", "pvls"))


def ours(case):
    names = "xyz"[: len(case.rates)]

    @jw.model(states=dict(zip(names, case.start, strict=True)), params={"p": case.value})
    def model(t, state, p):
        known = {"exp": jnp.exp, "p": p.p, **dict(zip(names, state, strict=True))}
        return [eval(rate, known) for rate in case.rates]

    rest = min(jw.equilibria(model), key=lambda e: np.linalg.norm(e.state - case.start))
    (hopf,) = (b for b in jw.branch(rest, "p", case.limits).bifurcations if b.kind == "hopf")
    branch = jw.branch(hopf, "p", case.limits)

    def timed():
        began = time.process_time()
        jw.branch(hopf, "p", case.limits)
        return time.process_time() - began

    values = [(b.kind, b.value) for b in branch.bifurcations]
    values.append(("final period", float(branch.points.period[-1])))
    return rest.state, values, branch.points.sizes["point"], timed


def build(case, state, folder):
    """With exact derivatives, which spare AUTO its differences."""
    import sympy

    def double(text):
        return re.sub(r"(\d\.\d+)(?:e([-+]?\d+))?", lambda m: f"{m[1]}d{m[2] or 0}", str(text))

    names = "xyz"[: len(case.rates)]
    rates = [f"{name} = u({i})" for i, name in enumerate(names, 1)]
    rates += [f"f({i}) = {double(rate)}" for i, rate in enumerate(case.rates, 1)]
    jacobian, by_p = (
        [
            f"{array}({i}, {j}) = {double(sympy.diff(rate, name).evalf(17))}"
            for i, rate in enumerate(case.rates, 1)
            for j, name in enumerate(variables, 1)
        ]
        for array, variables in (("dfdu", names), ("dfdp", "p"))
    )
    start = [f"u({i}) = {x:.16e}".replace("e", "d") for i, x in enumerate(state, 1)]
    parts = dict(rates=rates, jacobian=jacobian, by_p=by_p, start=start)
    parts["value"] = [double(float(case.value))]
    (folder / "model.f90").write_text(FORTRAN.format(**{k: "\n".join(v) for k, v in parts.items()}))
    flags = ["-O2", "-fopenmp", "-ffree-line-length-none", "-w"]
    objects = sorted(LIBRARY.glob("*.o"))
    subprocess.run(
        ["gfortran", *flags, "model.f90", *objects, "-o", "model"], cwd=folder, check=True
    )


def run(folder, **constants):
    """The rows of AUTO's table, and its processor time."""
    shared = dict(JAC=1, ILP=1, ISP=2, NMX=2000, NPR=2000, IID=0, DSMIN=1e-8, IAD=3, IADS=1)
    shared |= dict(EPSL=1e-8, EPSU=1e-8, EPSS=1e-6, ITMX=12, ITNW=7, NWTN=3, ISW=1, IPLT=0, MXBF=0)
    (folder / "fort.2").write_text("".join(f"{k}={v}\n" for k, v in (shared | constants).items()))
    (folder / "fort.7").write_text("")
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(["./model"], cwd=folder, env={"OMP_NUM_THREADS": "1"}, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    lines = [line.split() for line in (folder / "fort.7").read_text().splitlines()]
    rows = np.array([line for line in lines if line[0] != "0"], float)
    return rows, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def theirs(case, state, wanted, points, rival):
    """With its time and the rival's. They take turns, so a busy spell slows both alike."""
    with tempfile.TemporaryDirectory() as name:
        build(case, state, folder := Path(name))
        shared = dict(NDIM=len(state), UZSTOP={1: list(case.limits)})
        for step in (0.01, -0.01):
            rows, _ = run(folder, **shared, IPS=1, IRS=0, ICP=[1], DS=step, DSMAX=0.1)
            if labels := [int(row[3]) for row in rows if row[2] % 10 == 3 and row[2] > 0]:
                break
        shutil.copy(folder / "fort.8", folder / "fort.3")
        shared |= dict(IPS=2, IRS=labels[0], ICP=[1, 11], DS=0.01)
        trials = []
        for intervals, degree, step in itertools.product(
            (10, 15, 20, 30, 50, 80), (4, 5, 7), (0.05, 0.1, 0.2, 0.5, 1, 2)
        ):
            settings = dict(NTST=intervals, NCOL=degree, DSMAX=step)
            rows, seconds = run(folder, **shared, **settings)
            kinds = np.abs(rows[:, 2]) % 10 if len(rows) else []
            values = [(KINDS[k], row[4]) for k, row in zip(kinds, rows, strict=True) if k in KINDS]
            values += [("final period", row[-1]) for row in rows[-1:]]
            if [kind for kind, _ in values] == [kind for kind, _ in wanted]:
                gap = max(abs(a[1] / b[1] - 1) for a, b in zip(values, wanted, strict=True))
                unfit = gap > ACCURACY or 2 * len(rows) < points
                trials.append((unfit, gap if unfit else seconds, settings, values, len(rows)))
        _, _, settings, values, count = min(trials, key=lambda trial: trial[:2])
        turns = [(run(folder, **shared, **settings)[1], rival()) for _ in range(25)]
        return values, count, np.min(turns, axis=0), settings


def main():
    if not (LIBRARY.is_dir() and shutil.which("gfortran")):
        return print("This benchmark needs auto-07p and gfortran, as Debian installs them.")
    for name in sys.argv[1:] or CASES:
        state, values, points, timed = ours(CASES[name])
        peers, peer_points, times, settings = theirs(CASES[name], state, values, points, timed)
        peer_seconds, seconds = times
        print(f"{name}: {seconds / peer_seconds:.1f} times AUTO's time, at {settings}")
        print(f"  {'':<18}{'jaxweb':>16}{'AUTO':>16}")
        for (kind, value), (_, peer) in zip(values, peers, strict=True):
            print(f"  {kind:<18}{value:16.10g}{peer:16.10g}")
        print(f"  {'points':<18}{points:16}{peer_points:16}")
        print(f"  {'seconds':<18}{seconds:16.3f}{peer_seconds:16.3f}", flush=True)


if __name__ == "__main__":
    main()
