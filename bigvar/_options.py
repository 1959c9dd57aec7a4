"""The methods' options, for type checkers and for the command line. Written by `make options`."""

# ruff: noqa: E501

from typing import Any, TypeAlias, TypedDict

Labels: TypeAlias = Any  # one a row, given like y; for `partition`, one a column
ByResponse: TypeAlias = Any  # a dict or a series of numbers, by the responses' names
Selecting: TypeAlias = Any  # a function f(X, y) that returns columns, or a scikit-learn selector


class FitOptions(TypedDict, total=False):
    """Those of every method but `folds`, which `prediction_error` keeps for itself."""

    pcs: int | None
    transform: str | None
    cis: bool | Labels | None
    cis_window: int | float | None
    groups: Labels | None
    effects: bool | None
    screen: str | Selecting | None
    size: int | None
    model: str | None
    basis: int | None
    knots: str | None
    refit: str | None
    splits: int | None
    split: Labels | None
    parts: int | None
    weighted: bool | None
    check_sparsity: bool | None
    exact: bool | None
    random: Labels | None
    kinship: Labels | None
    dominance: bool | None
    interaction: Labels | None
    noise_by: Labels | None
    weights: Labels | None
    row_scale: bool | None
    time: Labels | None
    partition: Labels | None
    annotations: Labels | None
    prevalence: float | ByResponse | None
    probes: int | None
    eta: float | None
    lam: float | str | None
    max_passes: int | None


class Options(FitOptions, total=False):
    """Those of every method. None stands for the default."""

    folds: int | Labels | None


# fmt: off
FLAGS: dict[str, tuple[tuple[type, ...], str]] = {
    "pcs": ((int,), "so many principal components of X as covariates (default: 0)"),
    "transform": ((str,), "of y: rank-normal (default: none)"),
    "cis": ((bool, str,), "fit each response on the columns near its place in this BED file, or in y's own"),
    "cis_window": ((int, float,), "how far from that place its columns may lie (default: 1000000)"),
    "folds": ((int, str,), "cross-validation folds: their number, or a column of labels (default: 5)"),
    "groups": ((str,), "a column of labels, such as the family; a group stays together, or with time is a series"),
    "effects": ((bool,), "keep an effect for each column, for predict (default: off)"),
    "screen": ((str,), "the selector: sis, dcsis, nis, isis, forward, lasso, scad, group-lasso, group-scad (default: sis; dcsis for additive models)"),
    "size": ((int,), "columns to select (default: rows / log rows)"),
    "model": ((str,), "linear or additive (default: linear)"),
    "basis": ((int,), "B-splines a column, for additive models and selectors (default: 5)"),
    "knots": ((str,), "where their knots go: quantile or uniform (default: quantile)"),
    "refit": ((str,), "how to refit: ls, ridge, huber, lasso, scad (default: ls)"),
    "splits": ((int,), "random splits to average (default: 10)"),
    "split": ((str,), "a column of labels, in place of random splits"),
    "parts": ((int,), "parts of a split (default: 2)"),
    "weighted": ((bool,), "pool the parts by their degrees of freedom (default: off)"),
    "check_sparsity": ((bool,), "warn of signal outside the selection (default: on)"),
    "exact": ((bool,), "use the n x n Gram matrix; if off, products with random probes, in memory linear in n (default: on up to 4,000 rows)"),
    "random": ((str, list,), "a column of labels, such as the cage; rows with the same one share an effect"),
    "kinship": ((str, list,), "a given n x n matrix as a further term: a file of GCTA, PLINK 2 or GEMMA, or a table"),
    "dominance": ((bool,), "a second term from the heterozygotes; X must hold calls (default: off)"),
    "interaction": ((str, list,), "a column of labels, such as the site; within each, X has further effects of its own"),
    "noise_by": ((str,), "a column of labels; each has an error variance of its own"),
    "weights": ((str,), "a number a row, as a column's name; its error variance is sigma^2 over that"),
    "row_scale": ((bool,), "let the errors grow with the row's own mean square in X (default: off)"),
    "time": ((str,), "a number or date a row, as a column's name; errors that are close in time are alike"),
    "partition": ((str,), "a share for each group of columns: chromosome, maf-ld, or a file of names and labels"),
    "annotations": ((str, list,), "groups of columns that may overlap: a table of LDSC or GENIE, names, or BED intervals"),
    "prevalence": ((float, dict,), "the population's share of cases, for the share on the liability scale"),
    "probes": ((int,), "random vectors for dicker, in place of the Gram matrix (default: none, or 48 for large n)"),
    "eta": ((float,), "the penalty of ridge (default: from the data)"),
    "lam": ((float, str,), "a penalty level, or cv, log, universal, quantile, monte-carlo (default: by method)"),
    "max_passes": ((int,), "passes, 2 or more, after which a fit stops and warns (default: 100)"),
}
TERM_FLAGS = "random", "kinship", "dominance", "interaction", "noise_by", "weights", "row_scale", "time", "annotations"
