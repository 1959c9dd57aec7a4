"""REML with more than one term besides the noise: groups, labels of rows, unequal noise."""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from bigvar.engine.requests import Plan, Together, known
from bigvar.errors import some
from bigvar.estimators.dense import boundary_warnings, width_warnings, without_columns
from bigvar.estimators.terms.division import division
from bigvar.estimators.terms.noise import ROW_SCALE, NoiseClasses, row_scale_term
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
from bigvar.results.records import ALL_COLUMNS, NOISE, VarianceTerms
from bigvar.solvers.backends.backend import Backend
from bigvar.solvers.covariance.columns import ColumnTerms
from bigvar.solvers.covariance.terms import Noise, Terms
from bigvar.solvers.models.reml import MixedFit, reml
from bigvar.solvers.sample import Sample
from bigvar.warning_codes import Code, Coded


class Asked(Protocol):
    """The options of `reml` that add terms."""

    @property
    def partition(self) -> Partition | None: ...
    @property
    def random(self) -> RandomEffects | None: ...
    @property
    def noise_by(self) -> NoiseClasses | None: ...
    @property
    def row_scale(self) -> bool: ...


def with_several_terms(
    backend: Backend, sample: Sample, asked: Asked, level: float
) -> Plan[Finding]:
    warnings: tuple[str, ...]
    shared, warnings = asked.random.terms(sample) if asked.random else ({}, ())
    noise = asked.noise_by.terms(sample) if asked.noise_by else {NOISE: Noise(sample.view)}
    needs = (
        known(None) if asked.partition is None else groups_of(sample, asked.partition),
        row_scale_term(sample) if asked.row_scale else known(None),
    )
    groups, scale = yield Together(needs)
    others: dict[str, Terms] = {**shared, **({ROW_SCALE: scale} if scale else {})}
    columns = ColumnTerms(sample.view, groups) if groups else backend.all_columns(sample)
    fitting = reml(backend, sample, columns, *others.values(), noise=[*noise.values()])
    fit, (_, sizes) = yield Together([fitting, columns.scales()])
    if not sizes.any():
        return without_columns(sample)
    z, of_columns = float(ndtri((1 + level) / 2)), len(columns)
    labels = [*(groups.labels if groups else [ALL_COLUMNS]), *others, *noise]
    terms, heritability = division(fit, labels, of_columns, z)
    kind = "groups" if len(labels) == of_columns + 1 and NOISE in noise else "terms"
    finding = _of_noise(fit, of_columns + len(shared), kind, level)
    warnings += (*(groups.warnings if groups else ()), *finding.warnings)
    finding = replace(finding, terms=terms, heritability=heritability)
    if groups:
        shares = group_shares(groups, sizes, fit, z)
        warnings += group_warnings(shares)
        finding = replace(finding, shares=shares, notes=group_notes(shares))
    if kind == "terms":
        warnings += _term_warnings(terms, slice(of_columns, of_columns + len(shared)))
        finding = replace(
            finding, notes=finding.notes + _term_notes(terms, of_columns, bool(shared))
        )
    if shared:
        finding = replace(finding, explained_ci=heritability.ci)
    return replace(finding, warnings=_convergence_warnings(fit, kind) + warnings)


def _of_noise(fit: MixedFit, first: int, kind: str, level: float) -> Finding:
    """sigma^2 is the terms from the `first` on, averaged over the rows."""
    sample, z = fit.plain.sample, float(ndtri((1 + level) / 2))
    weights = sample.variance * fit.terms.mean_diagonals * (np.arange(len(fit.terms)) >= first)
    noise, centre = float(weights @ fit.variances), float(weights @ fit.unbounded)
    se = math.sqrt(weights @ np.nan_to_num(fit.covariance) @ weights)
    signal = fit.variances[:first].sum()
    # Holding a term at 0 can only lower the noise, and freeing it in one step is rough, so the
    # interval reaches out from both. Like any variance's, it reaches further up.
    skew = math.exp(z * math.sqrt(2 / sample.m))
    ci = max(min(noise, centre) - z * se / skew, 0.0), max(noise, centre) + z * se * skew
    warnings = width_warnings(ci, sample) + boundary_warnings(signal, noise)
    if noise and signal and centre - noise > se:
        text = (
            f"no share may be negative, and with these {kind} that lowers the error variance by "
            f"about {centre - noise:.2g}; go by the interval, or use fewer {kind}"
        )
        warnings += (Coded(Code.SHARES_HELD_AT_ZERO, text),)
    explained = explained_interval(sample, noise, ci, level)
    return Finding(sigma2=noise, se=se, ci=ci, explained_ci=explained, warnings=warnings)


def _convergence_warnings(fit: MixedFit, kind: str) -> tuple[Coded, ...]:
    if fit.converged:
        return ()
    what = "partition" if kind == "groups" else "fit"
    text = (
        f"the {what} had not converged after {fit.steps} steps, as when there is very little noise "
        f"or {kind} are too alike; its standard errors are widened by the last step, and fewer "
        f"{kind} may help"
    )
    return (Coded(Code.NOT_CONVERGED, text),)


def _term_warnings(terms: VarianceTerms, random: slice) -> tuple[Coded, ...]:
    labels, errors, warnings = terms.label[random], terms.share_se[random], []
    if len(absorbed := labels[np.isnan(errors)]):
        text = (
            f"the intercept and the covariates already fit every {some(absorbed)}, so that term "
            "is 0, with no standard error; give it as a covariate or as random, not both"
        )
        warnings.append(Coded(Code.TERM_ABSORBED, text))
    if len(alike := labels[errors > INSEPARABLE]) and terms.variance[-1]:
        text = (
            f"these data cannot tell the share of {some(alike)} from that of another term; of "
            "labels that group the rows alike, keep one"
        )
        warnings.append(Coded(Code.TERMS_ALIKE, text))
    return tuple(warnings)


def _term_notes(terms: VarianceTerms, of_columns: int, has_random: bool) -> tuple[str, ...]:
    notes = ["with further terms, large or uneven effects are not looked for"]
    if has_random:
        notes.append("with random, explained is the heritability")
    is_held = (terms.variance == 0) & np.isfinite(terms.se)
    if len(held := terms.label[of_columns:][is_held[of_columns:]]):
        notes.append(f"the variance of {some(held)} is held at its bound of 0")
    return tuple(notes)
