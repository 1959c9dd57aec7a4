"""The posterior of `auto` with the Gram matrix: short chains find columns for a long one."""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from bigvar.arrays import Floats, Indices
from bigvar.engine.requests import Compute, Gather, Plan, Together, known
from bigvar.kernels.columns import Columns
from bigvar.kernels.projection import Projection
from bigvar.solvers.backends.backend import Spectral
from bigvar.solvers.backends.dense import DenseBackend
from bigvar.solvers.backends.spectrum import ExactSpectral, Spectrum
from bigvar.solvers.models.bayes.outliers import STEADY, resting_on_outliers, swaying, trust_for
from bigvar.solvers.models.bayes.sampler import Draws, Rotated, noise_weights, sample_posterior
from bigvar.solvers.models.bayes.scaling import Scaling, other_scalings
from bigvar.solvers.optimality import Correlations, closest_columns
from bigvar.solvers.sample import Sample

# These constants were chosen by simulation: see pipelines/studies/auto.py.
_FEWEST_COLUMNS, _MOST_COLUMNS = 600, 2000  # that may have a large effect
_SWEEPS = (100, 100, 100, 2000)
_LEAST_WEIGHT = 1e-6

Models = list[tuple[Scaling, Spectrum]]


@dataclass(frozen=True)
class Posterior:
    usable: int  # columns that are not constant
    columns: Indices
    draws: Draws
    errors: Floats  # the residual of the large effects and the dense part, for y of variance 1
    df: float  # that it has
    remainder: Spectral  # for y less the large effects
    settled: bool = True  # the search ended by itself
    has_scalings: bool = True

    def probe_error(self) -> float:
        """The standard deviation that probes give to sigma^2, for y of variance 1."""
        share, noise = float(self.draws.dense.mean()), float(self.draws.noise.mean())
        likelihood = self.remainder.likelihood
        influences_at = likelihood.influences(noise * share / (1 - share), noise)
        if influences_at is None:
            return 0.0
        influences = influences_at(likelihood.values)
        return math.sqrt(self.remainder.probe_covariance(influences)[-1, -1])


def gram_posterior(backend: DenseBackend, sample: Sample) -> Plan[Posterior | None]:
    """None if no column varies."""
    size = min(max(_FEWEST_COLUMNS, sample.n // 2), _MOST_COLUMNS)
    spectrum = backend.spectrum(backend.all_columns(sample))
    plain, working = yield Together([spectrum, closest_columns(sample, size)])
    if not plain.usable:
        return None
    models: Models = [(Scaling(), plain)]
    working, (start, mean) = np.sort(working), np.zeros((2, len(working)))
    gathered = yield Gather(working)
    for chain in range(len(_SWEEPS)):
        work = partial(_sample, sample, models, gathered, working, start, mean, chain)
        draws, errors, df = yield Compute(work, 8 * (2 + len(models)) * sample.n * len(working))
        if chain + 1 == len(_SWEEPS):
            break
        renews = len(working) == size < plain.usable
        renewal = _renewed(sample, working, draws, errors) if renews else known((working, gathered))
        (renewed, gathered), others = yield Together([renewal, other_scalings(backend, sample)])
        start, mean = (_carried(own, working, renewed) for own in (draws.last, draws.mean))
        working, models = renewed, [models[0], *others]
    remainder = _remainder(sample, models, draws, errors)
    return Posterior(plain.usable, working, draws, errors, df, remainder)


def _remainder(sample: Sample, models: Models, draws: Draws, errors: Floats) -> Spectral:
    usual = models[draws.scaling][1]
    rotated = errors @ usual.vectors / noise_weights(float(draws.dense.mean()), usual.values)
    return ExactSpectral.of(sample, usual, usual.vectors @ rotated)


def _sample(
    sample: Sample,
    models: Models,
    gathered: Columns,
    working: Indices,
    start: Floats,
    mean: Floats,
    chain: int,
) -> tuple[Draws, Floats, float]:
    """The draws, and the errors that they leave with their degrees of freedom.

    `mean` has the effects that the chain before found.
    """
    x, y = sample.standardized(gathered, working), sample.scaled_residual
    residual = y - mean @ x.values
    barred = resting_on_outliers(x.values, residual, mean)
    x.values[barred] = 0.0
    sways = np.array([swaying(own.on_diagonal, residual) for _, own in models])
    steady = sways <= max(STEADY, 2 * sways.min())
    models = list(compress(models, steady))
    trust = trust_for(sways[steady].max())
    data = Rotated(
        x=np.empty((len(models), len(working), sample.m)),
        y=np.array([y @ own.vectors for _, own in models]),
        eigenvalues=np.array([own.values for _, own in models]),
        sizes=np.maximum([own.weights(x.deviations) for own, _ in models], _LEAST_WEIGHT),
    )
    for rotated, (_, own) in zip(data.x, models, strict=True):
        np.matmul(x.values, own.vectors, out=rotated)
    random, p = sample.random("auto", chain), models[0][1].usable
    draws = sample_posterior(data, p, trust, np.where(barred, 0.0, start), _SWEEPS[chain], random)
    usual = models[draws.scaling][1]
    left = noise_weights(float(draws.dense.mean()), usual.values)
    residual = data.y[draws.scaling] - draws.mean @ data.x[draws.scaling]
    draws = replace(draws, scaling=int(np.flatnonzero(steady)[draws.scaling]))
    return draws, usual.vectors @ (left * residual), float(left.sum())


def _renewed(
    sample: Sample, working: Indices, draws: Draws, errors: Floats
) -> Plan[tuple[Indices, Columns]]:
    """Keep the columns that the chain used, and fill up with those closest to its errors."""
    use = draws.inclusion + (draws.last != 0)
    kept = working[np.argsort(-use, kind="stable")[: min(len(use) // 2, np.count_nonzero(use))]]
    projection = Projection(sample.view, errors[None] / np.linalg.norm(errors))
    check = yield from Correlations(projection, len(working) - len(kept), kept, kept).run()
    renewed = np.union1d(kept, check.columns)
    return renewed, (yield Gather(renewed))


def _carried(values: Floats, columns: Indices, renewed: Indices) -> Floats:
    """For the new columns; 0 for those that had none."""
    _, old, new = np.intersect1d(columns, renewed, return_indices=True)
    carried = np.zeros(len(renewed))
    carried[new] = values[old]
    return carried
