"""Gives each attractor one label across the grid."""

import numpy as np

from jaxweb.arrays import Rows
from jaxweb.multistability.continuation import Continuation
from jaxweb.verdicts.regimes import Regime

NO_LABEL = -1


def labels_of(search: Continuation) -> Rows:
    """By (cell, slot), from the attractor with the largest share of all starts.

    Linked attractors are joined from the most alike, as in Kruskal's algorithm. A join is refused
    if a label would then be twice in one cell, as it would on a way round a cusp, or would have two
    sets of survivors. An undecided run is kept only as a link between proved attractors.
    """
    fields, slots = search.records.attractors.ravel(), search.records.slots
    nodes = np.flatnonzero(search.records.present).tolist()
    survivors = fields["survives"] & search.plan.positive
    parents, cells = {node: node for node in nodes}, {node: {node // slots} for node in nodes}
    kinds = {
        node: None if fields["regime"][node] == Regime.UNDECIDED else survivors[node].tobytes()
        for node in nodes
    }

    def root(node: int) -> int:
        while parents[node] != node:
            parents[node] = node = parents[parents[node]]
        return node

    for pair in _edges(search).tolist():
        small, large = sorted(map(root, pair), key=lambda node: len(cells[node]))
        both = {kinds[small], kinds[large]} - {None}
        if small != large and len(both) < 2 and cells[small].isdisjoint(cells[large]):
            parents[small], kinds[large] = large, next(iter(both), None)
            cells[large] |= cells.pop(small)
    kept = [node for node in nodes if kinds[root(node)] is not None]
    _, groups, sizes = np.unique([*map(root, kept)], return_inverse=True, return_counts=True)
    order = np.lexsort((-sizes, -np.bincount(groups, fields["starts"][kept])))
    labels = np.full(len(fields), NO_LABEL)
    labels[kept] = np.argsort(order)[groups]
    return labels.reshape(-1, slots)


def _edges(search: Continuation) -> Rows:
    """Pairs of attractors that reach each other, by the rising distance between their ranges."""
    slots, partners = search.records.slots, search.partners()[..., ::2]
    cell, slot, axis, other = np.nonzero(partners[..., None] >> np.arange(slots) & 1)
    pairs = np.column_stack(
        [cell * slots + slot, search.neighbours[cell, 2 * axis] * slots + other]
    )
    fields = search.records.attractors.ravel()
    marks = np.stack([fields[name] for name in ("state_mean", "state_min", "state_max")], axis=1)
    change = np.nan_to_num((marks[pairs[:, 0]] - marks[pairs[:, 1]]) / search.box.sizes)
    return pairs[np.argsort((change**2).sum(axis=(1, 2)), kind="stable")]
