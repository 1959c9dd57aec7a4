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
from bigvar.kernels.counters import normal_at, uniform_at
from bigvar.kernels.jit import kernel, step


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


class _Dense(NamedTuple):
    """For each scaling and each dense share h."""

    weights: Floats  # 1 / (1 - h + h lambda_i)
    lengths: Floats  # each column's weighted sum of squares
    log_prior: Floats  # with the log determinant
    power: float  # of the residual's sum of squares, in the likelihood


# The rows of the two tables below. One array compiles much faster than a tuple of them.
_ODDS, _VARIANCE, _CONSTANT, _BY_COUNT, _BY_SQUARES = range(5)
_EFFECT, _SPREAD, _TIMES, _TOTAL = range(4)  # a spread says which law an effect is from


def _sparse_grid(m: int, p: int) -> Floats:
    """For each s and share: an effect's odds and variance, and the terms of the log posterior."""
    sizes = np.geomspace(0.5, max(0.5, min(m, p / 2)), _SIZES)[:, None]
    odds, variances = sizes / (p - sizes), _SPARSE_SHARES / sizes
    constant = _SPARSE_PRIOR + p * np.log1p(-sizes / p)
    terms = constant, np.log(odds / np.sqrt(variances)), -0.5 / variances
    return np.reshape(np.broadcast_arrays(odds, variances, *terms), (5, -1))


def sample_posterior(
    data: Rotated, p: int, trust: float, start: Floats, sweeps: int, random: np.random.Generator
) -> Draws:
    """The prior counts all p columns. The likelihood of h is raised to the power `trust`."""
    m = data.y.shape[1]
    shares, log_masses = dense_prior(m)
    weights = 1 / (1 + shares[:, None] * (data.eigenvalues[:, None] - 1))
    lengths = np.array([own @ (x * x).T for own, x in zip(weights, data.x, strict=True)])
    log_prior = log_masses + trust * np.log(weights).sum(axis=2) / 2
    dense, sparse = _Dense(weights, lengths, log_prior, trust * m / 2), _sparse_grid(m, p)
    chain, trace = np.zeros((4, len(start))), np.empty((4, sweeps))
    chain[_EFFECT], chain[_SPREAD] = start, WIDE
    chi_squares, key = random.chisquare(m, sweeps), int(random.integers(2**63))
    room = np.empty_like(data.y), np.empty((2, max(log_prior.size, sparse.shape[1])))
    _run(data.x, data.y, data.sizes, dense, sparse, chi_squares, key, *room, chain, trace)
    scales, places, counts, scalings = trace[:, sweeps // 10 :]
    h = shares[places.astype(np.int64)]
    usual = int(np.bincount(scalings.astype(np.int64)).argmax())
    inclusion, mean = chain[[_TIMES, _TOTAL]] / sweeps
    return Draws(scales * (1 - h), h, counts, inclusion, mean, chain[_EFFECT], usual)


@kernel
def _run(
    x: Floats,
    y: Floats,
    sizes: Floats,
    dense: _Dense,
    sparse: Floats,
    chi_squares: Floats,
    key: int,
    residuals: Floats,
    room: Floats,
    chain: Floats,
    trace: Floats,
) -> None:
    """A sweep draws s and the share; then the scaling, h and tau^2; then each effect."""
    scalings, shares = dense.log_prior.shape
    squares, log_posterior, scaling = room[0], room[1], 0
    for sweep in range(len(chi_squares)):
        counter = sweep * (2 + 3 * chain.shape[1])
        count, length, _ = _effect_sums(chain, sizes[scaling])
        for k in range(sparse.shape[1]):
            by_effects = count * sparse[_BY_COUNT, k] + length * sparse[_BY_SQUARES, k]
            log_posterior[k] = sparse[_CONSTANT, k] + by_effects
        k = choose(log_posterior[: sparse.shape[1]], uniform_at(key, counter))
        odds, variance = sparse[_ODDS, k], sparse[_VARIANCE, k]

        rescales = sweep == 0 or (scalings > 1 and sweep % _RESCALED == 0)
        first, end = (0, scalings) if rescales else (scaling, scaling + 1)
        for own in range(first, end):
            if rescales:
                _set_residual(x[own], y[own], chain[_EFFECT], residuals[own])
            _, length, log_sizes = _effect_sums(chain, sizes[own])
            by_effects = -(log_sizes + length / variance) / 2
            for share in range(shares):
                k = (own - first) * shares + share
                squares[k] = _weighted_squares(dense.weights[own, share], residuals[own])
                by_residual = -dense.power * math.log(squares[k])
                log_posterior[k] = dense.log_prior[own, share] + by_residual + by_effects
        k = choose(log_posterior[: (end - first) * shares], uniform_at(key, counter + 1))
        scaling, share, scale = first + k // shares, k % shares, squares[k] / chi_squares[sweep]

        noise = dense.weights[scaling, share], dense.lengths[scaling, share], scale
        prior, stream = (odds, variance, sizes[scaling]), (key, counter + 2)
        count = _draw_effects(x[scaling], noise, prior, stream, residuals[scaling], chain)
        trace[0, sweep], trace[1, sweep] = scale, share
        trace[2, sweep], trace[3, sweep] = count, scaling


@step
def _effect_sums(chain: Floats, sizes: Floats) -> tuple[int, float, float]:
    """Of the non-zero effects: their count, their weighted squares, and their log weights."""
    count, squares, log_sizes = 0, 0.0, 0.0
    for j in range(len(sizes)):
        effect = chain[_EFFECT, j]
        if effect != 0:
            count += 1
            squares += effect * effect / (chain[_SPREAD, j] * sizes[j])
            log_sizes += math.log(sizes[j])
    return count, squares, log_sizes


@step
def _set_residual(x: Floats, y: Floats, b: Floats, residual: Floats) -> None:
    for i in range(len(y)):
        residual[i] = y[i]
    for j in range(len(b)):
        if b[j] != 0:
            for i in range(len(y)):
                residual[i] -= b[j] * x[j, i]


@step
def _weighted_squares(weights: Floats, residual: Floats) -> float:
    total = 0.0
    for i in range(len(residual)):
        total += weights[i] * (residual[i] * residual[i])
    return total if total > 1e-12 else 1e-12


@step
def choose(log_weights: Floats, uniform: float) -> int:
    """It overwrites the weights."""
    largest, total = -math.inf, 0.0
    for k in range(len(log_weights)):
        largest = log_weights[k] if log_weights[k] > largest else largest
    for k in range(len(log_weights)):
        total += math.exp(log_weights[k] - largest)
        log_weights[k] = total
    chosen = 0
    while log_weights[chosen] < uniform * total:
        chosen += 1
    return chosen


@step
def _draw_effects(
    x: Floats,
    noise: tuple[Floats, Floats, float],
    prior: tuple[float, float, Floats],
    stream: tuple[int, int],
    residual: Floats,
    chain: Floats,
) -> int:
    """One sweep over the columns, which keeps the residual current. It counts the effects."""
    (weights, lengths, scale), (odds, typical, sizes), (key, counter) = noise, prior, stream
    weighted, count = residual, 0
    for i in range(len(weighted)):
        weighted[i] *= weights[i]
    for j in range(len(lengths)):
        if lengths[j] == 0:
            continue
        old = chain[_EFFECT, j]
        product, variance = lengths[j] * old, typical * sizes[j]
        for i in range(len(weighted)):
            product += x[j, i] * weighted[i]
        score, information = product / scale, lengths[j] / scale
        narrow = 1 / (information + 1 / (NARROW * variance))
        wide = 1 / (information + 1 / (WIDE * variance))
        # The odds of each law against no effect, all divided by the largest exponential.
        none = math.exp(-score * score * wide / 2) * 2 / odds
        for_wide = math.sqrt(wide / (WIDE * variance))
        for_narrow = math.sqrt(narrow / (NARROW * variance)) * math.exp(
            score * score * (narrow - wide) / 2
        )
        pick, new = uniform_at(key, counter + 3 * j) * (for_wide + for_narrow + none), 0.0
        if pick < for_wide + for_narrow:
            chain[_SPREAD, j], posterior = (WIDE, wide) if pick < for_wide else (NARROW, narrow)
            new = score * posterior + math.sqrt(posterior) * normal_at(key, counter + 3 * j + 1)
            count += 1
            chain[_TIMES, j] += 1
            chain[_TOTAL, j] += new
        if new != old:
            chain[_EFFECT, j] = new
            for i in range(len(weighted)):
                weighted[i] += (old - new) * weights[i] * x[j, i]
    for i in range(len(weighted)):
        residual[i] = weighted[i] / weights[i]
    return count
