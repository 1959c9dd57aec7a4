"""Estimators from the eigenvalues of XX': restricted maximum likelihood, and ridge."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from bigvar.engine.requests import Plan, Together
from bigvar.errors import check_between
from bigvar.estimators.dense import width_warnings, without_columns
from bigvar.estimators.method import About, Method
from bigvar.estimators.options import option
from bigvar.estimators.papers import WANG
from bigvar.results import Finding
from bigvar.solvers.mixed.likelihood import MixedModel
from bigvar.solvers.mixed.spectrum import spectrum
from bigvar.solvers.optimality import first_check
from bigvar.solvers.sample import Sample


class Reml(Method):
    """Maximum likelihood for y ~ N(0, g XX' / p + sigma^2 I) on the projected dimensions."""

    about = About(
        use="Many small effects, or related samples.",
        sentence="is restricted maximum likelihood with every column a random effect",
    )
    holds_gram = True

    def plan(self, sample: Sample, level: float) -> Plan[Finding]:
        found = yield from spectrum(sample)
        if not found.usable:
            return without_columns(sample)
        model = MixedModel(found.values, (sample.residual @ found.vectors) ** 2)
        signal, noise = model.maximum()
        ci = model.interval(signal, noise, float(ndtri((1 + level) / 2)) ** 2)
        warnings = width_warnings(ci, sample)
        if signal == 0 or noise == 0:
            side = "no signal" if signal == 0 else "no noise"
            warnings += (
                f"the estimate is on the boundary ({side} at all), where the standard error "
                "does not hold; go by the interval",
            )
        return Finding(
            sigma2=noise, se=model.standard_error(signal, noise), ci=ci, warnings=warnings
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Ridge(Method):
    """y'(K + eta I)^-1 y / tr (K + eta I)^-1 with K = XX' / m (Liu, Zheng and Feng).

    Its standard error and its bias are those under the model that `reml` fits.
    """

    about = About(
        use="Weak signals, or p near n; runs high.",
        sentence=f"is the ridge estimator of Liu, Zheng and Feng, as described by {WANG}",
    )
    holds_gram = True

    eta: float | None = option(None, "the penalty of ridge", described="from the data")

    def __post_init__(self) -> None:
        if self.eta is not None:
            check_between("eta", self.eta, 0, math.inf)

    def plan(self, sample: Sample, level: float) -> Plan[Finding]:
        found, first = yield Together([spectrum(sample), first_check(sample)])
        if not found.usable:
            return without_columns(sample)
        eta = self.eta or max(0.1 * float(first.largest[0]) / found.usable, 1e-100)
        weights = 1 / (found.values * found.mean / sample.m + eta)
        weights /= weights.sum()
        model = MixedModel(found.values, (sample.residual @ found.vectors) ** 2)
        sigma2 = float(weights @ model.squares)
        signal, noise = model.maximum()
        se = float(np.sqrt(2 * weights**2 @ (signal * found.values + noise) ** 2))
        z = float(ndtri((1 + level) / 2))
        # The estimate takes a part of the signal for noise, so the interval reaches down as far
        # as the likelihood allows that part to be.
        low = min(sigma2 - z * se, model.interval(signal, noise, z * z)[0])
        ci, bias = (max(low, 0.0), sigma2 + z * se), signal * float(weights @ found.values)
        warnings = width_warnings(ci, sample)
        if bias > se:
            warnings += (
                f"ridge counts part of the signal as noise, by about {bias:.3g} here; prefer reml",
            )
        return Finding(sigma2=sigma2, se=se, ci=ci, lam=eta, warnings=warnings)
