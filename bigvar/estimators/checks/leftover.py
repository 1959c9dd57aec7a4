"""RCV's check on its own assumption: do the next columns in the ranking still explain y?

They are ranked on the selecting rows and tested on the refitting rows, so the F-test is exact
when the selected columns hold all the signal.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from bigvar._tags import tagged
from bigvar.arrays import Floats, Indices
from bigvar.engine.requests import Gather, Plan
from bigvar.kernels.columns import Columns
from bigvar.screening.selection import default_size
from bigvar.solvers.least_squares import LeastSquares, least_squares
from bigvar.solvers.optimality import closest_columns
from bigvar.solvers.sample import Sample

CHECKED_SPLITS = 3
_MOST_COLUMNS = 250  # keeps the test cheap beside a refit of 1,000
_LEVEL = 0.01  # of the F-test


@dataclass(frozen=True)
class Reserve:
    """The columns most correlated with y on the selecting rows, best first."""

    columns: Indices
    gathered: Columns
    count: int  # how many to test


@tagged("leftover")
@dataclass(frozen=True)
class Leftover:
    explained: float  # the fall in RSS
    columns: int
    rss: float
    df: int


def reserve(selecting: Sample, size: int) -> Plan[Reserve]:
    """It rides on the selector's first pass."""
    usual = default_size("sis", selecting.n)
    count = min(_MOST_COLUMNS, usual)
    columns = yield from closest_columns(selecting, min(size, 2 * usual) + count)
    return Reserve(columns, (yield Gather(columns)), count)


def leftover(
    sample: Sample, selected: Indices, x: Floats, fit: LeastSquares, spare: Reserve
) -> Leftover:
    df = sample.m - len(fit.kept)
    columns = spare.columns[~np.isin(spare.columns, selected)][: min(spare.count, df // 2)]
    extra = sample.standardized(spare.gathered, columns).values
    shares = np.zeros((len(extra), len(x)))
    shares[:, fit.kept] = (extra @ x.T)[:, fit.kept] @ fit.inverse_gram()
    extra -= shares @ x
    larger = least_squares(extra, fit.residual)
    return Leftover(fit.rss - larger.rss, len(larger.kept), larger.rss, df - len(larger.kept))


def leftover_warnings(tests: Sequence[Leftover], splits: int, variance: float) -> tuple[str, ...]:
    """The pooled F is judged by one split's degrees of freedom, since splits reuse the rows."""
    columns, df = sum(test.columns for test in tests), sum(test.df for test in tests)
    explained, rss = sum(test.explained for test in tests), sum(test.rss for test in tests)
    if not columns or explained <= 1e-12 * variance:
        return ()
    f_statistic = explained * df / (columns * rss or 1e-300)
    p_value = fdtrc(columns / splits, df / splits, f_statistic)
    if p_value >= _LEVEL:
        return ()
    shown = f"p = {p_value:.1g}" if p_value >= 1e-4 else "p < 0.0001"
    return (
        f"signal is left outside the selected columns (F-test on the next ones, {shown}), so rcv "
        "is too high and its interval does not hold; try the method auto",
    )
