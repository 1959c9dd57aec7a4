"""Turning what the methods found into estimates, with the design's names and loci."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from bigvar.api.inputs import Inputs, Response
from bigvar.arrays import Floats, Indices
from bigvar.designs.design import Design
from bigvar.results import Estimate, Finding
from bigvar.results.records import ScoreProfile, quantile_ranks


def label_findings(
    inputs: Inputs,
    pairs: Sequence[tuple[Response, str]],
    findings: Sequence[Finding],
    counts: Sequence[tuple[int, int]],
    level: float,
    passes: int,
) -> tuple[Estimate, ...]:
    """`pairs` gives each finding's response and method, and `counts` its census."""
    design = inputs.design
    shown = [np.append(f.selected, [c.column for c in f.components]) for f in findings]
    column_names = names_of(design, shown)
    profiles = _located(design, [finding.score_profile for finding in findings])
    estimates = []
    for number, ((response, name), finding) in enumerate(zip(pairs, findings, strict=True)):
        found = {field.name: getattr(finding, field.name) for field in fields(finding)}
        found["warnings"] = response.warnings + finding.warnings
        found["notes"] = tuple(dict.fromkeys([*inputs.notes, *response.notes, *finding.notes]))
        found["score_profile"] = profiles[number]
        found["components"] = tuple(
            replace(own, name=column_names[own.column]) for own in finding.components
        )
        sample, (constant, imputed) = response.sample, counts[number]
        estimates.append(
            Estimate(
                **found,
                response=sample.name,
                method=name,
                level=level,
                variance=sample.variance,
                n=sample.n,
                p=sample.p,
                selected_names=tuple(column_names[j] for j in finding.selected.tolist()),
                covariate_count=sample.n - sample.m - 1,
                rows_left_out=design.shape[0] - sample.n,
                constant_columns=constant,
                imputed=imputed,
                residual_quantiles=_quantiles(finding.residuals),
                passes=passes,
            )
        )
    return tuple(estimates)


def _quantiles(residuals: Floats | None) -> Floats | None:
    if residuals is None:
        return None
    return np.sort(residuals)[quantile_ranks(len(residuals))]


def _located(design: Design, profiles: list[ScoreProfile | None]) -> list[ScoreProfile | None]:
    """The profiles with their columns' places in the genome, looked up in one go."""
    present = [profile.columns for profile in profiles if profile]
    columns = np.unique(np.concatenate(present)) if present else None
    loci = None if columns is None else design.loci(columns)
    if loci is None or columns is None:
        return profiles

    def located(profile: ScoreProfile) -> ScoreProfile:
        places = np.searchsorted(columns, profile.columns).tolist()
        chromosomes = tuple(loci.chromosomes[place] for place in places)
        return replace(profile, chromosomes=chromosomes, positions=np.array(loci.positions)[places])

    return [profile and located(profile) for profile in profiles]


def names_of(design: Design, selections: Sequence[Indices]) -> dict[int, str]:
    """The names of the columns in several selections, looked up in one go."""
    columns = np.unique(np.concatenate(selections)).astype(np.int64)
    return dict(zip(columns.tolist(), design.column_names(columns), strict=True))
