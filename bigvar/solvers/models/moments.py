"""What the method of moments needs: the spectral moments of the columns' covariance, and sums by
stretch of columns for a jackknife.

With A = ZZ' less its mean eigenvalue on the m projected dimensions, m1 = tr ZZ' / (m p), and
mk = tr A^k / (m^k p) for k = 2, 3 and 4.
"""

from dataclasses import dataclass

import numpy as np

from bigvar._tags import tagged
from bigvar.arrays import Floats
from bigvar.engine.requests import Plan, Together, shared
from bigvar.solvers.backends.backend import Backend
from bigvar.solvers.backends.probes import PROBES, Probes
from bigvar.solvers.covariance.column_scans import ColumnSums, Summary
from bigvar.solvers.covariance.columns import ColumnTerms
from bigvar.solvers.covariance.groups import STRETCHES, Stretches
from bigvar.solvers.covariance.terms import Terms
from bigvar.solvers.sample import Sample


@tagged("moments")
@dataclass(frozen=True)
class Moments:
    usable: int  # p; 0 also if the covariates explain every column
    m1: float
    m2: float
    m3: float
    m2_se: float = 0.0  # from the probes
    m4: float = 0.0


def moments_of(backend: Backend, term: Terms, probes: int = PROBES) -> Plan[Moments]:
    """In one pass, which responses with the same term share."""
    return shared(_run, backend, term, probes, lasting=True)


def _run(backend: Backend, term: Terms, count: int) -> Plan[Moments]:
    return backend.run(_moments, term, count)


def _moments(backend: Backend, term: Terms, count: int) -> Plan[Moments]:
    probes, m = backend.probes(term, "probes", count), term.view.m
    ([mean], [p]), [kept] = yield Together([term.scales(), probes.times(term)])
    if not p:
        return Moments(0, 0.0, 0.0, 0.0)
    products = probes.products(kept, -mean)
    once, twice = probes.forms(products), products @ products.T  # of A / p, and of its square
    [second], [[error]] = probes.traces(twice[None], once)
    # Taken as ratios, the higher traces' errors mostly cancel.
    pairs = (once, once), (once, twice), (twice, twice)
    traces = np.array([probes.product_trace(*pair) for pair in pairs])
    units = (p / m) ** np.arange(2, 5) / p
    m2, m3, m4 = map(float, units * second * traces / (traces[0] or 1.0))
    return Moments(int(p), float(mean), m2, m3, float(units[0] * np.sqrt(error)), m4)


def _stretches(sample: Sample) -> Stretches:
    return Stretches(sample.p, min(STRETCHES, sample.p))


def sums_by_stretch(sample: Sample) -> Plan[ColumnSums]:
    """With y of variance 1 as the vector."""
    return Summary(sample.view, _stretches(sample), sample.scaled_residual).run()


def stretch_weights(sample: Sample) -> Plan[Floats]:
    """Two estimates, with uncorrelated errors, of tr A_b A / tr A^2 for each stretch b.

    A_b is to the stretch's columns as A is to all. Each estimate has half of the probes' pairs.
    """
    return shared(_stretch_weights, ColumnTerms(sample.view, _stretches(sample)), sample.seed)


def _stretch_weights(terms: ColumnTerms, seed: int) -> Plan[Floats]:
    probes = Probes.of(terms.view, seed, "probes", PROBES).projected
    (means, counts), forms = yield Together([terms.scales(), terms.forms(probes, probes)])
    first, second = np.triu_indices(PROBES, 1)
    centred = forms[:, first, second] - np.outer(means, (probes @ probes.T)[first, second])
    centred *= counts[:, None]
    products, odd = centred * centred.sum(axis=0), (first + second) % 2 == 1
    halves = np.array([products[:, odd].sum(axis=1), products[:, ~odd].sum(axis=1)])
    totals = halves.sum(axis=1, keepdims=True)
    return np.asarray(halves / np.where(totals > 0, totals, 1.0))
