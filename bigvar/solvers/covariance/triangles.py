"""A Gram matrix is stored as its lower half, row by row."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import lapack

from bigvar.arrays import Array, Floats
from bigvar.kernels.views import View

_PANEL = 256  # rows that are projected at a time, so that no second matrix is needed


def packed(matrix: Floats) -> Floats:
    return np.asarray(lapack.dtrttp(matrix.T)[0])


def unpacked(triangle: Floats, n: int) -> Floats:
    return mirrored(lapack.dtpttr(n, triangle)[0].T)


def mirrored(matrix: Floats) -> Floats:
    """With its lower half copied to the upper, in place."""
    for row in range(len(matrix)):
        matrix[row, row:] = matrix[row:, row]
    return matrix


def projected(triangle: Floats, view: View) -> Floats:
    """M K M, in full."""
    matrix = unpacked(triangle, len(view.rows))
    for side in (matrix, matrix.T):
        for start in range(0, len(matrix), _PANEL):
            side[start : start + _PANEL] = view.residualize(side[start : start + _PANEL])
    return matrix


def weighted_sum(weights: Floats, parts: Iterable[Array]) -> Floats:
    """With no copy of all the parts."""
    return np.asarray(sum(weight * part for weight, part in zip(weights, parts, strict=True)))


def traces_with(matrix: Floats, triangles: Iterable[Floats]) -> Floats:
    """Each tr A K, which for symmetric matrices sums the products of their entries."""
    weights, rows = 2 * packed(matrix), np.arange(len(matrix))
    weights[rows * (rows + 3) // 2] /= 2  # a half holds each pair once, and so the diagonal too
    return np.array([weights @ triangle for triangle in triangles])
