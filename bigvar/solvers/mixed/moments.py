"""The spectral moments of the columns' covariance, from the Gram matrix or from random probes.

With A = K - (tr K / m) I on the m projected dimensions, they are m1 = tr K / (m p),
m2 = tr A^2 / (m^2 p) and m3 = tr A^3 / (m^3 p).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bigvar._tags import tagged
from bigvar.arrays import Floats
from bigvar.engine.requests import Compute, Plan, Scan, Shared, Together
from bigvar.engine.tile import Tile
from bigvar.kernels.projection import Projection
from bigvar.solvers.mixed.spectrum import Gram, gram
from bigvar.solvers.sample import Sample

State = tuple[Floats, float, int]


@tagged("moments")
@dataclass(frozen=True)
class Moments:
    usable: int  # p
    m1: float
    m2: float
    m3: float
    m2_se: float = 0.0  # from the probes


class _Forms(Scan[State]):
    """V'KV for a few vectors, tr K, and the number of columns that are not constant."""

    def __init__(self, sample: Sample, vectors: Floats) -> None:
        self.projections = [Projection(sample.view, vectors)]

    def start(self) -> State:
        return np.zeros((len(self.projections[0].vectors),) * 2), 0.0, 0

    def update(self, state: State, tile: Tile) -> State:
        own = tile.projected(self.projections[0])
        usable = int(np.count_nonzero(own.deviations))
        return self.merge(
            state, (own.products @ own.products.T, float(own.norms @ own.norms), usable)
        )

    def merge(self, left: State, right: State) -> State:
        return left[0] + right[0], left[1] + right[1], left[2] + right[2]


def response_form(sample: Sample) -> Plan[tuple[float, int]]:
    """|X'y|^2, and the number of columns that are not constant."""
    form, _, usable = yield from _Forms(sample, sample.residual[None]).run()
    return float(form[0, 0]), usable


def with_moments(sample: Sample, probes: int | None) -> Plan[tuple[float, Moments]]:
    """|X'y|^2 and the moments, in one pass. Responses with the same rows share the moments."""

    def shared() -> Plan[Moments]:
        plan = partial(_by_probes, sample, probes) if probes else partial(_exact, sample)
        return (yield Shared(("moments", sample.rows.tobytes(), probes), plan))

    (form, _), moments = yield Together([response_form(sample), shared()])
    return form, moments


def _exact(sample: Sample) -> Plan[Moments]:
    found = yield from gram(sample)
    return (yield Compute(partial(_of_gram, found, sample), 2 * found.matrix.nbytes))


def _of_gram(found: Gram, sample: Sample) -> Moments:
    m, p, basis = sample.m, max(found.usable, 1), sample.view.basis
    mean = float(np.trace(found.matrix)) / m
    centred = basis @ (mean * basis.T)
    centred += found.matrix
    centred[np.diag_indices(sample.n)] -= mean
    second, third = np.vdot(centred, centred), np.vdot(centred @ centred.T, centred)
    return Moments(found.usable, mean / p, float(second) / (m**2 * p), float(third) / (m**3 * p))


def _by_probes(sample: Sample, k: int) -> Plan[Moments]:
    """For independent probes a, b and c, (a'Ab)^2 has mean tr A^2 and a'Ab b'Ac c'Aa tr A^3."""
    z = sample.residualize(sample.random("probes").choice(np.array([-1.0, 1.0]), (k, sample.n)))
    forms, trace, usable = yield from _Forms(sample, z).run()
    m, p = sample.m, max(usable, 1)
    forms = forms - trace / m * (z @ z.T)
    np.fill_diagonal(forms, 0.0)
    by_probe = (forms**2).sum(axis=1) / ((k - 1) * m**2 * p)
    third = float(np.vdot(forms @ forms, forms)) / (k * (k - 1) * (k - 2) * m**3 * p)
    se = 2 * float(by_probe.std(ddof=1)) / np.sqrt(k)  # the jackknife's, for a mean over pairs
    return Moments(usable, trace / (m * p), float(by_probe.mean()), third, se)
