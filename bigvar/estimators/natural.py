"""Estimates that are the optimal value of a penalised problem."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bigvar.engine.requests import Plan, Together
from bigvar.estimators.penalized import Penalized, Rule, by_shape, universal
from bigvar.kernels.projection import Projection
from bigvar.solvers.least_squares import LeastSquares
from bigvar.solvers.optimality import Products, first_check
from bigvar.solvers.penalized import penalties
from bigvar.solvers.penalized.tuning import Tuned
from bigvar.solvers.sample import Sample

_DRAWS = 200


class Natural(Penalized):
    """The minimum of RSS / m + 2 lam |b|_1 (Yu and Bien, eq. 7)."""

    penalty: ClassVar[penalties.Penalty] = penalties.Lasso()

    def variance(self, sample: Sample, tuned: Tuned, refit: LeastSquares) -> float:
        return tuned.fit.terms.rss + 2 * tuned.fit.terms.weighted_l1


class Adaptive(Natural):
    """The minimum of RSS / m + 2 sum SCAD'(|lasso_j|) |b_j| (Wang, Kong and Wang, section 2)."""

    penalty = penalties.AdaptiveLasso()


def _monte_carlo(sample: Sample) -> Plan[float]:
    """The mean of (max |X'e| / m)^2 over normal e, from the pass that starts the fit."""
    noise = sample.residualize(sample.random("noise").standard_normal((_DRAWS, sample.n)))
    products = Products(Projection(sample.view, noise / sample.m))
    found, _ = yield Together([products.run(), first_check(sample)])
    return float(np.mean(found.largest**2)) or 1.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Organic(Penalized):
    """The minimum of RSS / m + 2 lam |b|_1^2 (Yu and Bien, eq. 17)."""

    penalty = penalties.Organic()
    rules: ClassVar[Mapping[str, Rule]] = {
        "log": by_shape(lambda m, p: math.log(p) / m),
        "universal": universal,
        "monte-carlo": _monte_carlo,
    }

    lam: float | str = "log"

    def variance(self, sample: Sample, tuned: Tuned, refit: LeastSquares) -> float:
        return tuned.fit.terms.rss + 2 * tuned.fit.level * tuned.fit.terms.l1**2
