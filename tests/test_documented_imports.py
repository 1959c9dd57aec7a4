"""Imports that the manual of an earlier release showed."""

import numpy as np
import pytest

import bigvar
from bigvar.catalog import METHODS
from bigvar.engine.requests import Gather
from bigvar.estimators.method import Method
from bigvar.results import Finding
from bigvar.solvers.least_squares import least_squares
from bigvar.solvers.optimality import closest_columns
from tests import direct, samples


class BestColumn(Method):
    def plan(self, sample, level):
        best = yield from closest_columns(sample, 1)
        gathered = yield Gather(best)
        fit = least_squares(sample.standardized(gathered, best).values, sample.residual)
        return Finding(sigma2=fit.rss / (sample.m - 1), selected=best)


def test_the_first_release_s_example_estimator(rng, monkeypatch):
    monkeypatch.setitem(METHODS, "best", BestColumn)
    x, y = samples.normal(rng)
    rss, df = direct.refit(x[:, np.argmax(direct.correlations(x, y))], y)
    assert bigvar.estimate(x, y, "best").sigma2 == pytest.approx(rss / df)
