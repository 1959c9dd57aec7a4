"""The second stage: fitting the selected columns, and what is kept of that fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bigvar._tags import tagged
from bigvar.arrays import Floats, Indices
from bigvar.errors import Unusable
from bigvar.estimators.checks.leftover import Leftover, Reserve, leftover
from bigvar.kernels.columns import Columns
from bigvar.kernels.splines import Splines
from bigvar.screening.ranking import Selection
from bigvar.solvers.least_squares import LeastSquares, least_squares
from bigvar.solvers.rare_alleles import call_sizes, differ_by_a_call
from bigvar.solvers.refits import REFITS, Refitted
from bigvar.solvers.regressors import Recipe, regressors
from bigvar.solvers.sample import Sample
from bigvar.warning_codes import Code, Coded


@tagged("refit detail")
@dataclass(frozen=True)
class Detail:
    sample: Sample
    gathered: Columns
    recipe: Recipe
    least_squares: LeastSquares
    slopes: Floats  # of every regressor on its original scale; 0 for a dependent one

    def fitted(self, sample: Sample) -> Floats:
        """The columns' part of the prediction, for these or other rows."""
        return self.slopes @ self.recipe.raw(sample, self.gathered)


@tagged("refit")
@dataclass(frozen=True)
class Refit:
    selection: Selection
    fit: Refitted
    rss_by_size: Floats  # of least squares on the first 0, 1, 2, ... selected columns
    df_by_size: Indices
    detail: Detail | None
    leftover: Leftover | None

    @property
    def selected(self) -> Indices:
        return self.selection.columns


def refit(
    sample: Sample,
    gathered: Columns,
    selection: Selection,
    splines: Splines | None,
    kind: str,
    spare: Reserve | None,
    *,
    detail: bool,
) -> Refit:
    size = len(selection.columns)
    x, recipe = regressors(sample, gathered, selection.columns, splines)
    plain = least_squares(x, sample.residual)
    if len(plain.kept) >= sample.m:
        raise Unusable(
            sample.name,
            f"size {size} leaves no degrees of freedom, since it makes {len(x)} "
            f"regressors for a refit on {sample.n} rows; lower size" + " or basis" * bool(splines),
        )
    fit = REFITS[kind](sample, x, plain)
    owners = recipe.owners[plain.kept]
    # With the Gram matrix L L', regressor j lowers the RSS of those before it by (L'b)_j^2.
    falls = np.bincount(owners, (plain.coefficients @ plain.factor) ** 2, size)
    rss_by_size = plain.rss + np.append(np.cumsum(falls[::-1])[::-1], 0.0)
    df_by_size = sample.m - np.searchsorted(owners, np.arange(size + 1))
    kept = None
    if detail:
        slopes = np.zeros(len(x))
        slopes[plain.kept] = fit.coefficients / recipe.deviations[plain.kept]
        kept = Detail(sample, gathered.pruned(selection.columns), recipe, plain, slopes)
    left = leftover(sample, selection.columns, x, plain, spare) if spare else None
    return Refit(selection, fit, rss_by_size, df_by_size, kept, left)


def refit_to_predict(
    sample: Sample, gathered: Columns, selection: Selection, *how: Any, detail: bool
) -> Refit:
    """As `refit`, on those of the columns whose slopes can hold for other rows."""
    fewer = replace(selection, columns=_differing(sample, gathered, selection.columns))
    return refit(sample, gathered, fewer, *how, detail=detail)


def _differing(sample: Sample, gathered: Columns, columns: Indices) -> Indices:
    calls = np.zeros(len(columns))
    if len(order := np.argsort(columns)):
        calls[order] = call_sizes(gathered.block(columns[order]), sample.used)
    if not calls.any():
        return columns
    x = sample.prepared(gathered, columns)
    return columns[differ_by_a_call(x.values, x.deviations, calls)]


def refit_warnings(refits: list[Refit]) -> tuple[Coded, ...]:
    if not any(len(fitted.selected) for fitted in refits):
        return (
            Coded(
                Code.NOTHING_SELECTED,
                "no column was selected, so this is the variance of y given the covariates",
            ),
        )
    return next(
        filter(None, (fitted.selection.warnings + fitted.fit.warnings for fitted in refits)), ()
    )
