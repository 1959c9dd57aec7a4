from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bigvar.kernels.block import Probes
from bigvar.kernels.dense import DenseBlock
from bigvar.kernels.packed import PackedBlock, as_block, genotype_block


@given(n=st.integers(1, 200), k=st.integers(0, 19), missing=st.sampled_from([0, 0.1, 1]))
@pytest.mark.parametrize(("make", "small"), [(as_block, 0), (as_block, 1 << 30), (DenseBlock, 0)])
def test_sums_match_matrix_products(make, small, n, k, missing):
    rng = np.random.default_rng(n)
    x = np.where(rng.random((n, 21)) < missing, np.nan, rng.integers(0, 3, (n, 21)))
    vectors = rng.standard_normal((k, n))
    vectors -= vectors.mean(axis=1, keepdims=True)
    masks = rng.random((3, n)) < 0.6
    with mock.patch("bigvar.kernels.packed_sums._SMALL", small):
        sums = make(x).sums(Probes(vectors, masks))
    shifted, gaps = np.nan_to_num(x - sums.shift), np.isnan(x).astype(float)
    np.testing.assert_allclose(sums.products, vectors @ shifted, atol=1e-11)
    np.testing.assert_array_equal(sums.totals, masks @ shifted)
    np.testing.assert_array_equal(sums.squares, masks @ shifted**2)
    np.testing.assert_array_equal(sums.missing, masks @ gaps)
    if gaps.any():
        np.testing.assert_allclose(sums.missing_products, vectors @ gaps, atol=1e-11)


def test_genotypes_take_two_bits(rng):
    block = as_block(rng.integers(0, 3, (400, 50)).astype(float))
    assert isinstance(block, PackedBlock)
    assert block.data.nbytes == 400 * 50 // 4


@pytest.mark.parametrize("stray", [3, -1, 0.5, 256, np.inf])
def test_one_other_value_keeps_a_block_dense(rng, stray):
    x = rng.integers(0, 3, (100, 100)).astype(type(stray))
    x[-1, -1] = stray
    assert isinstance(as_block(x), DenseBlock)


def test_negative_counts_are_missing(rng):
    counts = rng.integers(-2, 3, (30, 8)).astype(np.int8)
    expected = as_block(np.where(counts < 0, np.nan, counts))
    np.testing.assert_array_equal(genotype_block(counts).data, expected.data)


@given(n=st.integers(1, 300), share=st.sampled_from([0.2, 0.5, 0.97, 1]))
def test_rows_squeezed_out_of_words(n, share):
    rng = np.random.default_rng(n)
    x = rng.choice([0, 1, 2, np.nan], (n, 5))
    rows = np.union1d(np.flatnonzero(rng.random(n) < share), [n // 2])
    with mock.patch("bigvar.kernels.packed._WORTH_SQUEEZING", 0):
        taken = as_block(x).take_rows(rows)
    np.testing.assert_array_equal(taken.data, as_block(x[rows]).data)
