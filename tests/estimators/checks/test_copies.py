"""Samples that were entered twice."""

import numpy as np
import pytest

import bigvar
from tests import samples


@pytest.fixture
def data(rng):
    x = rng.binomial(2, 0.3, (200, 400)).astype(float)
    return x, samples.with_signal(rng, x, 400)


def repeats(result):
    return [warning for warning in result.warnings if "repeat an earlier" in warning]


@pytest.mark.parametrize("exact", [True, False])
def test_copies_are_left_out_of_the_dense_methods(data, exact):
    x, y = data
    rows, methods = np.append(np.arange(200), np.arange(12)), ["reml", "auto", "dicker"]
    clean = bigvar.estimate_many(x, y, methods, exact=exact)
    doubled = bigvar.estimate_many(x[rows], y[rows], methods, exact=exact)
    for ours, theirs in zip(doubled, clean, strict=True):
        assert ours.sigma2 == pytest.approx(theirs.sigma2, abs=theirs.se / 5)
        assert ours.warnings[0].startswith("12 of the rows repeat an earlier one")
        assert "(rows 200, 201, " in ours.warnings[0]


@pytest.mark.parametrize("kind", ["a few calls differ", "two values of y"])
def test_the_other_methods_warn(data, rng, kind):
    x, y = data
    rows = np.append(np.arange(200), np.arange(12))
    x, y = x[rows], y[rows]
    if kind == "a few calls differ":
        x[200:][rng.random((12, 400)) < 0.005] = 1
    else:
        y = (y > 0).astype(float)
    for result in bigvar.estimate_many(x, y, ["rcv", "scaled"]):
        assert "12 of the rows" in repeats(result)[0]
        assert "remove them" in repeats(result)[0]


def test_replicates_and_chance_agreement_are_no_copies(data, rng):
    x, y = data
    twice = np.tile(y, 2) + rng.standard_normal(400)
    cases = [
        (np.vstack([x, x]), twice.round(1)),
        (np.vstack([x, x]), twice > 0),
        (x[:, :3], y.round()),
        (x[:, :6], y.round(1)),
        (rng.random((200, 3000)) < 0.002, y.round(1)),
    ]
    for design, response in cases:
        assert not repeats(bigvar.estimate(design, response, "dicker-identity"))


def test_looking_for_copies_costs_no_pass(tmp_path, data):
    x, y = data
    design = samples.in_blocks(samples.write_zarr(tmp_path / "x.zarr", x, (200, 50)), 50)
    assert bigvar.estimate_many(design, y.round(1), ["rcv", "reml", "dicker"]).passes == 1
