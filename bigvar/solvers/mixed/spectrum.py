"""The matrix K = XX' on a response's projected dimensions, and its eigenvalues."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import eigh

from bigvar._tags import tagged
from bigvar.arrays import Floats
from bigvar.engine.budget import check_memory
from bigvar.engine.clusters.threads import thread_count
from bigvar.engine.requests import Compute, Plan, Scan, Shared
from bigvar.engine.tile import Tile
from bigvar.errors import InputError
from bigvar.kernels.gram import add_to_gram
from bigvar.kernels.views import View
from bigvar.solvers.sample import Sample

MOST_ROWS = 30_000  # LAPACK counts its workspace, 2 n^2, in 32 bits
_ALTERNATIVE = "turn exact off (--no-exact), and memory is linear in n"


@dataclass(frozen=True)
class Gram:
    matrix: Floats  # n x n, with the covariates projected out
    usable: int  # columns that are not constant


@tagged("spectrum")
@dataclass(frozen=True)
class Spectrum:
    values: Floats  # m of them, scaled to average 1; all 1 if no column is usable
    vectors: Floats  # n x m
    mean: float  # of the eigenvalues before scaling
    usable: int


class _Sum(Scan[tuple[Floats, int]]):
    def __init__(self, view: View) -> None:
        self.view = view
        self.state_bytes = 8 * len(view.rows) ** 2
        self.nanoseconds = len(view.rows) ** 2 / 30

    def start(self) -> tuple[Floats, int]:
        return np.zeros((len(self.view.rows),) * 2), 0

    def update(self, state: tuple[Floats, int], tile: Tile) -> tuple[Floats, int]:
        return state[0], state[1] + add_to_gram(state[0], tile.block, self.view)

    def merge(self, left: tuple[Floats, int], right: tuple[Floats, int]) -> tuple[Floats, int]:
        return left[0] + right[0], left[1] + right[1]


def gram_bytes(n: int) -> int:
    """One matrix a thread during the pass, and three more to merge or decompose."""
    return 8 * n * n * (thread_count() + 3)


def gram(sample: Sample) -> Plan[Gram]:
    """One pass, shared by every method and response that has these rows."""
    what = f"{sample.name}: the {sample.n:,} x {sample.n:,} Gram matrix"
    check_memory(what, gram_bytes(sample.n), _ALTERNATIVE)
    if sample.n > MOST_ROWS:
        raise InputError(f"{what} is past the limit of {MOST_ROWS:,} rows; {_ALTERNATIVE}")
    return (yield Shared(("gram", sample.rows.tobytes()), partial(_summed, sample.view)))


def _summed(view: View) -> Plan[Gram]:
    lower, usable = yield _Sum(view)
    matrix = lower + lower.T
    del lower
    matrix[np.diag_indices(len(matrix))] /= 2
    for _ in range(2):
        view.project(matrix)
        matrix = matrix.T
    return Gram(matrix, usable)


def spectrum(sample: Sample) -> Plan[Spectrum]:
    def run() -> Plan[Spectrum]:
        found = yield from gram(sample)
        return (yield Compute(partial(_decompose, found, sample.view), 3 * found.matrix.nbytes))

    return (yield Shared(("spectrum", sample.rows.tobytes()), run))


def _decompose(found: Gram, view: View) -> Spectrum:
    n, q = view.basis.shape
    mean = float(np.trace(found.matrix)) / (n - q)
    # Pushed below zero, the covariates' directions come first and can be cut off.
    shifted = view.basis @ (view.basis.T * -max(mean, 1.0))
    shifted += found.matrix
    values, vectors = eigh(shifted.T, overwrite_a=True, check_finite=False, driver="evd")
    if mean < 1e-8:
        return Spectrum(np.ones(n - q), vectors[:, q:], 0.0, 0)
    values = values[q:] / mean
    return Spectrum(np.where(values > 1e-10, values, 0.0), vectors[:, q:], mean, found.usable)
