"""`auto` on designs and errors that are unlike its model."""

import numpy as np
import pytest

import bigvar
from bigvar.api.inputs import Inputs
from bigvar.engine.driver import Driver
from bigvar.solvers.backends.dense import DenseBackend
from bigvar.solvers.models.bayes.by_gram import gram_posterior
from tests import samples


def with_rare_columns(rng, n, carriers):
    common, rare = rng.binomial(2, 0.3, (n, 200)), np.zeros((n, 1000), dtype=int)
    for _ in range(carriers):
        rare[rng.integers(0, n, 1000), np.arange(1000)] = 1
    return np.hstack([common, rare])


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("carriers", [1, 3])
@pytest.mark.slow
def test_rare_columns_do_not_fit_outliers(rng, carriers, exact):
    ratios, covered = [], []
    for _ in range(5):
        x, noise = with_rare_columns(rng, 300, carriers), rng.lognormal(size=300) / 2.161
        result = bigvar.estimate(x, x[:, :3].sum(axis=1) + noise, "auto", exact=exact)
        ratios.append(result.sigma2 / noise.var(ddof=1))
        covered.append(result.ci[0] < 1 < result.ci[1])
        assert sorted(result.selected) == [0, 1, 2]
    assert np.median(ratios) == pytest.approx(1, abs=0.1)
    assert sum(covered) >= 4


def test_a_rare_column_whose_carriers_agree_keeps_its_effect(rng):
    x, noise = with_rare_columns(rng, 300, 5), rng.standard_normal(300)
    result = bigvar.estimate(x, 10 * x[:, 700] + noise, "auto")
    assert result.selected[0] == 700
    assert result.sigma2 == pytest.approx(noise.var(), rel=0.1)


@pytest.mark.parametrize("per_allele", [True, False])
@pytest.mark.slow
def test_it_learns_how_effects_go_with_a_column_s_variance(rng, per_allele):
    x = rng.binomial(2, np.geomspace(0.01, 0.5, 400), (500, 400)).astype(float)
    sizes = rng.standard_normal(400) / (1 if per_allele else x.std(axis=0))
    y = 2 * (x @ sizes) / (x @ sizes).std() + rng.standard_normal(500)
    design = bigvar.open_design(x)
    [response] = Inputs(design, y).responses(None, None, 0)
    [posterior] = Driver(design).run([gram_posterior(DenseBackend(0), response.sample)])
    assert posterior.draws.scaling == (2 if per_allele else 0)
    assert y.var() * posterior.draws.noise.mean() == pytest.approx(1, abs=0.25)


def test_one_column_in_another_unit_changes_little(rng):
    x, y = samples.normal(rng, n=300, p=200, signals=100)
    plain = bigvar.estimate(x, y, "auto")
    x[:, 150] *= 1e9
    assert bigvar.estimate(x, y, "auto").sigma2 == pytest.approx(plain.sigma2, abs=plain.se / 3)


def test_a_small_noise_beside_a_dense_signal():
    rng = np.random.default_rng(1)  # its noise has no outlier, for which auto alone would allow
    x = rng.standard_normal((600, 200))
    y = samples.with_signal(rng, x, 200, ratio=1000)
    auto, reml = bigvar.estimate_many(x, y, ["auto", "reml"])
    assert (auto.sigma2, *auto.ci) == pytest.approx((reml.sigma2, *reml.ci), abs=reml.se / 2)
