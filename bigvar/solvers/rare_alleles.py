"""Slopes of rare alleles that must not be used to predict other rows.

Such a column may vary on the fitted rows, or differ from another, only by its filled-in or imputed
entries. A slope per unit of those is absurd for a new carrier. These rules hold for counts of an
allele alone: in a measurement, one large entry is no carrier, and small differences may be signal.
"""

import numpy as np

from bigvar.arrays import Floats, Mask
from bigvar.kernels.block import Block
from bigvar.kernels.views import DEPENDENT, View
from bigvar.solvers.genotypes import Regressors, gram_of
from bigvar.solvers.least_squares import factor_of_independent

_HALF_A_CALL = 0.5  # below it, a dosage is nearer to no copy than to one
_WIDEST_RANGE = 2.001  # two copies, and the rounding of a column that was centred
_KEPT_DEVIATION = 0.5  # with this much of it on the fitted rows, a slope can do little harm


def are_allele_counts(values: Floats) -> Mask:
    """Of columns, one a row: most entries are at one end, and the other is up to two copies off."""
    ends = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
    at_an_end = np.maximum(*(np.mean(values == end, axis=1) for end in ends))
    ranges = (ends[1] - ends[0]).ravel()
    return np.asarray((at_an_end > 0.5) & (ranges >= _HALF_A_CALL) & (ranges <= _WIDEST_RANGE))


def may_lack_carriers(deviations: Floats, overall: Floats) -> Mask:
    """From the deviations on the fitted rows and on all. Few columns then need a closer look."""
    return (deviations > 0) & (deviations < _KEPT_DEVIATION * overall)


def lack_carriers(block: Block, view: View) -> Mask:
    """Whether the view's rows have none, while other used rows do."""
    lacking = np.zeros(block.width, dtype=bool)
    for part in block.slices():
        columns = block.take(part)
        has_none = np.ptp(columns.imputed(view), axis=1) < _HALF_A_CALL
        lacking[part] = has_none & are_allele_counts(columns.imputed(View.of_rows(view.used)))
    return lacking


def differ_by_a_call(x: Regressors, deviations: Floats, is_count: Mask) -> Mask:
    """Of standardised columns, all but the allele counts that the others leave under half a call.

    Two that share their few carriers would get huge opposite slopes from least squares.
    """
    differs = ~is_count
    if is_count.any():
        least_left = np.full(len(x), DEPENDENT * (x.shape[1] - 1))
        least_left[is_count] = (_HALF_A_CALL / deviations[is_count]) ** 2
        order = np.argsort(is_count, kind="stable")  # so that the others count as before them
        units = np.sqrt(least_left[order])
        gram = gram_of(x)[np.ix_(order, order)]
        gram /= units
        gram /= units[:, None]
        differs[order[factor_of_independent(gram, 1.0)[0]]] = True
    return differs
