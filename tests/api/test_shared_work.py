"""Responses that are estimated together get what each would get alone."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bigvar
from tests import samples

N, P = 70, 120


def assert_batch_equals_lone_calls(x, ys, methods, covariates, tolerance=1e-6, **options):
    together = bigvar.estimate_many(x, ys, methods, covariates, **options)
    alone = [
        estimate
        for y in ys.T
        for estimate in bigvar.estimate_many(x, y, methods, covariates, **options)
    ]
    for ours, lone in zip(together, alone, strict=True):
        assert (ours.method, ours.n) == (lone.method, lone.n)
        allowed = tolerance * (lone.se or lone.variance) + 1e-9
        assert ours.sigma2 == pytest.approx(lone.sigma2, abs=allowed)
        if tolerance < 1e-3:
            assert (ours.se or 0) == pytest.approx(lone.se or 0, rel=1e-4)
            assert ours.warnings == lone.warnings


@pytest.mark.parametrize("method", ["dicker", "reml", "ridge", "auto", "rcv"])
def test_the_same_rows_with_other_components(rng, method):
    """The lone row of a category is left out after the components are found."""
    x, y = samples.normal(rng, N, P, signals=60)
    x[0] *= 12
    ys = np.column_stack([y, np.append(np.nan, y[1:])])
    category = np.where(np.arange(N) == 0, "lone", "rest")
    assert_batch_equals_lone_calls(x, ys, [method], category, pcs=1)


OPTIONS = [
    (["reml", "ridge", "dicker", "rcv", "scaled"], {}),
    (["auto", "dicker-identity"], {}),
    (["reml"], {"partition": np.arange(P) % 3}),
    (["reml"], {"partition": "maf-ld"}),
    (["dicker"], {"probes": 20}),
    (["reml", "ridge", "dicker"], {"exact": False}),
]


@settings(max_examples=25)
@given(
    seed=st.integers(0, 1000),
    gaps=st.lists(st.sets(st.integers(0, 3)), min_size=2, max_size=4),
    lone_rows=st.sets(st.integers(0, 3)),
    numeric=st.integers(0, 2),
    pcs=st.integers(0, 2),
    asked=st.sampled_from(OPTIONS),
)
def test_a_batch_equals_lone_calls(seed, gaps, lone_rows, numeric, pcs, asked):
    """Gaps and lone rows are drawn from the same few, so that rows often end up the same."""
    rng, (methods, options) = np.random.default_rng(seed), asked
    x = rng.binomial(2, 0.15, (N, P)).astype(float)
    x[:4] = rng.binomial(2, 0.8, (4, P))
    ys = np.column_stack([samples.with_signal(rng, x, 60) for _ in gaps])
    for y, missing in zip(ys.T, gaps, strict=True):
        y[list(missing)] = np.nan
    covariates = pd.DataFrame(rng.standard_normal((N, numeric))).add_prefix("z")
    covariates["site"] = [f"s{row}" if row in lone_rows else "ab"[row % 2] for row in range(N)]
    tolerance = 0.15 if "exact" in options else 1e-4
    assert_batch_equals_lone_calls(x, ys, methods, covariates, tolerance, pcs=pcs, **options)


@pytest.mark.parametrize("scale", [4, 30])
@pytest.mark.parametrize("lone", [False, True])
def test_an_outlying_sample_sways_no_response_that_lacks_it(rng, scale, lone):
    """So many patterns of gaps share one Gram matrix, as far as that is harmless."""
    x = rng.standard_normal((200, 400))
    ys = np.column_stack([samples.with_signal(rng, x, 400) for _ in range(12)])
    x[0] *= scale
    np.fill_diagonal(ys, np.nan)
    category = np.where(np.arange(200) == 0, "lone", "rest") if lone else None
    assert_batch_equals_lone_calls(x, ys, ["reml", "dicker"], category, 0.15, pcs=int(lone))
    found = bigvar.estimate_many(x, ys, "reml", category)
    shared = ["one Gram matrix" in " ".join(estimate.notes) for estimate in found]
    assert shared == [False] + [not lone] * 11
