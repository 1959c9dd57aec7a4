"""Keeping outliers from counting as signal.

A rare column can fit one as a large effect. Many rare columns make K's diagonal uneven, and then
the dense part can fit one whose row has many.
"""

import numpy as np

from bigvar.arrays import Array, Floats, Mask
from bigvar.kernels.jit import kernel

_SHARE = 0.6  # of a column's evidence; four carriers with one effect leave less to any two
_TELLING = 1.5  # a z that two rows hardly give a common column
STEADY = 0.3  # a swaying that normal errors may show


@kernel
def resting_on_outliers(columns: Array, residual: Floats, effects: Floats) -> Mask:
    """The columns that owe most of their evidence to two rows, given these effects' residual."""
    resting = np.zeros(len(columns), dtype=np.bool_)
    deviation = np.sqrt(np.mean(residual**2))
    for j, column in enumerate(columns):
        total = length = 0.0
        for i in range(len(column)):
            total += column[i] * (residual[i] + effects[j] * column[i])
            length += column[i] ** 2
        sign, first, second = np.sign(total), 0.0, 0.0
        for i in range(len(column)):
            term = sign * column[i] * (residual[i] + effects[j] * column[i])
            if term > second:
                first, second = max(first, term), min(first, term)
        least = max(_SHARE * abs(total), _TELLING * deviation * np.sqrt(length))
        resting[j] = first + second > least
    return resting


def swaying(on_diagonal: float, residual: Floats) -> float:
    """How much heavy tails add to the variance of the score for a dense part, relative to it.

    `on_diagonal` is the share of the squares of K - I that lies on its diagonal.
    """
    squares = residual**2
    kurtosis = float(np.mean(squares**2) / (np.mean(squares) ** 2 or 1.0)) - 3
    return max(kurtosis, 0.0) * on_diagonal / 2


def trust_for(sway: float) -> float:
    """The power of the dense share's likelihood that gives it its true width."""
    return 1 / max(1.0, 1 + sway - STEADY)
