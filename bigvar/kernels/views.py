"""X as one fit sees it: some rows, standardised, with the covariates projected out."""

from dataclasses import dataclass

import numpy as np

from bigvar._caching import cached_property
from bigvar.arrays import Array, Floats, Indices, digest_of
from bigvar.kernels.jit import kernel

# A column is dependent on others once they leave less than this share of its sum of squares.
# It lies above the rounding of float32 data whose mean is a thousand standard deviations.
DEPENDENT = 1e-8

_AT_ONCE = 128  # vectors


@dataclass(frozen=True, eq=False)
class View:
    rows: Indices  # ascending rows of X that the fit sees
    used: Indices  # the response's rows, a superset: missing entries take their mean
    basis: Floats  # orthonormal over `rows`: the intercept, then the covariates

    @classmethod
    def of_rows(cls, rows: Indices) -> "View":
        """For reading values only."""
        return cls(rows, rows, np.empty((len(rows), 0)))

    @cached_property
    def key(self) -> bytes:
        """Equal for views that see X alike."""
        return digest_of(self.rows, self.used, self.basis)

    @property
    def m(self) -> int:
        """The dimensions that the intercept and the covariates leave."""
        return len(self.rows) - self.basis.shape[1]

    @property
    def leverages(self) -> Floats:
        """The diagonal of the projection onto the intercept and the covariates."""
        return np.asarray(np.einsum("ij,ij->i", self.basis, self.basis))

    def residualize(self, vectors: Array) -> Array:
        """The vectors (one a row) less their fit to the covariates, in their own precision."""
        basis = self._single_basis if vectors.dtype == np.float32 else self.basis
        return np.asarray(vectors - (vectors @ basis) @ basis.T)

    @cached_property
    def _single_basis(self) -> Array:
        return self.basis.astype(np.float32)

    def project(self, columns: Floats) -> None:
        """Take the covariates out of centred columns (one a row), in place."""
        if self.basis.shape[1] > 1:
            covariates = self.basis[:, 1:]
            for start in range(0, len(columns), _AT_ONCE):
                part = columns[start : start + _AT_ONCE]
                part -= (part @ covariates) @ covariates.T

    def lift(self, matrix: Array, value: float) -> None:
        """Add value * H in place, H being the projection onto the intercept and the covariates."""
        matrix = matrix.T if matrix.flags.f_contiguous else matrix  # H is symmetric
        for start in range(0, len(matrix), _AT_ONCE):
            part = slice(start, start + _AT_ONCE)
            matrix[part] += (value * self.basis[part]) @ self.basis.T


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
