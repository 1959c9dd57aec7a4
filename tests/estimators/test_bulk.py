"""The lasso with hundreds of active columns."""

import numpy as np
import pytest
from sklearn.linear_model import Lasso

import bigvar
from bigvar.solvers.penalized import bulk
from tests import samples


@pytest.fixture(scope="module")
def linked(tmp_path_factory):
    bed, _ = samples.cohort(tmp_path_factory.mktemp("bulk"), n=900, p=2500, seed=3)
    x = samples.contents(bigvar.open_design(bed))
    x = x[:, x.std(axis=0) > 0]
    x = np.column_stack([x, x[:, :200], 2 - x[:, 200:300]])
    return x, samples.with_signal(np.random.default_rng(0), x, 400, 8.0)


def test_it_reaches_the_minimum_that_scikit_learn_finds(linked):
    x, y = linked
    found = bigvar.estimate(x, y, "natural", lam=0.03)
    z = (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)
    theirs = Lasso(0.03 * 899 / 900, tol=1e-9, max_iter=100_000).fit(z, y)
    objective = np.var(y - theirs.predict(z), ddof=1) + 0.06 * np.abs(theirs.coef_).sum()
    assert len(found.selected) > bulk.FEWEST_ACTIVE
    assert found.sigma2 == pytest.approx(objective, rel=1e-7)


@pytest.mark.parametrize("method", ["lasso", "natural-adaptive", "scaled"])
@pytest.mark.slow
def test_it_gives_what_single_steps_give(linked, monkeypatch, method):
    options = {"lam": 0.02} if method == "scaled" else {"folds": 3}
    monkeypatch.setattr(bulk, "FEWEST_ACTIVE", 20)
    found = bigvar.estimate(*linked, method, **options)
    monkeypatch.setattr(bulk, "FEWEST_ACTIVE", 10**9)
    singly = bigvar.estimate(*linked, method, **options)
    assert (found.sigma2, found.certificate.converged) == (pytest.approx(singly.sigma2, 1e-7), True)
