"""What a user should hear about the runs that a scan has just computed."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from jaxweb.arrays import Values
from jaxweb.scans.measures.sampling import SAMPLES
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.summary import UNSTABLE_ADVICE

_SAMPLED = {"section": "crossings", "maxima": "maxima", "stroboscopic": "samples"}


class Remarks:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._runs: Counter[str] = Counter()
        self._most_samples: dict[str, int] = {}

    def add(self, values: Values) -> None:
        self._runs["all"] += len(values["status"])
        self._runs["unstable"] += int(np.sum(values.get("unstable", 0)))
        self._runs["longer"] += int(
            np.sum(np.asarray(values.get("end_time", 0)) > 1.001 * self.plan.first_run)
        )
        for name in _SAMPLED.keys() & values.keys():
            kept = np.isfinite(values[f"{name}_time"]).sum(axis=1)
            kept = kept.reshape(len(kept), -1).max(axis=1)
            self._runs[name] += int(np.sum(kept == self.plan.measures.samples))
            self._most_samples[name] = max(self._most_samples.get(name, 0), int(kept.max()))

    def texts(self) -> Iterator[str]:
        plan, runs, samples = self.plan, self._runs, self.plan.measures.samples
        if runs["unstable"]:
            yield f"{self._share('unstable')} are marked unstable: they lie {UNSTABLE_ADVICE}"
        if runs["section"]:
            yield (
                f"section keeps the latest {samples:,} crossings, and {self._share('section')} "
                "had as many or more; raise samples for earlier ones"
            )
        for name, most in self._most_samples.items():
            if most < samples and (samples != SAMPLES or name == "section"):
                yield (
                    f"no run has the {samples:,} {_SAMPLED[name]} that samples allows, and the "
                    f"most is {most:,}; raise duration for more"
                )
        if runs["all"] and plan.trace.uses_time:
            yield from self._on_time()

    def _on_time(self) -> Iterator[str]:
        plan = self.plan
        periods = plan.forcing_periods(plan.sample[0])
        if self._runs["longer"] and np.isnan(periods).any():
            yield (
                f"the model changes with t, and {self._share('longer')} went on past t = "
                f"{plan.first_run:g}: their verdicts are about end_state at end_time, not final"
            )
        longest = periods[np.isfinite(periods)].max(initial=0)
        if (
            {*plan.measures.names} - {"series"}
            and "regime" not in plan.measures.names
            and longest > plan.duration
        ):
            yield (
                f"the duration of {plan.duration:g} is less than a forcing period of {longest:g}; "
                "raise it, or add the measure regime, which runs on for whole periods"
            )

    def _share(self, kind: str) -> str:
        return f"{self._runs[kind]:,} of {self._runs['all']:,} runs"
