import numpy as np
import pytest

import bigvar
from tests import samples

X, Y = samples.normal(np.random.default_rng(0), n=40, p=50)
HALVES = np.arange(40) % 2


def with_entry(values, index, entry):
    changed = values.astype(float)
    changed[index] = entry
    return changed


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"X": with_entry(X, (7, 31), np.inf)}, "infinite value in row 7, column 31"),
        ({"X": with_entry(X, (0, 3), -np.inf), "screen": "dcsis"}, "row 0, column 3"),
        ({"y": with_entry(Y, 5, np.inf)}, "y has an infinite value in row 5"),
        ({"covariates": with_entry(X[:, :2], (2, 1), np.inf)}, "covariates2 has an infinite"),
        ({"y": np.full(40, 0.1)}, "constant: every value is 0.1"),
        ({"covariates": 2 * Y + 1}, "constant given the covariates"),
        ({"y": Y[:39]}, "40 rows but y has 39"),
        ({"covariates": X[:10, :2]}, "40 rows but covariates has 10"),
        ({"X": X[:5], "y": Y[:5]}, "too few rows"),
        ({"y": np.full(40, np.nan)}, "too few rows; 0 have"),
        ({"covariates": X[:, :19]}, "too few rows"),
        ({"size": 19}, "size 19 leaves no degrees of freedom.*largest possible size is 18"),
        ({"size": 39, "method": "naive"}, "no degrees of freedom"),
        ({"size": 2.5}, "size must be a whole number"),
        ({"splits": 0}, "splits must be a whole number of at least 1"),
        ({"split": 3}, "for a count, use splits"),
        ({"split": np.arange(40) % 3}, "2 different labels, not 3"),
        ({"split": np.zeros(40)}, "the same label"),
        ({"split": with_entry(HALVES, 4, np.nan)}, "no label for row 4"),
        ({"split": HALVES, "splits": 5}, "not both"),
        ({"split": HALVES, "groups": np.arange(40) // 2}, "separates rows"),
        ({"groups": np.ones(40)}, "at least 2 groups"),
        ({"groups": with_entry(HALVES, 9, np.nan)}, "no label for row 9"),
        ({"method": "rvc"}, "did you mean 'rcv'"),
        ({"screen": "dc-sis"}, "did you mean 'dcsis'"),
        ({"sise": 3}, "did you mean 'size'"),
        ({"method": "naive", "splits": 3}, "splits does not apply to naive"),
        ({"level": 95}, "level must be a number above 0 and below 1"),
        ({"seed": -1}, "seed must be"),
        ({"X": X[:, 0]}, "rows and columns"),
        ({"X": X.astype(complex)}, "real numbers"),
        ({"X": X[:, :0]}, "X is empty"),
        ({"X": "nowhere.bed"}, "does not exist"),
        ({"y": X[:, :2]}, "2 responses; use estimate_many"),
        ({"y": ["a"] * 40}, "y must hold real numbers"),
    ],
)
def test_the_error_names_the_cause(changes, message):
    with pytest.raises(bigvar.InputError, match=message):
        bigvar.estimate(**{"X": X, "y": Y} | changes)


def test_a_design_of_constant_columns_says_so():
    result = bigvar.estimate(np.ones((40, 5)), Y, "naive")
    assert result.sigma2 == pytest.approx(Y.var(ddof=1))
    assert "no column was selected" in result.warnings[-1]
