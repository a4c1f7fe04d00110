"""The inner loops of collocation and of periodic QR iteration, which numba compiles.

The module that calls a loop explains it. numba notices a change only in a loop's own file, so no
loop reads a constant from another.
"""

from functools import partial

from jaxweb.engines.cache import cache_entry
from jaxweb_kernels import nest

compiled = partial(nest, cache=cache_entry)
