"""The interval for the share explained."""

import numpy as np
import pytest

import bigvar
from bigvar.catalog import METHODS
from tests import samples


def test_it_is_there_wherever_there_is_an_interval_and_holds_the_estimate(rng):
    for own in bigvar.estimate_many(*samples.normal(rng), list(METHODS)):
        assert (own.explained_ci is None) == (own.ci is None)
        assert own.ci is None or own.explained_ci[0] <= own.explained <= own.explained_ci[1]


def test_with_few_columns_it_has_the_width_of_that_for_r_squared(rng):
    found = bigvar.estimate(*samples.normal(rng, n=1000, p=3), "reml")
    error = np.sqrt(4 * found.explained * (1 - found.explained) ** 2 / 1000)
    assert np.ptp(found.explained_ci) == pytest.approx(2 * 1.96 * error, rel=0.05)


@pytest.mark.parametrize("share", [0.1, 0.8])
@pytest.mark.slow
def test_it_covers_when_the_rows_are_drawn_too(rng, share):
    """Dividing the ends of `ci` by var(y) would cover always at 0.1, and too seldom at 0.8."""
    x = rng.standard_normal((200, 400))
    y = np.sqrt(share) * x + np.sqrt(1 - share) * rng.standard_normal(x.shape)
    found = [bigvar.estimate(x[:, [j]], y[:, j], "reml").explained_ci for j in range(400)]
    assert 0.92 <= np.mean([low <= share <= high for low, high in found]) <= 0.98
