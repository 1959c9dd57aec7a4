"""A fit that is linear in X, whichever method made it."""

from dataclasses import dataclass, replace

import numpy as np

from bigvar.arrays import Floats, Indices
from bigvar.kernels.columns import Columns
from bigvar.results.predictor import Baseline, Predictor, Score
from bigvar.solvers.sample import Sample

_FLAT = 1e-10  # of the largest eigenvalue of the covariates' scatter, below which nothing varies


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearFit:
    sample: Sample
    score: Score
    signal: Floats  # the score of the response's `used` rows, of which the fit may see only some
    errors: Floats  # y less that and the covariates' part, but for any function of the covariates
    noise: float
    error: float = 0.0  # both as in `Predictor`

    @classmethod
    def of_few(
        cls, sample: Sample, gathered: Columns, columns: Indices, slopes: Floats, noise: float
    ) -> "LinearFit":
        """With slopes on the gathered columns' own scale."""
        order = np.argsort(columns)
        columns, slopes = columns[order], slopes[order]
        x, used = sample.prepared(gathered, columns), Sample.bare(sample.used, sample.p, 0)
        slopes = slopes * sample.carrying_over(gathered, columns, x.deviations)
        signal = used.combination(gathered, columns, slopes) - slopes @ x.means
        score = Score(columns=columns, effects=slopes, means=x.means, deviations=x.deviations)
        return cls(
            sample=sample, score=score, signal=signal, errors=np.zeros(sample.n), noise=noise
        )

    def with_risk(self, risk: float) -> "LinearFit":
        """From the mean squared error on new rows, if the covariates' effects were known."""
        return replace(self, noise=min(self.noise, risk), error=max(risk - self.noise, 0.0))

    def _signal_of(self, sample: Sample) -> Floats:
        return self.signal[np.searchsorted(sample.used, sample.rows)]

    def test_errors(self, test: Sample) -> Floats:
        here, there = self._signal_of(self.sample) + self.errors, self._signal_of(test)
        return np.asarray(self.sample.test_errors(test, here[None], there[None])[0])

    def predictor(self, pcs: int) -> Predictor:
        """So many of the last covariates are principal components."""
        sample = self.sample
        left = sample.y - self._signal_of(sample) - self.errors
        return Predictor(
            signal=self.score,
            baseline=_baseline(sample, left, pcs),
            noise=self.noise,
            error=self.error,
            explained=max(sample.variance - self.noise - self.error, 0.0),
        )


def _baseline(sample: Sample, values: Floats, pcs: int) -> Baseline:
    """The covariates' fit, with what a new row's leverage needs.

    For their scatter S within the levels, `root` is an R with R'R = S^-1 where they vary, and
    `unseen` has the directions in which they do not.
    """
    [intercept], [slopes] = sample.fixed_effects(values[None])
    others = sample.covariates[: len(sample.covariates) - pcs].T
    codes, count = np.zeros(sample.n, dtype=np.int64), 1
    if sample.labels is not None:
        codes, count = sample.labels.codes, sample.labels.count
    sizes, centres = np.bincount(codes, minlength=count), np.zeros((count, others.shape[1]))
    np.add.at(centres, codes, others - others[0])
    centres = others[0] + centres / np.maximum(sizes, 1)[:, None]
    ranges = np.ptp(others, axis=0)
    units = np.where(ranges > 0, ranges, np.where(others[0], np.abs(others[0]), 1.0))
    within = (others - centres[codes]) / units
    squares, directions = np.linalg.eigh(within.T @ within)
    varies, directions = squares > _FLAT * squares.max(initial=1.0), directions.T / units
    return Baseline(
        intercept=float(intercept),
        slopes=slopes,
        sizes=sizes,
        centres=centres,
        root=directions[varies] / np.sqrt(squares[varies, None]),
        unseen=directions[~varies],
    )
