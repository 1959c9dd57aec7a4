"""Select on some rows and refit on some rows: the step that `rcv` and `naive` are made of."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bigvar.arrays import Floats
from bigvar.engine.budget import check_memory
from bigvar.engine.requests import Compute, Gather, Plan, Together
from bigvar.errors import InputError, Unusable, check_choice, check_count
from bigvar.estimators.checks.clues import Clues
from bigvar.estimators.checks.leftover import reserve
from bigvar.estimators.method import Method, Splitting
from bigvar.estimators.options import option
from bigvar.estimators.predicting import Predicting
from bigvar.estimators.refit import Refit, refit, refit_to_predict
from bigvar.kernels.columns import Columns
from bigvar.kernels.splines import Splines
from bigvar.results.records import ScoreProfile
from bigvar.screening.given import Selecting, name_of
from bigvar.screening.ranking import Selection, SelectionRequest
from bigvar.screening.selection import SELECTORS, default_size, select, selector_for
from bigvar.solvers.covariates.memory import WHOLE, Subsets
from bigvar.solvers.partitions import random_parts
from bigvar.solvers.prediction.linear import LinearFit
from bigvar.solvers.refits import REFITS, SPARSE_REFITS
from bigvar.solvers.sample import Sample

_FEWEST_ROWS = 3  # one each for the intercept, a column and a degree of freedom
_RISK_FOLDS = 10  # a fit that lacks a tenth of the rows predicts nearly as well as the whole


@dataclass(frozen=True, kw_only=True, eq=False)
class TwoStage(Predicting, Splitting):
    screen: str | Selecting | None = option(
        None,
        f"the selector: {', '.join(SELECTORS)}",
        described="sis; dcsis for additive models",
        or_function=True,
    )
    size: int | None = option(None, "columns to select", described="rows / log rows")
    model: str = option("linear", "linear or additive")
    basis: int = option(Splines.count, "B-splines a column, for additive models and selectors")
    knots: str = option("quantile", "where their knots go: quantile or uniform")
    refit: str = option("ls", f"how to refit: {', '.join(REFITS)}")

    def __post_init__(self) -> None:
        check_choice("model", self.model, ("linear", "additive"))
        selector_for(self.selector)
        check_choice("knot placement", self.knots, ("quantile", "uniform"))
        check_choice("refit", self.refit, REFITS)
        if self.additive and self.refit in SPARSE_REFITS:
            raise InputError(
                f"the {self.refit} refit is for the linear model, since it would drop single "
                f'B-splines of a curve; use refit="ridge", or screen="group-{self.refit}" '
                "without refit"
            )
        if self.additive and self.effects:
            raise InputError(
                "an additive model has curves, and no effect for each column; leave out effects, "
                'or use model="linear"'
            )
        check_count("basis", self.basis, 3)
        super().__post_init__()
        if self.size is not None:
            check_count("size", self.size, 1)

    @property
    def additive(self) -> bool:
        return self.model == "additive"

    @property
    def selector(self) -> str | Selecting:
        return self.screen if self.screen is not None else "dcsis" if self.additive else "sis"

    @property
    def splines(self) -> Splines:
        return Splines(int(self.basis), self.knots == "uniform")

    def idle_options(self) -> set[str]:
        selector = selector_for(self.selector)
        idle = set() if selector.cross_validated else {"folds"}
        return idle if self.additive or selector.uses_splines else idle | {"basis", "knots"}

    def subsets(self) -> Subsets:
        return self.fits() * self.selecting_subsets()

    def selecting_subsets(self) -> Subsets:
        return selector_for(self.selector).subsets(self.folds)

    def fits(self) -> Subsets:
        """The sets of rows that it selects on."""
        return WHOLE + Subsets.of_folds(_RISK_FOLDS) if self.effects else WHOLE

    def select_and_refit(
        self,
        selecting: Sample,
        refitting: Sample,
        size: int | None = None,
        *,
        detail: bool = False,
        check: bool = False,
        to_predict: bool = False,
    ) -> Plan[Refit]:
        """With `detail` the refit keeps what predictions and standard errors need; with `check` it
        tests for signal outside the selection. With `to_predict` it may drop rare columns."""
        splines = self.splines
        is_sized = bool(size or self.size)
        size = size or self.size_for(selecting, refitting)
        request = SelectionRequest(
            size, profile=selecting.n == len(selecting.used), folds=self.folds, splines=splines
        )
        regressors = request.size * self.width
        if not selector_for(self.selector).finds_size:  # those stop well short of it
            what = f"{refitting.name}: a refit of {regressors:,} regressors on {refitting.n:,} rows"
            check_memory(what, 8 * regressors * (refitting.n + 3 * regressors), "lower size")
        plans: list[Plan[Any]] = [self._select(selecting, request, is_sized=is_sized)]
        if check:
            plans.append(reserve(selecting, request.size))
        answers = yield Together(plans)
        (selection, gathered), spare = answers[0], answers[1] if check else None
        expansion = splines if self.additive else None
        fit = refit_to_predict if to_predict and not self.additive else refit
        work = partial(fit, refitting, gathered, selection, expansion, self.refit, spare)
        arrays = self.width + 1 if check else self.width  # the check has as many columns again
        nbytes = 8 * refitting.n * len(selection.columns) * arrays
        return (yield Compute(partial(work, detail=detail), nbytes))

    def linear_fit(self, sample: Sample, clues: Clues) -> Plan[LinearFit]:
        """The refit of the columns that all rows select. Only folds can tell its risk."""
        whole, risk = yield Together(
            [
                self.select_and_refit(sample, sample, detail=True, to_predict=True),
                self._risk(sample),
            ]
        )
        gathered, slopes = whole.detail.gathered, whole.detail.slopes
        fit = LinearFit.of_few(sample, gathered, whole.selected, slopes, whole.fit.sigma2)
        # A robust refit has its own intercept: the residuals that it leaves are not centred.
        return replace(fit, errors=whole.fit.residual).with_risk(risk * sample.m / sample.n)

    def _risk(self, sample: Sample) -> Plan[float]:
        units = sample.n if sample.groups is None else len(np.unique(sample.groups))
        parts = random_parts(sample, max(min(_RISK_FOLDS, units), 2), sample.random("risk"))
        folds = [(sample.subset(parts != k), sample.subset(parts == k)) for k in np.unique(parts)]
        if any(train.m < 2 * _FEWEST_ROWS for train, _ in folds):
            return sample.variance
        errors = yield Together([self.held_out_errors(train, [test]) for train, test in folds])
        return float(np.mean(np.concatenate([of_fold for [of_fold] in errors]) ** 2))

    def held_out_errors(self, train: Sample, tests: Sequence[Sample]) -> Plan[list[Floats]]:
        size = None
        if min(self.size or 0, train.p) * self.width >= train.m:  # the whole may have room for it
            size = replace(self, size=None).size_for(train, train)
        refit = yield from self.select_and_refit(train, train, size, detail=True, to_predict=True)
        detail = refit.detail
        assert detail is not None
        if not self.additive:  # curves are flat beyond the values that they were fitted to
            held = train.carrying_over(detail.gathered, refit.selected, detail.recipe.deviations)
            detail = replace(detail, slopes=detail.slopes * held)
        smooth, here = replace(train, y=train.y - refit.fit.residual), detail.fitted(train)[None]
        return [smooth.test_errors(test, here, detail.fitted(test)[None])[0] for test in tests]

    def score_profile(self, whole: Refit) -> ScoreProfile | None:
        if whole.selection.profile is None:
            return None
        columns, scores = whole.selection.profile
        return ScoreProfile(selector=str(self.selector), columns=columns, scores=scores)

    def _select(
        self, sample: Sample, request: SelectionRequest, *, is_sized: bool
    ) -> Plan[tuple[Selection, Columns]]:
        """A user's selection is cut only to a size that was asked for."""
        most = request.size
        if not is_sized and selector_for(self.selector).is_given:
            request = replace(request, size=sample.p)
        selection = yield from select(self.selector, sample, request)
        if len(selection.columns) > most:
            raise Unusable(
                sample.name,
                f"the selector {name_of(self.selector)} chose {len(selection.columns):,} columns, "
                f"too many for the rows that refit them; have it choose at most {most:,}, or give "
                f"size={most} to keep the best",
            )
        return selection, (yield Gather(selection.columns))

    @property
    def width(self) -> int:
        """The most regressors that one column becomes."""
        return int(self.basis) if self.additive else 1

    def size_for(self, selecting: Sample, refitting: Sample) -> int:
        rows, total = refitting.n, len(refitting.used)
        too_few = Unusable(
            refitting.name,
            f"too few rows; {total} in all leave {selecting.n} to select on and "
            f"{rows} to refit on, with {refitting.coded_count} covariates",
        )
        if min(selecting.n, rows) < _FEWEST_ROWS or min(selecting.m, refitting.m) < 2:
            raise too_few
        if self.size is None:
            size = default_size(self.selector, selecting.n)
            if self.additive and not selector_for(self.selector).is_given:
                # Chen, Fan and Li's size.
                size = math.ceil(total**0.8 / math.log(total**0.8))
            kept_df = math.ceil(rows / 3)
            size = min(size, (refitting.m - kept_df) // self.width)
            if size < 1:
                raise too_few
            return size
        # Splines can use up the rows with fewer columns; the refit finds that out.
        if min(self.size, refitting.p) >= refitting.m:
            raise Unusable(
                refitting.name,
                f"size {self.size} leaves no degrees of freedom in a refit on "
                f"{rows} rows; the largest possible size is {(refitting.m - 1) // self.width}",
            )
        return min(int(self.size), refitting.p)


def given_selectors(methods: Iterable[Method]) -> list[Selecting]:
    """The user's own code among their options."""
    selectors = (method.selector for method in methods if isinstance(method, TwoStage))
    return [selector for selector in selectors if not isinstance(selector, str)]
