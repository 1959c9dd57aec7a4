"""One estimate for sparse and dense signals alike, from a model that holds both."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from bigvar.arrays import Floats, Indices
from bigvar.engine.requests import Compute, Gather, Plan, Together
from bigvar.estimators.dense import Dense, unconverged_likelihood, width_warnings, without_columns
from bigvar.estimators.method import About
from bigvar.inference.variance import excess_kurtosis
from bigvar.kernels.columns import Columns
from bigvar.kernels.projection import Projection
from bigvar.results import Finding
from bigvar.solvers.mixed.sampling.anchoring import anchored_posterior
from bigvar.solvers.mixed.sampling.sampler import Draws, sample_posterior
from bigvar.solvers.mixed.spectrum import Spectrum, spectrum
from bigvar.solvers.optimality import Correlations, closest_columns
from bigvar.solvers.sample import Sample

# These constants were chosen by simulation: see pipelines/studies/auto.py.
_FEWEST_COLUMNS, _MOST_COLUMNS = 600, 2000  # that may have a large effect
_SWEEPS = (100, 100, 100, 2000)  # the short chains only look for columns
_DENSE_WEIGHT = 1 / 3  # the estimate bets three to one on there being no dense part
_LOSS_SCALE = 2  # standard errors of the oracle
# A posterior quantile is never 0. One under so many standard errors is that of a normal law, cut
# off at 0, whose likelihood does not rule 0 out.
_AT_BOUNDARY = 0.35


class Auto(Dense):
    about = About(
        use="You do not know how many columns matter.",
        sentence="is bigvar's own Bayesian model of a few large effects and many small ones",
        passes=4,
    )
    passes_without_gram = 20

    def fit(self, sample: Sample, level: float) -> Plan[Finding]:
        return _by_gram(sample, level) if self.uses_gram(sample.n) else _by_lanczos(sample, level)


def _by_gram(sample: Sample, level: float) -> Plan[Finding]:
    size = min(max(_FEWEST_COLUMNS, sample.n // 2), _MOST_COLUMNS)
    found, working = yield Together([spectrum(sample), closest_columns(sample, size)])
    if not found.usable:
        return without_columns(sample)
    working, start = np.sort(working), np.zeros(len(working))
    for chain in range(len(_SWEEPS)):
        gathered = yield Gather(working)
        work = partial(_sample, sample, found, gathered, working, start, chain)
        draws, residual = yield Compute(work, 24 * sample.n * len(working))
        start = draws.last
        if chain + 1 < len(_SWEEPS) and len(working) == size < found.usable:
            working, start = yield from _renew(sample, found, working, draws, residual)
    added = _from_tails(found.vectors @ residual, sample.m, float(residual @ residual) / sample.n)
    return _finding(sample, level, found.usable, working, draws, added)


def _by_lanczos(sample: Sample, level: float) -> Plan[Finding]:
    posterior = yield from anchored_posterior(sample)
    if posterior is None:
        return without_columns(sample)
    outcome, draws = posterior.outcome, posterior.draws
    p, probe_error = outcome.quadrature.scale.usable, posterior.probe_error()
    added = _from_tails(posterior.errors, posterior.df, float(draws.noise.mean())) + probe_error**2
    finding = _finding(sample, level, p, posterior.columns, draws, added)
    if finding.ci and finding.se and finding.ci[0] < _AT_BOUNDARY * finding.se:
        finding = replace(finding, ci=(0.0, finding.ci[1]))
    if not outcome.converged:
        return unconverged_likelihood(finding, sample, outcome, posterior.number)
    if not posterior.settled:
        warning = (
            "the search for large effects had not converged when it was stopped, so the interval "
            "may be too narrow; compare with reml"
        )
        return replace(finding, warnings=(warning, *finding.warnings))
    return finding


def _from_tails(errors: Floats, df: float, noise: float) -> float:
    """Normal errors give the posterior its width; heavier tails add this much variance."""
    return max(excess_kurtosis([(errors, df)], len(errors)), 0.0) * noise**2 / len(errors)


def _finding(
    sample: Sample, level: float, p: int, working: Indices, draws: Draws, added: float
) -> Finding:
    """`added` is a variance that the draws leave out. Both are for y scaled to variance 1."""
    sigma2 = _estimate(draws, sample.m)
    limits = _limits(draws, sample, p, level)
    below, above = np.sqrt((limits - sigma2) ** 2 + ndtri((1 + level) / 2) ** 2 * added)
    unit = sample.variance
    ci = unit * max(float(sigma2 - below), 0.0), unit * float(sigma2 + above)
    likely = np.argsort(-draws.inclusion, kind="stable")[: np.sum(draws.inclusion > 0.5)]
    return Finding(
        sigma2=unit * sigma2,
        se=unit * float(np.sqrt(draws.noise.var() + added)),
        ci=ci,
        selected=working[likely],
        frequency=draws.inclusion[likely],
        warnings=width_warnings(ci, sample),
    )


def _sample(
    sample: Sample, found: Spectrum, gathered: Columns, working: Indices, start: Floats, chain: int
) -> tuple[Draws, Floats]:
    """The draws, and the residual of their mean coefficients in K's eigenvectors."""
    x = sample.standardized(gathered, working).values @ found.vectors
    y = sample.residual @ found.vectors / np.sqrt(sample.variance)
    random = sample.random("auto", chain)
    draws = sample_posterior(x, y, found.values, found.usable, start, _SWEEPS[chain], random)
    return draws, y - draws.mean @ x


def _renew(
    sample: Sample, found: Spectrum, working: Indices, draws: Draws, residual: Floats
) -> Plan[tuple[Indices, Floats]]:
    """Keep the columns that the chain used, and fill up with those closest to its residual."""
    weighted = found.vectors @ (residual / (1 + draws.dense.mean() * (found.values - 1)))
    use = draws.inclusion + (draws.last != 0)
    kept = np.argsort(-use, kind="stable")[: min(len(working) // 2, np.count_nonzero(use))]
    projection = Projection(sample.view, weighted[None] / np.linalg.norm(weighted))
    known = working[kept]
    check = yield from Correlations(projection, len(working) - len(kept), known, known).run()
    renewed = np.union1d(known, check.columns)
    start = np.zeros(len(renewed))
    start[np.searchsorted(renewed, known)] = draws.last[kept]
    return renewed, start


def _estimate(draws: Draws, m: int) -> float:
    """The value with the least expected log(1 + error^2), the error being in log sigma^2.

    Under that loss a far-off explanation that the data cannot rule out has little pull.
    """
    logs, weights = np.log(draws.noise), np.where(draws.dense > 0, _DENSE_WEIGHT, 1.0)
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
