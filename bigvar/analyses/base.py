"""What the analyses share: one response, and where its error variance comes from."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bigvar.api.estimation import labels_among
from bigvar.api.inputs import Inputs
from bigvar.api.joining import Told
from bigvar.api.preparation import PREPARING, Preparation
from bigvar.api.room import Demand
from bigvar.api.terms.readers import readers_for
from bigvar.catalog import TERM_OPTIONS, configure
from bigvar.designs.design import Design
from bigvar.engine.driver import Driver
from bigvar.engine.requests import Plan
from bigvar.errors import InputError, check_between, some
from bigvar.estimators.checks.advice import for_sigma2
from bigvar.estimators.checks.clues import Clues
from bigvar.estimators.method import Method, check_folds
from bigvar.estimators.two_stage import TwoStage
from bigvar.results import Analysis, Estimate, Finding
from bigvar.results.estimate import fit_of
from bigvar.results.warned import coded_warnings
from bigvar.solvers.covariates.memory import WHOLE, Subsets
from bigvar.solvers.sample import Sample
from bigvar.warning_codes import Coded

Variance = float | str | Estimate

_NO_FOLDS = object()  # None is a mistake of the user's


class Noise(NamedTuple):
    sigma2: float
    warnings: tuple[Coded, ...] = ()


class Setting:
    """One response, ready for a plan."""

    takes_terms = False

    def __init__(
        self,
        X: Any,
        y: Any,
        covariates: Any,
        told: Told,
        seed: int,
        progress: bool,
        options: Mapping[str, Any],
        *,
        method: object = None,
        folds: Any = _NO_FOLDS,
    ) -> None:
        """`method` may name one that will be run, and `folds` are the analysis's own."""
        labels = (labels_among(options), covariates) if self.takes_terms else ()
        self.inputs = Inputs.of_one(X, y, told, "analyse them one at a time", *labels)
        self.design: Design = self.inputs.design
        self._driver = Driver(self.design, progress=progress)
        self.options = {name: value for name, value in options.items() if name not in PREPARING}
        self._methods: dict[str, Method] = {}
        if folds is not _NO_FOLDS:
            if not np.isscalar(folds) or isinstance(folds, str):
                folds = self.inputs.labels(folds, "folds")
            check_folds(folds)
        self.folds = folds
        preparation = Preparation.of(options)
        demand = Demand(self._subsets(method), preparation.pcs)
        shared, values = self.inputs.read(covariates, options.get("groups"), seed, demand)
        [self._response] = preparation.responses(shared, values, None, self._driver)
        self.sample: Sample = self._response.sample
        self.covariate_names, self.pcs = self._response.covariate_names, preparation.pcs

    def _subsets(self, name: object) -> Subsets:
        method = self.method(name) if isinstance(name, str) else None
        subsets = method.subsets() if method else WHOLE
        if self.folds is _NO_FOLDS:
            return subsets
        selecting = method.selecting_subsets() if isinstance(method, TwoStage) else WHOLE
        return subsets + Subsets.of_folds(self.folds) * selecting

    def method(self, name: str) -> Any:
        for key in () if self.takes_terms else TERM_OPTIONS:
            if self.options.get(key) is not None and self.options[key] is not False:
                takers = "estimate and prediction_error"
                takers += ", and for associate with mixed" * (key != "annotations")
                raise InputError(f"{key} is for {takers}; this takes all rows alike")
        if name not in self._methods:
            readers = readers_for(self.inputs)
            self._methods |= configure([name], self.options, self.inputs.labels, readers)
        return self._methods[name]

    def finding(self, method: Method) -> Plan[Finding]:
        clues = Clues(self.inputs.sample_ids, method.random_labels())
        return method.checked_plan(self.sample, 0.95, clues)

    def noise(self, sigma2: Variance) -> Callable[[], Plan[Noise]]:
        """The plan for a variance that is given, or that the named method estimates."""
        given = [name for name, value in self.options.items() if value is not None]
        check_equal_noise(sigma2)
        method = self.method(sigma2) if isinstance(sigma2, str) else None
        if method is None and given:
            raise InputError(f"sigma2 is given, so these options do not apply: {some(given)}")

        def plan() -> Plan[Noise]:
            return noise_of((yield from self.finding(method)) if method else sigma2)

        return plan

    def run(self, plan: Plan[Analysis]) -> Analysis:
        [result] = self.inputs.run(self._driver, [plan], [self._response])
        return replace(
            result,
            warnings=tuple(dict.fromkeys(self._response.warnings + coded_warnings(result))),
            response=self.sample.name,
            n=self.sample.n,
            p=self.sample.p,
            passes=self._driver.passes,
        )


def check_equal_noise(sigma2: Variance) -> None:
    if not isinstance(sigma2, Estimate):
        return
    if terms := [*fit_of(sigma2).further_terms, *["weights"] * (sigma2.mean_sigma2 is not None)]:
        raise InputError(
            f"that error variance is from a fit with {some(terms)}, and an analysis takes the "
            'rows for independent and equal; give it one of its own, such as sigma2="reml", or '
            'give associate mixed="reml" with those terms'
        )


def noise_of(found: Any) -> Noise:
    """Of a number, or of what a method found."""
    value = getattr(found, "sigma2", found)
    check_between("the error variance", value, 0, math.inf)
    warnings = coded_warnings(found)
    if not isinstance(found, Estimate):  # whose advice is for the call that made it
        warnings = tuple(map(for_sigma2, warnings))
    return Noise(float(value), warnings)
