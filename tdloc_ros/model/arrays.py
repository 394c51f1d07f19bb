"""Names for the array types in annotations."""

from typing import Any  # noqa: F401 (used in the quoted type)

import numpy as np
from numpy.typing import NDArray

Floats = NDArray["np.floating[Any]"]  # quoted for NumPy 1.21
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
