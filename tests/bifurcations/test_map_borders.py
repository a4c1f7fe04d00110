"""The curves of a food chain's map, which meet in a zero-Hopf point."""

from itertools import combinations

import numpy as np
import pytest

import jaxweb as jw
from ecology import chain

# The prey and consumer alone have R = 0.16129 / 1.009, and a Hopf point at K = 2 R + 0.16129.
# There the predator's invasion rate is 0 if its response to C is 1.
R = 0.16129 / 1.009
K = 2 * R + 0.16129
C = R * (1 - R / K) / 0.4
ZERO_HOPF = K, (C + 0.5) / C


@pytest.mark.slow
def test_each_curve_comes_once_and_four_meet_in_a_zero_hopf_point():
    scan = jw.scan(chain, {"K": np.linspace(0.3, 1.2, 48), "yp": np.linspace(1.5, 5, 48)})
    curves = jw.boundaries(scan)
    for a, b in combinations(curves, 2):
        extents = [[c.K.min(), c.K.max(), c.yp.min(), c.yp.max()] for c in (a, b)]
        assert a.kind != b.kind or not np.allclose(*extents, atol=2e-3)
    assert not any((curve.special == "generalised_hopf").any() for curve in curves)
    meeting = [c.isel(point=c.special == "zero_hopf") for c in curves]
    meeting = [point for point in meeting if point.sizes["point"]]
    assert len({(point.kind, point.solution, point.absent) for point in meeting}) == 4
    for point in meeting:
        np.testing.assert_allclose([point.K.item(), point.yp.item()], ZERO_HOPF, atol=2e-6)

    legend = jw.plot(scan, curves=curves).legends[0]
    entries = dict(zip((t.get_text() for t in legend.texts), legend.legend_handles, strict=True))
    assert entries["transcritical"].get_color() != entries["transcritical of cycles"].get_color()
