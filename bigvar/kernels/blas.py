"""BLAS itself: NumPy cannot work in place, and SciPy's wrappers copy and hold the GIL."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address
from scipy.linalg import lapack  # loaded now, its BLAS is there to be limited when a pass starts

from bigvar.arrays import Floats

_ONE = ctypes.byref(ctypes.c_double(1))


def add_outer_products(total: Floats, rows: Floats) -> None:
    """Add rows' rows to half of a symmetric matrix, in LAPACK's rectangular full packed layout."""
    count, n = rows.shape
    assert total.shape == (n * (n + 1) // 2,) and total.dtype == np.float64
    sizes, data = (_whole(n), _whole(count)), (rows.ctypes.data, _step(rows))
    _routine("dsfrk", 10, "lapack")(b"N", b"U", b"N", *sizes, _ONE, *data, _ONE, total.ctypes.data)


def as_triangle(total: Floats, n: int) -> Floats:
    """The lower half of such a matrix, row by row."""
    return np.asarray(lapack.dtfttp(n, total)[0])


def substitute_rows(lower: Floats, rows: Floats) -> None:
    """Replace each row b with the x that solves L x = b, for L the leading part of `lower`."""
    if not rows.size:
        return
    count, size = rows.shape
    assert size <= min(lower.shape)
    matrices = lower.ctypes.data, _step(lower), rows.ctypes.data, _step(rows)
    _routine("dtrsm", 11)(b"L", b"U", b"T", b"N", _whole(size), _whole(count), _ONE, *matrices)


def _whole(number: int) -> Any:
    return ctypes.byref(ctypes.c_int(number))


def _step(matrix: Floats) -> Any:
    assert matrix.flags.c_contiguous and matrix.dtype == np.float64
    return _whole(matrix.shape[1])


@cache
def _routine(name: str, arguments: int, library: str = "blas") -> Any:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)
