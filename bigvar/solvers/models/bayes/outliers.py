"""Keeping outliers from counting as signal.

A rare column can fit one as a large effect. Many rare columns make K's diagonal uneven, and then
the dense part can fit one whose row has many.
"""

import numpy as np

from bigvar.arrays import Array, Floats, Mask

_SHARE = 0.6  # of a column's evidence; four carriers with one effect leave less to any two
_TELLING = 1.5  # a z that two rows hardly give a common column
_ENTRIES_AT_ONCE = 1 << 16
STEADY = 0.3  # a swaying that normal errors may show


def resting_on_outliers(columns: Array, residual: Floats, effects: Floats) -> Mask:
    """The columns that owe most of their evidence to two rows, given these effects' residual."""
    resting, deviation = np.empty(len(columns), dtype=bool), np.sqrt(np.mean(residual**2))
    step = max(1, _ENTRIES_AT_ONCE // len(residual))
    for start in range(0, len(columns), step):
        own = slice(start, start + step)
        terms = columns[own] * (residual + effects[own, None] * columns[own])
        totals, lengths = terms.sum(axis=1), np.linalg.norm(columns[own], axis=1)
        largest = np.partition(terms * np.sign(totals)[:, None], -2, axis=1)[:, -2:]
        least = np.maximum(_SHARE * np.abs(totals), _TELLING * deviation * lengths)
        resting[own] = np.maximum(largest, 0).sum(axis=1) > least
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
