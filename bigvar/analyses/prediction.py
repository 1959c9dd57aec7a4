"""The prediction error of selecting and refitting, beside the error variance as its floor."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from bigvar._options import RcvOptions
from bigvar.analyses.base import Setting
from bigvar.api.joining import Told
from bigvar.arrays import Floats, Mask
from bigvar.engine.requests import Plan, Together
from bigvar.results import Analysis
from bigvar.solvers.partitions import FOLDS, cv_parts
from bigvar.text.missing import Codes


def prediction_error(
    X: Any,
    y: Any,
    *,
    folds: Any = FOLDS,
    covariates: Any = None,
    seed: int = 0,
    id_column: str | None = None,
    categorical: str | Sequence[str] | None = None,
    missing: Codes = None,
    progress: bool = True,
    **options: Unpack[RcvOptions],
) -> Analysis:
    """Cross-validate the whole procedure: each fold is predicted by a selection and a refit that
    never saw it. The figures are `error`, its `se`, and RCV's `sigma2` from the same pass.

    Args:
        folds: Their number, or a label for each row.
        **options: Those of `rcv`, such as `screen`, `size`, `model` and `groups`.
    """
    told = Told(id_column, categorical, missing)
    setting = Setting(X, y, covariates, told, seed, progress, options, method="rcv", folds=folds)
    sample, method = setting.sample, setting.method("rcv")
    parts = cv_parts(sample, setting.folds)

    def errors_on(held_out: Mask) -> Plan[Floats]:
        train, test = sample.subset(~held_out), sample.subset(held_out)
        refit = yield from method.select_and_refit(train, train, detail=True)
        detail = refit.detail
        # A robust refit has its own intercept: the residuals that it leaves are not centred.
        smooth = replace(train, y=train.y - refit.fit.residual)
        return smooth.test_errors(test, detail.fitted(train)[None], detail.fitted(test)[None])[0]

    def plan() -> Plan[Analysis]:
        numbers = np.arange(parts.max() + 1)
        plans = [setting.finding(method), *(errors_on(parts == part) for part in numbers)]
        finding, *errors = yield Together(plans)
        squares = np.concatenate(errors) ** 2
        se = float(squares.std(ddof=1) / np.sqrt(sample.n))
        return Analysis(
            kind="prediction-error",
            figures={"error": float(squares.mean()), "se": se, "sigma2": finding.sigma2},
            table={
                "fold": numbers,
                "rows": np.bincount(parts),
                "error": np.array([np.mean(own**2) for own in errors]),
            },
            warnings=finding.warnings,
        )

    return setting.run(plan())
