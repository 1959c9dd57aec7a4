"""Folds that hold all carriers of a rare allele, whose column varies elsewhere only by its gaps."""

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
