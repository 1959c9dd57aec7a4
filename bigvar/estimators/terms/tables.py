"""What a paper prints of a fit: its terms, the heritability, the covariates and the likelihood."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import stdtr

from bigvar.estimators.terms.division import division
from bigvar.estimators.terms.labelled import Labelled
from bigvar.results import Finding
from bigvar.results.records import FixedEffects
from bigvar.solvers.models.fixed import MOST_EFFECTS, Contrasts, Effects
from bigvar.solvers.models.reml import MixedFit
from bigvar.solvers.sample import Sample

# X's columns are centred, so only the noise blurs the intercept. A fit without noise leaves it less
# than this variance, for a y of variance 1, and that is no real precision.
_ONLY_NOISE = 1e-3


def with_tables(finding: Finding, fit: MixedFit, parts: Sequence[Labelled], z: float) -> Finding:
    sample, log_likelihood = fit.plain.sample, fit.log_likelihood
    if log_likelihood is not None:
        log_likelihood -= sample.m * math.log(sample.variance) / 2  # in y's own units
    if finding.se:
        terms, heritability = division(fit, parts, z)
        finding = replace(finding, terms=terms, heritability=heritability)
    return with_fixed(replace(finding, log_likelihood=log_likelihood), fit)


def with_fixed(finding: Finding, fit: MixedFit) -> Finding:
    assert fit.effects is not None
    sample = fit.plain.sample
    fixed = _fixed(sample, fit.effects, 0.0 if finding.sigma2 else _ONLY_NOISE)
    return replace(finding, fixed=fixed, notes=finding.notes + _notes(sample))


def _fixed(sample: Sample, effects: Effects, least: float) -> FixedEffects | None:
    """With the covariates' numbers for their names. A variance under `least` is not given."""
    contrasts, unit = Contrasts.of(sample), math.sqrt(sample.variance)
    if not len(contrasts.numbers):
        return None
    effect = contrasts.lengths * (contrasts.directions @ sample.y - unit * effects.corrections)
    # A given matrix may be negative along a covariate, which the likelihood does not see.
    variances = np.where(effects.variances < least, np.nan, effects.variances)
    se = contrasts.lengths * unit * np.sqrt(variances)
    with np.errstate(divide="ignore", invalid="ignore"):  # with no noise, se may be 0
        p_value = 2 * stdtr(effects.freedom, -np.abs(effect) / se)
    return FixedEffects(name=contrasts.numbers, effect=effect, se=se, p_value=p_value)


def _notes(sample: Sample) -> tuple[str, ...]:
    if sample.view.dense_basis.shape[1] > MOST_EFFECTS:
        return (f"the covariates' effects are not listed, as there are over {MOST_EFFECTS}",)
    if sample.labels is not None and sample.n - sample.m > MOST_EFFECTS:
        return (
            f"the effects of the covariate with {sample.labels.count:,} categories are not listed, "
            "nor the intercept or what is constant within those",
        )
    return ()
