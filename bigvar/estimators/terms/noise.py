"""The terms for noise that is unequal: by a label, or with a row's own scale in X."""

from dataclasses import dataclass

import numpy as np

from bigvar.arrays import Indices
from bigvar.engine.requests import Plan
from bigvar.errors import Unusable, some
from bigvar.kernels.views import View
from bigvar.results.records import NOISE
from bigvar.solvers.covariance.columns import ColumnTerms
from bigvar.solvers.covariance.groups import Stretches
from bigvar.solvers.covariance.unequal import Diagonal
from bigvar.solvers.sample import Sample

ROW_SCALE = f"{NOISE}:scale"

_FEWEST_ROWS = 10  # give a variance to within a factor of about three


@dataclass(frozen=True, eq=False)
class NoiseClasses:
    labels: list[str]
    codes: Indices  # for each row of X, its place among the labels; -1 where it has none

    def __len__(self) -> int:
        return len(self.labels)

    def terms(self, sample: Sample) -> dict[str, Diagonal]:
        """Of the labels that this response's rows have."""
        codes = self.codes[sample.rows]
        if missing := int(np.sum(codes < 0)):
            reason = f"{missing:,} of its rows have no label for noise_by; give them one"
            raise Unusable(sample.name, reason)
        sizes = np.bincount(codes)
        if len(rare := np.flatnonzero((sizes > 0) & (sizes < _FEWEST_ROWS))):
            raise Unusable(
                sample.name,
                f"noise_by needs {_FEWEST_ROWS} rows for a variance, and the label "
                f"{some(self.labels[code] for code in rare)} has fewer; merge rare labels",
            )
        return {
            f"{NOISE}:{self.labels[code]}": Diagonal(sample.view, (codes == code) * 1.0)
            for code in np.flatnonzero(sizes)
        }


def row_scale_term(sample: Sample) -> Plan[Diagonal]:
    """The diagonal of ZZ' / p, in one pass."""
    bare = View(sample.rows, sample.used, np.empty((sample.n, 0)))
    [entries] = yield from ColumnTerms(bare, Stretches(sample.p)).diagonals()
    return Diagonal(sample.view, entries)
