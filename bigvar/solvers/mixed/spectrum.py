"""The matrix K = XX' on a response's projected dimensions, and its eigenvalues."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import eigh

from bigvar._caching import cached_property
from bigvar._tags import tagged
from bigvar.arrays import Floats
from bigvar.engine.budget import check_memory
from bigvar.engine.clusters.threads import thread_count
from bigvar.engine.requests import Compute, Plan, Scan, Shared
from bigvar.engine.tile import Tile
from bigvar.errors import InputError
from bigvar.kernels.views import View
from bigvar.solvers.mixed.gram_sums import add_to_gram
from bigvar.solvers.sample import Sample

MOST_ROWS = 30_000  # LAPACK counts its workspace, 2 n^2, in 32 bits
_ALTERNATIVE = "turn exact off (--no-exact), and memory is linear in n"


@dataclass(frozen=True)
class Gram:
    matrix: Floats  # n x n, with the covariates projected out
    usable: int  # columns that are not constant
    log_deviations: tuple[float, float]  # their mean and variance over those


@tagged("spectrum")
@dataclass(frozen=True)
class Spectrum:
    values: Floats  # m of them, scaled to average 1; all 1 if no column is usable
    vectors: Floats  # n x m
    mean: float  # of the eigenvalues before scaling
    usable: int

    @cached_property
    def on_diagonal(self) -> float:
        """The share of the squares of K - I that lies on its diagonal."""
        centred = self.values - 1
        diagonal = np.einsum("ik,ik,k->i", self.vectors, self.vectors, centred)
        return float(diagonal @ diagonal / (centred @ centred or 1.0))


class _Sum(Scan[tuple[Floats, Floats]]):
    """With the count, sum and sum of squares of the columns' log deviations."""

    def __init__(self, view: View, weigh: Callable[[Floats], Floats] | None) -> None:
        self.view, self.weigh = view, weigh
        self.state_bytes = 8 * len(view.rows) ** 2
        self.nanoseconds = len(view.rows) ** 2 / 30

    def sketch(self) -> Floats:
        return np.array([self.weigh is None], dtype=np.float64)

    def start(self) -> tuple[Floats, Floats]:
        return np.zeros((len(self.view.rows),) * 2), np.zeros(3)

    def update(self, state: tuple[Floats, Floats], tile: Tile) -> tuple[Floats, Floats]:
        deviations = add_to_gram(state[0], tile.block, self.view, self.weigh)
        logs = np.log(deviations[deviations > 0])
        return state[0], state[1] + [len(logs), logs.sum(), logs @ logs]

    def merge(
        self, left: tuple[Floats, Floats], right: tuple[Floats, Floats]
    ) -> tuple[Floats, Floats]:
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
    return (yield Shared(("gram", sample.view.key), partial(gram_by, sample), lasting=True))


def gram_by(sample: Sample, weigh: Callable[[Floats], Floats] | None = None) -> Plan[Gram]:
    if sample.wider is None:
        return (yield from summed(sample.view, weigh))
    wider = sample.wider
    key = ("gram", wider.view.key) + (() if weigh is None else ("weighted",))
    whole = yield Shared(key, partial(summed, wider.view, weigh), lasting=True)
    places = np.searchsorted(wider.rows, sample.rows)
    return replace(whole, matrix=_projected(whole.matrix[np.ix_(places, places)], sample.view))


def summed(view: View, weigh: Callable[[Floats], Floats] | None = None) -> Plan[Gram]:
    lower, (usable, total, squares) = yield _Sum(view, weigh)
    matrix = lower + lower.T
    del lower
    matrix[np.diag_indices(len(matrix))] /= 2
    mean = total / max(usable, 1)
    return Gram(_projected(matrix, view), int(usable), (mean, squares / max(usable, 1) - mean**2))


def _projected(matrix: Floats, view: View) -> Floats:
    for _ in range(2):
        matrix -= matrix.mean(axis=1, keepdims=True)
        view.project(matrix)
        matrix = matrix.T
    return matrix


def spectrum(sample: Sample) -> Plan[Spectrum]:
    def run() -> Plan[Spectrum]:
        found = yield from gram(sample)
        return (yield Compute(partial(decompose, found, sample.view), 3 * found.matrix.nbytes))

    return (yield Shared(("spectrum", sample.view.key), run, lasting=True))


def decompose(found: Gram, view: View) -> Spectrum:
    n, q = len(view.rows), len(view.rows) - view.m
    mean = float(np.trace(found.matrix)) / (n - q)
    # Pushed below zero, the covariates' directions come first and can be cut off.
    shifted = found.matrix.copy()
    view.lift(shifted, -max(mean, 1.0))
    values, vectors = eigh(shifted.T, overwrite_a=True, check_finite=False, driver="evd")
    if mean < 1e-8:
        return Spectrum(np.ones(n - q), vectors[:, q:], 0.0, 0)
    values = values[q:] / mean
    return Spectrum(np.where(values > 1e-10, values, 0.0), vectors[:, q:], mean, found.usable)
