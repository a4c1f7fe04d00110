"""The numbers that decide whether two runs share an attractor, each with its reason.

Distances are in each state's *unit*: a factor of e for a population that survives, and otherwise
its size on the attractor.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Criteria:
    returns: int = 256  # that stand for a torus or a chaotic attractor
    joined: float = 0.01  # a run that closes in from this near is taken to be in the basin
    same: float = 1e-3  # two proved cycles or equilibria this near are one
    vague: float = 0.05  # an undecided run may still be so far from where it is going
    separation: float = 0.25  # of the distance to another attractor: the most that counts as near
    least_unit: float = 0.03  # of a state's peak on the way, for one that ends near 0
    overlap: float = 0.2  # attractors are disjoint, so sets that share so many returns are one
    collapse: float = 0.03  # of the spacing of chaos: returns so close together are a cycle's
    same_range: float = 0.02  # between arcs of a torus that is too slow for its returns to fill
    trace: float = 1e-6  # of its scale: the density at which a lost species is let in again
    nudge: float = 1e-5  # off an equilibrium, or off a subspace that symmetry keeps a run in
    most_undecided: int = 2  # in a cell; more are one slow approach, seen at different stages


criteria = Criteria()
