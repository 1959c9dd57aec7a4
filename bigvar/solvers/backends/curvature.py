"""The mixed model's sum of squares as a function of a few columns' effects, without K.

With V = h K + (1 - h) I, columns W and a residual r, moving the effects by d leaves

    r'V^-1 r - 2 d'W'V^-1 r + d'W'V^-1 W d.

Lanczos from r gives the first two terms at every h. The last would take a solve for each column, so
it is approximated. That matters little where r is anchored at a good fit, since d is then small.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bigvar.arrays import Floats, Singles
from bigvar.kernels.jit import kernel
from bigvar.solvers.backends.probes import CARRIED
from bigvar.solvers.backends.quadrature import Quadrature
from bigvar.solvers.covariance.triangles import mirrored

_TERMS = 48  # shares whose inverses span those of all others
_NEGLIGIBLE = 1e-5  # a singular value among them
_CALIBRATING = 2000  # products of a column and a probe, which give the curvature to 2%
_FEWEST_PROBES = 3
_RIDGE = 1e-5  # of a column's sum of squares; it outweighs the rounding of W'W in float32
_MOST_SCALING = 4.0
_LINKED = 0.05  # a squared correlation


@dataclass(frozen=True)
class Solutions:
    """V^-1 v at many shares for a few vectors, in little room: mix[h] @ terms[v]."""

    mix: Floats  # shares x terms; the first share is 0
    terms: Singles  # vectors x terms x n: the residual, then some probes
    # The rest is at one share, a little above those that are likely.
    whitened: Singles  # probes x 2 x n: z, and V^-1/2 z
    inverse: float  # the mean eigenvalue of V^-1
    dense_variance: float  # of each column's part in the dense signal


class Quadratic(NamedTuple):
    """W'V^-1 r is mix[h] @ slopes, and W'V^-1 W about blend[h] @ curvatures."""

    mix: Floats
    slopes: Floats  # terms x columns
    blend: Floats  # shares x 2
    curvatures: Singles  # 2 x columns x columns: at 0, and at the one share

    def calibrated(self, moves: Floats, squares: Floats) -> "Quadratic":
        """Scaled at each share to give these moves d, one a row, their true sum of d'W'V^-1 W d."""
        pulls = moves.astype(np.float32) @ self.curvatures
        rough = self.blend @ np.sum(pulls * moves, axis=(1, 2))
        ratios = np.divide(squares, rough, out=np.ones(len(rough)), where=rough > 0)
        factors = np.clip(ratios, 1 / _MOST_SCALING, _MOST_SCALING)
        return self._replace(blend=self.blend * (factors / factors[0])[:, None])


def solve_at(
    quadrature: Quadrature, number: int, shares: Floats, share: float, width: int
) -> Solutions:
    """For a tracked residual and `width` columns."""
    weights = quadrature.gauss.weights(shares)
    some = weights[np.unique(np.linspace(0, len(shares) - 1, _TERMS).astype(int))]
    _, sizes, functions = np.linalg.svd(
        some / np.linalg.norm(some, axis=1)[:, None], full_matrices=False
    )
    functions = functions[sizes > _NEGLIGIBLE]
    probes = range(int(np.clip(_CALIBRATING // width, _FEWEST_PROBES, CARRIED)))
    ends = quadrature.gauss.weights(np.array([0, share]))
    return Solutions(
        mix=weights @ functions.T,
        terms=quadrature.apply(functions, [number, *probes]),
        whitened=quadrature.apply(np.sqrt(ends), list(range(CARRIED))),
        inverse=float(np.average(ends[1], weights=quadrature.counts)),
        dense_variance=share / quadrature.usable,
    )


def quadratic_for(columns: Singles, solutions: Solutions) -> Quadratic:
    products, whitened = _times(solutions.terms, columns), _times(solutions.whitened, columns)
    # w'V^-1 w / w'w, to about a tenth. It is far smaller for a column with many links, whose effect
    # the dense part can take up.
    plain, white = np.sum(whitened**2, axis=0)
    ratios = white / plain
    curvatures = np.empty((2, len(columns), len(columns)), dtype=np.float32)
    gram = np.matmul(columns, columns.T, out=curvatures[0])
    gram[np.diag_indices(len(gram))] += _RIDGE * columns.shape[1]
    curvatures[1] = _softened(gram, ratios, solutions)
    blend = _blend(products[1:], solutions.mix, ratios)
    return Quadratic(solutions.mix, products[0], blend, curvatures)


def _times(vectors: Singles, columns: Singles) -> Floats:
    flat = vectors.reshape(-1, vectors.shape[-1]) @ columns.T
    return flat.reshape(*vectors.shape[:-1], -1).astype(np.float64)


def _softened(gram: Singles, ratios: Floats, solutions: Solutions) -> Floats:
    """(G^-1 / t + D)^-1, scaled to the diagonal that the probes found.

    With t the mean eigenvalue of V^-1, that would be exact if the other columns were unrelated to
    these and D held each one's dense variance. Here D also stands for their absent neighbours.
    """
    lengths = gram.diagonal().astype(np.float64)
    links = _link_scores(gram)
    variances = (1 / ratios - 1 / solutions.inverse) / (lengths * links)
    roots = np.sqrt(solutions.inverse * np.maximum(variances, solutions.dense_variance))
    matrix = _inverse_of_one_plus(_scaled(gram.astype(np.float64), roots))
    np.negative(matrix, out=matrix)
    matrix[np.diag_indices(len(matrix))] += 1
    return _scaled(matrix, np.sqrt(ratios * lengths / matrix.diagonal()))


@kernel
def _link_scores(gram: Singles) -> Floats:
    """Each column's sum of squared correlations with those that it is linked to."""
    inverses, scores = 1 / np.diag(gram), np.empty(len(gram))
    for j, row in enumerate(gram):
        total = 0.0
        for i in range(len(row)):
            square = (row[i] * inverses[j]) * (row[i] * inverses[i])
            total += square if square > _LINKED else 0.0
        scores[j] = total
    return scores


def _scaled(matrix: Floats, factors: Floats) -> Floats:
    matrix *= factors
    matrix *= factors[:, None]
    return matrix


def _inverse_of_one_plus(matrix: Floats) -> Floats:
    matrix[np.diag_indices(len(matrix))] += 1
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    assert not failed
    return mirrored(lapack.dpotri(factor, lower=True, overwrite_c=True)[0]).T


def _blend(products: Floats, mix: Floats, ratios: Floats) -> Floats:
    """For each share, the a, b >= 0 for which (a + b ratio) w'z best fits the probes' w'V^-1 z."""
    plain = mix[0] @ products
    regressors = np.stack([plain, ratios * plain])
    gram = np.einsum("azj,bzj->ab", regressors, regressors)
    targets = mix @ np.einsum("azj,ztj->ta", regressors, products)
    both = targets @ np.linalg.pinv(gram, 1e-9)
    singly = np.maximum(targets, 0) / gram.diagonal()
    better = np.argmax(singly * targets, axis=1)[:, None] == np.arange(2)
    blend = np.where((both >= 0).all(axis=1)[:, None], both, singly * better)
    blend[0] = 1, 0
    return blend
