"""The pairs of columns between which the sampler tries to move an effect whole.

One column at a time, a clear effect could pass to a linked column only by way of a state with both
or neither, so a chain would stay with whichever it found first.
"""

import numpy as np

from bigvar.arrays import Floats, Indices, Singles
from bigvar.kernels.jit import kernel
from bigvar.solvers.backends.curvature import Quadratic

_LINKED = 0.6  # a correlation
_PARTNERS = 4  # that each column names
_STEPS = 1000  # to which correlations are rounded, so that rounding errors do not break ties


def linked_pairs(quadratic: Quadratic) -> Indices:
    """One a row, by their places, in ascending order."""
    if quadratic.curvatures.size:
        gram = quadratic.curvatures[0]
    else:
        rotated = quadratic.rotated.astype(np.float32)
        gram = rotated @ rotated.T
    partners = np.full((len(gram), _PARTNERS), -1)
    scales = 1 / np.sqrt(np.maximum(gram.diagonal(), 1e-30, dtype=np.float64))
    _name_partners(gram, scales, np.full(partners.shape, _LINKED * _STEPS), partners)
    columns, ranks = np.nonzero(partners >= 0)
    return np.unique(np.sort(np.column_stack([columns, partners[columns, ranks]])), axis=0)


@kernel
def _name_partners(gram: Singles, scales: Floats, links: Floats, partners: Indices) -> None:
    """For each column, those that it is most linked to. Each displaces the weakest so far."""
    for j in range(len(gram)):
        weakest = 0
        for i in range(len(gram)):
            link = abs(gram[j, i]) * scales[i] * scales[j] * _STEPS
            if link > links[j, weakest] and i != j and np.rint(link) > links[j, weakest]:
                links[j, weakest], partners[j, weakest] = np.rint(link), i
                weakest = 0
                for rank in range(_PARTNERS):
                    weakest = rank if links[j, rank] < links[j, weakest] else weakest
