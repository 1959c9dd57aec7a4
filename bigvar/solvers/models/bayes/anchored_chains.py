"""The work on gathered columns in `auto` without the Gram matrix: short chains, and a long one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bigvar._tags import tagged
from bigvar.arrays import Floats, Indices, Singles
from bigvar.kernels.columns import Columns
from bigvar.solvers.backends.curvature import Quadratic, Solutions, quadratic_for
from bigvar.solvers.models.bayes.anchored_sampler import Anchor, sample_anchored
from bigvar.solvers.models.bayes.effects import MOST_EFFECTS
from bigvar.solvers.models.bayes.outliers import resting_on_outliers, swaying, trust_for
from bigvar.solvers.models.bayes.rivals import Groups
from bigvar.solvers.models.bayes.sampler import Draws
from bigvar.solvers.sample import Sample

_SHORT, _LONG = 150, 1500  # sweeps
_MOVES, _APART = 15, 8  # with the residual they fill 16 lanes; sweeps between two of them
_GROWING = 0.08  # of the number of effects, from one round to the next
_FALLING = 1.0  # standard errors of sigma^2, likewise


@dataclass(frozen=True)
class Problem:
    sample: Sample
    p: int
    anchor: Anchor
    start: Floats
    solutions: Solutions
    on_diagonal: float  # the share of the squares of K - I
    gathered: Columns

    @property
    def nbytes(self) -> int:
        width = len(self.anchor.columns)
        return width * (4 * self.sample.n + 24 * width)

    def build(self) -> tuple["Problem", Singles, Quadratic]:
        """First this problem, guarded against outliers."""
        anchor = self.anchor
        columns = self.sample.in_singles(self.gathered, anchor.columns)
        residual = self.residual(columns, anchor.effects)
        barred = resting_on_outliers(columns, residual, anchor.effects)
        trust = trust_for(swaying(self.on_diagonal, residual))
        anchor = anchor._replace(copies=np.where(barred, 0.0, anchor.copies), trust=trust)
        problem = replace(self, anchor=anchor, start=np.where(barred, 0.0, self.start))
        return problem, columns, quadratic_for(columns, self.solutions)

    def draw(
        self, quadratic: Quadratic, start: Floats, sweeps: int, random: np.random.Generator
    ) -> Draws:
        shape = self.sample.m, self.p
        return sample_anchored(quadratic, self.anchor, shape, start, sweeps, random)

    def residual(self, columns: Singles, effects: Floats) -> Floats:
        """For y of variance 1."""
        y = self.sample.scaled_residual
        return self.sample.residualize(y - effects.astype(np.float32) @ columns)


@tagged("search onward")
@dataclass(frozen=True)
class Onward:
    """What the next round of the search starts from."""

    draws: Draws
    kept: Indices  # places among the columns, of those with an effect in the last draw
    effects: Floats  # their mean, given that they alone have one
    residual: Floats  # of those effects
    groups: Groups


@tagged("search ended")
@dataclass(frozen=True)
class Ended:
    """What the long chain starts from."""

    draws: Draws
    residual: Floats  # of the mean effects
    moves: Floats  # some draws less that mean, one a row
    moved: Singles  # the columns times each of those
    settled: bool  # or else the search was stopped


def search(
    problem: Problem, turn: int, before: Draws | None, *, may_end: bool, must_end: bool
) -> Onward | Ended:
    problem, columns, quadratic = problem.build()
    random = problem.sample.random("auto", turn)
    draws = problem.draw(quadratic, problem.start, _SHORT, random)
    settled = before is not None and not _gaining(before, draws, problem.sample.m)
    if not (must_end or (may_end and settled)):
        return _onward(problem, columns, quadratic, draws)
    visited = [draws.last]
    while len(visited) < _MOVES:
        visited.append(problem.draw(quadratic, visited[-1], _APART, random).last)
    moves = np.array([own - draws.mean for own in visited if (own != draws.mean).any()])
    moves = moves.reshape(-1, len(columns))
    residual = problem.residual(columns, draws.mean)
    return Ended(draws, residual, moves, moves.astype(np.float32) @ columns, settled)


def _gaining(before: Draws, now: Draws, m: int) -> bool:
    """Whether the search still finds effects. Under a quarter of the root of m hardly count."""
    growth = now.counts.mean() - before.counts.mean()
    growing = growth > max(_GROWING * now.counts.mean(), math.sqrt(m) / 4)
    return bool(growing or abs(before.noise.mean() - now.noise.mean()) > _FALLING * now.noise.std())


def _onward(problem: Problem, columns: Singles, quadratic: Quadratic, draws: Draws) -> Onward:
    anchor, share = problem.anchor, draws.dense.mean()
    by_size = np.argsort(-np.abs(draws.last), kind="stable")
    kept = by_size[: min(np.count_nonzero(draws.last), MOST_EFFECTS)]
    at, scale = np.searchsorted(anchor.shares[:-1], share), draws.noise.mean() / (1 - share)
    curvature = np.tensordot(quadratic.blend[at], quadratic.curvatures[:, kept], 1)
    slopes_at_zero = quadratic.mix[at] @ quadratic.slopes[:, kept] + curvature @ anchor.effects
    curvature = curvature[:, kept]
    prior = scale / np.mean(draws.last[kept] ** 2) if len(kept) else 0.0
    effects = np.linalg.solve(curvature + prior * np.eye(len(kept)), slopes_at_zero)
    groups = Groups.of(columns, kept, effects * np.sqrt(curvature.diagonal() / scale))
    on_all = np.zeros(len(columns))
    on_all[kept] = effects
    return Onward(draws, kept, effects, problem.residual(columns, on_all), groups)


def finish(problem: Problem, moves: Floats, squares: Floats) -> Draws:
    """The long chain. `squares` is the moves' true sum of squares at each dense share."""
    problem, _, quadratic = problem.build()
    if len(moves):
        quadratic = quadratic.calibrated(moves, squares)
    return problem.draw(quadratic, problem.start, _LONG, problem.sample.random("auto at last"))
