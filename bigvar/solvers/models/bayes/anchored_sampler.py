"""The Gibbs sampler of `sampler`, on an anchored sum of squares in place of K's eigenvectors.

Each column's random numbers depend on its number in X and on nothing else. Two runs whose inputs
differ by rounding therefore stay together, even if one column more or less is in play.
"""

from typing import NamedTuple

import numpy as np

from bigvar.arrays import Floats, Indices
from bigvar.kernels.counters import normal_at, uniform_at
from bigvar.kernels.jit import kernel
from bigvar.solvers.backends.curvature import Quadratic
from bigvar.solvers.models.bayes.effects import NONE, Grids, Prior, draw_law, draw_prior
from bigvar.solvers.models.bayes.sampler import Draws, choose

# Unless h is 0, the curvature is not trusted to leave less than this share of the anchor's squares.
_TRUSTED = 0.1
# Its errors grow with h, and many effects together can feed on them. So there are at most
# m / (2 + this times h) effects.
_CROWDING = 10.0
_BARRED = 1e6  # a log prior, for each effect too many


class Anchor(NamedTuple):
    """The fit at which the quadratic is exact, and for each dense share h what it leaves."""

    columns: Indices  # their numbers in X
    copies: Floats  # how many columns of X each stands for
    effects: Floats
    shares: Floats
    squares: Floats  # r'V^-1 r
    log_prior: Floats
    log_determinants: Floats  # of V
    trust: float = 1.0  # the power to which the likelihood of h is raised


def sample_anchored(
    quadratic: Quadratic,
    anchor: Anchor,
    shape: tuple[int, int],
    start: Floats,
    sweeps: int,
    random: np.random.Generator,
) -> Draws:
    """`shape` is m and p."""
    b = start.copy()
    trace, inclusion, mean = _run(quadratic, anchor, Grids.of(*shape), shape[0], b, sweeps, random)
    noise, dense, counts = trace
    return Draws(noise, dense, counts, inclusion, mean, b)


@kernel
def _run(
    quadratic: Quadratic,
    anchor: Anchor,
    grids: Grids,
    m: int,
    b: Floats,
    sweeps: int,
    random: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    warming, variance = sweeps // 5, 0.0
    trace, inclusion, mean = np.empty((3, sweeps)), np.zeros(len(b)), np.zeros(len(b))
    laws = np.where(b != 0, 1, NONE)
    pulls = np.zeros((2, len(b)))  # each curvature times the move from the anchor
    for j in range(len(b)):
        _move(quadratic, j, b[j] - anchor.effects[j], pulls)
    least = np.where(anchor.shares > 0, _TRUSTED, 1e-9) * anchor.squares
    most = np.maximum(m // (2 + _CROWDING * anchor.shares), 4.0)
    for sweep in range(sweeps):
        move = b - anchor.effects
        gained = 2 * (quadratic.mix @ (quadratic.slopes @ move)) - quadratic.blend @ (pulls @ move)
        squares = np.maximum(anchor.squares - gained, least)
        log_prior = anchor.log_prior - _BARRED * np.maximum(np.count_nonzero(b) - most, 0.0)
        deviance = anchor.log_determinants + m * np.log(squares)
        dense = choose(log_prior - anchor.trust * deviance / 2, random.random())
        scale = squares[dense] / random.chisquare(m)
        prior = draw_prior(b, laws, grids, variance, random)
        variance, key = prior.variance, int(random.random() * 2.0**53)
        _draw_effects(quadratic, anchor, dense, scale, prior, most[dense], pulls, b, laws, key)
        trace[0, sweep] = scale * (1 - anchor.shares[dense])
        trace[1, sweep], trace[2, sweep] = anchor.shares[dense], np.count_nonzero(b)
        if sweep >= warming:
            inclusion += b != 0
            mean += b
    return trace[:, warming:], inclusion / (sweeps - warming), mean / (sweeps - warming)


@kernel
def _move(quadratic: Quadratic, j: int, change: float, pulls: Floats) -> None:
    if change != 0:
        for part in range(2):
            pull, row = pulls[part], quadratic.curvatures[part, j]
            for i in range(len(row)):
                pull[i] += change * row[i]


@kernel
def _draw_effects(
    quadratic: Quadratic,
    anchor: Anchor,
    dense: int,
    scale: float,
    prior: Prior,
    most: float,
    pulls: Floats,
    b: Floats,
    laws: Indices,
    key: int,
) -> None:
    scratch = np.empty(len(prior.odds))
    plain, soft = quadratic.blend[dense]
    slopes, curvatures = quadratic.mix[dense] @ quadratic.slopes, quadratic.curvatures
    count = np.count_nonzero(b)
    for j in range(len(b)):
        if b[j] == 0 and (count >= most or anchor.copies[j] == 0):
            continue
        length = plain * curvatures[0, j, j] + soft * curvatures[1, j, j]
        score = (slopes[j] - plain * pulls[0, j] - soft * pulls[1, j] + length * b[j]) / scale
        counter = 3 * anchor.columns[j]
        laws[j], new, posterior = draw_law(
            score, length / scale, prior, anchor.copies[j], uniform_at(key, counter), scratch
        )
        if laws[j] != NONE:
            new += np.sqrt(posterior) * normal_at(key, counter + 1)
        _move(quadratic, j, new - b[j], pulls)
        count += int(new != 0) - int(b[j] != 0)
        b[j] = new
