"""A compiled loop nest gives what Python gives."""

from math import sqrt

import numpy as np
import pytest

from jaxweb_kernels import LANES, CacheEntry, Unsupported, nest


def length(values, row):
    total = 0.0
    for j in range(values.shape[1]):
        total += values[row, j] * values[row, j]
    return sqrt(total)


def mixture(values, order, factor, found):
    largest = 0.0
    for i in range(1, values.shape[0], 2):
        row = order[i] % values.shape[0]
        found[i, :] = factor * values[row, 3 : 3 + LANES] - i / 2.0
        if row >= 2:
            found[i // 2, 0], found[i // 2, 1] = min(-factor, row), abs(found[i, 0])
        largest = max(largest, length(values, row) if row != 1 else 0.0)
    return largest


def arguments():
    random = np.random.default_rng(0)
    return random.normal(size=(7, 13)), random.integers(0, 50, 7), 1.5, np.zeros((7, LANES))


def test_it_agrees_with_python_also_from_the_cache(tmp_path):
    plain = arguments()
    wanted = mixture(*plain)
    for _ in range(2):
        own, compiled = arguments(), nest(mixture, lambda key: CacheEntry(tmp_path, repr(key)))
        assert compiled(*own) == pytest.approx(wanted, rel=1e-14)
        np.testing.assert_allclose(own[-1], plain[-1], rtol=1e-14)
    assert len([*tmp_path.iterdir()]) == 1


@pytest.mark.parametrize("values", [np.ones((3, 4)).T, np.ones((3, 4), np.float32), [[1.0]]])
def test_other_arrays_are_refused(values):
    with pytest.raises(TypeError, match="in C order"):
        nest(length)(values, 0)


def endless(values):
    while values[0] > 0:
        pass


def test_other_statements_are_refused():
    with pytest.raises(Unsupported, match="while"):
        nest(endless)(np.ones(1))
