"""How the size of an effect goes with its column's variance.

A standardised column's effect has a variance in proportion to 1 - w + w u, where u is the column's
own variance over the mean of all. At w = 0 effects are alike per standard deviation, and at w = 1
per unit of the column, such as an allele.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from bigvar.arrays import Floats
from bigvar.engine.requests import Compute, Plan, Together, shared
from bigvar.solvers.backends.dense import DenseBackend
from bigvar.solvers.backends.spectrum import Spectrum, decompose
from bigvar.solvers.covariance.columns import ColumnTerms
from bigvar.solvers.covariance.fewer_rows import OnFewerRows
from bigvar.solvers.covariance.groups import Stretches
from bigvar.solvers.covariance.terms import Terms
from bigvar.solvers.covariance.triangles import projected
from bigvar.solvers.sample import Sample

BLENDS = (0.5, 1.0)  # the values of w besides 0
_ALIKE = 0.15  # a spread of the log deviations below which w makes no difference
_WIDEST = 10.0  # times the typical deviation; a column in another unit must not take all the weight


@dataclass(frozen=True)
class Scaling:
    blend: float = 0.0  # w
    typical: float = 1.0  # the geometric mean of the columns' deviations
    mean: float = 1.0  # of their capped variances, in that unit

    def weights(self, deviations: Floats) -> Floats:
        variances = np.minimum(deviations / self.typical, _WIDEST) ** 2
        return 1 - self.blend + self.blend * variances / self.mean


def other_scalings(backend: DenseBackend, sample: Sample) -> Plan[list[tuple[Scaling, Spectrum]]]:
    """With K's spectrum under each. That takes a pass, unless the variances are alike."""
    columns = ColumnTerms((sample.wider or sample).view, Stretches(sample.p))
    return shared(_scalings, backend.all_columns(sample), columns, lasting=True)


def _scalings(term: Terms, columns: ColumnTerms) -> Plan[list[tuple[Scaling, Spectrum]]]:
    """The term is that of these columns, perhaps on fewer rows."""
    sums = yield from columns.summary()
    usable = int(sums.counts[0])
    centre = float(sums.logs[0]) / usable
    if sums.squared_logs[0] / usable - centre**2 < _ALIKE**2:
        return []
    by_unit, view = Scaling(1.0, math.exp(centre)), term.view
    [plain], [weighted] = yield Together([term.triangles(), columns.triangles(by_unit.weights)])
    if isinstance(term, OnFewerRows):
        weighted = term.restricted(weighted)
    mean = float(np.trace(projected(weighted, view)) / np.trace(projected(plain, view)))

    def at(blend: float) -> Plan[tuple[Scaling, Spectrum]]:
        work = partial(decompose, (1 - blend) * plain + blend / mean * weighted, view, usable)
        return Scaling(blend, by_unit.typical, mean), (yield Compute(work, 8 * plain.nbytes))

    return (yield Together([at(blend) for blend in BLENDS]))
