"""What the penalised estimators share: choosing the level, fitting, and reporting the fit."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from bigvar.engine.requests import Compute, Plan, Together
from bigvar.errors import check_between, check_count, check_flag, unknown
from bigvar.estimators.checks.advice import FEW_COLUMNS, UNSELECTED
from bigvar.estimators.checks.clues import Clues
from bigvar.estimators.checks.dependent_rows import (
    MOST_CANDIDATES,
    Estimated,
    row_and_signal_warnings,
)
from bigvar.estimators.checks.leftover import CHECK_BYTES_A_ROW
from bigvar.estimators.checks.spread import Spread, spread_for
from bigvar.estimators.checks.strong import dense_signal_warnings
from bigvar.estimators.method import Splitting, sparsity_option
from bigvar.estimators.options import option
from bigvar.estimators.predicting import Predicting
from bigvar.results import Finding
from bigvar.solvers.covariates.memory import WHOLE, Subsets
from bigvar.solvers.least_squares import LeastSquares, least_squares
from bigvar.solvers.optimality import first_check
from bigvar.solvers.penalized.penalties import Penalty
from bigvar.solvers.penalized.tuning import MOST_PASSES, Tuned, cross_validate, fit_at
from bigvar.solvers.prediction.linear import LinearFit
from bigvar.solvers.sample import Sample
from bigvar.warning_codes import Code, Coded

Rule = Callable[[Sample], Plan[float]]

SATURATED = 0.8  # of m


def level_option(default: str) -> Any:
    """`lam`, for a method to declare with its own default."""
    return option(default, "a penalty level, or cv, log, universal, quantile, monte-carlo")


@dataclass(frozen=True, kw_only=True, eq=False)
class Penalized(Predicting, Splitting):
    why_high = f"{UNSELECTED}, with what its penalty shrinks away"
    why_low = "fits some of the noise with the columns that it chooses"
    bytes_a_row = 10_000
    penalty: ClassVar[Penalty]
    rules: ClassVar[Mapping[str, Rule]] = {}  # for the level, besides "cv"
    notes: ClassVar[tuple[str, ...]] = (FEW_COLUMNS,)

    lam: float | str = level_option("cv")
    max_passes: int = option(MOST_PASSES, "passes, 2 or more, after which a fit stops and warns")
    check_sparsity: bool = sparsity_option()

    def __post_init__(self) -> None:
        if not isinstance(self.lam, str):
            check_between("lam", self.lam, 0, math.inf)
        elif self.lam != "cv" and self.lam not in self.rules:
            raise unknown("rule for this method's lam", self.lam, ["cv", *self.rules])
        super().__post_init__()
        check_flag("check_sparsity", self.check_sparsity)
        check_count("max_passes", self.max_passes, 2)

    def idle_options(self) -> set[str]:
        return set() if self.lam == "cv" else {"folds", "groups"}

    def subsets(self) -> Subsets:
        return WHOLE + Subsets.of_folds(self.folds) if self.lam == "cv" else WHOLE

    @abstractmethod
    def variance(self, sample: Sample, tuned: Tuned, refit: LeastSquares) -> float:
        """The estimate. `refit` is least squares on the fit's columns; it knows their rank."""

    def plan(self, sample: Sample, level: float) -> Plan[Finding]:
        plans: list[Plan[Any]] = [self.once(_tuned, sample)]
        tuned, *spread = yield Together(
            [*plans, spread_for(sample)] if self.check_sparsity else plans
        )
        width = len(tuned.fit.columns)
        work = partial(self._finding, sample, tuned, *spread)
        return (yield Compute(work, sample.n * (8 * width + CHECK_BYTES_A_ROW * len(spread))))

    def _finding(self, sample: Sample, tuned: Tuned, spread: Spread | None = None) -> Finding:
        fit = tuned.fit
        gathered = fit.gathered
        x = sample.prepared(gathered, fit.columns)
        refit = least_squares(x.values, sample.residual)
        slopes = fit.coefficients / fit.deviations
        unexplained = sample.y - sample.combination(gathered, fit.columns, slopes)
        warnings, rank = tuned.warnings, len(refit.kept)
        sigma2 = float(self.variance(sample, tuned, refit))
        order = np.argsort(-np.abs(fit.coefficients), kind="stable")
        if is_saturated := rank > SATURATED * sample.m:
            warnings += (
                Coded(
                    Code.SATURATED_FIT,
                    f"the fit uses {rank} of the {sample.m} dimensions, so too little is left to "
                    "measure the noise on; do not rely on this number, and try a larger lam",
                ),
            )
        if spread:
            warnings += row_and_signal_warnings(
                sample,
                spread,
                lambda: np.asarray(x.values[order[:MOST_CANDIDATES]]),
                Estimated("this method", sigma2, math.sqrt(2 / sample.m)),
                lambda proviso: (
                    () if is_saturated else dense_signal_warnings(sample, x.values, spread, proviso)
                ),
            )
        return Finding(
            sigma2=sigma2,
            selected=fit.columns[order],
            coefficients=slopes[order],
            column_means=x.means[order],
            intercept=float(sample.fixed_effects(unexplained[None])[0][0]),
            residuals=sample.residualize(unexplained),
            lam=fit.level,
            cv=tuned.curve,
            certificate=tuned.certificate,
            warnings=warnings,
            notes=self.notes,
        )

    def linear_fit(self, sample: Sample, clues: Clues) -> Plan[LinearFit]:
        """The risk is the cross-validated one, or else that of generalised cross-validation.

        With s columns, the noise is RSS / (m - s), and the latter risk is that over 1 - s / m.
        """
        tuned = yield from self.once(_tuned, sample)
        fit, m = tuned.fit, sample.m
        left = max(1 - len(fit.columns) / m, 1 / m)
        noise, slopes = fit.terms.rss / left, fit.coefficients / fit.deviations
        risk = noise / left if tuned.curve is None else tuned.curve.error.min() * m / sample.n
        return LinearFit.of_few(sample, fit.gathered, fit.columns, slopes, noise).with_risk(risk)


def _tuned(method: Penalized, sample: Sample) -> Plan[Tuned]:
    penalty, lam, most = method.penalty, method.lam, method.max_passes
    if lam == "cv":
        tuned = yield from cross_validate(sample, penalty, method.folds, most)
    else:
        lam = (yield from method.rules[lam](sample)) if isinstance(lam, str) else lam
        tuned = yield from fit_at(sample, penalty, float(lam), most)
    return replace(tuned, path=[])


def by_shape(formula: Callable[[int, int], float]) -> Rule:
    """A rule that needs only m and the number of columns that are not constant."""

    def rule(sample: Sample) -> Plan[float]:
        first = yield from first_check(sample)
        return formula(sample.m, max(first.usable, 2))  # log 1 would be no penalty at all

    return rule


universal = by_shape(lambda m, p: math.sqrt(2 * math.log(p) / m))


def per_degree_of_freedom(rss: float, sample: Sample, refit: LeastSquares) -> float:
    """RSS / (m - s), kept finite and below y's own variance when s comes close to m."""
    rank = len(refit.kept)
    value = rss / max(sample.m - rank, 1)
    return min(value, sample.variance) if rank > SATURATED * sample.m else value
