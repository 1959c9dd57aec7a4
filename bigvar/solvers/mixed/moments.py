"""The spectral moments of the columns' covariance, from the Gram matrix or from random probes.

With A = K - (tr K / m) I on the m projected dimensions, they are m1 = tr K / (m p), and
mk = tr A^k / (m^k p) for k = 2, 3 and 4.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bigvar._tags import tagged
from bigvar.arrays import Floats
from bigvar.engine.requests import Compute, Plan, Shared, Together
from bigvar.solvers.mixed.operator import Product, scale_of
from bigvar.solvers.mixed.spectrum import Gram, gram
from bigvar.solvers.sample import Sample


@tagged("moments")
@dataclass(frozen=True)
class Moments:
    usable: int  # p
    m1: float
    m2: float
    m3: float
    m2_se: float = 0.0  # from the probes
    m4: float = 0.0


def moments_of(sample: Sample, probes: int | None) -> Plan[Moments]:
    """In one pass, which responses with the same rows share. Without probes they are exact."""
    plan = partial(_by_probes, sample, probes) if probes else partial(_exact, sample)
    return (yield Shared(("moments", sample.view.key, probes), plan, lasting=True))


def sign_probes(sample: Sample, count: int) -> Floats:
    return sample.residualize(sample.random("probes").choice([-1.0, 1.0], (count, sample.n)))


def _exact(sample: Sample) -> Plan[Moments]:
    found = yield from gram(sample)
    return (yield Compute(partial(_of_gram, found, sample), 2 * found.matrix.nbytes))


def _of_gram(found: Gram, sample: Sample) -> Moments:
    mean = float(np.trace(found.matrix)) / sample.m
    centred = found.matrix.copy()
    sample.view.lift(centred, mean)
    centred[np.diag_indices(sample.n)] -= mean
    square = centred @ centred.T
    traces = np.vdot(centred, centred), np.vdot(square, centred), np.vdot(square, square)
    return _from_traces(sample.m, found.usable, mean, np.array(traces), 0.0)


def _by_probes(sample: Sample, count: int) -> Plan[Moments]:
    """For independent probes u and v, u'A^j v times u'A^k v has the mean tr A^(j + k)."""
    probes = sign_probes(sample, count)
    scale, products = yield Together([scale_of(sample.view), Product(sample.view, probes).run()])
    moved = products - scale.mean * probes
    once, twice = probes @ moved.T, moved @ moved.T
    # u'Au and u'u have known means, and share much of the error in u'A^2 u.
    known = [np.ones(count), once.diagonal() / scale.mean, np.sum(probes**2, axis=1) - sample.m]
    second, error = _intercept(np.column_stack(known), twice.diagonal())
    # Taken as ratios, the higher traces' errors mostly cancel.
    pairs = ~np.eye(count, dtype=bool)
    once, twice = once[pairs], twice[pairs]
    ratios = np.array([once @ once, once @ twice, twice @ twice]) / (once @ once or 1.0)
    return _from_traces(sample.m, scale.usable, scale.mean, second * ratios, error)


def _intercept(regressors: Floats, values: Floats) -> tuple[float, float]:
    """The first coefficient of a regression, and its standard error."""
    inverse = np.linalg.pinv(regressors, 1e-9)
    residual = values - regressors @ (inverse @ values)
    variance = residual @ residual / (len(values) - len(inverse))
    return float(inverse[0] @ values), float(np.sqrt(variance) * np.linalg.norm(inverse[0]))


def _from_traces(m: int, usable: int, mean: float, traces: Floats, error: float) -> Moments:
    """`traces` are those of A^2, A^3 and A^4, and `error` is that of the first."""
    p = max(usable, 1)
    m2, m3, m4 = map(float, traces / (float(m) ** np.arange(2, 5) * p))
    return Moments(usable, mean / p, m2, m3, error / (m**2 * p), m4)
