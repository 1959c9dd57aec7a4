"""Adding a block's standardised columns to the n x n matrix XX'."""

from collections.abc import Callable

import numpy as np

from bigvar.arrays import Floats
from bigvar.kernels.blas import add_to_lower
from bigvar.kernels.block import Block
from bigvar.kernels.views import View, standardize

_PANEL_COLUMNS = 384


def add_to_gram(
    gram: Floats, block: Block, view: View, weigh: Callable[[Floats], Floats] | None = None
) -> Floats:
    """Add to the lower triangle in place, and return the columns' standard deviations.

    `weigh` gives a weight for each of those.
    """
    deviations = np.empty(block.width)
    for start in range(0, block.width, _PANEL_COLUMNS):
        x = block.take(slice(start, start + _PANEL_COLUMNS)).imputed(view)
        deviations[start : start + len(x)] = own = standardize(x)[1]
        if weigh is not None:
            x *= np.sqrt(weigh(own))[:, None]
        add_to_lower(gram, x)
    return deviations
