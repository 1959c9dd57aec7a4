"""Slopes of rare alleles that must not be used to predict other rows.

Such a column may vary on the fitted rows, or differ from another, only by its filled-in or imputed
entries. A slope per unit of those is absurd for a new carrier. These rules hold for counts of an
allele alone: in a measurement, one large entry is no carrier, and small differences may be signal.
"""

import numpy as np

from bigvar.arrays import Floats, Indices, Mask
from bigvar.kernels.block import Block
from bigvar.kernels.views import DEPENDENT, View
from bigvar.solvers.genotypes import Regressors, gram_of
from bigvar.solvers.least_squares import factor_of_independent

_HALF_A_CALL = 0.5  # below it, a dosage is nearer to no copy than to one
_ROUNDING = 1e-5  # of entries that were stored in float32
_KEPT_DEVIATION = 0.5  # with this much of it on the fitted rows, a slope can do little harm


def call_sizes(block: Block, used: Indices) -> Floats:
    """What one copy adds to each column; 0 unless it counts an allele that most rows lack."""
    view = View.of_rows(used)
    return np.concatenate([_call_sizes(block.take(part).imputed(view)) for part in block.slices()])


def _call_sizes(values: Floats) -> Floats:
    """Calls show in any units, as up to three even levels and the mean that fills their gaps.

    Dosages look like any measurement with many zeros, but for their range.
    """
    ranges = np.ptp(values, axis=1)
    scaled = (values - values.min(axis=1)[:, None]) / np.where(ranges > 0, ranges, 1)[:, None]
    low, middle, high, filled = (
        np.abs(scaled - level) < _ROUNDING for level in (0, 0.5, 1, scaled.mean(axis=1)[:, None])
    )
    are_calls = (low | middle | high | filled).all(axis=1)
    are_dosages = (ranges >= _HALF_A_CALL) & (ranges <= 2 + _ROUNDING)
    sizes = np.where(are_calls, ranges / (1 + middle.any(axis=1)), are_dosages)
    return np.asarray(sizes * (np.maximum(low.mean(axis=1), high.mean(axis=1)) > 0.5))


def may_lack_carriers(deviations: Floats, overall: Floats) -> Mask:
    """From the deviations on the fitted rows and on all. Few columns then need a closer look."""
    return (deviations > 0) & (deviations < _KEPT_DEVIATION * overall)


def lack_carriers(block: Block, view: View) -> Mask:
    """Whether the view's rows have none, while other used rows do."""
    ranges = [np.ptp(block.take(part).imputed(view), axis=1) for part in block.slices()]
    return np.concatenate(ranges) < _HALF_A_CALL * call_sizes(block, view.used)


def differ_by_a_call(x: Regressors, deviations: Floats, calls: Floats) -> Mask:
    """Of standardised columns, all but the allele counts that the others leave under half a call.

    Two that share their few carriers would get huge opposite slopes from least squares. `calls`
    are the columns' `call_sizes`.
    """
    is_count = (calls > 0) & (deviations > 0)
    differs = ~is_count
    if is_count.any():
        least_left = np.full(len(x), DEPENDENT * (x.shape[1] - 1))
        least_left[is_count] = (_HALF_A_CALL * calls[is_count] / deviations[is_count]) ** 2
        order = np.argsort(is_count, kind="stable")  # so that the others count as before them
        units = np.sqrt(least_left[order])
        gram = gram_of(x)[np.ix_(order, order)]
        gram /= units
        gram /= units[:, None]
        differs[order[factor_of_independent(gram, 1.0)[0]]] = True
    return differs
