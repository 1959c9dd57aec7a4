"""The share explained on the liability scale, for a response of cases and controls."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from bigvar.engine.requests import Plan
from bigvar.errors import Unusable
from bigvar.estimators.terms.partition import Partition, groups_of
from bigvar.results import Finding
from bigvar.results.records import Liability
from bigvar.solvers.backends.backend import Backend
from bigvar.solvers.covariance.columns import ColumnTerms
from bigvar.solvers.covariance.groups import Grouping, Stretches
from bigvar.solvers.models.liability import liability_share
from bigvar.solvers.sample import Sample
from bigvar.warning_codes import Code, Coded

_SWAPPED = 2.0  # the prevalence's odds over the sample's


def check_two_valued(sample: Sample) -> None:
    if (count := len(np.unique(sample.y))) != 2:
        reason = (
            f"prevalence is for a response of cases and controls, and this has {count:,} values"
        )
        raise Unusable(sample.name, reason)


def liability_for(
    backend: Backend, sample: Sample, partition: Partition | None, prevalence: float, level: float
) -> Plan[Liability | None]:
    """None if no column varies."""
    groups: Grouping = Stretches(sample.p)
    if partition is not None:
        groups = yield from groups_of(sample, partition)
    terms = ColumnTerms(sample.view, groups)
    found = yield from liability_share(backend, sample, terms, prevalence)
    if found is None:
        return None
    share, se = found
    half_width = float(ndtri((1 + level) / 2)) * se
    low, high = np.clip([share - half_width, share + half_width], 0, 1).tolist()
    ci = min(low, share), max(high, share)
    return Liability(share=share, se=se, ci=ci, prevalence=float(prevalence))


def with_liability(sample: Sample, finding: Finding, liability: Liability | None) -> Finding:
    if liability is None:
        return finding
    case, warnings = sample.y.max(), finding.warnings
    sampled, prevalence = float(np.mean(sample.y == case)), liability.prevalence
    if prevalence * (1 - sampled) > _SWAPPED * sampled * (1 - prevalence):
        text = (
            f"cases make up {sampled:.1%} of the sample, far less than the prevalence of "
            f"{prevalence:.1%}; check that the larger value marks the cases"
        )
        warnings += (Coded(Code.FEW_CASES, text),)
    if not 0 <= liability.share <= 1:
        text = (
            f"the liability's share is a moment estimate, and at {liability.share:.2g} it lies "
            "outside 0 to 1; the cause is its sampling error, or populations that differ in risk "
            "(give pcs)"
        )
        warnings += (Coded(Code.LIABILITY_OUT_OF_RANGE, text),)
    note = f"the larger value of the response marks the cases, which are {sampled:.1%} of its rows"
    return replace(finding, liability=liability, warnings=warnings, notes=(*finding.notes, note))
