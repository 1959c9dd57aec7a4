"""Completing the methods' predictors with what only the call knows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bigvar.api.preparation import Preparation
from bigvar.api.responses import Response, Setting
from bigvar.arrays import Array, Indices, digest_of
from bigvar.designs.design import Design, Loci
from bigvar.estimators.checks.spread import spread_columns
from bigvar.results.predictor import NAME_WITH_ALLELE, ColumnLabels, Predictor, Score
from bigvar.solvers.prediction.structure import Loadings

_STRAND_VARIANTS = 200  # variants, of which some 170 show their strand


class Completer:
    """For one batch. Responses with the same rows come to share their means and deviations."""

    def __init__(self, setting: Setting, preparation: Preparation) -> None:
        self._codings, self._preparation = tuple(setting.about.codings), preparation
        self._arrays: dict[bytes, Array] = {}

    def __call__(
        self, predictor: Predictor, response: Response, loadings: Loadings | None
    ) -> Predictor:
        baseline, structure, notes = predictor.baseline, None, predictor.notes
        if self._preparation.pcs:
            slopes, of_pcs = np.split(baseline.slopes, [-self._preparation.pcs])
            baseline = replace(baseline, slopes=slopes)
            if loadings is None:
                notes += ("with cis, the principal components' part is not predicted",)
            else:
                structure = self._sharing(loadings.score(of_pcs))
        if response.sample.is_two_valued:
            notes += ("the response has two values, so go by the predictions, not their intervals",)
        if self._preparation.transform:
            notes += ("the predictions are on the scale of the response's rank-normal scores",)
        signal = self._sharing(predictor.signal)
        found = replace(predictor, signal=signal, structure=structure, baseline=baseline)
        return replace(found, codings=self._codings, notes=notes)

    def _sharing(self, score: Score) -> Score:
        columns, means, deviations = (
            self._arrays.setdefault(digest_of(array), array)
            for array in (score.columns, score.means, score.deviations)
        )
        return replace(score, columns=columns, means=means, deviations=deviations)


def labels_for(design: Design, predictors: Sequence[Predictor]) -> ColumnLabels:
    is_used = np.zeros(design.shape[1], dtype=bool)
    for predictor in predictors:
        is_used[(predictor.structure or predictor.signal).columns] = True
    spread = spread_columns(len(is_used), _STRAND_VARIANTS)
    has_loci = design.loci(spread[:1]) is not None
    if has_loci or all(map(NAME_WITH_ALLELE.fullmatch, design.column_names(spread))):
        is_used[spread] = True
    return labels_of(design, np.flatnonzero(is_used))


def labels_of(design: Design, columns: Indices) -> ColumnLabels:
    loci = (design.loci(columns) if len(columns) else None) or Loci([], [], [], [])
    return ColumnLabels(
        width=design.shape[1],
        columns=columns,
        names=design.column_names(columns),
        unnamed_width=_unnamed_width(design),
        **vars(loci),
    )


def _unnamed_width(design: Design) -> int:
    while design.names is None and (whole := getattr(design, "whole", None)) is not None:
        design = whole
    p = design.shape[1]  # names that a table has itself may be numbers, in any order
    some = spread_columns(p, 5 if design.names is None else p)
    return p if design.column_names(some) == list(map(str, some)) else 0
