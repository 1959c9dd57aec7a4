"""One response over some rows, with its covariates: what every method works on."""

from dataclasses import dataclass, replace
from weakref import WeakValueDictionary

import numpy as np

from bigvar._caching import cached_property
from bigvar._tags import tagged
from bigvar.arrays import Floats, Indices, Mask, Singles, digest_of
from bigvar.kernels.columns import Columns
from bigvar.kernels.views import View, standardize
from bigvar.solvers.covariates.absorbed import Absorption, Labels
from bigvar.solvers.covariates.logistic import log_odds
from bigvar.solvers.covariates.unseen import without_unseen
from bigvar.solvers.genotypes import Genotypes, Regressors
from bigvar.solvers.least_squares import independent_columns
from bigvar.solvers.rare_alleles import lack_carriers, may_lack_carriers

_ROUNDING = 1e-20  # a residual with less than this share of y's sum of squares is zero
_EXACT = 1e-9  # by which such a row's leverage may fall short of 1
_DECODED = 1 << 21  # entries held in float64 at a time
ROUGH_ENTRIES = 1 << 25
PACKED_ENTRIES = 1 << 21  # from so many on, genotypes are worked on at two bits

_views: WeakValueDictionary[bytes, View] = WeakValueDictionary()


@dataclass(frozen=True)
class Standardized:
    """Gathered columns, one a row, standardised and with the covariates projected out."""

    values: Floats
    means: Floats
    deviations: Floats


@dataclass(frozen=True)
class Prepared:
    """The same, for work that needs only their products."""

    values: Regressors
    means: Floats
    deviations: Floats


@tagged("sample")
@dataclass(frozen=True, eq=False)
class Sample:
    name: str
    rows: Indices  # of X
    used: Indices  # all the rows of this response, of which `rows` may be a part
    y: Floats
    covariates: Floats  # one a row; all but `labels`
    groups: Indices | None  # rows with the same number stay together in any split
    p: int  # columns of X, constant ones included
    seed: int
    wider: "Sample | None" = None  # with a few more rows, and a Gram matrix that serves this too
    labels: Labels | None = None  # a categorical covariate with many levels
    is_window: bool = False  # X is only this response's, and is in memory

    @classmethod
    def bare(cls, rows: Indices, p: int, seed: int) -> "Sample":
        """With no response and no covariates, for looking at X alone."""
        return cls("", rows, rows, np.zeros(len(rows)), np.empty((0, len(rows))), None, p, seed)

    @property
    def n(self) -> int:
        return len(self.rows)

    @property
    def m(self) -> int:
        """The dimensions left once the intercept and the covariates are projected out."""
        return self.view.m

    @property
    def coded_count(self) -> int:
        """Of the covariates, with categories as indicators, before any is dropped."""
        return len(self.covariates) + (0 if self.labels is None else self.labels.count - 1)

    @property
    def is_large(self) -> bool:
        """Whether scoring in float32 saves more than checking it costs."""
        return len(self.used) * self.p >= ROUGH_ENTRIES

    @property
    def is_two_valued(self) -> bool:
        return bool(((self.y == self.y.min()) | (self.y == self.y.max())).all())

    @cached_property
    def independent_covariates(self) -> Indices:
        """Their numbers among the coded ones."""
        if self.labels is not None:
            return Absorption(self.covariates, self.labels).independent()
        standardized = self.covariates.copy()
        standardize(standardized)
        return independent_columns(standardized)[0]

    @cached_property
    def view(self) -> View:
        """One object for all responses with these rows and covariates, so that work is shared."""
        labels = [] if self.labels is None else [self.labels.codes, np.array(self.labels.place)]
        view = _views.get(key := digest_of(self.rows, self.used, self.covariates, *labels))
        if view is None:
            view = _views.setdefault(key, self._new_view())
        return view

    def _new_view(self) -> View:
        basis = np.full((self.n, 1), 1 / np.sqrt(self.n))
        if self.labels is not None:
            absorption = Absorption(self.covariates, self.labels)
            levels, basis = absorption.levels, np.hstack([basis, absorption.within.T])
            del absorption  # before the factoring takes its own copies
            return View(self.rows, self.used, np.linalg.qr(basis)[0], levels)
        if len(self.covariates):
            kept = self.covariates[self.independent_covariates]
            standardize(kept)
            basis = np.linalg.qr(np.hstack([basis, kept.T]))[0]
        return View(self.rows, self.used, basis)

    @cached_property
    def residual(self) -> Floats:
        """y with the intercept and the covariates projected out."""
        shifted = self.y - self.y[0]
        residual = self.residualize(self.residualize(shifted))
        if residual @ residual <= _ROUNDING * (shifted @ shifted):
            return np.zeros(self.n)
        return residual

    @property
    def direction(self) -> Floats:
        """The residual at unit length, as a stack of one vector."""
        return self.residual[None] / (np.linalg.norm(self.residual) or 1.0)

    @property
    def variance(self) -> float:
        """Of y given the covariates."""
        return float(self.residual @ self.residual) / self.m

    @property
    def scaled_residual(self) -> Floats:
        """The residual with a variance of 1, as the mixed models take it."""
        return np.asarray(self.residual / np.sqrt(self.variance))

    def residualize(self, vectors: Floats) -> Floats:
        return self.view.residualize(vectors.astype(np.float64, copy=False))

    def subset(self, mask: Mask) -> "Sample":
        return replace(
            self,
            rows=self.rows[mask],
            y=self.y[mask],
            covariates=np.ascontiguousarray(self.covariates[:, mask]),
            groups=None if self.groups is None else self.groups[mask],
            labels=None if self.labels is None else self.labels.at(mask),
        )

    def standardized(self, gathered: Columns, columns: Indices) -> Standardized:
        values = gathered.imputed(columns, self.view)
        means, deviations = standardize(values)
        self.view.project(values)
        return Standardized(values, means, deviations)

    def in_singles(self, gathered: Columns, columns: Indices) -> Singles:
        """The values of `standardized`, in half of the memory."""
        values = np.empty((len(columns), self.n), dtype=np.float32)
        step = max(16, _DECODED // self.n)
        for start in range(0, len(columns), step):
            part = slice(start, start + step)
            values[part] = self.standardized(gathered, columns[part]).values
        return values

    def prepared(self, gathered: Columns, columns: Indices) -> Prepared:
        is_large = self.n * len(columns) >= PACKED_ENTRIES
        if is_large and (block := gathered.packed(columns)) is not None:
            x = Genotypes.of(block, self.view)
            return Prepared(x, x.means, x.deviations)
        dense = self.standardized(gathered, columns)
        return Prepared(dense.values, dense.means, dense.deviations)

    def carrying_over(self, gathered: Columns, columns: Indices, deviations: Floats) -> Mask:
        """Of columns with these deviations here, those whose slopes hold on the other used rows."""
        holds = np.ones(len(columns), dtype=bool)
        if self.n < len(self.used):
            overall = Sample.bare(self.used, self.p, 0).prepared(gathered, columns).deviations
            if len(suspects := np.flatnonzero(may_lack_carriers(deviations, overall))):
                suspects = suspects[np.argsort(columns[suspects])]
                holds[suspects] = ~lack_carriers(gathered.block(columns[suspects]), self.view)
        return holds

    def combination(self, gathered: Columns, columns: Indices, slopes: Floats) -> Floats:
        """Of the columns as they are, with missing entries filled in."""
        is_large = self.n * len(columns) >= PACKED_ENTRIES
        if not is_large or (block := gathered.packed(columns)) is None:
            return slopes @ gathered.imputed(columns, self.view)
        x = Genotypes.of(block, View(self.rows, self.used, np.empty((self.n, 1))))
        return (slopes * x.deviations) @ x + (slopes @ x.means)[..., None]

    def fixed_effects(self, values: Floats) -> tuple[Floats, Floats]:
        """The intercept and the coded covariates' slopes that best fit each row of values."""
        if self.labels is not None:
            return Absorption(self.covariates, self.labels).fixed_effects(values)
        slopes = np.zeros((len(values), len(self.covariates)))
        if len(self.covariates):
            kept = self.independent_covariates
            z = self.covariates[kept]
            _, deviations = standardize(z)
            centred = values - values.mean(axis=1, keepdims=True)
            slopes[:, kept] = np.linalg.lstsq(z.T, centred.T)[0].T / deviations
        return values.mean(axis=1) - slopes @ self.covariates.mean(axis=1), slopes

    def test_errors(self, test: "Sample", here: Floats, there: Floats) -> Floats:
        """Errors on other rows of fits (one a row) whose columns contribute `here` to these rows
        and `there` to those. The intercept and the covariates are fitted on these."""
        intercepts, effects = self.fixed_effects(self.y - here)
        errors = test.y - there - intercepts[:, None] - test._of_covariates(effects)
        if not self.coded_count:
            return errors
        # A rare category's effect cannot be known from rows that lack it, so it is fitted there.
        return without_unseen(errors, self._followed_by(test).view)

    def _of_covariates(self, slopes: Floats) -> Floats:
        if self.labels is None:
            return slopes @ self.covariates
        return self.labels.combination(slopes, self.covariates)

    def _followed_by(self, test: "Sample") -> "Sample":
        """Good only for its view."""
        labels = self.labels
        if labels is not None and test.labels is not None:
            labels = replace(labels, codes=np.append(labels.codes, test.labels.codes))
        return replace(
            self,
            rows=np.concatenate([self.rows, test.rows]),
            covariates=np.hstack([self.covariates, test.covariates]),
            labels=labels,
        )

    def log_odds(self, cases: Floats) -> Floats:
        """Fitted by a logistic regression of `cases`, which are 1 or 0, on the covariates."""
        return log_odds(self.view, cases)

    def fitted_exactly(self) -> Mask:
        """The rows that the covariates fit whatever y is, such as the only one of a category."""
        return self.view.leverages > 1 - _EXACT

    def random(self, purpose: str, number: int = 0) -> np.random.Generator:
        """A stream that depends on nothing but the seed, so that a batch changes no result."""
        return np.random.default_rng([self.seed, number, *purpose.encode()])
