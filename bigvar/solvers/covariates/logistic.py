"""Logistic regression on the covariates alone."""

import numpy as np
from scipy.special import expit, logit

from bigvar.arrays import Floats
from bigvar.kernels.levels.means import Levels
from bigvar.kernels.views import View

_SUREST = 20.0  # log odds, for a category that has only cases or only controls
_C = 1e3  # an inverse penalty: just enough to keep such a category's fit finite
_MOST_STEPS, _SETTLED = 100, 1e-9  # of Newton's method, and its last in the log odds


def log_odds(view: View, cases: Floats) -> Floats:
    """Fitted to `cases`, which are 1 or 0."""
    levels = view.levels or Levels.of(np.zeros(len(cases), dtype=np.int64))
    return np.clip(_by_newton(levels, view.dense_basis[:, 1:].T, cases), -_SUREST, _SUREST)


def _by_newton(levels: Levels, others: Floats, cases: Floats) -> Floats:
    """Minimise deviance / 2 + |e - mean e|^2 / (2 C n) over the log odds e.

    Its Hessian is W - (penalty / n) 1 1', with W = p (1 - p) + penalty on the diagonal. So a step
    is a weighted fit to the levels and the other covariates, and Sherman and Morrison's correction.
    """
    n = len(cases)
    penalty = 1 / (_C * n)

    def objective(odds: Floats) -> float:
        return float(np.sum(np.logaddexp(0, odds) - cases * odds) + penalty * n * odds.var() / 2)

    odds = np.full(n, logit(cases.mean()))
    for _ in range(_MOST_STEPS):
        chance = expit(odds)
        descent = cases - chance - penalty * (odds - odds.mean())
        weights = chance * (1 - chance) + penalty
        step, of_ones = _solved(levels, others, weights, np.array([descent, np.ones(n)]))
        step += of_ones * step.sum() / (n / penalty - of_ones.sum())
        highest = objective(odds) + 1e-12 * n  # rounding must not hold up the last steps
        while objective(odds + step) > highest:
            step /= 2
        odds += step
        if np.abs(step).max() < _SETTLED:
            break
    return odds


def _solved(levels: Levels, others: Floats, weights: Floats, vectors: Floats) -> Floats:
    """Z (Z'WZ)^-1 Z'v for each vector, Z being the levels' indicators and the other covariates."""
    totals = levels.sums(weights[None])
    within = others - (levels.sums(others * weights) / totals)[:, levels.codes]
    slopes = np.linalg.solve((within * weights) @ within.T, within @ vectors.T).T
    return np.asarray((levels.sums(vectors) / totals)[:, levels.codes] + slopes @ within)
