"""The prior of the large effects where there are rows enough to learn its shape.

As in `sampler`, s is log-uniform, the share s v is uniform, and an effect of variance v comes from
a narrow or a wide normal law. Here it may also come from a third, near plus or minus the root of v,
with a probability that is learned. Without that, hundreds of clear effects of like size would
suggest as many faint ones, and those would be made up from the noise.
"""

from typing import NamedTuple

import numpy as np

from bigvar.arrays import Floats, Indices
from bigvar.kernels.jit import kernel
from bigvar.solvers.models.bayes.sampler import NARROW, WIDE, choose

NONE = -1
MOST_EFFECTS = 2000
# Each law's mean over the root of v, and variance over v. The third is a pair, one for each sign.
_MEANS = np.array([0.0, 0.0, 0.99, -0.99])
_SPREADS = np.array([NARROW, WIDE, 1 - 0.99**2, 1 - 0.99**2])
_LIKE_SIZES = np.sin(np.pi / 2 * (np.arange(64) + 0.5) / 64) ** 2  # even under Jeffreys's prior
_POINTS = 400  # of the grids for s and v
_FAINTEST = 4.0  # v times m; fainter effects are the dense part's


class Grids(NamedTuple):
    p: int
    sizes: Floats  # s
    variances: Floats  # v

    @classmethod
    def of(cls, m: int, p: int) -> "Grids":
        sizes = np.geomspace(0.5, max(0.5, min(m / _FAINTEST, p / 2, MOST_EFFECTS)), _POINTS)
        return cls(p, sizes, np.geomspace(_FAINTEST / m, 2, _POINTS))


class Prior(NamedTuple):
    variance: float
    odds: Floats  # of each law against no effect


@kernel
def draw_prior(
    b: Floats, laws: Indices, grids: Grids, variance: float, random: np.random.Generator
) -> Prior:
    """s given the last v, then v, then the shape. It uses three random numbers, whatever b is."""
    count = alike = 0
    squares = along = 0.0
    for j in range(len(b)):
        if laws[j] != NONE:
            count, alike = count + 1, alike + (laws[j] >= 2)
            squares += b[j] ** 2 / _SPREADS[laws[j]]
            along += b[j] * _MEANS[laws[j]] / _SPREADS[laws[j]]
    p, sizes, variances = grids
    # The prior is flat in s and v where s v < 1, so a point of either grid weighs its own value.
    by_size = (count + 1) * np.log(sizes) + (p - count) * np.log1p(-sizes / p)
    size = sizes[choose(np.where(sizes * variance <= 1 + 1e-9, by_size, -np.inf), random.random())]
    by_variance = (
        (1 - count / 2) * np.log(variances) - squares / (2 * variances) + along / np.sqrt(variances)
    )
    variance = variances[
        choose(np.where(size * variances <= 1 + 1e-9, by_variance, -np.inf), random.random())
    ]
    by_shape = alike * np.log(_LIKE_SIZES) + (count - alike) * np.log1p(-_LIKE_SIZES)
    like = _LIKE_SIZES[choose(by_shape, random.random())]
    return Prior(variance, size / (p - size) / 2 * np.array([1 - like, 1 - like, like, like]))


@kernel
def draw_law(
    score: float, information: float, prior: Prior, copies: float, uniform: float, weights: Floats
) -> tuple[int, float, float]:
    """An effect's law, and its posterior mean and variance under that law. `weights` is scratch."""
    root, largest = np.sqrt(prior.variance), score * score / (2 * information)
    total = np.exp(-largest) / copies  # every weight is divided by the largest likelihood
    none = total
    for law in range(len(_MEANS)):
        spread = _SPREADS[law] * prior.variance
        miss, width = score / information - _MEANS[law] * root, 1 + information * spread
        weights[law] = (
            prior.odds[law] * np.exp(-information * miss * miss / (2 * width)) / np.sqrt(width)
        )
        total += weights[law]
    pick = uniform * total - none
    for law in range(len(_MEANS)):
        if pick < 0 and law == 0:
            return NONE, 0.0, 0.0
        pick -= weights[law]
        if pick < 0:
            break
    else:
        law = 1  # far out in the tails, where every weight is 0, the wide law is the likeliest
    posterior = 1 / (information + 1 / (_SPREADS[law] * prior.variance))
    return law, posterior * (score + _MEANS[law] / (_SPREADS[law] * root)), posterior
