"""What the analyses share: one response, and where its error variance comes from."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from bigvar.api.inputs import Inputs
from bigvar.api.joining import Told
from bigvar.api.partitions import partition_of
from bigvar.api.preparation import PREPARING, Preparation
from bigvar.catalog import configure
from bigvar.designs.design import Design
from bigvar.engine.driver import Driver
from bigvar.engine.requests import Plan
from bigvar.errors import InputError, check_between, some
from bigvar.estimators.method import Method
from bigvar.results import Analysis, Estimate, Finding
from bigvar.results.warned import coded_warnings
from bigvar.solvers.sample import Sample
from bigvar.warning_codes import Coded

Variance = float | str | Estimate


@dataclass(frozen=True)
class Noise:
    sigma2: float
    warnings: tuple[Coded, ...] = ()


class Setting:
    """One response, ready for a plan."""

    def __init__(
        self,
        X: Any,
        y: Any,
        covariates: Any,
        told: Told,
        seed: int,
        progress: bool,
        options: Mapping[str, object],
    ) -> None:
        self.inputs = Inputs.of_one(X, y, told, "analyse them one at a time")
        self.design: Design = self.inputs.design
        self._driver = Driver(self.design, progress=progress)
        shared, values = self.inputs.read(covariates, options.get("groups"), seed)
        [self._response] = Preparation.of(options).responses(shared, values, None, self._driver)
        self.sample: Sample = self._response.sample
        self.options = {name: value for name, value in options.items() if name not in PREPARING}

    def method(self, name: str) -> Any:
        groups_of = partial(partition_of, self.design)
        return configure([name], self.options, self.inputs.labels, groups_of)[name]

    def finding(self, method: Method) -> Plan[Finding]:
        return method.checked_plan(self.sample, 0.95, self.inputs.sample_ids)

    def noise(self, sigma2: Variance) -> Callable[[], Plan[Noise]]:
        """The plan for a variance that is given, or that the named method estimates."""
        given = [name for name, value in self.options.items() if value is not None]
        method = self.method(sigma2) if isinstance(sigma2, str) else None
        if method is None and given:
            raise InputError(f"sigma2 is given, so these options do not apply: {some(given)}")

        def plan() -> Plan[Noise]:
            found: Any = (yield from self.finding(method)) if method else sigma2
            value = getattr(found, "sigma2", found)
            check_between("the error variance", value, 0, math.inf)
            return Noise(float(value), coded_warnings(found))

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
