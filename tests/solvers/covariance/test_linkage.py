import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bigvar.engine.driver import Driver
from bigvar.solvers.covariance.groups import in_natural_order
from bigvar.solvers.covariance.linkage import NEIGHBOURS, frequencies_and_scores
from tests import direct, samples

X, _ = samples.genotypes(np.random.default_rng(5), n=50, p=1100)


def scanned(x, width, rows):
    return Driver(samples.in_blocks(x, width)).run([frequencies_and_scores(rows)])[0]


@given(width=st.sampled_from([37, 199, 200, 401, 1100]), dosages=st.booleans())
def test_scores_are_the_sums_over_neighbours_however_x_is_chunked(width, dosages):
    x, rows = X.copy(), np.arange(3, 50)
    x[:, 300:500] *= 0.75 if dosages else 1
    frequencies, scores = scanned(x, width, rows)
    np.testing.assert_allclose(scores, direct.ld_scores(x[rows], NEIGHBOURS), atol=1e-9)
    counted = direct.impute(x[rows]).mean(axis=0) / 2
    varies = ~np.isnan(scores)
    np.testing.assert_allclose(frequencies[varies], np.minimum(counted, 1 - counted)[varies])


@pytest.mark.parametrize("coded", [lambda x: x, lambda x: 2 * x, lambda x: 2 * x - 1])
def test_inbred_lines_have_the_same_frequencies_in_any_coding(rng, coded):
    x = rng.binomial(1, rng.uniform(0.2, 0.9, 30), (80, 30)).astype(float)
    frequencies, _ = scanned(coded(x), 7, np.arange(80))
    np.testing.assert_allclose(frequencies, 0.5 - np.abs(x.mean(axis=0) - 0.5))


def test_one_column_of_another_kind_means_no_genotypes():
    x = X.copy()
    x[:, 700] += 5
    assert scanned(x, 100, np.arange(50)) is None


@pytest.mark.parametrize(
    "labels", [["1", "2", "10", "MT", "X"], ["chr2", "chr10", "chrX"], ["-1", "0.25", "0.5", "3"]]
)
def test_natural_order(labels):
    assert in_natural_order(labels[::-1]) == labels
