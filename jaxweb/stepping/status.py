"""How a trajectory ended."""

from enum import IntEnum


class Status(IntEnum):
    """The values of a result's `status`. Stores hold these numbers, so they never change."""

    OK = 0
    BLOW_UP = 1
    NAN = 2
    MAX_STEPS = 3
    STEP_TOO_SMALL = 4
    NEGATIVE = 5
    UNFINISHED = 6
    UNRESOLVED = 7
    SLIDING = 8
    PILE_UP = 9
    STOPPED = 10
    COLLAPSED = 11
    HISTORY_FULL = 12

    @property
    def explanation(self) -> str:
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Status.OK: "the run reached its end",
    Status.BLOW_UP: "a state grew without bound",
    Status.NAN: "the model or its derivative gave NaN or infinity, as a quotient 0/0 does",
    Status.MAX_STEPS: "the step budget was spent; raise max_steps",
    Status.STEP_TOO_SMALL: "the step fell below the resolution of time, as at a singularity",
    Status.NEGATIVE: "a nonnegative state crossed 0",
    Status.UNFINISHED: "the scan has not computed this point yet",
    Status.UNRESOLVED: "a state sank below its tolerance and grew back; declare it positive",
    Status.SLIDING: "the run slides on two switching surfaces at once, or chatters between them",
    Status.PILE_UP: "events came ever faster, as when a bouncing ball comes to rest",
    Status.STOPPED: "a first time or an event ended the run, as it was asked to",
    Status.COLLAPSED: "rounding put the run of a map exactly on a cycle that repels",
    Status.HISTORY_FULL: "the steps within a delay passed the limit of memory; raise rtol",
}
