"""`reml` and `dicker` on linked columns: the interval covers, or there is a warning."""

import numpy as np
import pytest

import bigvar
from tests import samples


@pytest.fixture(scope="module", params=[0.0, 0.02], ids=["one population", "two populations"])
def cohort(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    bed, _ = samples.cohort(folder, n=2000, p=4000, fst=request.param, seed=11)
    return bed, samples.contents(bigvar.open_design(bed))


def outcomes(cohort, rng, method, causal, count=40, **options):
    bed, x = cohort
    ys = np.column_stack([samples.with_signal(rng, x, causal) for _ in range(count)])
    results = bigvar.estimate_many(bed, ys, method, **options)
    covers = np.array([own.ci[0] < 1 < own.ci[1] for own in results])
    warns = np.array([any("large effect" in text for text in own.warnings) for own in results])
    return covers, warns


@pytest.mark.parametrize("method", ["reml", "dicker"])
@pytest.mark.parametrize("causal", [3, 20, 100])
@pytest.mark.slow
def test_it_covers_or_warns(cohort, rng, method, causal):
    covers, warns = outcomes(cohort, rng, method, causal)
    assert np.mean(covers | warns) >= 0.9
    assert causal > 3 or warns.mean() > 0.7


@pytest.mark.parametrize("method", ["reml", "dicker"])
@pytest.mark.slow
def test_a_dense_signal_is_covered_without_the_warning(cohort, rng, method):
    covers, warns = outcomes(cohort, rng, method, 3800, count=60)
    assert covers.mean() >= 0.9
    assert warns.mean() <= 0.05


@pytest.mark.parametrize("method", ["reml", "dicker"])
def test_the_warning_needs_no_gram_matrix(cohort, rng, method):
    assert outcomes(cohort, rng, method, 3, count=6, exact=False)[1].sum() >= 4


@pytest.mark.parametrize("method", ["reml", "dicker"])
def test_large_effects_do_no_harm_among_independent_columns(rng, method):
    x = rng.standard_normal((1000, 1500))
    covers, warns = outcomes((x, x), rng, method, 3)
    assert covers.mean() >= 0.9
    assert warns.mean() <= 0.2
