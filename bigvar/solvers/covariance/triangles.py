"""A Gram matrix is stored as its lower half, row by row."""

import numpy as np
from scipy.linalg import lapack

from bigvar.arrays import Floats
from bigvar.kernels.views import View

_PANEL = 256  # rows that are projected at a time, so that no second matrix is needed


def packed(matrix: Floats) -> Floats:
    return np.asarray(lapack.dtrttp(matrix.T)[0])


def unpacked(triangle: Floats, n: int) -> Floats:
    matrix: Floats = lapack.dtpttr(n, triangle)[0].T
    for row in range(n):
        matrix[row, row:] = matrix[row:, row]
    return matrix


def projected(triangle: Floats, view: View) -> Floats:
    """M K M, in full."""
    matrix = unpacked(triangle, len(view.rows))
    for side in (matrix, matrix.T):
        for start in range(0, len(matrix), _PANEL):
            side[start : start + _PANEL] = view.residualize(side[start : start + _PANEL])
    return matrix
