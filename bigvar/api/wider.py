"""One Gram matrix, and one set of components, for many responses that each lack a few rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bigvar.api.responses import Setting, Values
from bigvar.arrays import Floats, Indices, digest_of
from bigvar.engine.requests import Gather, Plan
from bigvar.estimators.checks.spread import spread_columns
from bigvar.solvers.sample import Sample

_MOST_PATTERNS = 8  # of missing rows that each get their own Gram matrix
_COLUMNS = 256  # tell a row's mean square to about a tenth
# Of X's variance, that the rows which a response lacks may hold beyond their part of the rows.
# Columns are then standardised within about 1% of how they would be without those rows.
_MOST_EXCESS = 0.02


@dataclass(frozen=True, eq=False)
class Wider:
    rows: Indices  # that any response has
    excess: Floats  # each one's share of the standardised columns' variance, less the mean

    def serves(self, rows: Indices) -> bool:
        """Not a response that lacks an outlying sample, which would still sway its estimate."""
        if not _nearly_all(len(rows), len(self.rows)):
            return False
        lacking = np.delete(self.excess, np.searchsorted(self.rows, rows))
        return bool(np.maximum(lacking, 0).sum() <= _MOST_EXCESS)


def _nearly_all(rows: int, of: int) -> bool:
    return 0 < of - rows <= min(of // 20, 100)


def wider_for(setting: Setting, values: Sequence[Values]) -> Plan[Wider | None]:
    """None unless many responses each lack a different few rows."""
    seen, sizes = np.zeros(len(setting.complete), dtype=bool), {}
    for response in values:
        seen[rows := setting.rows_of(response)] = True
        sizes[digest_of(rows)] = len(rows)
    rows = np.flatnonzero(seen)
    if sum(_nearly_all(size, len(rows)) for size in sizes.values()) <= _MOST_PATTERNS:
        return None
    columns = spread_columns(setting.p, _COLUMNS)
    bare = Sample.bare(rows, setting.p, setting.seed)
    z = bare.in_singles((yield Gather(columns)), columns)
    squares = np.einsum("ji,ji->i", z, z, dtype=np.float64)
    return Wider(rows, (squares - squares.mean()) / (squares.sum() or 1.0))
