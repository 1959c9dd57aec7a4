"""One estimate for sparse and dense signals alike, from a model that holds both."""

from functools import partial

import numpy as np
from scipy.special import ndtri

from bigvar.arrays import Floats, Indices
from bigvar.engine.requests import Compute, Gather, Plan, Together
from bigvar.estimators.dense import width_warnings, without_columns
from bigvar.estimators.method import About, Method
from bigvar.inference.variance import excess_kurtosis
from bigvar.kernels.columns import Columns
from bigvar.kernels.projection import Projection
from bigvar.results import Finding
from bigvar.solvers.mixed.sampler import Draws, sample_posterior
from bigvar.solvers.mixed.spectrum import Spectrum, spectrum
from bigvar.solvers.optimality import Correlations, closest_columns
from bigvar.solvers.sample import Sample

# These constants were chosen by simulation: see pipelines/studies/auto.py.
_FEWEST_COLUMNS, _MOST_COLUMNS = 600, 2000  # that may have a large effect
_SWEEPS = (100, 100, 100, 2000)  # the short chains only look for columns
_DENSE_WEIGHT = 1 / 3  # the estimate bets three to one on there being no dense part
_LOSS_SCALE = 2  # standard errors of the oracle


class Auto(Method):
    about = About(
        use="You do not know how many columns matter.",
        sentence="is bigvar's own Bayesian model of a few large effects and many small ones",
        passes=4,
    )
    holds_gram = True

    def plan(self, sample: Sample, level: float) -> Plan[Finding]:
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
        residuals = np.sqrt(sample.variance) * (found.vectors @ residual)
        sigma2 = sample.variance * _estimate(draws, sample.m)
        # Normal errors give the posterior its width; heavier tails add this much variance.
        kurtosis = max(excess_kurtosis([(residuals, sample.m)], sample.n), 0.0)
        tails = kurtosis * float(np.mean(residuals**2)) ** 2 / sample.n
        limits = sample.variance * _limits(draws, sample, found.usable, level)
        below, above = np.sqrt((limits - sigma2) ** 2 + ndtri((1 + level) / 2) ** 2 * tails)
        ci = max(float(sigma2 - below), 0.0), float(sigma2 + above)
        likely = np.argsort(-draws.inclusion, kind="stable")[: np.sum(draws.inclusion > 0.5)]
        return Finding(
            sigma2=sigma2,
            se=float(np.sqrt(sample.variance**2 * draws.noise.var() + tails)),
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
