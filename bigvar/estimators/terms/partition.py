"""Groups of columns, each with a share of its own."""

from typing import TypeAlias

import numpy as np

from bigvar.arrays import Floats
from bigvar.engine.requests import Plan
from bigvar.errors import InputError, some
from bigvar.estimators.terms.division import parts_of
from bigvar.results.records import Shares
from bigvar.solvers.covariance.groups import Groups
from bigvar.solvers.covariance.linkage import by_frequency_and_linkage
from bigvar.solvers.models.reml import MixedFit
from bigvar.solvers.sample import Sample
from bigvar.warning_codes import Code, Coded

Partition: TypeAlias = Groups | str  # "maf-ld", whose groups depend on the response's rows

INSEPARABLE = 1.0  # a share's standard error

_FEW_COLUMNS = 10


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


def group_shares(groups: Groups, sizes: Floats, fit: MixedFit, z: float) -> Shares:
    """The groups are the fit's first terms."""
    count = len(fit.variances)
    share, se, low, high = parts_of(
        fit,
        np.eye(len(groups), count),
        np.append(np.ones(len(groups)), fit.terms.mean_diagonals[len(groups) :]),
        z,
    )
    return Shares(
        label=np.array(groups.labels),
        columns=sizes.astype(np.int64),
        share=share,
        se=se,
        low=low,
        high=high,
        enrichment=share / (share.sum() or np.nan) * sizes.sum() / np.where(sizes, sizes, np.nan),
    )


def group_warnings(shares: Shares) -> tuple[Coded, ...]:
    warnings = []
    if len(empty := shares.label[shares.columns == 0]):
        text = (
            f"no column varies, given the covariates, in the group {some(empty)}; its share is 0, "
            "with no standard error"
        )
        warnings.append(Coded(Code.EMPTY_GROUP, text))
    if len(alike := shares.label[shares.se > INSEPARABLE]):
        text = (
            f"these data cannot tell the share of the group {some(alike)} from the others or from "
            "the noise; join groups whose columns are alike"
        )
        warnings.append(Coded(Code.GROUPS_ALIKE, text))
    return tuple(warnings)


def group_notes(shares: Shares) -> tuple[str, ...]:
    notes, fitted = [], shares.columns > 0
    if not shares.share[fitted].all():
        notes.append("a share of 0 is held at that bound; its interval says how large it may be")
    if len(small := shares.label[fitted & (shares.columns < _FEW_COLUMNS)]):
        notes.append(
            f"the group {some(small, 5)} has fewer than {_FEW_COLUMNS} columns; its standard error "
            "is that of the variance from which such effects are drawn, and so is wide"
        )
    return tuple(notes)
