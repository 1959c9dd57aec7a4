"""Logistic regression on the covariates alone."""

import math

import numpy as np
from scipy.special import logit

from bigvar.arrays import Floats
from bigvar.kernels.views import View

_SUREST = 20.0  # log odds, for a category that has only cases or only controls
_C = 1e3  # scikit-learn's inverse penalty: just enough to keep such a category's fit finite


def log_odds(view: View, cases: Floats) -> Floats:
    """Fitted to `cases`, which are 1 or 0."""
    n = len(cases)
    if view.m == n - 1:
        return np.full(n, logit(cases.mean()))
    from sklearn.linear_model import LogisticRegression

    covariates = view.basis[:, 1:] * math.sqrt(n)
    fit = LogisticRegression(C=_C, solver="newton-cholesky", tol=1e-10).fit(covariates, cases)
    return np.asarray(np.clip(fit.decision_function(covariates), -_SUREST, _SUREST))
