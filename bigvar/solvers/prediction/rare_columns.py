"""Which of the selected columns a least-squares fit may use to predict other rows.

Two rare columns often share their few carriers by chance, and then differ only by filled-in or
imputed entries. Least squares gives them huge opposite slopes. Those cancel on the fitted rows, and
not for a new sample that carries just one.
"""

import numpy as np

from bigvar.arrays import Floats, Mask
from bigvar.kernels.views import DEPENDENT
from bigvar.solvers.genotypes import Regressors, gram_of
from bigvar.solvers.least_squares import factor_of_independent

_RARE = 0.1  # carriers a row; a normal column has the equivalent of a third
_LEAST_DIFFERENCE = 0.5  # of a carrier's entry: below it, a dosage is nearer to no call than to one
_AT_ONCE = 128  # columns


def usable_for_prediction(x: Regressors) -> Mask:
    """Of standardised columns, all but the rare ones that hardly differ from a sum of others.

    Each of k carriers holds 1 / k of a column's sum of squares, so a difference of d carriers'
    entries leaves the share d^2 / k.
    """
    carriers = _carriers(x)
    is_rare = carriers < _RARE * x.shape[1]
    usable = ~is_rare
    if is_rare.any():
        order = np.argsort(is_rare, kind="stable")  # of two that are alike, the rare one goes
        least_shares = np.where(is_rare, _LEAST_DIFFERENCE**2 / carriers, DEPENDENT)[order]
        units = np.sqrt(least_shares * (x.shape[1] - 1))
        gram = gram_of(x)[np.ix_(order, order)]
        gram /= units
        gram /= units[:, None]
        kept, _ = factor_of_independent(gram, 1.0)
        usable[order[kept]] = True
    return usable


def _carriers(x: Regressors) -> Floats:
    """(sum z^2)^2 / sum z^4, which is k for k equal entries among zeros; infinite for all zeros."""
    carriers = np.full(len(x), np.inf)
    for start in range(0, len(x), _AT_ONCE):
        part = np.arange(start, min(start + _AT_ONCE, len(x)))
        squares = np.asarray(x[part]) ** 2
        second, fourth = squares.sum(axis=1), np.einsum("ij,ij->i", squares, squares)
        carriers[part[fourth > 0]] = second[fourth > 0] ** 2 / fourth[fourth > 0]
    return carriers
