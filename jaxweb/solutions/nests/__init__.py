"""The inner loops of collocation and of periodic QR iteration, which are compiled.

Each writes its results to arrays that it is given. The module that calls it explains them.
"""

from functools import partial

import jaxweb_kernels as kernels
from jaxweb.engines.cache import cache_entry

nest = partial(kernels.nest, cache=cache_entry)
