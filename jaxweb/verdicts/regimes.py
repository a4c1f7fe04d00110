"""The kinds of attractor."""

from enum import IntEnum


class Regime(IntEnum):
    """The values of a result's `regime`. Stores hold these numbers, so they never change."""

    UNDECIDED = 0
    EQUILIBRIUM = 1
    PERIODIC = 2
    QUASIPERIODIC = 3
    CHAOTIC = 4
    HETEROCLINIC = 5
    SYNCHRONISING = 6  # runs that feel the same noise converge
    DESYNCHRONISING = 7  # they part
