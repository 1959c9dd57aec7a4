"""The warning that effects depend on frequency or linkage."""

import re

import numpy as np
import pytest

import bigvar
from bigvar.report.words import headline
from tests import direct, samples


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    bed, _ = samples.cohort(tmp_path_factory.mktemp("cohort"), n=1500, p=4000, seed=2)
    x = samples.stored_values(bigvar.open_design(bed))
    return bed, x, np.argsort(direct.ld_scores(x, 200))


def told(found):
    return [warning for warning in found.warnings if 'partition="maf-ld"' in warning]


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.slow
def test_effects_in_the_least_linked_columns_get_the_warning(cohort, rng, exact):
    bed, x, by_linkage = cohort
    y = samples.with_signal(rng, x[:, by_linkage[:1000]], 1000, 4)
    found = bigvar.estimate(bed, y, "reml", exact=exact)
    assert len(told(found)) == 1


@pytest.mark.slow
def test_the_partition_that_it_names_is_right_and_leads_the_report(cohort, rng):
    bed, x, by_linkage = cohort
    y = samples.with_signal(rng, x[:, by_linkage[:1000]], 1000)
    plain, parted = (
        bigvar.estimate(bed, y, "reml", partition=partition) for partition in (None, "maf-ld")
    )
    foretold = float(re.search(r"by about ([\d.]+)", told(plain)[0])[1])
    assert plain.sigma2 - parted.sigma2 == pytest.approx(foretold, rel=0.3)
    assert parted.ci[0] < 1 < parted.ci[1]
    assert not told(parted)
    assert headline([plain, parted]) is parted


@pytest.mark.slow
def test_their_echo_in_the_checks_for_confounding_does_not_hide_them(cohort, rng):
    bed, x, by_linkage = cohort
    most = x[:, by_linkage[-1000:]]
    y = np.column_stack([samples.with_signal(rng, most, 900, 9) for _ in range(12)])
    codes = [found.warning_codes for found in bigvar.estimate_many(bed, y, "reml")]
    echoed = [of_one for of_one in codes if "structure" in of_one]
    assert {of_one[0] for of_one in echoed} == {"uneven-effects"}


@pytest.mark.parametrize("causal", [30, 3800])
@pytest.mark.slow
def test_effects_anywhere_do_not(cohort, rng, causal):
    bed, x, _ = cohort
    responses = np.column_stack([samples.with_signal(rng, x, causal) for _ in range(20)])
    found = bigvar.estimate_many(bed, responses, "reml")
    assert (sum(bool(told(estimate)) for estimate in found) <= 1, found.passes) == (True, 2)
