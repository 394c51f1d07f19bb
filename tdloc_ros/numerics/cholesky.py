"""Dense symmetric matrices, with few copies: a site of 900 beacons makes each one 60 MB."""

import numpy as np
from scipy.linalg import lapack

from tdloc_ros.model.arrays import Floats
from tdloc_ros.model.errors import InputError

_DAMPINGS = 1e-13, 1e-10, 1e-7, 1e-4, 1e-1  # of the diagonal; the first keeps a factor real where nothing was measured


def inverse_root(matrix: Floats) -> Floats:
    """L⁻¹ for the Cholesky factor L, with as little damping as rounding allows. The inverse is L⁻ᵀ L⁻¹."""
    if not matrix.size:
        return matrix
    for damping in _DAMPINGS:
        factor = np.array(matrix, order="F")
        factor.flat[:: len(matrix) + 1] *= 1 + damping
        factor, failed = lapack.dpotrf(factor, lower=True, overwrite_a=True)
        if not failed:
            return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    raise InputError("the recording does not determine the track and the site")
