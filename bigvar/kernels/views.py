"""X as one fit sees it: some rows, standardised, with the covariates projected out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bigvar._caching import cached_property
from bigvar.arrays import Array, Floats, Indices, digest_of
from bigvar.kernels.jit import kernel
from bigvar.kernels.levels.means import Levels

# A column is dependent on others once they leave less than this share of its sum of squares.
# It lies above the rounding of float32 data whose mean is a thousand standard deviations.
DEPENDENT = 1e-8

_AT_ONCE = 128  # vectors


@dataclass(frozen=True, eq=False)
class View:
    rows: Indices  # ascending rows of X that the fit sees
    used: Indices  # the response's rows, a superset: missing entries take their mean
    # Orthonormal over `rows`: the intercept, then what the covariates add to it and to the levels.
    dense_basis: Floats
    levels: Levels | None = None  # of a categorical covariate that has too many for columns

    @classmethod
    def of_rows(cls, rows: Indices) -> "View":
        """For reading values only."""
        return cls(rows, rows, np.empty((len(rows), 0)))

    @cached_property
    def key(self) -> bytes:
        """Equal for views that see X alike."""
        codes = [] if self.levels is None else [self.levels.codes]
        return digest_of(self.rows, self.used, self.dense_basis, *codes)

    @property
    def bare(self) -> "View":
        """With nothing projected out."""
        return View(self.rows, self.used, np.empty((len(self.rows), 0)))

    @property
    def centred(self) -> "View":
        """With only the intercept projected out."""
        return View(self.rows, self.used, np.full((len(self.rows), 1), len(self.rows) ** -0.5))

    @property
    def m(self) -> int:
        """The dimensions that the intercept and the covariates leave."""
        absorbed = 0 if self.levels is None else len(self.levels.sizes) - 1
        return len(self.rows) - self.dense_basis.shape[1] - absorbed

    @property
    def leverages(self) -> Floats:
        """The diagonal of the projection onto the intercept and the covariates."""
        basis = self._beside_levels
        leverages = np.asarray(np.einsum("ij,ij->i", basis, basis))
        if self.levels is not None:
            leverages += 1 / self.levels.sizes[self.levels.codes]
        return leverages

    @property
    def _beside_levels(self) -> Floats:
        """Levels span the intercept."""
        return self.dense_basis if self.levels is None else self.dense_basis[:, 1:]

    @cached_property
    def _in_singles(self) -> Array:
        return self._beside_levels.astype(np.float32)

    def extended(self, directions: Floats) -> "View":
        """With further covariates, one a row: orthonormal, and orthogonal to these."""
        return replace(self, dense_basis=np.hstack([self.dense_basis, directions.T]))

    def spanning(self) -> Iterator[Floats]:
        """An orthonormal basis of the intercept and the covariates, some rows at a time."""
        if self._beside_levels.size:
            yield self._beside_levels.T
        if self.levels is not None:
            for start in range(0, len(self.levels.sizes), _AT_ONCE):
                levels = np.arange(len(self.levels.sizes))[start : start + _AT_ONCE, None]
                yield (self.levels.codes == levels) / np.sqrt(self.levels.sizes[levels])

    def residualize(self, vectors: Array) -> Array:
        """The vectors (one a row) less their fit to the covariates, in their own precision."""
        basis = self._in_singles if vectors.dtype == np.float32 else self._beside_levels
        if self.levels is None:
            return np.asarray(vectors - (vectors @ basis) @ basis.T)
        within = self.levels.within(vectors)
        _project_out(np.atleast_2d(within), basis)
        return within

    def fitted(self, vector: Floats) -> Floats:
        """Its fit to the intercept and the covariates."""
        if self.levels is None:
            return np.asarray(self.dense_basis @ (vector @ self.dense_basis))
        return np.asarray(vector - self.residualize(vector))

    def project(self, columns: Floats) -> None:
        """Take the covariates out of centred columns (one a row), in place."""
        if self.levels is not None:
            for start in range(0, len(columns), _AT_ONCE):
                part = columns[start : start + _AT_ONCE]
                part[:] = self.levels.within(part)
        _project_out(columns, self.dense_basis[:, 1:])

    def lift(self, matrix: Array, value: float) -> None:
        """Add value * H in place, H being the projection onto the intercept and the covariates."""
        matrix = matrix.T if matrix.flags.f_contiguous else matrix  # H is symmetric
        basis = self._beside_levels
        for start in range(0, len(matrix), _AT_ONCE):
            part = slice(start, start + _AT_ONCE)
            matrix[part] += (value * basis[part]) @ basis.T
            if self.levels is not None:  # 1 / n_l for two rows of level l
                codes = self.levels.codes[part, None]
                matrix[part] += (codes == self.levels.codes) * (value / self.levels.sizes[codes])


def _project_out(vectors: Array, basis: Array) -> None:
    for start in range(0, len(vectors) if basis.shape[1] else 0, _AT_ONCE):
        part = vectors[start : start + _AT_ONCE]
        part -= (part @ basis) @ basis.T


@kernel
def standardize(columns: Floats) -> tuple[Floats, Floats]:
    """Centre and scale columns (one a row) in place; return their means and deviations.

    A constant column becomes zeros and has deviation 0.
    """
    width, n = columns.shape
    means, deviations = np.empty(width), np.empty(width)
    for j in range(width):
        x = columns[j]
        first, spread = x[0], 0.0
        for i in range(n):
            x[i] -= first
            spread += abs(x[i])
        means[j], deviations[j] = first, 0.0
        if spread == 0:
            continue
        total = 0.0
        for i in range(n):
            x[i] /= spread  # keeps the squares in range, whatever the unit
            total += x[i]
        mean, squares = total / n, 0.0
        for i in range(n):
            x[i] -= mean
            squares += x[i] * x[i]
        deviation = np.sqrt(squares / (n - 1))
        for i in range(n):
            x[i] *= 1 / deviation
        means[j] += mean * spread
        deviations[j] = deviation * spread
    return means, deviations
