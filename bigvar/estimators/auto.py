"""One estimate for sparse and dense signals alike, from a model that holds both."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from bigvar.arrays import Floats
from bigvar.engine.requests import Plan, Together
from bigvar.estimators.checks.dependence import dependence_warnings, groups_to_check
from bigvar.estimators.dense import Dense, unconverged_likelihood, width_warnings, without_columns
from bigvar.estimators.method import About
from bigvar.inference.explained import explained_interval
from bigvar.inference.variance import excess_kurtosis, variance_interval
from bigvar.results import Finding
from bigvar.solvers.backends.backend import Workload
from bigvar.solvers.models.bayes.by_gram import Posterior
from bigvar.solvers.models.bayes.posterior import posterior_for
from bigvar.solvers.models.bayes.sampler import Draws
from bigvar.solvers.sample import Sample
from bigvar.warning_codes import Code, Coded

# These constants were chosen by simulation: see pipelines/studies/auto.py.
_LOSS_SCALE = 3  # standard errors of the oracle
# With the Gram matrix a dense part has three scalings by which to fit noise. The odds on its
# share h are then multiplied by this times 1 - h.
_WARY = 1.45
# A posterior quantile is never 0. One under so many standard errors is that of a normal law, cut
# off at 0, whose likelihood does not rule 0 out.
_AT_BOUNDARY = 0.35
_SLIGHT = 1e-6  # an excess kurtosis that stands for none


class Auto(Dense):
    about = About(
        use="You do not know how many columns matter.",
        sentence="is bigvar's own Bayesian model of a few large effects and many small ones",
        passes=4,
    )
    bytes_a_row = 4000

    def workload(self, *, widened: bool) -> Workload:
        return Workload(iterations=2, matrices=7)

    def plan(self, sample: Sample, level: float) -> Plan[Finding]:
        search = posterior_for(self.backend(sample.n, sample.seed), sample)
        posterior, groups = yield Together([search, groups_to_check(sample)])
        if posterior is None:
            return without_columns(sample)
        finding, remainder = _finding(sample, level, posterior), posterior.remainder
        se = (finding.se or 0.0) / sample.variance
        warnings = yield from dependence_warnings(remainder, groups, se)
        if remainder.unfinished:
            finding = unconverged_likelihood(finding, sample, remainder.unfinished)
        elif not posterior.settled:
            text = (
                "the search for large effects had not converged when it was stopped, so the "
                "interval may be too narrow; compare with reml"
            )
            finding = replace(
                finding, warnings=(Coded(Code.NOT_CONVERGED, text), *finding.warnings)
            )
        return replace(finding, warnings=finding.warnings + warnings)


def _finding(sample: Sample, level: float, posterior: Posterior) -> Finding:
    probe_error = posterior.probe_error()
    draws, n, unit = posterior.draws, sample.n, sample.variance
    sigma2 = _estimate(draws, sample.m, wary=posterior.has_scalings)
    # Normal errors give the posterior its width. Heavier tails and the probes add to it.
    kurtosis = max(excess_kurtosis([(posterior.errors, posterior.df)], n), _SLIGHT)
    # Skewed errors often leave a sample without the outliers that would show their tails.
    padded = kurtosis + _skewness(posterior.errors) ** 2 / 2
    by_tails = np.subtract(variance_interval(sigma2, padded / n, padded, n, level), sigma2)
    by_draws = _limits(draws, sample, posterior.usable, level) - sigma2
    by_probes = ndtri((1 + level) / 2) * probe_error
    below, above = map(float, np.sqrt(by_draws**2 + by_tails**2 + by_probes**2))
    se = math.sqrt(draws.noise.var() + kurtosis / n * sigma2**2 + probe_error**2)
    low = sigma2 - below if sigma2 - below > _AT_BOUNDARY * se else 0.0
    ci = unit * low, unit * (sigma2 + above)
    likely = np.argsort(-draws.inclusion, kind="stable")[: np.sum(draws.inclusion > 0.5)]
    return Finding(
        sigma2=unit * sigma2,
        se=unit * se,
        ci=ci,
        explained_ci=explained_interval(sample, unit * sigma2, ci, level, kurtosis=kurtosis),
        selected=posterior.columns[likely],
        frequency=draws.inclusion[likely],
        warnings=width_warnings(ci, sample),
    )


def _skewness(errors: Floats) -> float:
    return float(np.mean(errors**3) / (np.mean(errors**2) ** 1.5 or 1.0))


def _estimate(draws: Draws, m: int, *, wary: bool) -> float:
    """The value with the least expected log(1 + error^2), the error being in log sigma^2.

    Under that loss a far-off explanation that the data cannot rule out has little pull.
    """
    # It bets against a dense part that is next to nothing, or next to all.
    middling = (4 * draws.dense * (1 - draws.dense)) ** 2
    if wary:
        middling *= _WARY * (1 - draws.dense)
    logs, weights = np.log(draws.noise), np.where(draws.dense > 0, middling, 1.0)
    scale = _LOSS_SCALE * np.sqrt(2 / m)
    trials = np.quantile(logs, np.linspace(0.02, 0.98, 25))
    losses = np.log1p(((logs - trials[:, None]) / scale) ** 2) @ weights
    best = trials[np.argmin(losses)]
    for _ in range(30):  # reweighted means descend to the nearest minimum
        best = np.average(logs, weights=weights / (1 + ((logs - best) / scale) ** 2))
    return float(np.exp(best))


def _limits(draws: Draws, sample: Sample, p: int, level: float) -> Floats:
    """Posterior quantiles. Signal that the data cannot rule out only ever lowers sigma^2, so the
    upper limit must also hold when each draw is discounted by how much of that it assumes."""
    tail = (1 - level) / 2
    low, high = np.quantile(draws.noise, [tail, 1 - tail])
    by_large_effects = draws.counts * np.log(p) / np.sqrt(sample.m)
    by_dense_part = np.where(draws.dense > 0, p / sample.m, 0.0)
    assumed = by_large_effects + by_dense_part
    wary = np.quantile(draws.noise, 1 - tail, weights=1 / (1 + assumed), method="inverted_cdf")
    return np.array([low, max(high, wary)])
