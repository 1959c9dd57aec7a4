"""REML with more than one term besides the noise: groups of columns, and labels of rows."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from bigvar.engine.requests import Plan, Together
from bigvar.errors import some
from bigvar.estimators.dense import boundary_warnings, width_warnings, without_columns
from bigvar.estimators.terms.division import division
from bigvar.estimators.terms.partition import (
    INSEPARABLE,
    Partition,
    group_notes,
    group_shares,
    group_warnings,
    groups_of,
)
from bigvar.estimators.terms.random_effects import RandomEffects
from bigvar.inference.explained import explained_interval
from bigvar.results import Finding
from bigvar.results.records import ALL_COLUMNS, VarianceTerms
from bigvar.solvers.backends.backend import Backend
from bigvar.solvers.covariance.columns import ColumnTerms
from bigvar.solvers.models.reml import MixedFit, reml
from bigvar.solvers.sample import Sample
from bigvar.warning_codes import Code, Coded


def with_several_terms(
    backend: Backend,
    sample: Sample,
    partition: Partition | None,
    random: RandomEffects | None,
    level: float,
) -> Plan[Finding]:
    warnings: tuple[str, ...]
    others, warnings = random.terms(sample) if random else ({}, ())
    groups = None if partition is None else (yield from groups_of(sample, partition))
    columns = ColumnTerms(sample.view, groups) if groups else backend.all_columns(sample)
    plans = reml(backend, sample, columns, *others.values()), columns.scales()
    fit, (_, sizes) = yield Together(plans)
    if not sizes.any():
        return without_columns(sample)
    z = float(ndtri((1 + level) / 2))
    terms, heritability = division(fit, groups.labels if groups else [ALL_COLUMNS], list(others), z)
    finding = replace(_of_noise(fit, len(columns), level), terms=terms, heritability=heritability)
    if groups:
        shares = group_shares(groups, sizes, fit, z)
        warnings += (*groups.warnings, *finding.warnings, *group_warnings(shares))
        finding = replace(finding, shares=shares, notes=group_notes(shares))
    else:
        warnings += finding.warnings
    if others:
        warnings += _term_warnings(terms, len(columns))
        notes = finding.notes + _term_notes(terms, len(columns))
        finding = replace(finding, explained_ci=heritability.ci, notes=notes)
    return replace(finding, warnings=_convergence_warnings(fit, bool(others)) + warnings)


def _of_noise(fit: MixedFit, of_columns: int, level: float) -> Finding:
    sample, z = fit.plain.sample, float(ndtri((1 + level) / 2))
    noise, centre = (sample.variance * float(at[-1]) for at in (fit.variances, fit.unbounded))
    se, signal = sample.variance * math.sqrt(fit.covariance[-1, -1]), fit.variances[:-1].sum()
    # Holding a term at 0 can only lower the noise, and freeing it in one step is rough, so the
    # interval reaches out from both. Like any variance's, it reaches further up.
    skew = math.exp(z * math.sqrt(2 / sample.m))
    ci = max(min(noise, centre) - z * se / skew, 0.0), max(noise, centre) + z * se * skew
    warnings = width_warnings(ci, sample) + boundary_warnings(signal, noise)
    if noise and signal and centre - noise > se:
        kind = "groups" if of_columns == len(fit.variances) - 1 else "terms"
        text = (
            f"no share may be negative, and with these {kind} that lowers the error variance by "
            f"about {centre - noise:.2g}; go by the interval, or use fewer {kind}"
        )
        warnings += (Coded(Code.SHARES_HELD_AT_ZERO, text),)
    explained = explained_interval(sample, noise, ci, level)
    return Finding(sigma2=noise, se=se, ci=ci, explained_ci=explained, warnings=warnings)


def _convergence_warnings(fit: MixedFit, has_others: bool) -> tuple[Coded, ...]:
    if fit.converged:
        return ()
    what, kind = ("fit", "terms") if has_others else ("partition", "groups")
    text = (
        f"the {what} had not converged after {fit.steps} steps, as when there is very little noise "
        f"or {kind} are too alike; its standard errors are widened by the last step, and fewer "
        f"{kind} may help"
    )
    return (Coded(Code.NOT_CONVERGED, text),)


def _term_warnings(terms: VarianceTerms, of_columns: int) -> tuple[Coded, ...]:
    labels, errors, warnings = terms.label[of_columns:-1], terms.share_se[of_columns:-1], []
    if len(absorbed := labels[np.isnan(errors)]):
        text = (
            f"the intercept and the covariates already fit every {some(absorbed)}, so that term "
            "is 0, with no standard error; give it as a covariate or as random, not both"
        )
        warnings.append(Coded(Code.TERM_ABSORBED, text))
    if len(alike := labels[errors > INSEPARABLE]):
        text = (
            f"these data cannot tell the share of {some(alike)} from that of another term; of "
            "labels that group the rows alike, keep one"
        )
        warnings.append(Coded(Code.TERMS_ALIKE, text))
    return tuple(warnings)


def _term_notes(terms: VarianceTerms, of_columns: int) -> tuple[str, ...]:
    notes = [
        "with random, explained is the heritability, and large or uneven effects are not looked for"
    ]
    is_held = (terms.variance == 0) & np.isfinite(terms.se)
    if len(held := terms.label[of_columns:-1][is_held[of_columns:-1]]):
        notes.append(f"the variance of {some(held)} is held at its bound of 0")
    return tuple(notes)
