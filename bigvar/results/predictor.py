"""What an estimate keeps of its fit, so that it can predict other samples.

    prediction = intercept + slopes'w + sum_j effect_j (x_j - mean_j)

It holds sums over the fitted samples, and nothing of any single one.
"""

import re
from dataclasses import dataclass

from bigvar._tags import tagged
from bigvar.arrays import Floats, Indices

# PLINK's .raw writes rs1_A, or rs1_A(/G), for a count of A.
NAME_WITH_ALLELE = re.compile(r"(.+)_([ACGT]+|[0-4BDI.])(?:\(/(.+)\))?")


@tagged("score")
@dataclass(frozen=True, kw_only=True, eq=False)
class Score:
    """A linear function of some columns, on their own scale."""

    columns: Indices  # ascending
    effects: Floats
    means: Floats  # over the fitted rows, as are the standard deviations
    deviations: Floats


@tagged("baseline")
@dataclass(frozen=True, kw_only=True, eq=False)
class Baseline:
    """The covariates' part, with categories as indicators, and how well it is known.

    One covariate with many categories may be absorbed; without it all rows have one level. With w
    the others, and d = w - centres[level], the fit's error is that of so many rows:

        leverage = 1 / sizes[level] + |root d|^2,    if unseen d = 0.
    """

    intercept: float
    slopes: Floats
    sizes: Indices
    centres: Floats
    root: Floats
    unseen: Floats  # directions in which the fitted rows did not vary


@tagged("covariate coding")
@dataclass(frozen=True, kw_only=True)
class Coding:
    name: str
    levels: tuple[str, ...] | None = None  # of a categorical covariate, the reference first
    is_absorbed: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class ColumnLabels:
    """Of the columns that the predictors of one call use, and of some others that show a new
    file's strand. Lists that X did not have are empty."""

    width: int  # of X
    columns: Indices  # ascending
    names: list[str]  # for an X without names, their numbers before any filter
    unnamed_width: int  # of such an X before any filter; otherwise 0
    chromosomes: list[str]
    positions: list[int]
    alleles: list[str]
    other_alleles: list[str]


@tagged("predictor")
@dataclass(frozen=True, kw_only=True, eq=False)
class Predictor:
    """Its variances are those of a new sample that is like the fitted ones."""

    signal: Score
    baseline: Baseline
    noise: float  # all that X's additive effects do not explain
    error: float  # of the fitted effects
    explained: float  # what they do explain
    structure: Score | None = None  # the principal components' part, as a function of X
    codings: tuple[Coding, ...] = ()
    labels: ColumnLabels | None = None
    window: Indices | None = None  # with `cis`, the columns of X that the estimate counts
    notes: tuple[str, ...] = ()
