"""Estimates at the lasso whose penalty is lam times the noise level that it finds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from scipy.special import ndtr

from bigvar.estimators.method import About
from bigvar.estimators.papers import REID, YU
from bigvar.estimators.penalized import (
    Penalized,
    Rule,
    by_shape,
    level_option,
    per_degree_of_freedom,
    universal,
)
from bigvar.solvers.least_squares import LeastSquares
from bigvar.solvers.penalized import penalties
from bigvar.solvers.penalized.tuning import Tuned
from bigvar.solvers.sample import Sample


def _quantile_level(m: int, p: int) -> float:
    """sqrt(2 / m) L, where L^4 + 2 L^2 of p normal draws are expected above L (Reid, eq. 10)."""
    from scipy.optimize import brentq

    return math.sqrt(2 / m) * brentq(lambda z: z**4 + 2 * z**2 - p * ndtr(-z), 0, 10)


@dataclass(frozen=True, kw_only=True, eq=False)
class Scaled(Penalized):
    """RSS / m at the minimiser of sqrt(RSS / m) + lam |b|_1 (Reid et al., eq. 8)."""

    about = About(
        use="Sparse signals; no tuning, few passes.",
        sentence=f"is the scaled lasso of Sun and Zhang, as described by {REID}",
        passes=3,
    )

    penalty = penalties.Scaled()
    rules: ClassVar[Mapping[str, Rule]] = {
        "quantile": by_shape(_quantile_level),
        "universal": universal,
    }

    lam: float | str = level_option("quantile")

    def variance(self, sample: Sample, tuned: Tuned, refit: LeastSquares) -> float:
        return tuned.fit.terms.rss


class ScaledLs(Scaled):
    """RSS / df from least squares on the columns of the scaled lasso (Reid et al., eq. 9)."""

    about = About(
        use="As scaled, refitted to undo shrinkage.",
        sentence=f"is least squares on the scaled lasso's columns, as described by {REID}",
        passes=3,
    )

    def variance(self, sample: Sample, tuned: Tuned, refit: LeastSquares) -> float:
        return per_degree_of_freedom(refit.rss, sample, refit)


class PenalizedMle(Penalized):
    """y'(y - Xb) / m at the l1-penalised maximum of the likelihood (Yu and Bien, eq. 10)."""

    about = About(
        use="To match the penalised MLE.",
        sentence=f"maximises an l1-penalised likelihood, as described by {YU}",
        passes=6,
    )

    penalty = penalties.PenalizedLikelihood()

    def variance(self, sample: Sample, tuned: Tuned, refit: LeastSquares) -> float:
        return tuned.fit.terms.rss + tuned.fit.terms.alignment
