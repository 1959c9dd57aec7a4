"""How the size of an effect goes with its column's variance.

A standardised column's effect has a variance in proportion to 1 - w + w u, where u is the column's
own variance over the mean of all. At w = 0 effects are alike per standard deviation, and at w = 1
per unit of the column, such as an allele.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bigvar.arrays import Floats
from bigvar.engine.requests import Compute, Plan, Shared, Together
from bigvar.solvers.mixed.spectrum import Spectrum, decompose, gram, gram_by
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


def other_scalings(sample: Sample) -> Plan[list[tuple[Scaling, Spectrum]]]:
    """With K's spectrum under each. That takes a pass, unless the variances are alike."""

    def run() -> Plan[list[tuple[Scaling, Spectrum]]]:
        plain = yield from gram(sample)
        centre, variance = plain.log_deviations
        if variance < _ALIKE**2:
            return []
        by_unit = Scaling(1.0, math.exp(centre))
        weighted = yield from gram_by(sample, by_unit.weights)
        mean = float(np.trace(weighted.matrix) / np.trace(plain.matrix))

        def at(blend: float) -> Plan[tuple[Scaling, Spectrum]]:
            matrix = (1 - blend) * plain.matrix + blend / mean * weighted.matrix
            work = partial(decompose, replace(plain, matrix=matrix), sample.view)
            return Scaling(blend, by_unit.typical, mean), (yield Compute(work, 4 * matrix.nbytes))

        return (yield Together([at(blend) for blend in BLENDS]))

    return (yield Shared(("scalings", sample.view.key), run, lasting=True))
