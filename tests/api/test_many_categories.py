"""Absorbing a covariate with many categories changes no result."""

import dataclasses
import tracemalloc

import numpy as np
import pytest

import bigvar
from bigvar.api import coding
from bigvar.api.inputs import Inputs
from bigvar.catalog import METHODS
from bigvar.engine.encoding import Decoder, Encoder
from bigvar.screening.selection import SELECTORS
from tests import samples

N, P = 260, 150


@pytest.fixture(params=["packed", "dense"])
def study(request, rng):
    """With missing calls, responses and labels, lone rows, and covariates that the batches span."""
    x, y = samples.genotypes(rng, N, P)
    batches = rng.integers(36, size=N)
    batches[[3, 50]], batches[[7, 90]] = (40, 41), 42
    x[:, 9] = batches % 3
    y += rng.normal(size=43)[batches] + np.nansum(x[:, 20:60], axis=1) / 5
    y[[0, 11]] = np.nan
    covariates = {
        "site": [f"s{batch % 3}" for batch in batches],
        "age": rng.normal(50, 9, N),
        "batch": [None if row == 20 else f"b{batch}" for row, batch in enumerate(batches)],
        "heat": rng.normal(size=43)[batches],
        "visits": rng.integers(4, size=N),
    }
    y += 3.0 * (covariates["visits"] == 2)
    return x if request.param == "packed" else x * rng.uniform(1, 2, P) + 30, y, covariates


def assert_same(ours, theirs, tolerance, path="result"):
    if dataclasses.is_dataclass(ours):
        ours, theirs = (
            {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
            for result in (ours, theirs)
        )
    if isinstance(ours, dict):
        for name in ours.keys() - {"certificate", "passes"}:  # rounding decides those
            assert_same(ours[name], theirs[name], tolerance, f"{path}.{name}")
    elif isinstance(ours, list | tuple):
        for number, pair in enumerate(zip(ours, theirs, strict=True)):
            assert_same(*pair, tolerance, f"{path}[{number}]")
    elif np.asarray(ours).dtype.kind == "f":
        np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance, err_msg=path)
    else:
        np.testing.assert_array_equal(ours, theirs, err_msg=path)


@pytest.fixture
def both_ways(study, monkeypatch):
    x, y, covariates = study

    def compare(function, tolerance=1e-6, y=y, **options):
        results = []
        for fewest in (coding.FEWEST_ABSORBED, 10**9):
            with monkeypatch.context() as patch:
                patch.setattr(coding, "FEWEST_ABSORBED", fewest)
                labels = Inputs(x, y).read(covariates, None, 0)[0].labels
                assert (labels is None) == (fewest > N)
                results.append(function(x, y, covariates=covariates, **options))
        assert_same(*results, tolerance)
        return results[0]

    return compare


@pytest.mark.parametrize("method", METHODS)
def test_every_method(both_ways, method):
    result = both_ways(bigvar.estimate, 1e-4 if method == "auto" else 1e-6, method=method)
    assert (result.n, result.covariate_count) == (N - 5, 36 + 2)
    assert any(text.startswith("dropped") and "heat" in text for text in result.warnings)
    assert any("covariate visits" in text for text in result.warnings)


@pytest.mark.parametrize(
    "options",
    [
        {"refit": "huber", "splits": 1},
        {"refit": "ridge", "splits": 1},
        {"model": "additive", "size": 4, "splits": 1},
        {"parts": 3, "splits": 1, "size": 30},
        {"pcs": 2, "transform": "rank-normal", "splits": 1},
        {"method": "reml", "pcs": 2},
        {"method": "reml", "partition": np.arange(P) % 2},
    ],
    ids=str,
)
def test_options(both_ways, options):
    both_ways(bigvar.estimate, **options)


@pytest.mark.parametrize(
    "options",
    [{"method": name} for name in ("reml", "ridge", "dicker", "auto")]
    + [{"method": "reml", "partition": np.arange(P) % 2}],
    ids=str,
)
def test_without_the_gram_matrix(study, monkeypatch, options):
    """Float32 and random probes leave only a small part of a standard error."""
    x, y, covariates = study
    ours = bigvar.estimate(x, y, covariates=covariates, exact=False, **options)
    monkeypatch.setattr(coding, "FEWEST_ABSORBED", 10**9)
    theirs = bigvar.estimate(x, y, covariates=covariates, exact=False, **options)
    assert ours.sigma2 == pytest.approx(theirs.sigma2, rel=1e-3)


@pytest.mark.parametrize("exact", [True, False])
def test_the_liability(both_ways, study, exact):
    y = study[1]
    cases = np.where(np.isnan(y), np.nan, y > np.nanmedian(y))
    result = both_ways(bigvar.estimate, 1e-3, cases, method="reml", prevalence=0.1, exact=exact)
    assert result.liability is not None


def test_folds_that_hold_whole_batches(both_ways, study):
    groups = [batch or "none" for batch in study[2]["batch"]]
    assert both_ways(bigvar.estimate, method="lasso", groups=groups).cv is not None


@pytest.mark.parametrize("method", ["rcv", "lasso"])
def test_the_ways_for_a_large_design(both_ways, monkeypatch, method):
    monkeypatch.setattr("bigvar.solvers.sample.PACKED_ENTRIES", 1)
    monkeypatch.setattr("bigvar.solvers.sample.ROUGH_ENTRIES", 1)
    both_ways(bigvar.estimate, method=method)


@pytest.mark.parametrize("selector", SELECTORS)
def test_every_selector(both_ways, monkeypatch, selector):
    monkeypatch.setattr("bigvar.screening.forward._WORKING_COLUMNS", 20)
    both_ways(bigvar.screen, method=selector, size=8)


@pytest.mark.parametrize(
    "analysis",
    ["confidence_intervals", "information_criteria", "prediction_error", "spurious_correlation"],
)
def test_every_analysis(both_ways, analysis):
    both_ways(getattr(bigvar, analysis))


def test_association(both_ways, tmp_path):
    def tests(x, y, covariates):
        out = tmp_path / f"{coding.FEWEST_ABSORBED}.tsv"
        bigvar.associate(x, y, out, covariates=covariates, sigma2=1.0)
        return np.genfromtxt(out, delimiter="\t", skip_header=1)

    assert np.isfinite(both_ways(tests, 1e-4)).sum() > 3 * P


def test_responses_that_each_lack_other_rows(both_ways, study, rng):
    Y = study[1][:, None] + rng.normal(size=(N, 10))
    Y[np.arange(30, 40), np.arange(10)] = np.nan
    both_ways(bigvar.estimate_many, y=Y, methods=["reml", "naive"])


def test_on_workers(study, cluster):
    from distributed import Client

    x, y, covariates = study
    options = {"covariates": covariates, "screen": "isis", "splits": 1, "size": 6}
    with Client(cluster):
        there = bigvar.estimate(samples.in_blocks(x, 40), y, **options)
    assert_same(there, bigvar.estimate(x, y, **options), 1e-8)


def test_a_sample_with_labels_can_be_journalled(study):
    x, y, covariates = study
    [response], encoder = Inputs(x, y).responses(covariates, None, 0), Encoder()
    encoded = encoder.encode(response.sample)
    assert_same(Decoder(encoder.arrays).decode(encoded), response.sample, 0)


def test_thousands_of_categories_take_no_memory(rng, monkeypatch):
    x, y = samples.normal(rng, n=8000, p=20)
    batches = {"batch": [f"b{number % 2000}" for number in range(8000)]}
    monkeypatch.setenv("BIGVAR_MEMORY", "200MB")
    bigvar.estimate(x[:200], y[:200], covariates={"batch": batches["batch"][:40] * 5})  # compiles
    tracemalloc.start()
    try:
        result = bigvar.estimate(x, y, covariates=batches, size=5, check_sparsity=False)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.covariate_count == 1999
    assert peak < 8000 * 2000 * 8 / 2  # half of one copy of the indicators
