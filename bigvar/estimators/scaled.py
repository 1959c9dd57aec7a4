"""Estimates at the lasso whose penalty is lam times the noise level that it finds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from scipy.optimize import brentq
from scipy.special import ndtr

from bigvar.estimators.penalized import Penalized, Rule, by_shape, per_degree_of_freedom, universal
from bigvar.solvers.least_squares import LeastSquares
from bigvar.solvers.penalized import penalties
from bigvar.solvers.penalized.tuning import Tuned
from bigvar.solvers.sample import Sample


def _quantile_level(m: int, p: int) -> float:
    """sqrt(2 / m) L, where L^4 + 2 L^2 of p normal draws are expected above L (Reid, eq. 10)."""
    return math.sqrt(2 / m) * brentq(lambda z: z**4 + 2 * z**2 - p * ndtr(-z), 0, 10)


@dataclass(frozen=True, kw_only=True, eq=False)
class Scaled(Penalized):
    """RSS / m at the minimiser of sqrt(RSS / m) + lam |b|_1 (Reid et al., eq. 8)."""

    penalty = penalties.Scaled()
    rules: ClassVar[Mapping[str, Rule]] = {
        "quantile": by_shape(_quantile_level),
        "universal": universal,
    }

    lam: float | str = "quantile"

    def variance(self, sample: Sample, tuned: Tuned, refit: LeastSquares) -> float:
        return tuned.fit.terms.rss


class ScaledLs(Scaled):
    """RSS / df from least squares on the columns of the scaled lasso (Reid et al., eq. 9)."""

    def variance(self, sample: Sample, tuned: Tuned, refit: LeastSquares) -> float:
        return per_degree_of_freedom(refit.rss, sample, refit)


class PenalizedMle(Penalized):
    """y'(y - Xb) / m at the l1-penalised maximum of the likelihood (Yu and Bien, eq. 10)."""

    penalty = penalties.PenalizedLikelihood()

    def variance(self, sample: Sample, tuned: Tuned, refit: LeastSquares) -> float:
        return tuned.fit.terms.rss + tuned.fit.terms.alignment
