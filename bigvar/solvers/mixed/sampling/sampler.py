"""A Gibbs sampler for y = Xb + u + e: a few large effects, a dense remainder, and noise.

Everything is in the eigenvectors of K, where u + e has independent entries with variances
tau^2 (1 - h + h lambda_i), and y is scaled to variance 1. The noise variance is tau^2 (1 - h).

    h      is 0 with probability 1/2, and otherwise uniform on (0, 1)
    tau^2  has density 1 / tau^2
    b_j    is non-zero with probability s / p, and then has variance share / s, times its weight
    s      is log-uniform from 1/2 to m, and the share is uniform on (0, 1)

A non-zero effect comes from one of two normal laws, which gives it tails like Laplace's.
K and the weights depend on a scaling, of which each is as likely as another.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bigvar._tags import tagged
from bigvar.arrays import Floats
from bigvar.kernels.jit import kernel


def _uniform_share(points: int) -> tuple[Floats, Floats]:
    """A grid on (0, 1) that is finer near its ends, with the log mass of each point."""
    shares = np.sin(np.pi / 2 * (np.arange(points) + 0.5) / points) ** 2
    masses = np.sqrt(shares * (1 - shares))
    return shares, np.log(masses / masses.sum())


def dense_prior(m: int) -> tuple[Floats, Floats]:
    """The values that h may take, 0 first, and their log masses.

    The grid keeps up as the posterior narrows like the root of m. Near 1 it is even in log(1 - h),
    or it would be too coarse for a small noise.
    """
    points = max(80, int(4 * math.sqrt(m)))
    coarse = _uniform_share(points)[0]
    fine = 1 - np.geomspace(_FINE_FROM, _LEAST_NOISE, points + 1)[1:]
    shares = np.append(coarse[coarse <= 1 - _FINE_FROM], fine)
    edges = np.concatenate([[0.0], (shares[1:] + shares[:-1]) / 2, [1.0]])
    return np.append(0.0, shares), np.append(0.0, np.log(np.diff(edges)))


def noise_weights(share: float, eigenvalues: Floats) -> Floats:
    """How much of each of a residual's coordinates is expected to be noise."""
    return (1 - share) / (1 + share * (eigenvalues - 1))


_FINE_FROM, _LEAST_NOISE = 0.05, 1e-5  # values of 1 - h
_RESCALED = 4  # sweeps between two draws of the scaling
_SPARSE_SHARES, _SPARSE_PRIOR = _uniform_share(24)
_SIZES = 48  # grid points for s
NARROW, WIDE = 0.25, 1.75  # the two laws' variances, which average 1


@tagged("draws")
@dataclass(frozen=True)
class Draws:
    noise: Floats  # sigma^2 at each sweep after the first tenth
    dense: Floats  # h
    counts: Floats  # of non-zero effects
    inclusion: Floats  # for each column, the share of sweeps with it in the model
    mean: Floats  # of the coefficients
    last: Floats  # the coefficients at the end
    scaling: int = 0  # the one drawn most often


class Rotated(NamedTuple):
    """For each scaling, in the eigenvectors of its K."""

    x: Floats  # the columns that may have large effects, one a row
    y: Floats
    eigenvalues: Floats
    sizes: Floats  # each column's weight


class _Tables(NamedTuple):
    """For each scaling and each dense share h."""

    weights: Floats  # 1 / (1 - h + h lambda_i)
    log_prior: Floats  # with the log determinant
    lengths: Floats  # each column's weighted sum of squares
    power: float  # of the residual's sum of squares, in the likelihood


def sample_posterior(
    data: Rotated, p: int, trust: float, start: Floats, sweeps: int, random: np.random.Generator
) -> Draws:
    """The prior counts all p columns. The likelihood of h is raised to the power `trust`."""
    m = data.y.shape[1]
    shares, log_masses = dense_prior(m)
    weights = 1 / (1 + shares[:, None] * (data.eigenvalues[:, None] - 1))
    lengths = np.array([own @ (x * x).T for own, x in zip(weights, data.x, strict=True)])
    log_prior = log_masses + trust * np.log(weights).sum(axis=2) / 2
    tables = _Tables(weights, log_prior, lengths, trust * m / 2)
    sizes = np.geomspace(0.5, max(0.5, min(m, p / 2)), _SIZES)
    b = start.copy()
    trace, inclusion, mean = _run(data, tables, shares, sizes, p, b, sweeps, random)
    noise, dense, counts, scalings = trace[:, sweeps // 10 :]
    usual = int(np.bincount(scalings.astype(np.int64)).argmax())
    return Draws(noise, dense, counts, inclusion, mean, b, usual)


@kernel
def _run(
    data: Rotated,
    tables: _Tables,
    shares: Floats,
    sizes: Floats,
    p: int,
    b: Floats,
    sweeps: int,
    random: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    scalings, m = data.y.shape
    trace, inclusion, mean = np.empty((4, sweeps)), np.zeros(len(b)), np.zeros(len(b))
    spreads = np.where(b != 0, WIDE, 0.0)  # which normal law each effect is from
    scaling, residual = 0, _residual(data, 0, b)
    for sweep in range(sweeps):
        size, variance = _draw_sparsity(b, spreads * data.sizes[scaling], sizes, p, random)
        if scalings > 1 and sweep % _RESCALED == 0:
            scaling = _draw_scaling(data, tables, b, spreads * variance, random)
            residual = _residual(data, scaling, b)
        squares = np.maximum(tables.weights[scaling] @ (residual * residual), 1e-12)
        dense = choose(tables.log_prior[scaling] - tables.power * np.log(squares), random)
        scale = squares[dense] / random.chisquare(m)
        weights, lengths = tables.weights[scaling, dense], tables.lengths[scaling, dense]
        weighted, prior = residual * weights, (size / (p - size), variance * data.sizes[scaling])
        _draw_effects(data.x[scaling], weights, lengths, scale, prior, weighted, b, spreads, random)
        residual = weighted / weights
        trace[0, sweep], trace[1, sweep] = scale * (1 - shares[dense]), shares[dense]
        trace[2, sweep], trace[3, sweep] = np.count_nonzero(b), scaling
        inclusion += b != 0
        mean += b
    return trace, inclusion / sweeps, mean / sweeps


@kernel
def _residual(data: Rotated, scaling: int, b: Floats) -> Floats:
    residual = data.y[scaling].copy()
    for j in range(len(b)):
        if b[j] != 0:
            column = data.x[scaling, j]
            for i in range(len(column)):
                residual[i] -= b[j] * column[i]
    return residual


@kernel
def _draw_scaling(
    data: Rotated, tables: _Tables, b: Floats, variances: Floats, random: np.random.Generator
) -> int:
    """Given the effects and their variances before weighting, with h and tau summed out."""
    joint = np.empty_like(tables.log_prior)
    for scaling in range(len(joint)):
        residual, by_effects = _residual(data, scaling, b), 0.0
        for j in range(len(b)):
            if b[j] != 0:
                size = data.sizes[scaling, j]
                by_effects -= (np.log(size) + b[j] ** 2 / (variances[j] * size)) / 2
        squares = np.maximum(tables.weights[scaling] @ (residual * residual), 1e-12)
        joint[scaling] = tables.log_prior[scaling] - tables.power * np.log(squares) + by_effects
    return int(choose(joint.ravel(), random) // len(joint[0]))


@kernel
def choose(log_weights: Floats, random: np.random.Generator) -> int:
    cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
    return int(np.searchsorted(cumulative, random.random() * cumulative[-1]))


@kernel
def _draw_sparsity(
    b: Floats, spreads: Floats, sizes: Floats, p: int, random: np.random.Generator
) -> tuple[float, float]:
    """s, and the variance of a non-zero effect."""
    on = b != 0
    count, squares = on.sum(), np.sum(b[on] ** 2 / spreads[on])
    by_size = 1.5 * count * np.log(sizes) + (p - count) * np.log1p(-sizes / p)
    by_share = _SPARSE_PRIOR - count / 2 * np.log(_SPARSE_SHARES)
    joint = by_size[:, None] + by_share - squares / 2 * sizes[:, None] / _SPARSE_SHARES
    size, share = divmod(choose(joint.ravel(), random), len(_SPARSE_SHARES))
    return sizes[size], _SPARSE_SHARES[share] / sizes[size]


@kernel
def _draw_effects(
    x: Floats,
    weights: Floats,
    lengths: Floats,
    scale: float,
    prior: tuple[float, Floats],
    weighted: Floats,
    b: Floats,
    spreads: Floats,
    random: np.random.Generator,
) -> None:
    """One sweep over the columns; `weighted`, the residual times the weights, is kept current."""
    odds, variances = prior
    for j in range(len(b)):
        if lengths[j] == 0:
            continue
        column, product, variance = x[j], lengths[j] * b[j], variances[j]
        for i in range(len(column)):
            product += column[i] * weighted[i]
        score, information = product / scale, lengths[j] / scale
        narrow = 1 / (information + 1 / (NARROW * variance))
        wide = 1 / (information + 1 / (WIDE * variance))
        # The odds of each law against no effect, all divided by the largest exponential.
        none = np.exp(-score * score * wide / 2) * 2 / odds
        for_wide = np.sqrt(wide / (WIDE * variance))
        for_narrow = np.sqrt(narrow / (NARROW * variance)) * np.exp(
            score * score * (narrow - wide) / 2
        )
        pick, new = random.random() * (for_wide + for_narrow + none), 0.0
        if pick < for_wide + for_narrow:
            spreads[j], posterior = (WIDE, wide) if pick < for_wide else (NARROW, narrow)
            new = score * posterior + np.sqrt(posterior) * random.standard_normal()
        if new != b[j]:
            change, b[j] = b[j] - new, new
            for i in range(len(column)):
                weighted[i] += change * weights[i] * column[i]
