"""A Gibbs sampler for y = Xb + u + e: a few large effects, a dense remainder, and noise.

Everything is in the eigenvectors of K, where u + e has independent entries with variances
tau^2 (1 - h + h lambda_i), and y is scaled to variance 1. The noise variance is tau^2 (1 - h).

    h      is 0 with probability 1/2, and otherwise uniform on (0, 1)
    tau^2  has density 1 / tau^2
    b_j    is non-zero with probability s / p, and then has variance share / s
    s      is log-uniform from 1/2 to m, and the share is uniform on (0, 1)

A non-zero effect comes from one of two normal laws, which gives it tails like Laplace's.
"""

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


def dense_prior(points: int) -> tuple[Floats, Floats]:
    """The values that h may take, 0 first, and their log masses."""
    shares, masses = _uniform_share(points)
    return np.append(0.0, shares), np.append(0.0, masses)


def noise_weights(share: float, eigenvalues: Floats) -> Floats:
    """How much of each of a residual's coordinates is expected to be noise."""
    return (1 - share) / (1 + share * (eigenvalues - 1))


_DENSE_SHARES, _DENSE_PRIOR = dense_prior(120)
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


class _Tables(NamedTuple):
    """For each dense share h."""

    weights: Floats  # 1 / (1 - h + h lambda_i)
    log_prior: Floats  # with the log determinant
    lengths: Floats  # each column's weighted sum of squares


def sample_posterior(
    x: Floats,
    y: Floats,
    eigenvalues: Floats,
    p: int,
    start: Floats,
    sweeps: int,
    random: np.random.Generator,
) -> Draws:
    """Only the columns x (one a row) may have large effects, but the prior counts all p."""
    weights = 1 / (1 + _DENSE_SHARES[:, None] * (eigenvalues - 1))
    tables = _Tables(weights, _DENSE_PRIOR + np.log(weights).sum(axis=1) / 2, weights @ (x * x).T)
    sizes = np.geomspace(0.5, max(0.5, min(len(y), p / 2)), _SIZES)
    b = start.copy()
    trace, inclusion, mean = _run(x, y, tables, sizes, p, b, sweeps, random)
    noise, dense, counts = trace[:, sweeps // 10 :]
    return Draws(noise, dense, counts, inclusion, mean, b)


@kernel
def _run(
    x: Floats,
    y: Floats,
    tables: _Tables,
    sizes: Floats,
    p: int,
    b: Floats,
    sweeps: int,
    random: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    m = len(y)
    trace, inclusion, mean = np.empty((3, sweeps)), np.zeros(len(b)), np.zeros(len(b))
    spreads = np.where(b != 0, WIDE, 0.0)  # which normal law each effect is from
    residual = y - b @ x
    for sweep in range(sweeps):
        squares = np.maximum(tables.weights @ (residual * residual), 1e-12)
        dense = choose(tables.log_prior - m / 2 * np.log(squares), random)
        scale = squares[dense] / random.chisquare(m)
        size, variance = _draw_sparsity(b, spreads, sizes, p, random)
        weighted = residual * tables.weights[dense]
        prior = size / (p - size), variance
        _draw_effects(x, tables, dense, scale, prior, weighted, b, spreads, random)
        residual = weighted / tables.weights[dense]
        trace[0, sweep] = scale * (1 - _DENSE_SHARES[dense])
        trace[1, sweep], trace[2, sweep] = _DENSE_SHARES[dense], np.count_nonzero(b)
        inclusion += b != 0
        mean += b
    return trace, inclusion / sweeps, mean / sweeps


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
    tables: _Tables,
    dense: int,
    scale: float,
    prior: tuple[float, float],
    weighted: Floats,
    b: Floats,
    spreads: Floats,
    random: np.random.Generator,
) -> None:
    """One sweep over the columns; `weighted`, the residual times the weights, is kept current."""
    odds, variance = prior
    weights, lengths = tables.weights[dense], tables.lengths[dense]
    for j in range(len(b)):
        column, product = x[j], lengths[j] * b[j]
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
