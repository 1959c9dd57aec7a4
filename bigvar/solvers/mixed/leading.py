"""The principal components of X: the leading eigenvectors of K."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import eigh

from bigvar.arrays import Floats
from bigvar.engine.budget import check_memory, memory_budget
from bigvar.engine.clusters.threads import blas_threads_for
from bigvar.engine.requests import Compute, Plan, Shared
from bigvar.solvers.mixed.krylov import Basis
from bigvar.solvers.mixed.lanczos import MOST_VECTORS
from bigvar.solvers.mixed.spectrum import gram_bytes, summed
from bigvar.solvers.sample import Sample

_SPARE = 32  # vectors in a block besides those wanted, at least; they widen the gap to the rest
_TOLERANCE = 1e-3  # a residual over its eigenvalue
_MOST_STEPS = 60
_ROUNDING = 1e-6  # of the largest eigenvalue


@dataclass(frozen=True)
class Leading:
    vectors: Floats  # orthonormal, one a row; fewer than asked for if X has no more
    converged: bool


def leading_vectors(sample: Sample, count: int, *, exact: bool) -> Plan[Leading]:
    """The sample has no covariates, and more dimensions than `count`."""
    plan = partial(_by_gram if exact else _by_lanczos, sample, count)
    found: Leading = yield Shared(("leading", sample.view.key), plan, lasting=True)
    return found


def _by_gram(sample: Sample, count: int) -> Plan[Leading]:
    what = f"the {sample.n:,} x {sample.n:,} Gram matrix for the principal components"
    check_memory(what, gram_bytes(sample.n), "turn exact off (--no-exact)")
    matrix = (yield from summed(sample.view)).matrix
    values, vectors = yield Compute(partial(_largest, matrix, count), 2 * matrix.nbytes)
    return _tidied(values, vectors.T, converged=True)


def _largest(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    values, vectors = eigh(matrix, subset_by_index=(len(matrix) - count, len(matrix) - 1))
    return values[::-1].copy(), vectors[:, ::-1].copy()


def _by_lanczos(sample: Sample, count: int) -> Plan[Leading]:
    width, basis = count + _SPARE + -count % 16, Basis(sample.view)
    basis.track(sample.residualize(sample.random("leading").standard_normal((width, sample.n))))
    room = min(max(MOST_VECTORS, 10 * width), memory_budget() // 2 // (4 * sample.n))
    for _ in range(_MOST_STEPS):
        yield from basis.extend(np.eye(basis.size - basis.done))
        inner, coupling = np.split(basis.products, [basis.done])
        with blas_threads_for(4 * basis.done**3):
            values, weights = _largest((inner + inner.T) / 2, count)
        allowed = _TOLERANCE * np.maximum(values, _ROUNDING * values[0])
        converged = bool((np.linalg.norm(coupling @ weights, axis=0) <= allowed).all())
        if converged or basis.done >= room:
            break
    return _tidied(values, basis.combine(weights.T).astype(np.float64), converged=converged)


def _tidied(values: Floats, vectors: Floats, *, converged: bool) -> Leading:
    """A sign is a matter of rounding, unless it is fixed."""
    vectors = vectors[values > _ROUNDING * max(values[0], 1.0)]
    signs = np.sign(vectors @ np.cos(np.arange(vectors.shape[1])))
    return Leading(vectors * np.where(signs < 0, -1.0, 1.0)[:, None], converged)
