"""Rare alleles, whose columns may vary in a fold, or differ from each other, only by their gaps."""

import numpy as np
import pytest

import bigvar
from tests import direct, samples

N, RARE = 150, 5
FOLDS = np.arange(N) % 5


@pytest.fixture
def data(rng):
    """Each rare column's gaps are where the noise is largest, so that the fits do take it up."""
    x, noise = rng.binomial(2, 0.3, (N, 200)).astype(float), rng.standard_normal(N)
    x[:, -RARE:] = 0
    for fold in range(RARE):
        others = np.flatnonzero(fold != FOLDS)
        x[fold, -1 - fold], x[others[np.argsort(noise[others])[-3:]], -1 - fold] = 1, np.nan
    return x, x[:, :3] @ [1.0, 1, 1] + noise


def as_given(x, form, folder):
    if form == "packed":
        return samples.write_bed(folder / "x.bed", x)
    return direct.impute(x) if form == "imputed" else x


@pytest.mark.parametrize("form", ["dense", "packed", "imputed"])
@pytest.mark.parametrize("method", ["reml", "auto", "ridge", "lasso", "rcv"])
def test_the_prediction_error_is_that_of_fits_to_the_other_folds(data, tmp_path, method, form):
    x, y = data
    errors = np.empty(N)
    for held in (fold == FOLDS for fold in range(5)):
        fit = bigvar.estimate(x[~held], y[~held], method, effects=True)
        errors[held] = y[held] - bigvar.predict(fit, x[held]).table["prediction"]
    found = bigvar.prediction_error(as_given(x, form, tmp_path), y, method=method, folds=FOLDS)
    assert found.figures["error"] == pytest.approx(np.mean(errors**2), rel=0.2)


@pytest.mark.parametrize("form", ["dense", "packed", "imputed"])
@pytest.mark.parametrize("method", ["lasso", "scad"])
def test_they_do_not_drive_cross_validation_to_a_large_penalty(data, tmp_path, method, form):
    x, y = data
    found = bigvar.estimate(as_given(x, form, tmp_path), y, method, folds=FOLDS)
    assert found.cv.error.max() < 1.1 * y.var(ddof=1)


def with_twins(rng, carriers):
    """Columns 1 and 2 have the same few carriers, whose y is high."""
    x = rng.binomial(2, 0.3, (200, 20)).astype(float)
    x[:, 1:3] = (np.arange(200) < carriers)[:, None]
    return x, x[:, 0] + 3 * x[:, 1] + rng.standard_normal(200)


def slopes_of(x, y, columns):
    return np.linalg.lstsq(np.c_[np.ones(len(y)), direct.impute(x)[:, columns]], y)[0][1:]


@pytest.mark.parametrize("form", ["dense", "packed", "imputed"])
@pytest.mark.parametrize("carriers", [1, 4])
def test_rare_columns_that_differ_only_by_their_gaps_are_one(rng, tmp_path, carriers, form):
    x, y = with_twins(rng, carriers)
    x[10:16, 1] = np.nan
    assert np.abs(slopes_of(x, y, range(20))).max() > 5
    effects = bigvar.estimate(as_given(x, form, tmp_path), y, size=20, effects=True).effects
    [left_out] = np.flatnonzero(effects == 0)
    assert left_out in (1, 2)
    kept = np.delete(np.arange(20), left_out)
    np.testing.assert_allclose(effects[kept], slopes_of(x, y, kept), atol=1e-8)


@pytest.mark.parametrize("difference", ["one carrier", "small, in every row"])
def test_columns_that_do_differ_keep_their_slopes(rng, difference):
    x, y = with_twins(rng, 4)
    if difference == "one carrier":
        x[50, 1] = 1
    else:  # as neighbouring bands of a spectrum do
        x[:, 1:3] = rng.standard_normal((200, 1)) + 0.01 * rng.standard_normal((200, 2))
    effects = bigvar.estimate(x, y, size=20, effects=True).effects
    np.testing.assert_allclose(effects, slopes_of(x, y, range(20)), atol=1e-7)


def test_gaps_in_many_rare_columns_hardly_change_the_prediction_error(rng):
    x = np.c_[rng.binomial(2, 0.3, (200, 50)), rng.random((200, 300)) < 0.007].astype(float)
    y = x[:, :5].sum(axis=1) + rng.standard_normal(200)
    with_gaps = np.where((rng.random(x.shape) < 0.03) & (x == 0), np.nan, x)
    whole, found = (bigvar.prediction_error(z, y).figures["error"] for z in (x, with_gaps))
    assert found == pytest.approx(whole, rel=0.3)


@pytest.mark.parametrize("method", ["reml", "ridge"])
def test_small_dosages_in_those_without_the_allele_hardly_change_it(rng, method):
    x = np.c_[rng.binomial(2, 0.3, (200, 100)), np.eye(200)[:, rng.integers(200, size=300)]]
    y = x[:, :5].sum(axis=1) + rng.standard_normal(200)
    imputed = x + (x == 0) * (rng.random(x.shape) < 0.03) * rng.uniform(0, 0.1, x.shape)
    exact, found = (bigvar.prediction_error(z, y, method=method).figures for z in (x, imputed))
    assert found["error"] == pytest.approx(exact["error"], rel=0.3)


@pytest.mark.parametrize("method", ["rcv", "lasso", "reml"])
@pytest.mark.parametrize("kind", ["normal", "counts", "proportions"])
def test_one_large_measurement_is_no_carrier(rng, method, kind):
    x = rng.poisson(0.4, (N, 30)) * 1.0 if kind == "counts" else rng.standard_normal((N, 30))
    x[0, 0] = 200
    y = x[:, :4] @ [1.0, -1, 1, -1] + rng.standard_normal(N)
    x = (x + 5) / 250 if kind == "proportions" else x
    # With the column left out, that row alone would add 200^2 / N = 267.
    assert bigvar.prediction_error(x, y, method=method, folds=FOLDS).figures["error"] < 30


def test_a_sample_that_is_high_in_all_columns_does_not_make_them_alike(rng):
    x = rng.lognormal(0, 0.5, (200, 20))
    x[0] *= 30
    y = x[:, :4] @ [1.0, -1, 1, -1] + rng.standard_normal(200)
    effects = bigvar.estimate(x, y, size=20, effects=True).effects
    np.testing.assert_allclose(effects, slopes_of(x, y, range(20)), atol=1e-7)


def test_a_few_carriers_count_where_a_covariate_explains_the_rest(rng):
    breed, x = 1.0 * (np.arange(240) < 100), rng.binomial(2, 0.3, (240, 20)).astype(float)
    x[:, 0] = 2 * breed + (np.arange(240) > 236)
    y = 4 * x[:, 0] + rng.standard_normal(240)
    effects = bigvar.estimate(x, y, covariates=breed, size=20, effects=True).effects
    np.testing.assert_allclose(effects, slopes_of(np.c_[x, breed], y, range(21))[:20], atol=1e-7)


@pytest.mark.parametrize("method", ["rcv", "lasso", "reml"])
def test_calls_are_known_in_any_units(data, rng, method):
    x, y = data
    rescaled = direct.impute(x) * rng.choice([-30, 0.01, 7], x.shape[1]) + 3
    plain, found = (
        bigvar.prediction_error(z, y, method=method, folds=FOLDS) for z in (x, rescaled)
    )
    assert found.figures["error"] == pytest.approx(plain.figures["error"], rel=1e-4)
