"""Adding a block's standardised columns to the n x n matrix XX'."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  (loaded now, its BLAS is there to be limited when a pass starts)
from numba.extending import get_cython_function_address

from bigvar.arrays import Floats
from bigvar.kernels.block import Block
from bigvar.kernels.views import View, standardize

_PANEL_COLUMNS = 384


def add_to_gram(
    gram: Floats, block: Block, view: View, weigh: Callable[[Floats], Floats] | None = None
) -> Floats:
    """Add to the lower triangle in place, and return the columns' standard deviations.

    `weigh` gives a weight for each of those.
    """
    assert gram.flags.c_contiguous and gram.dtype == np.float64 and len(gram) == len(view.rows)
    deviations = np.empty(block.width)
    n, one = ctypes.byref(ctypes.c_int(len(gram))), ctypes.byref(ctypes.c_double(1))
    for start in range(0, block.width, _PANEL_COLUMNS):
        x = block.take(slice(start, start + _PANEL_COLUMNS)).imputed(view)
        deviations[start : start + len(x)] = own = standardize(x)[1]
        if weigh is not None:
            x *= np.sqrt(weigh(own))[:, None]
        k = ctypes.byref(ctypes.c_int(len(x)))
        _syrk()(b"U", b"N", n, k, one, x.ctypes.data, n, one, gram.ctypes.data, n)
    return deviations


@cache
def _syrk() -> Any:
    """BLAS itself: NumPy cannot add in place, and SciPy's wrapper holds the GIL."""
    address = get_cython_function_address("scipy.linalg.cython_blas", "dsyrk")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 10)(address)
