"""Which attractor each start reaches. `scans.basins` groups the runs by their landmarks."""

from dataclasses import dataclass

from jaxweb.scans.measures.measure import PER_STATE, Measure, Reading, Results, Variable


@dataclass(frozen=True)
class Attractor(Measure):
    name = "attractor"
    variables = {
        "landmark": Variable("state that identifies the attractor", PER_STATE),
        "landmark_error": Variable("bound on the error of the landmark", PER_STATE),
        "attractor": Variable("attractor reached, by falling share", (), "int8", -1, grouped=True),
        "attractor_count": Variable(
            "number of attractors", (), "int8", 0, grouped=True, per_system=True
        ),
        "attractor_share": Variable(
            "share of the starts", ("rank",), grouped=True, per_system=True
        ),
    }
    needs = ("regime",)
    allows_early_stop = True

    def read(self, run: Reading) -> Results:
        assert run.verdict
        return {"landmark": run.verdict.landmark, "landmark_error": run.verdict.landmark_error}
