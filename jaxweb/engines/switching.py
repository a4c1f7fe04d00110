"""Runs each point on the solver that it has chosen, and moves it when it chooses the other."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial

import jax
import numpy as np

from jaxweb.arrays import Floats, Values
from jaxweb.engines.integrator import CompiledMonitor, Integrator, Report, from_count, merge, take
from jaxweb.notices import notice
from jaxweb.stepping.state import Settings, State
from jaxweb.stepping.status import Status
from jaxweb_kernels import CudaKernel

# A run with fewer explicit steps ahead than this share of its budget is not worth another kernel.
_WORTH_A_CHANGE = 4e-4
_SMALL = 10  # states; a larger stiff kernel takes far longer to compile and to step


class Switching(Integrator):
    """An explicit integrator with a second one beside it, which is compiled when first needed.

    That is a stiff one, or for loose runs in float32 the same method in float64.
    """

    def __init__(self, first: Integrator, second: Callable[[], Integrator]) -> None:
        vars(self).update(vars(first))
        self._first, self._compile_second = first, second
        size = max(len(self.stepper.flow.positive) / _SMALL, 1)
        self._share = min(_WORTH_A_CHANGE * size**3, 1.0)

    @cached_property
    def _second(self) -> Integrator | None:
        try:
            return self._compile_second()
        except Exception as obstacle:  # it needs derivatives, which a model need not have
            reason = str(obstacle).partition("\n")[0]
            notice(f"stiff points stay with the explicit solver, as the stiff one fails: {reason}")
            return None

    def _results(
        self, monitor: CompiledMonitor, given: list[Floats], threads: int, report: Report
    ) -> Floats:
        """All start with the first integrator. Those that leave one kernel enter the other."""
        settings = self._fixed.unpack(given[1])
        settings.switch_steps[:] = self._share * settings.budget
        run = self.runner.run_reviewed
        if isinstance(self.runner, CudaKernel):
            run = partial(
                self.runner.run_reviewed, partner=lambda: self._second and self._second.runner
            )
        results, rows, tables = run(monitor.compiled, given, threads=threads, report=report)
        waiting = [(rows, tables)]  # they are few, or cannot stay on a GPU, so the host runs them
        while waiting:
            rows, tables = waiting.pop()
            second = monitor.limits.unpack(tables[2]).solver > 0
            if second.any() and not second.all():
                waiting += [(rows[part], take(tables, part)) for part in (second, ~second)]
            elif len(rows):
                if second[0] and self._second is None:
                    self._carry.unpack(tables[0]).dynamics.choice.credit[:] = 0
                    self._fixed.unpack(tables[1]).switch_steps[:] = np.inf
                run = ((second[0] and self._second) or self).on_host.run_reviewed
                further = from_count(len(results) - len(rows), report)
                results[rows], left, tables = run(
                    monitor.compiled, tables, threads=threads, report=further
                )
                waiting.append((rows[left], tables))
        return results

    def advance(
        self,
        state: State,
        settings: Settings,
        threads: int,
        report: Report = lambda finished: None,
        *,
        log_rows: Mapping[str, int | Floats] | None = None,
    ) -> tuple[State, Values]:
        settings = settings._replace(switch_steps=self._share * settings.budget)
        going, logs = np.ones(len(state.time), bool), None
        while going.any():
            for stiff in (False, True):
                rows = np.flatnonzero(going & (state.dynamics.choice.stiff == stiff))
                if not len(rows):
                    continue
                integrator, done = self._second if stiff else self._first, np.sum(~going)
                if integrator is None:
                    state.dynamics.choice.credit[rows], settings.switch_steps[rows] = 0, np.inf
                    continue
                whole = logs is None and len(rows) == len(going)
                part, limits = (state, settings) if whole else take((state, settings), rows)
                part, written = integrator.advance(
                    part, limits, threads, from_count(done, report), log_rows=log_rows
                )
                if whole:
                    state, logs = part, written
                else:
                    if logs is None:
                        state = jax.tree.map(np.array, state)
                        logs = {
                            name: np.full((len(going), *log.shape[1:]), np.nan)
                            for name, log in written.items()
                        }
                    merge(state, logs, rows, part, written)
                due = (part.steps >= limits.pause_at) | (part.time > limits.pause_after)
                changed = (part.dynamics.choice.stiff != stiff) & (part.status == Status.UNFINISHED)
                going[rows] = changed & ~(due & (part.time < limits.end))
        return state, logs or {}
