"""The share on the liability scale."""

import numpy as np
import pytest
from scipy.stats import norm

import bigvar
from tests import direct


def ascertained(rng, n=1600, p=300, by_covariate=0.0, copies=1):
    """Half are cases, at a prevalence of 5%. Given z, X explains half of the liability."""
    x, z = rng.binomial(2, 0.4, (25_000, p)).astype(np.float32), rng.standard_normal(25_000)
    x[:, : 2 * copies] = np.repeat(x[:, :2], copies, axis=1)
    signal = x @ rng.standard_normal(p)
    liability = (signal / signal.std() + rng.standard_normal(len(x))) / 2**0.5 + by_covariate * z
    y = liability > np.quantile(liability, 0.95)
    rows = np.concatenate([np.flatnonzero(y)[: n // 2], np.flatnonzero(~y)[: n // 2]])
    return x[rows], y[rows].astype(float), z[rows]


def liability(x, y, **options):
    return bigvar.estimate(x, y, "reml", prevalence=0.05, **options).liability


def test_it_is_the_regression_of_pairs_times_the_usual_factor(rng):
    x, y, _ = ascertained(rng, n=600)
    x, y = x[100:], y[100:]
    [kinship], status = direct.kinships(x, np.zeros(300)), (y - y.mean()) / y.std()
    pairs = np.triu_indices(500, 1)
    kinships = kinship[pairs] + 1 / 500
    observed = kinships @ np.outer(status, status)[pairs] / (kinships @ kinships)
    factor = (0.05 * 0.95 / norm.pdf(norm.ppf(0.05))) ** 2 / y.var()
    assert liability(x, y).share == pytest.approx(observed * factor, rel=1e-8)
    assert liability(x, y + 1).share == pytest.approx(observed * factor, rel=1e-8)


@pytest.mark.parametrize("by_covariate", [0.0, 0.8])
@pytest.mark.slow
def test_oversampled_cases_give_the_population_s_share(rng, by_covariate):
    found = []
    for _ in range(4):
        x, y, z = ascertained(rng, by_covariate=by_covariate)
        found.append(liability(x, y, covariates=z, exact=False))
    assert np.mean([own.share for own in found]) == pytest.approx(0.5, abs=0.06)
    assert all(0.02 < own.se < 0.08 and own.ci[0] < own.share < own.ci[1] for own in found)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.slow
def test_uneven_linkage_is_in_the_standard_error(rng, exact):
    """A fifth of the columns are copies of two, whose effects the estimate weighs far too much."""
    found = []
    for _ in range(30):
        x, y, _ = ascertained(rng, n=400, p=50, copies=5)
        found.append(liability(x, y, exact=exact))
    spread = np.std([own.share for own in found])
    assert np.mean([own.se for own in found]) == pytest.approx(spread, rel=0.35)


@pytest.mark.parametrize("partition", [None, np.arange(300) % 3], ids=["whole", "parted"])
def test_both_routes_agree(rng, partition):
    x, y, z = ascertained(rng, n=700, by_covariate=0.5)
    exact, free = (
        liability(x, y, covariates=z, partition=partition, exact=own) for own in (True, False)
    )
    assert (free.share, free.se) == pytest.approx((exact.share, exact.se), abs=0.2 * exact.se)


def test_two_values_without_a_prevalence_get_a_note(rng):
    x, y, _ = ascertained(rng, n=100)
    assert "give reml the prevalence" in " ".join(bigvar.estimate(x, y).notes)
    both = bigvar.estimate_many(x, y, ["rcv", "reml"], prevalence=0.05)
    assert "give reml" not in " ".join(both[0].notes + both[1].notes)
    assert both.to_frame()["liability"].isna().tolist() == [True, False]


def test_cases_that_seem_to_be_the_controls_are_questioned(rng):
    x, y, _ = ascertained(rng, n=200)
    found = bigvar.estimate(x[90:], y[90:], "reml", prevalence=0.9)
    assert any("check that the larger value marks the cases" in own for own in found.warnings)


@pytest.mark.parametrize(
    ("prevalence", "cause"), [(0.1, "cases and controls, and this has 3 values"), (5, "below 1")]
)
def test_bad_input(rng, prevalence, cause):
    with pytest.raises(bigvar.InputError, match=cause):
        bigvar.estimate(rng.random((30, 9)), np.arange(30) % 3, "reml", prevalence=prevalence)
