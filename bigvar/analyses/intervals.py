"""Confidence intervals for selected coefficients (Fan, Guo and Hao, section 3.2a)."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from scipy.special import ndtri

from bigvar._options import Options
from bigvar.analyses.base import Noise, Setting, Variance
from bigvar.api.joining import Told
from bigvar.arrays import Floats, Indices
from bigvar.engine.requests import Plan, Together
from bigvar.errors import InputError, check_between, check_choice
from bigvar.estimators.refit import Refit
from bigvar.results import Analysis
from bigvar.solvers.least_squares import least_squares
from bigvar.solvers.partitions import FOLDS
from bigvar.solvers.penalized.penalties import Scad
from bigvar.solvers.penalized.tuning import cross_validate
from bigvar.text.missing import Codes

Coefficients = tuple[Indices, Floats, Floats, Noise]  # columns, estimates, unit variances


def confidence_intervals(
    X: Any,
    y: Any,
    *,
    form: str = "scad",
    sigma2: Variance = "rcv",
    level: float = 0.95,
    covariates: Any = None,
    seed: int = 0,
    id_column: str | None = None,
    categorical: str | Sequence[str] | None = None,
    missing: Codes = None,
    progress: bool = True,
    **options: Unpack[Options],
) -> Analysis:
    """Intervals for the coefficients of selected columns.

    Args:
        form: "scad" centres them on the cross-validated SCAD fit; they are right for columns with
            clear effects, and too narrow for those that noise put in the fit. "refits" averages
            the two refits of RCV's first split, for the columns that both halves selected.
        sigma2: The error variance: a number, an `Estimate`, or the method that is to estimate it.
        **options: For that method.
    """
    check_choice("form", form, ("scad", "refits"))
    check_between("level", level, 0, 1)
    told = Told(id_column, categorical, missing)
    work = {"method": sigma2, "folds": FOLDS} if form == "scad" else {"method": "rcv"}
    setting = Setting(X, y, covariates, told, seed, progress, options, **work)

    def plan() -> Plan[Analysis]:
        source = _from_scad if form == "scad" else _from_refits
        columns, estimates, variances, noise = yield from source(setting, sigma2)
        se = np.sqrt(noise.sigma2 * variances)
        order = np.argsort(-np.abs(estimates) / se, kind="stable")
        columns, estimates, se = columns[order], estimates[order], se[order]
        half_width = ndtri((1 + level) / 2) * se
        table = {"name": setting.design.column_names(columns), "column": columns}
        table |= {"estimate": estimates, "se": se}
        table |= {"low": estimates - half_width, "high": estimates + half_width}
        figures = {"sigma2": noise.sigma2, "level": level}
        return Analysis(kind="intervals", figures=figures, table=table, warnings=noise.warnings)

    return setting.run(plan())


def _from_scad(setting: Setting, sigma2: Variance) -> Plan[Coefficients]:
    sample = setting.sample
    noise, tuned = yield Together([setting.noise(sigma2)(), cross_validate(sample, Scad())])
    fit = tuned.fit
    plain = least_squares(sample.standardized(fit.gathered, fit.columns).values, sample.residual)
    deviations = fit.deviations[plain.kept]
    return (
        fit.columns[plain.kept],
        fit.coefficients[plain.kept] / deviations,
        np.diag(plain.inverse_gram()) / deviations**2,
        Noise(noise.sigma2, noise.warnings + tuned.warnings),
    )


def _from_refits(setting: Setting, sigma2: Variance) -> Plan[Coefficients]:
    method = setting.method("rcv")
    if method.additive or method.refit != "ls":
        raise InputError("the refits form needs the linear model and least-squares refits")
    if isinstance(sigma2, str) and sigma2 != "rcv":
        raise InputError("with the refits form, sigma2 must be rcv, a number or an estimate")
    finding, refits = yield from method.plan_with_refits(setting.sample, 0.95, detail=True)
    setting.options.clear()  # they went to the refits
    noise = yield from setting.noise(finding if isinstance(sigma2, str) else sigma2)()
    parts = [_coefficients(refit) for refit in refits]
    columns = np.array(sorted(set.intersection(*map(set, parts))), dtype=np.int64)
    values = np.array([[part[j] for j in columns] for part in parts]).reshape(len(parts), -1, 2)
    estimates, variances = values.mean(axis=0).T
    return columns, estimates, variances / len(parts), noise


def _coefficients(refit: Refit) -> dict[int, tuple[float, float]]:
    """Each independent column's estimate, and its variance for unit noise."""
    assert refit.detail is not None
    kept = refit.detail.least_squares.kept
    variances = np.diag(refit.detail.least_squares.inverse_gram())
    pairs = zip(
        refit.detail.slopes[kept],
        variances / refit.detail.recipe.deviations[kept] ** 2,
        strict=True,
    )
    return dict(zip(refit.selected[kept].tolist(), pairs, strict=True))
