"""A compiled loop nest gives what Python gives."""

import subprocess
import sys
from math import sqrt

import numpy as np
import pytest

from jaxweb_kernels import LANES, CacheEntry, nest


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


@pytest.mark.parametrize("cached", [False, True])
def test_it_agrees_with_python(tmp_path, cached):
    plain, given = arguments(), arguments()
    compiled = nest(mixture, lambda key: CacheEntry(tmp_path, repr(key)) if cached else None)
    assert compiled(*given) == pytest.approx(mixture(*plain), rel=1e-14)
    np.testing.assert_allclose(given[-1], plain[-1], rtol=1e-14)


def test_a_scan_does_not_import_numba():
    script = (
        "import sys, jaxweb as jw; jw.scan('lorenz', {'rho': [10, 28]}); "
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)
