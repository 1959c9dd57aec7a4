"""The share of a disease's liability, by regressing products of pairs of rows on their kinship.

The method is PCGC (Golan, Lander and Rosset 2014; with covariates, Weissbrod, Flint and Rosset
2018). With z a row's standardised status and q how fast z moves with the liability, two rows'
z z has the mean h K q q, however the cases were sampled. A is the matrix of K q q, with 0 on its
diagonal.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit, logit, ndtri

from bigvar.arrays import Floats
from bigvar.engine.requests import Compute, Plan, Together
from bigvar.solvers.mixed.quadrature import PROBES
from bigvar.solvers.sample import Sample
from bigvar.solvers.shares.groups import Groups, sizes_of
from bigvar.solvers.shares.kinships import Diagonals, Products, lower_half, triangles_of, unpacked


@dataclass(frozen=True)
class _Status:
    cases: Floats  # 1 or 0
    standardized: Floats  # z
    slopes: Floats  # q


def liability_share(
    sample: Sample, groups: Groups, prevalence: float, *, exact: bool
) -> Plan[tuple[float, float] | None]:
    """Summed over the groups, and given the covariates; with its standard error."""
    status = _status(sample, prevalence)
    scan = triangles_of(sample, groups) if exact else _by_probes(sample, status, groups)
    sizes, found = yield Together([sizes_of(sample, groups), scan])
    if not len(fitted := np.flatnonzero(sizes)):
        return None
    if exact:
        work = partial(_by_gram, sample, status, [found[k] for k in fitted], sizes[fitted])
        share, se = yield Compute(work, 8 * sample.n**2 * (len(fitted) // 2 + 5))
        return share, se
    return _from_probes(status, *found)


class _Regression:
    """From A z for each group, and tr A_k A_l. The share is z'B z, with B = sum weights_k A_k, and
    the signal's covariance is C = sum slopes_k A_k."""

    def __init__(self, status: _Status, moved: Floats, crossed: Floats) -> None:
        inverse = np.linalg.pinv(crossed, hermitian=True)
        self.status, self.weights = status, inverse.sum(axis=0)
        self.slopes = np.maximum(inverse @ moved @ status.standardized, 0.0)
        self.by_row = status.standardized * (self.weights @ moved)
        self.scale = float(status.slopes @ status.slopes)

    def share_and_error(self, squared_trace: float) -> tuple[float, float]:
        """`squared_trace` is that of ((B - I / scale) C)^2."""
        status, by_row = self.status, self.by_row
        # It is a sum over pairs: each row's part counts twice, and then each pair's once too often.
        fixed = np.column_stack([np.ones(len(by_row)), status.cases, status.slopes**2])
        centred = by_row - fixed @ np.linalg.lstsq(fixed, by_row)[0]
        by_pairs = 2 * float(self.weights.sum())
        by_rows = max(4 * centred @ centred - by_pairs, by_pairs)
        # Linked columns weigh more in z'B z than in the share, so it matters where effects fall.
        # Part of that trace comes from meeting a row twice, and is in the above.
        revisits = 2 * self.slopes.sum() ** 2 * np.sum(status.slopes**4) / self.scale**2
        return float(by_row.sum()), math.sqrt(by_rows + 2 * max(squared_trace - revisits, 0.0))


def _status(sample: Sample, prevalence: float) -> _Status:
    cases = (sample.y == sample.y.max()).astype(np.float64)
    log_odds = sample.log_odds(cases)
    chance, risk = expit(log_odds), expit(log_odds + logit(prevalence) - logit(cases.mean()))
    density = np.exp(-(ndtri(risk) ** 2) / 2) / math.sqrt(2 * math.pi)
    deviations = np.sqrt(chance * (1 - chance))
    slopes = density * deviations / (risk * (1 - risk))
    return _Status(cases, (cases - chance) / deviations, slopes)


def _by_gram(
    sample: Sample, status: _Status, triangles: Sequence[Floats], sizes: Floats
) -> tuple[float, float]:
    n, moved = sample.n, []
    halves = np.empty((len(sizes), len(triangles[0])))
    for triangle, size, half in zip(triangles, sizes, halves, strict=True):
        matrix = sample.residualize(sample.residualize(unpacked(triangle, n)).T) / size
        # Projecting makes even unrelated rows look a little unlike, which is no kinship.
        sample.view.lift(matrix, np.trace(matrix) / sample.m)
        matrix *= np.outer(status.slopes, status.slopes)
        np.fill_diagonal(matrix, 0.0)
        moved.append(matrix @ status.standardized)
        half[:] = matrix[lower_half(n)]
    fit = _Regression(status, np.array(moved), 2 * (halves @ halves.T))
    estimator, signal = (unpacked(own @ halves, n) for own in (fit.weights, fit.slopes))
    product = estimator @ signal - signal / fit.scale
    return fit.share_and_error(float(np.einsum("ij,ji->", product, product)))


def _by_probes(sample: Sample, status: _Status, groups: Groups) -> Plan[tuple[Floats, Floats]]:
    """In one pass: random signs; and each group's A times z, and then times those."""
    signs = sample.random("liability").choice([-1.0, 1.0], (PROBES, sample.n))
    vectors = np.vstack([status.standardized, signs]) * status.slopes
    projected, leverages = sample.residualize(vectors), sample.view.leverages
    scans = Products(sample, groups, projected).run(), Diagonals(sample, groups).run()
    sizes, products, diagonals = yield Together([sizes_of(sample, groups), *scans])
    for group in (fitted := np.flatnonzero(sizes)):
        mean = diagonals[group].sum() / sample.m
        diagonal = diagonals[group] + mean * leverages
        own = products[group] + mean * (vectors - projected) - diagonal * vectors
        products[group] = own * status.slopes / sizes[group]
    return signs, products[fitted]


def _from_probes(status: _Status, signs: Floats, products: Floats) -> tuple[float, float]:
    by_probes = products[:, 1:].astype(np.float64)
    crossed = np.tensordot(by_probes, by_probes, ([1, 2], [1, 2])) / len(signs)
    fit = _Regression(status, products[:, 0].astype(np.float64), crossed)
    by_estimator, by_signal = (np.tensordot(own, by_probes, 1) for own in (fit.weights, fit.slopes))
    forms = (by_estimator - signs / fit.scale) @ by_signal.T
    pairs = (forms * forms.T)[~np.eye(len(signs), dtype=bool)]
    return fit.share_and_error(float(pairs.mean()))
