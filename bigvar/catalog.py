"""The estimators, selectors, options and analyses by name; their code is imported when used."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class Entry:
    home: str  # module:name, under bigvar
    passes: int  # a typical number
    use: str  # when to choose it

    def load(self) -> Any:
        module, name = self.home.split(":")
        return getattr(import_module(f"bigvar.{module}"), name)


@dataclass(frozen=True)
class Option:
    kinds: tuple[type, ...]  # as a flag or in a pipeline file
    help: str


METHODS = {
    "rcv": Entry("estimators.rcv:Rcv", 1, "The default. Few columns matter; gives an interval."),
    "auto": Entry("estimators.auto:Auto", 4, "You do not know how many columns matter."),
    "reml": Entry("estimators.likelihood:Reml", 1, "Many small effects, or related samples."),
    "dicker": Entry("estimators.dicker:Dicker", 1, "Many small effects, unrelated samples, any n."),
    "dicker-identity": Entry("estimators.dicker:DickerIdentity", 1, "Uncorrelated columns only."),
    "ridge": Entry("estimators.likelihood:Ridge", 1, "Weak signals, or p near n; runs high."),
    "lasso": Entry("estimators.lasso:Lasso", 6, "Up to some dozens of columns matter."),
    "lasso-rss": Entry("estimators.lasso:LassoRss", 6, "A lower bracket: ignores the fit's df."),
    "cv-lasso": Entry("estimators.lasso:CvLasso", 6, "An upper bracket: the prediction error."),
    "scad": Entry("estimators.lasso:Scad", 6, "A few strong columns, fitted without shrinkage."),
    "cv-scad": Entry("estimators.lasso:CvScad", 6, "SCAD's prediction error."),
    "natural": Entry("estimators.natural:Natural", 6, "A stable, cautious figure; runs high."),
    "natural-adaptive": Entry("estimators.natural:Adaptive", 6, "As natural, with less bias."),
    "organic": Entry("estimators.natural:Organic", 3, "Weak signals; no tuning, few passes."),
    "scaled": Entry("estimators.scaled:Scaled", 3, "Sparse signals; no tuning, few passes."),
    "scaled-ls": Entry("estimators.scaled:ScaledLs", 3, "As scaled, refitted to undo shrinkage."),
    "penalized-mle": Entry("estimators.scaled:PenalizedMle", 6, "To match the penalised MLE."),
    "naive": Entry("estimators.naive:Naive", 1, "Biased low: shows what selection does to a fit."),
}

OPTIONS = {
    "screen": Option((str,), "the selector: see bigvar methods"),
    "size": Option((int,), "columns to select (default: rows / log rows)"),
    "splits": Option((int,), "random splits to average (default: 10)"),
    "split": Option((str,), "a column of labels, in place of random splits"),
    "parts": Option((int,), "parts of a split (default: 2)"),
    "groups": Option((str,), "a column of families or batches to keep together"),
    "weighted": Option((bool,), "weight the parts by their degrees of freedom"),
    "check_sparsity": Option((bool,), "warn if rcv leaves signal behind (default: on)"),
    "refit": Option((str,), "ls (default), ridge or huber"),
    "model": Option((str,), "linear (default) or additive"),
    "basis": Option((int,), "B-splines a column (default: 5)"),
    "knots": Option((str,), "quantile (default) or uniform"),
    "lam": Option((float, str), "a penalty level, or cv, log, universal, quantile, monte-carlo"),
    "folds": Option((int, str), "cross-validation folds (default: 5), or a column of labels"),
    "max_passes": Option((int,), "for a penalised fit (default: 100)"),
    "eta": Option((float,), "the penalty of ridge"),
    "probes": Option((int,), "random vectors for dicker, in place of the Gram matrix"),
}

# Each command or table of a pipeline file, with its public function.
ANALYSES = {
    "intervals": "confidence_intervals",
    "associate": "associate",
    "criteria": "information_criteria",
    "prediction-error": "prediction_error",
    "spurious": "spurious_correlation",
}
