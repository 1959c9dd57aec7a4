"""What must change no method's result."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bigvar
from bigvar.catalog import METHODS
from tests import samples

X, Y = samples.normal(np.random.default_rng(5), n=100, p=105, signals=6)


def figures(results):
    return np.array([[own.sigma2, *(own.ci or (0, 0))] for own in results])


@pytest.fixture(scope="module")
def plain():
    return figures(bigvar.estimate_many(X, Y, list(METHODS)))


@settings(max_examples=4)
@given(unit=st.sampled_from([1e-9, 1e-3, -1e3, 1e9]), shift=st.floats(-50, 50))
def test_the_unit_and_the_origin_of_y(plain, unit, shift):
    moved = figures(bigvar.estimate_many(X, unit * (Y + shift), list(METHODS)))
    np.testing.assert_allclose(moved / unit**2, plain, rtol=1e-5)
