"""Least squares that drops each column that depends on those before it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve

from bigvar._tags import tagged
from bigvar.arrays import Floats, Indices
from bigvar.kernels.cholesky import PANEL, factor_in_order, factor_into, solve_factored
from bigvar.kernels.views import DEPENDENT
from bigvar.solvers.genotypes import Genotypes, Regressors, gram_of

_DISTINCT = 1e-3  # of a column, left by those before it


@tagged("least squares")
@dataclass(frozen=True)
class LeastSquares:
    kept: Indices  # the independent columns; their number is the rank
    factor: Floats  # lower Cholesky factor of their Gram matrix
    coefficients: Floats  # of the kept columns
    residual: Floats
    rss: float

    def inverse_gram(self) -> Floats:
        """The coefficients' covariance for unit noise."""
        return cho_solve((self.factor, True), np.eye(len(self.kept)), check_finite=False)

    def unexplained(self, columns: Regressors, vectors: Floats) -> Floats:
        """What is left of other vectors (one a row) by the columns that this was fitted to.

        With genotypes it is right to float32's digits only.
        """
        slopes = np.zeros((len(vectors), len(columns)))
        if len(self.kept):
            products = (columns @ vectors.T)[self.kept]
            slopes[:, self.kept] = cho_solve((self.factor, True), products, check_finite=False).T
        if isinstance(columns, Genotypes):
            return vectors - columns.rough_combinations(slopes)
        return vectors - slopes @ columns


def least_squares(columns: Regressors, y: Floats) -> LeastSquares:
    """Regress y on standardised columns, given one a row."""
    kept, factor = independent_columns(columns)
    coefficients = np.zeros(len(columns))
    residual = y
    # A second round repairs what the normal equations lost, which on distinct genotypes is nothing.
    is_exact = (
        isinstance(columns, Genotypes) and (factor.diagonal() ** 2 > _DISTINCT * len(y)).all()
    )
    for _ in range(1 if is_exact else 2):
        coefficients[kept] += solve_factored(factor, (columns @ residual)[kept])
        residual = y - coefficients @ columns
    return LeastSquares(kept, factor, coefficients[kept], residual, float(residual @ residual))


def independent_columns(columns: Regressors) -> tuple[Indices, Floats]:
    """The first independent set among standardised columns, and its Cholesky factor."""
    return factor_of_independent(gram_of(columns), DEPENDENT * (columns.shape[1] - 1))


def factor_of_independent(gram: Floats, smallest: float) -> tuple[Indices, Floats]:
    """The same for columns of which those before them must leave a sum of squares over this."""
    if len(gram) <= PANEL:
        return factor_in_order(gram, smallest)
    factor, kept = np.zeros_like(gram), np.empty(len(gram), dtype=np.int64)
    rank = factor_into(gram, np.arange(len(gram)), factor, kept, smallest)
    return kept[:rank], np.ascontiguousarray(factor[:rank, :rank])


def forward_steps(
    gram: Floats, products: Floats, distinct: float = 0.01
) -> Iterator[tuple[int, float]]:
    """Each next column that lowers the sum of squares most, with that fall.

    A column is passed over once those before it leave less than the share `distinct` of it.

    With the chosen columns projected out of x and y, x's fall is (x'y)^2 / x'x. Each step adds a
    row to the Gram matrix's Cholesky factor, which updates both for every column.
    """
    left, scores = gram.diagonal().copy(), products.copy()
    factor = np.empty_like(gram)  # a row for each column chosen
    for rank in range(len(gram)):
        falls = scores**2 / np.where(left > distinct * gram.diagonal(), left, np.inf)
        best = int(np.argmax(falls))
        if not falls[best] > 0:
            return
        yield best, float(falls[best])
        root = np.sqrt(left[best])
        factor[rank] = (gram[best] - factor[:rank, best] @ factor[:rank]) / root
        scores = scores - factor[rank] * scores[best] / root
        left = left - factor[rank] ** 2
