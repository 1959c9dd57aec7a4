"""The variance components from a Gram matrix for each group."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack
from scipy.linalg.blas import dspmv

from bigvar.arrays import Floats
from bigvar.engine.requests import Plan
from bigvar.solvers.sample import Sample
from bigvar.solvers.shares.kinships import lower_half, unpacked
from bigvar.solvers.shares.newton import Components, Local, maximize

LEAST_NOISE = 1e-6

_TOLERANCE = 1e-5
_MOST_STEPS = 200


def components_by_gram(
    sample: Sample, triangles: Sequence[Floats], sizes: Floats, start: Floats
) -> Components:
    def local_at(variances: Floats) -> Plan[Local]:
        yield from ()
        return _local(sample, triangles, sizes, variances)

    limits = {"tolerance": _TOLERANCE, "least_noise": LEAST_NOISE}
    try:
        next(maximize(local_at, start, most_steps=_MOST_STEPS, **limits))
    except StopIteration as stop:
        found: Components = stop.value
    return found


def _local(sample: Sample, triangles: Sequence[Floats], sizes: Floats, variances: Floats) -> Local:
    n, signal = sample.n, np.zeros_like(triangles[0])
    for triangle, weight in zip(triangles, variances[:-1] / sizes, strict=True):
        signal += weight * triangle
    inverse = _projected_inverse(sample, unpacked(signal, n), variances[-1])
    solved = inverse @ sample.residual / np.sqrt(sample.variance)
    moved = np.array([dspmv(n, 1.0, triangle, solved) for triangle in triangles]) / sizes[:, None]
    moved = np.vstack([moved, solved])
    crossed, trace = moved @ inverse @ moved.T, np.trace(inverse)
    inverse[np.diag_indices(n)] /= 2
    half = inverse[lower_half(n)]
    traces = np.array([2 * half @ triangle for triangle in triangles]) / sizes
    return Local(np.append(traces, trace), moved @ solved, crossed)


def _projected_inverse(sample: Sample, signal: Floats, noise: float) -> Floats:
    """The covariates' directions get a variance of their own, and are taken out again after."""
    signal = sample.residualize(sample.residualize(signal).T)
    sample.view.lift(signal, 1.0)
    signal[np.diag_indices(sample.n)] += noise
    factor, failed = lapack.dpotrf(signal.T, overwrite_a=True)
    assert not failed, "the noise keeps the covariance positive definite"
    half = lapack.dpotri(factor, overwrite_c=True)[0].T
    inverse = unpacked(half[lower_half(sample.n)], sample.n)
    sample.view.lift(inverse, -1 / (1 + noise))
    return inverse
