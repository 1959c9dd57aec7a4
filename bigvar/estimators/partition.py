"""REML with a variance component for each group of columns."""

import math
from typing import TypeAlias

import numpy as np
from scipy.special import ndtri

from bigvar.arrays import Floats
from bigvar.engine.requests import Plan, Together
from bigvar.errors import InputError, some
from bigvar.estimators.dense import boundary_warnings, width_warnings, without_columns
from bigvar.inference.explained import explained_interval
from bigvar.results import Finding
from bigvar.results.records import Shares
from bigvar.solvers.backends.backend import Backend
from bigvar.solvers.covariance.columns import ColumnTerms
from bigvar.solvers.covariance.groups import Groups
from bigvar.solvers.covariance.linkage import by_frequency_and_linkage
from bigvar.solvers.models.reml import MixedFit, reml
from bigvar.solvers.sample import Sample
from bigvar.warning_codes import Code, Coded

Partition: TypeAlias = Groups | str  # "maf-ld", whose groups depend on the response's rows

_FEW_COLUMNS = 10
_INSEPARABLE = 1.0  # a share's standard error


def groups_of(sample: Sample, partition: Partition) -> Plan[Groups]:
    if isinstance(partition, Groups):
        return partition
    groups = yield from by_frequency_and_linkage(sample)
    if groups is None:
        raise InputError(
            'partition="maf-ld" needs genotypes or dosages, which vary over a range of at most 2, '
            "and X holds other values; give a label for each column"
        )
    return groups


def partitioned(
    backend: Backend, sample: Sample, partition: Partition, level: float
) -> Plan[Finding]:
    groups = yield from groups_of(sample, partition)
    terms = ColumnTerms(sample.view, groups)
    fit, (_, sizes) = yield Together([reml(backend, sample, terms), terms.scales()])
    return _finding(sample, groups, sizes, fit, level) if sizes.any() else without_columns(sample)


def _finding(sample: Sample, groups: Groups, sizes: Floats, fit: MixedFit, level: float) -> Finding:
    unit, z = sample.variance, float(ndtri((1 + level) / 2))
    noise, centre = unit * float(fit.variances[-1]), unit * float(fit.unbounded[-1])
    se = unit * math.sqrt(fit.covariance[-1, -1])
    # Holding a group at 0 can only lower the noise, and freeing it in one step is rough, so the
    # interval reaches out from both. Like any variance's, it reaches further up.
    skew = math.exp(z * math.sqrt(2 / sample.m))
    ci = max(min(noise, centre) - z * se / skew, 0.0), max(noise, centre) + z * se * skew
    shares = _shares(groups, sizes, fit, z)
    warnings = groups.warnings + width_warnings(ci, sample)
    warnings += boundary_warnings(fit.variances[:-1].sum(), noise) + _group_warnings(shares)
    if noise and fit.variances[:-1].any() and centre - noise > se:
        text = (
            "no share may be negative, and with these groups that lowers the error variance by "
            f"about {centre - noise:.2g}; go by the interval, or use fewer groups"
        )
        warnings += (Coded(Code.SHARES_HELD_AT_ZERO, text),)
    if not fit.converged:
        text = (
            f"the partition had not converged after {fit.steps} steps, as when there is very "
            "little noise or groups are too alike; its standard errors are widened by the last "
            "step, and fewer groups may help"
        )
        warnings = (Coded(Code.NOT_CONVERGED, text), *warnings)
    return Finding(
        sigma2=noise,
        se=se,
        ci=ci,
        explained_ci=explained_interval(sample, noise, ci, level),
        shares=shares,
        warnings=warnings,
        notes=_notes(shares),
    )


def _shares(groups: Groups, sizes: Floats, fit: MixedFit, z: float) -> Shares:
    """share_k = theta_k / sum theta, with its error by the delta method."""
    total, unknown = fit.variances.sum(), np.where(sizes > 0, 0.0, np.nan)
    share = fit.variances[:-1] / total
    slopes = (np.eye(len(share), len(share) + 1) - share[:, None]) / total
    se = unknown + np.sqrt(np.einsum("ij,jk,ik->i", slopes, np.nan_to_num(fit.covariance), slopes))
    centre = share + slopes @ (fit.unbounded - fit.variances)
    return Shares(
        label=np.array(groups.labels),
        columns=sizes.astype(np.int64),
        share=share,
        se=se,
        low=np.clip(centre - z * se, 0, share),
        high=np.clip(centre + z * se, share, 1),
        enrichment=share / (share.sum() or np.nan) * sizes.sum() / (sizes + unknown),
    )


def _group_warnings(shares: Shares) -> tuple[Coded, ...]:
    warnings = []
    if len(empty := shares.label[shares.columns == 0]):
        text = (
            f"no column varies, given the covariates, in the group {some(empty)}; its share is 0, "
            "with no standard error"
        )
        warnings.append(Coded(Code.EMPTY_GROUP, text))
    if len(alike := shares.label[shares.se > _INSEPARABLE]):
        text = (
            f"these data cannot tell the share of the group {some(alike)} from the others or from "
            "the noise; join groups whose columns are alike"
        )
        warnings.append(Coded(Code.GROUPS_ALIKE, text))
    return tuple(warnings)


def _notes(shares: Shares) -> tuple[str, ...]:
    notes, fitted = [], shares.columns > 0
    if not shares.share[fitted].all():
        notes.append("a share of 0 is held at that bound; its interval says how large it may be")
    if len(small := shares.label[fitted & (shares.columns < _FEW_COLUMNS)]):
        notes.append(
            f"the group {some(small, 5)} has fewer than {_FEW_COLUMNS} columns; its standard error "
            "is that of the variance from which such effects are drawn, and so is wide"
        )
    return tuple(notes)
