"""Covariates that would not fit in memory are refused before they are coded."""

import tracemalloc
from functools import partial

import numpy as np
import pytest

import bigvar
from bigvar.api import room
from bigvar.engine.driver import Driver
from tests.samples import normal

CALLS = {
    "rcv": bigvar.estimate,
    "reml": partial(bigvar.estimate, method="reml", pcs=2),
    "many": partial(bigvar.estimate_many, methods=["lasso", "dicker"]),
    "screen": bigvar.screen,
    "associate": partial(bigvar.associate, out="never-written.tsv"),
    "intervals": bigvar.confidence_intervals,
    "criteria": bigvar.information_criteria,
    "prediction": bigvar.prediction_error,
    "spurious": bigvar.spurious_correlation,
}


@pytest.fixture(autouse=True)
def one_thread():
    import dask

    with dask.config.set(num_workers=1):
        yield


def peak_of(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("call", CALLS)
def test_many_categories_are_refused_before_they_are_coded(rng, monkeypatch, call):
    x, y = normal(rng, n=6000, p=20)
    covariates = {
        name: [f"{name}{level}" for level in rng.permutation(6000) % count]
        for name, count in (("plate", 1000), ("batch", 1001))
    }
    monkeypatch.setenv("BIGVAR_MEMORY", "100MB")
    monkeypatch.setattr(Driver, "run", None)
    monkeypatch.setattr("bigvar.tables.categories.Categories.write_indicators", None)
    with pytest.raises(bigvar.InputError, match=r"for the categories of .* merge categories"):
        CALLS[call](x, y, covariates=covariates)


def test_fewer_splits_are_a_remedy(rng, monkeypatch):
    x, y = normal(rng, n=2000, p=20)
    z = rng.standard_normal((2000, 50))
    monkeypatch.setenv("BIGVAR_MEMORY", "50MB")
    with pytest.raises(bigvar.InputError, match=r"50 covariates .* 20 halves .* fewer splits"):
        bigvar.estimate(x, y, covariates=z)
    assert bigvar.estimate(x, y, covariates=z, splits=2).covariate_count == 50


def test_screening_counts_each_pattern_of_rows(rng, monkeypatch):
    from bigvar.api.inputs import Inputs
    from bigvar.api.screening import screen_each

    x, z = rng.standard_normal((2000, 20)), rng.standard_normal((2000, 50))
    Y = rng.standard_normal((2000, 12))
    monkeypatch.setenv("BIGVAR_MEMORY", "40MB")
    assert len(screen_each(Inputs(x, Y), "sis", 3, z, 0, progress=False)) == 12
    np.fill_diagonal(Y, np.nan)
    with pytest.raises(bigvar.InputError, match="one response at a time"):
        screen_each(Inputs(x, Y), "sis", 3, z, 0, progress=False)


@pytest.mark.parametrize(
    "options", [{"size": 5}, {"size": 5, "splits": 2, "parts": 4}, {"method": "lasso"}]
)
def test_the_count_is_near_what_is_taken(rng, monkeypatch, options):
    x, y = normal(rng, n=4000, p=30)
    z, counted = rng.standard_normal((4000, 60)), []
    monkeypatch.setattr(room, "check_memory", lambda what, needed, remedy: counted.append(needed))
    run = partial(bigvar.estimate, x, y, check_sparsity=False, **options)
    run(covariates=z[:, :6])  # compiles
    taken = peak_of(partial(run, covariates=z)) - peak_of(run)
    assert taken < counted[-1] < 3 * taken
