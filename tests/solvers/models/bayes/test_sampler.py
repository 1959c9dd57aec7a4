from itertools import product

import numpy as np
import pytest

from bigvar.solvers.models.bayes import sampler
from bigvar.solvers.models.bayes.sampler import NARROW, WIDE, Rotated, sample_posterior

M, P, SIZES = 14, 12, 3


def summed_posterior(data):
    """The means of the noise, h, and each of two columns' presence, by summing over the model."""
    h, log_h = (own[:, None, None, None] for own in sampler.dense_prior(M))
    s = np.geomspace(0.5, P / 2, SIZES)[:, None, None]
    share, log_share = sampler._SPARSE_SHARES[:, None], sampler._SPARSE_PRIOR[:, None]
    scale, totals = np.geomspace(0.01, 30, 40), np.zeros(5)
    for (x, y, values, weights), laws in product(
        zip(*data, strict=True), product([0, NARROW, WIDE], repeat=2)
    ):
        diagonal = 1 - h[..., None] + h[..., None] * values
        stack = np.vstack([x, y])
        (aa, ab, ay), (_, bb, by), (*_, yy) = (
            np.einsum("im,jm,...m->ij...", stack, stack, 1 / diagonal) / scale
        )
        u, v = (law * weight * share / s for law, weight in zip(laws, weights, strict=True))
        determinant = (1 + u * aa) * (1 + v * bb) - u * v * ab**2
        fitted = u * (1 + v * bb) * ay**2 + v * (1 + u * aa) * by**2 - 2 * u * v * ab * ay * by
        deviance = M * np.log(scale) + np.log(diagonal).sum(axis=-1) + np.log(determinant)
        count = np.count_nonzero(laws)
        prior = np.exp(log_h + log_share) * (s / P / 2) ** count * (1 - s / P) ** (P - count)
        mass = prior * np.exp(-(deviance + yy - fitted / determinant) / 2)
        totals += [np.sum(mass * own) for own in (1, scale * (1 - h), h, *np.sign(laws))]
    return totals[1:] / totals[0]


def test_the_chain_has_the_posterior_of_its_model(monkeypatch):
    monkeypatch.setattr(sampler, "_SIZES", SIZES)
    random = np.random.default_rng(1)
    x = random.normal(size=(2, 2, M))
    x[:, 1] = 0.6 * x[:, 0] + 0.8 * x[:, 1]
    y = 0.5 * x[:, 0] + 0.8 * random.normal(size=(2, M))
    data = Rotated(x, y, random.gamma(2, 0.5, (2, M)), np.array([[1.0, 1.0], [0.4, 2.0]]))
    draws = sample_posterior(data, P, 1.0, np.zeros(2), 100_000, random)
    found = [draws.noise.mean(), draws.dense.mean(), *draws.inclusion]
    assert found == pytest.approx(summed_posterior(data), abs=0.008)
