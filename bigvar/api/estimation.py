"""Estimating error variances."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from bigvar._options import Options
from bigvar.api.inputs import Inputs
from bigvar.api.labelling import label_findings
from bigvar.api.opening import open_design
from bigvar.catalog import configure
from bigvar.engine.census import census
from bigvar.engine.driver import Driver
from bigvar.engine.requests import Plan, Together
from bigvar.errors import check_between
from bigvar.estimators.checks.copies import copies_in, copies_warning
from bigvar.estimators.dense import Dense
from bigvar.estimators.method import Method
from bigvar.results import Estimate, Estimates, Finding
from bigvar.solvers.sample import Sample


def estimate(
    X: Any,
    y: Any,
    method: str = "rcv",
    covariates: Any = None,
    seed: int = 0,
    *,
    level: float = 0.95,
    progress: bool = True,
    **options: Unpack[Options],
) -> Estimate:
    """Estimate the variance of the noise in y.

    Args:
        X: Samples in rows: anything that `open_design` takes.
        y: One value a sample, as an array, a pandas object or the path of a table. NaN is missing.
            Where both X and y have sample ids, rows are matched by id.
        method: The estimator's name.
        covariates: Columns that are always in the model, given like y. Text is categorical.
        seed: Decides the random splits.
        level: Of the interval.
        progress: Whether long work reports to standard error.
        **options: The method's own, such as `screen`, `size`, `splits`, `split` and `groups`.

    Raises:
        InputError: The data or an option cannot be used.
    """
    inputs = Inputs.of_one(open_design(X), y, "use estimate_many")
    return _estimate(inputs, [method], covariates, seed, level, progress, options)[0]


def estimate_many(
    X: Any,
    Y: Any,
    methods: str | Sequence[str] = ("rcv",),
    covariates: Any = None,
    seed: int = 0,
    *,
    level: float = 0.95,
    progress: bool = True,
    **options: Unpack[Options],
) -> Estimates:
    """Apply every method to every column of Y, all sharing the same reads of X.

    Each response uses the rows where it is present, and gets the result that `estimate` would give
    it; without the Gram matrix, to within a small part of its standard error. An option goes to
    the methods that take it; one that none takes is an error.
    """
    names = [methods] if isinstance(methods, str) else list(methods)
    return _estimate(Inputs(open_design(X), Y), names, covariates, seed, level, progress, options)


def _estimate(
    inputs: Inputs,
    names: Sequence[str],
    covariates: Any,
    seed: int,
    level: float,
    progress: bool,
    options: Options,
) -> Estimates:
    check_between("level", level, 0, 1)
    level = float(level)
    methods = configure(names, options, inputs.labels)
    responses = inputs.responses(covariates, options.get("groups"), seed)
    pairs = [(response, name) for response in responses for name in methods]
    driver = Driver(inputs.design, progress=progress)
    plans: list[Plan[Any]] = [_checked(methods[name], r.sample, level) for r, name in pairs]
    answers = driver.run(plans + [census(response.sample.rows) for response, _ in pairs])
    findings, counts = answers[: len(pairs)], answers[len(pairs) :]
    estimates = label_findings(inputs, pairs, findings, counts, level, driver.passes)
    settings = {"methods": list(methods), "level": level, **_recorded(options)}
    return Estimates(estimates, driver.passes, {"seed": int(seed), "settings": settings})


def _checked(method: Method, sample: Sample, level: float) -> Plan[Finding]:
    """The method's finding, with a warning of repeated rows unless it sees to those itself."""
    if isinstance(method, Dense):
        return (yield from method.plan(sample, level))
    finding, copies = yield Together([method.plan(sample, level), copies_in(sample)])
    warnings = (copies_warning(sample, copies, left_out=False),) if copies.any() else ()
    return replace(finding, warnings=warnings + finding.warnings)


def _recorded(options: Options) -> dict[str, object]:
    """The options that were given, as plain values. Labels are too long to keep."""
    return {
        name: np.asarray(value).item() if np.isscalar(value) else "given"
        for name, value in options.items()
        if value is not None
    }
