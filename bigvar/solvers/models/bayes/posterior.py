"""The posterior for one term of X and white noise: a search for columns, and then the last chains.

Each round of the search solves for the last chain's residual, draws the columns that could explain
it better, and runs a short chain on those. Once that gains nothing more, the sum of squares is
expanded about the posterior mean, and several chains give the answer.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from bigvar.arrays import Array, Floats, Indices
from bigvar.engine.requests import Compute, Gather, Plan
from bigvar.solvers.backends.backend import Spectral, rough_tolerance
from bigvar.solvers.backends.expanding import LARGEST_SHARE
from bigvar.solvers.backends.likelihood import precisions
from bigvar.solvers.covariance.terms import Whitening
from bigvar.solvers.models.bayes.candidates import CandidateDraw
from bigvar.solvers.models.bayes.chains import End, Problem, Round, WorkingSet, last_chains, search
from bigvar.solvers.models.bayes.outliers import score_inflation, tempering_for
from bigvar.solvers.models.bayes.prior import ColumnWeights, dense_prior
from bigvar.solvers.models.bayes.sampler import Draws
from bigvar.solvers.optimality import SpreadOut
from bigvar.solvers.sample import Sample

# These constants were chosen by simulation: see pipelines/studies/cohorts.py.
_FEWEST_COLUMNS, _MOST_COLUMNS = 800, 4000  # that may have a large effect
_ROOM = 2.5  # columns in the working set, for each one that has an effect
# Each effect whose place is in doubt adds to the error of the draw, while a standard error is worth
# the root of m of them. So it gets this over that root in columns, within limits.
_SPARE_COLUMNS, _SPARE_LIMITS = 1800, (8, 80)
_ROWS_A_COLUMN = 16  # in the first round, which then has room for twice what can be found
_LEADING = 16  # eigenvectors that may be structure
_MOST_ROUNDS = 10  # of the search; one that is stopped there gives a warning
_FIRST_STEPS = 4  # twice as many in each round after: taking effects out may make the rest easy


@dataclass(frozen=True)
class Posterior:
    """For y of variance 1."""

    columns: Indices
    draws: Draws
    remainder: Spectral  # for y less the large effects
    unwhitening: float  # the factor by which the whitening has shrunk their variance
    settled: bool  # the search ended by itself
    whitening: Whitening | None

    @property
    def _share(self) -> float:
        return float(self.draws.dense.mean())

    @property
    def dense_variance(self) -> Floats:
        """Of the dense part, in each draw."""
        draws = self.draws
        return np.asarray(draws.noise * draws.dense / (1 - draws.dense) / self.remainder.mean)

    @property
    def signal(self) -> Floats:
        """The same with the large effects."""
        return np.asarray(self.dense_variance + self.unwhitening * self.draws.sparse)

    def errors(self) -> tuple[Floats, float]:
        """The residual of the large effects and the dense part, and its degrees of freedom."""
        share, likelihood = self._share, self.remainder.likelihood
        if (
            self.whitening is not None
        ):  # rows that the whitening made unequal would pass for heavy tails
            return _decorrelated(self.remainder, share)[0], float(self.remainder.sample.m)
        df = (1 - share) * float(precisions(likelihood.values, share) @ likelihood.counts)
        return (1 - share) * self.remainder.solution(share), df

    def probe_variance(self) -> float:
        """That probes give to sigma^2."""
        share, noise = self._share, float(self.draws.noise.mean())
        likelihood = self.remainder.likelihood
        influences_at = likelihood.influences(noise * share / (1 - share), noise)
        if influences_at is None:
            return 0.0
        return float(self.remainder.probe_covariance(influences_at(likelihood.values))[-1, -1])


def posterior_of(
    spectral: Spectral, weights: ColumnWeights, whitening: Whitening | None = None
) -> Plan[Posterior]:
    """The spectral's y and its term have been whitened, and the columns will be."""
    sample, likelihood = spectral.sample, spectral.likelihood
    on_diagonal = cache(spectral.on_diagonal)
    leading = cache(partial(spectral.leading, _LEADING))
    share = min(likelihood.share, LARGEST_SHARE)
    reach = min(likelihood.share + 2 * likelihood.share_error(share), 1.0)

    def problem(moved: Array) -> Plan[Problem]:
        shares, width = dense_prior(sample.m)[0], len(working.columns)
        expansion = yield from spectral.expansion(shares, reach, width, moved)
        # Whitened rows have unequal parts of X's variance, which are no heavy tails.
        fitted = 0.0 if whitening is None else min(spectral.likelihood.share, LARGEST_SHARE)
        tempering = tempering_for(score_inflation(on_diagonal, _decorrelated(spectral, fitted)[0]))
        return Problem(sample, whitening, weights, working, gathered, expansion, tempering)

    def unwhitened(vectors: Array) -> Array:
        """Its product with a column is that of the vector with the whitened column."""
        return vectors if whitening is None else whitening.times(vectors)

    residual = unwhitened(_decorrelated(spectral, share))[0]
    size = int(np.clip(sample.m // _ROWS_A_COLUMN, _FEWEST_COLUMNS, _MOST_COLUMNS))
    columns = np.sort((yield from SpreadOut(sample, residual, size).run()).columns)
    working = WorkingSet(columns, np.ones(len(columns)), *np.zeros((2, len(columns))))
    gathered, before = (yield Gather(columns)), None
    for turn in range(_MOST_ROUNDS):
        unfinished = spectral.unfinished
        is_stuck = unfinished is not None and unfinished.is_exhausted and turn >= 2
        ending = {"may_end": not unfinished, "must_end": is_stuck or turn == _MOST_ROUNDS - 1}
        here = yield from problem(np.empty((0, sample.n)))
        found = yield Compute(partial(search, here, turn, before, **ending), here.nbytes)
        before, reach = found.draws, float(found.draws.dense.max())
        if not isinstance(found, Round):
            break
        spectral = yield from spectral.of_residual(
            found.residual, reach, rough_tolerance(sample.m) / 2, _FIRST_STEPS << turn
        )
        if len(working.columns) == spectral.usable:
            anchor = np.bincount(found.kept, found.effects, len(working.columns)).astype(np.float64)
            working = replace(working, anchor=anchor, start=found.last)
            continue
        residual = unwhitened(_decorrelated(spectral, float(before.dense.mean())))[0]
        groups = found.groups.beyond(leading(), sample.m, len(found.kept))
        found = replace(found, groups=replace(groups, sums=unwhitened(groups.sums)))
        working = yield from _renewed(sample, weights, working, found, residual, turn)
        gathered = yield Gather(working.columns)

    if isinstance(found, End):
        spectral = yield from spectral.of_residual(found.residual, reach)
        working = replace(working, anchor=found.draws.mean, start=found.last)
        here = yield from problem(found.moved)
        work = partial(last_chains, here, found.moves, settled=found.settled)
        found = yield Compute(work, here.nbytes)
    return Posterior(
        working.columns,
        found.draws,
        spectral,
        found.unwhitening,
        found.settled,
        whitening,
    )


def _decorrelated(spectral: Spectral, share: float) -> Floats:
    """V^-1/2 r, whose product with any column has the same law if that column has no effect."""
    return spectral.filtered(lambda values: np.sqrt(precisions(values, share)), share)[None]


def _renewed(
    sample: Sample,
    weights: ColumnWeights,
    working: WorkingSet,
    found: Round,
    residual: Floats,
    turn: int,
) -> Plan[WorkingSet]:
    known = working.columns[found.kept]
    inclusion_variance = float(found.draws.inclusion @ (1 - found.draws.inclusion))
    spare = np.clip(_SPARE_COLUMNS / math.sqrt(sample.m), *_SPARE_LIMITS) * inclusion_variance
    wanted = max(_ROOM * len(known), len(known) + spare)
    size = int(np.clip(wanted, _FEWEST_COLUMNS, _MOST_COLUMNS)) - len(known)
    key = int(sample.random("candidates", turn).integers(1 << 62))
    draw = CandidateDraw(sample, weights, residual, found.groups, known, size, key)
    columns, copies = yield from draw.with_known(found.z)
    order, none = np.argsort(columns), np.zeros(len(columns) - len(known))
    return WorkingSet(
        columns=columns[order],
        copies=copies[order],
        anchor=np.concatenate([found.effects, none])[order],
        start=np.concatenate([found.last[found.kept], none])[order],
    )
