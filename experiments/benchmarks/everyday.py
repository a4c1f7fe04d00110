"""The yardstick's first job in what people use today: SciPy, JiTCODE and pynamicalsys.

They run one point at a time, on a sample of the grid. Each one's time on one core is divided by the
number of cores, as if a process pool cost nothing.
"""

import warnings
from functools import partial

import jitcode
import numba
import numpy as np
import symengine
from jobs import JOBS, Result, by_jaxweb, errors
from pynamicalsys import ContinuousDynamicalSystem
from scipy.integrate import solve_ivp
from timing import (
    COMPARED_AT,
    CORES,
    best_times,
    compile_to_c,
    describe_machine,
    headline_axes,
    time_at,
)

WHOLE = JOBS["fu, largest exponent"]
JOB = WHOLE._replace(axes=headline_axes(4))

LOGS, TANGENT = symengine.symbols("a b c"), symengine.symbols("u v w")
POINT = symengine.symbols("eps D2")
RATES = symengine.Matrix(JOB.rates([symengine.exp(log) for log in LOGS], POINT))
JACOBIAN = RATES.jacobian(symengine.Matrix(LOGS))
SYSTEM = [*RATES, *(JACOBIAN * symengine.Matrix(TANGENT))]


def with_scipy():
    """The right-hand side is machine code, so only SciPy's own loop is Python."""
    field = symengine.Lambdify([*LOGS, *TANGENT, *POINT], SYSTEM, cse=True)

    def solve(point, tolerance):
        span, start = (0, JOB.duration), JOB.start.ravel()
        options = {"method": "DOP853", "rtol": tolerance, "atol": tolerance}
        return solve_ivp(lambda t, z: field([*z, *point]), span, start, **options).y[:3, -1]

    return solve, solve


def with_jitcode():
    named = {symbol: jitcode.y(i) for i, symbol in enumerate([*LOGS, *TANGENT])}
    system = jitcode.jitcode([f.subs(named) for f in SYSTEM], control_pars=POINT, verbose=False)
    system.generate_f_C(simplify=False, do_cse=True)
    compile_to_c(system)

    def solve(point, tolerance):
        system.set_integrator("dop853", rtol=tolerance, atol=tolerance, nsteps=10**6)
        system.set_parameters(*point)
        system.set_initial_value(JOB.start.ravel(), 0.0)
        return system.integrate(JOB.duration)[:3].copy()

    return solve, solve


def with_pynamicalsys():
    """Its exponent comes without the final state, so a second, untimed run gives the error."""

    def compiled(matrix, shape):
        source = f"lambda a, b, c, eps, D2: np.array({[*matrix]}).reshape({shape})"
        inner = numba.njit(eval(source, {"np": np, "exp": np.exp}), fastmath=True)
        return numba.njit(lambda t, u, p: inner(u[0], u[1], u[2], p[0], p[1]))

    rates = compiled(RATES, 3)
    system = ContinuousDynamicalSystem(
        equations_of_motion=rates,
        jacobian=compiled(JACOBIAN, (3, 3)),
        system_dimension=3,
        number_of_parameters=2,
    )

    def solve(method, point, tolerance, **options):
        system.integrator("rk45", atol=tolerance, rtol=tolerance)
        return method(JOB.start[0], JOB.duration, parameters=point, **options)

    def end_state(point, tolerance):
        time, *logs = solve(system.trajectory, point, tolerance)[-1]  # a little past the end
        back = solve_ivp(
            lambda t, u: rates(t, u, point), (time, JOB.duration), logs, atol=1e-12, rtol=1e-12
        )
        return back.y[:, -1]

    return partial(solve, system.lyapunov, num_exponents=1), end_state


def micros_of(timed, checked, truth):
    curve = []
    for tolerance in (1e-8, 1e-9, 1e-10, 1e-11):
        runs = {0: lambda tol=tolerance: np.array([timed(p, tol) for p in JOB.points])}
        seconds, ends = best_times(runs, rounds=2, patience=1)[0]
        ends = ends if checked is timed else np.array([checked(p, tolerance) for p in JOB.points])
        error = errors(Result(ends, truth.exponents), truth)[0]
        curve.append([1e6 * seconds / len(ends) / CORES, error])
    return time_at(np.array(curve), 1, COMPARED_AT)


def main():
    print(describe_machine())
    warnings.simplefilter("ignore")
    truth = by_jaxweb(WHOLE, 1e-14)
    runs = {tol: partial(by_jaxweb, WHOLE, tol) for tol in (1e-6, 1e-7, 1e-8, 1e-9)}
    timed = best_times(runs, rounds=3).values()
    curve = [[1e6 * seconds / len(WHOLE.points), *errors(found, truth)] for seconds, found in timed]
    ours, truth = time_at(np.array(curve), 1, COMPARED_AT), by_jaxweb(JOB, 1e-14)
    print(f"jaxweb{ours:18.0f} µs/point")
    for tool in (with_jitcode, with_pynamicalsys, with_scipy):
        micros = micros_of(*tool(), truth)
        print(
            f"{tool.__name__[5:]:14}{micros:10.0f} µs/point{micros / ours:8.0f} times", flush=True
        )


if __name__ == "__main__":
    main()
