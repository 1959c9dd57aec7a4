"""Dicker's method of moments (Reid et al., eqs. 11 and 12)."""

import math
from dataclasses import dataclass

from scipy.special import ndtri

from bigvar.engine.budget import memory_budget
from bigvar.engine.requests import Plan
from bigvar.errors import InputError, check_count
from bigvar.estimators.dense import width_warnings, without_columns
from bigvar.estimators.method import About, Method
from bigvar.estimators.options import option
from bigvar.estimators.papers import REID
from bigvar.inference.variance import excess_kurtosis
from bigvar.results import Finding
from bigvar.solvers.mixed.moments import Moments, response_form, with_moments
from bigvar.solvers.mixed.spectrum import gram_bytes
from bigvar.solvers.sample import Sample

MOST_EXACT_ROWS = 10_000
_PROBES = 256


@dataclass(frozen=True, kw_only=True, eq=False)
class Dicker(Method):
    """For any covariance of the columns."""

    about = About(
        use="Many small effects, unrelated samples, any n.",
        sentence=f"is Dicker's method of moments, as described by {REID}",
    )
    holds_gram = True

    probes: int | None = option(
        None,
        "random vectors for dicker, in place of the Gram matrix",
        described=f"none, or {_PROBES} for large n",
    )

    def __post_init__(self) -> None:
        if self.probes is not None:
            check_count("probes", self.probes, 8)

    def plan(self, sample: Sample, level: float) -> Plan[Finding]:
        too_large = sample.n > MOST_EXACT_ROWS or gram_bytes(sample.n) > memory_budget()
        form, moments = yield from with_moments(
            sample, self.probes or (_PROBES if too_large else None)
        )
        cause = "related samples, population structure or strong effects in correlated columns"
        return _finding(sample, form, moments, level, cause)


class DickerIdentity(Method):
    """For uncorrelated columns."""

    about = About(
        use="Uncorrelated columns only.",
        sentence=f"is Dicker's method of moments for uncorrelated columns, as in {REID}",
    )

    def plan(self, sample: Sample, level: float) -> Plan[Finding]:
        form, usable = yield from response_form(sample)
        cause = "correlated columns, which dicker-identity does not allow for"
        return _finding(sample, form, Moments(usable, 1.0, 1.0, 1.0), level, cause)


def _finding(sample: Sample, form: float, moments: Moments, level: float, cause: str) -> Finding:
    m, p, total = sample.m, moments.usable, sample.variance
    m1, m2 = moments.m1, moments.m2
    if not p or not m1:
        return without_columns(sample)
    if m2 <= 1e-12 * m1**2:
        raise InputError(
            f"{sample.name}: the rows of X are orthogonal, so moments cannot tell noise from signal"
        )
    signal = m1 / ((m + 1) * m2) * (form / m - p * m1 * total)
    sigma2 = total - signal
    se = math.sqrt(_sampling_variance(sample, signal, moments) + (signal * moments.m2_se / m2) ** 2)
    half_width = float(ndtri((1 + level) / 2)) * se
    ci = sigma2 - half_width, sigma2 + half_width
    warnings = width_warnings(ci, sample)
    if not 0 < sigma2 < total:
        where = "negative, which no variance can be" if sigma2 <= 0 else "above the variance of y"
        within_error = ci[1] > 0 if sigma2 <= 0 else ci[0] < total
        chance = "its sampling error, or " if within_error else ""
        warnings += (
            f"the moment estimate is {where}; the likely cause is {chance}{cause}. "
            "Try reml or auto",
        )
    return Finding(sigma2=sigma2, se=se, ci=ci, warnings=warnings)


def _sampling_variance(sample: Sample, signal: float, moments: Moments) -> float:
    m, total = sample.m, sample.variance
    signal = min(max(signal, 0.0), total)
    skew = max(moments.m1 * moments.m3 / moments.m2**2, 1.0)  # of the spectrum
    columns_a_row = moments.usable * moments.m1**2 / (m * moments.m2)  # counting independent ones
    from_total = (columns_a_row + skew - 1) * total**2
    from_parts = (2 - skew) * (total - signal) ** 2 + skew * signal**2
    from_tails = max(excess_kurtosis([(sample.residual, m)], sample.n), 0.0) * total**2
    return (2 * (from_total + from_parts) + from_tails) / m
