"""The types of NumPy array that the package passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]  # indices of points
Values = dict[str, np.ndarray]  # a result's variables by name, each with the points first
