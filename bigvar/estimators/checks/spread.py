"""K from evenly spread columns, which the first pass sums if the rows are few, or else gathers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import lapack

from bigvar._caching import cached_property
from bigvar.arrays import Floats, Indices, Singles
from bigvar.engine.requests import Gather, Plan, Scan, key_of, shared
from bigvar.engine.tile import Tile
from bigvar.estimators.checks.close_rows import ClosePairs, anchors_for, close_pairs, inverse_roots
from bigvar.estimators.checks.shared_errors import Neighbours
from bigvar.kernels.block import Block, Stack
from bigvar.kernels.columns import Columns
from bigvar.kernels.dense import DenseBlock
from bigvar.kernels.dense_operator import single_tiles
from bigvar.kernels.views import View
from bigvar.solvers.sample import Sample

T = TypeVar("T")

MOST_MATRIX_ROWS = 1000  # up to which K is formed and inverted: 4 MB, and about 1e9 operations
_FEWEST_COLUMNS, _MOST_COLUMNS = 2000, 10_000  # the limits of what the budget may give
_BUDGET = 3e9  # columns times the square of the rows, which the tests' power follows
_ROUNDING = 1e-4  # of K's trace; if the covariates leave less, they explain every column
_SEARCHED_COLUMNS = 256  # with which a correlation of 0.5 stands out among 100,000 rows
_NEARLY_ALL = 1.25  # times a response's rows: so many are summed, if others can then share the sum
_SHARE = 0.7  # of a dense signal, against which the tests are strongest


def spread_columns(p: int, most: int) -> Indices:
    count = min(p, most)
    return np.arange(count) * p // count


@dataclass(frozen=True)
class Spread(ABC):
    coverage: float  # the share of X's columns that K is from

    @abstractmethod
    def forms(self, vectors: Singles) -> Floats:
        """V'MV, for a matrix M that grows with K, and whose eigenvalues are about 1."""

    def dense_gain(self, residual: Floats, m: int) -> float:
        """How far a dense signal lowers the deviance, where that is cheap to know."""
        return -np.inf

    @abstractmethod
    def kinship(self, rows: Indices) -> Singles:
        """K among these places of the view, with a diagonal of about 1."""

    @abstractmethod
    def search(self, groups: Indices | None) -> ClosePairs: ...

    def close_pairs(self, groups: Indices | None) -> ClosePairs:
        return self._once(self.search, groups)

    def neighbours(self, groups: Indices | None) -> Neighbours:
        return self._once(self._neighbours, groups)

    def _neighbours(self, groups: Indices | None) -> Neighbours:
        return Neighbours.of(self.close_pairs(groups), groups, self.kinship)

    def _once(self, work: Callable[[Indices | None], T], groups: Indices | None) -> T:
        """It depends on no response, so all that share this K share it too."""
        if (key := (work.__name__, key_of(groups))) not in self._done:
            self._done[key] = work(groups)
        done: T = self._done[key]
        return done

    @cached_property
    def _done(self) -> dict[Hashable, Any]:
        return {}


@dataclass(frozen=True)
class _Matrix(Spread):
    """M is -V^-1. With few rows K's largest eigenvalues would drown the others."""

    inverse: Singles  # of V = I + K h / (1 - h)
    log_determinant: float
    matrix: Singles  # K
    count: int  # of its columns

    def forms(self, vectors: Singles) -> Floats:
        return -(vectors @ self.inverse @ vectors.T).astype(np.float64)

    def dense_gain(self, residual: Floats, m: int) -> float:
        """-m log(r'V^-1 r / r'r) - log det V, with the scale profiled out of both models."""
        unit = (residual / np.linalg.norm(residual)).astype(np.float32)
        return float(-m * np.log(unit @ self.inverse @ unit) - self.log_determinant)

    def kinship(self, rows: Indices) -> Singles:
        return self.matrix[rows][:, rows]

    def search(self, groups: Indices | None) -> ClosePairs:
        anchors, scales = anchors_for(len(self.matrix)), inverse_roots(self.matrix.diagonal())
        correlations = self.matrix[anchors] * scales * scales[anchors, None]
        return close_pairs(anchors, correlations, self.count, groups)


@dataclass(frozen=True)
class _Operator(Spread):
    view: View
    gathered: Columns
    columns: Indices

    def forms(self, vectors: Singles) -> Floats:
        stack, blocks = Stack(self.view, vectors), self.gathered.blocks_of(self.columns)
        products = np.vstack([block.single_products(stack) for block in blocks], dtype=np.float64)
        return products.T @ products / len(products)

    def kinship(self, rows: Indices) -> Singles:
        kinship = np.zeros((len(rows), len(rows)), dtype=np.float32)
        for start in range(0, len(self.columns), _SEARCHED_COLUMNS):
            values = self._values(self.columns[start : start + _SEARCHED_COLUMNS])[:, rows]
            kinship += values.T @ values
        return kinship / np.float32(kinship.diagonal().mean() or 1.0)

    def search(self, groups: Indices | None) -> ClosePairs:
        values = self._values(self.columns[spread_columns(len(self.columns), _SEARCHED_COLUMNS)])
        values *= inverse_roots(np.einsum("ij,ij->j", values, values))
        anchors = anchors_for(values.shape[1])
        return close_pairs(anchors, values[:, anchors].T @ values, len(values), groups)

    def _values(self, columns: Indices) -> Singles:
        """Standardised, with the covariates projected out, one a row and in any order."""
        blocks = self.gathered.blocks_of(columns)
        tiles = [tile.T for block in blocks for tile in _unit_tiles(block, self.view)]
        return self.view.residualize(np.vstack(tiles))


def _unit_tiles(block: Block, view: View) -> Iterator[Singles]:
    """Runs of columns with a variance of 1, each off by a constant."""
    dense = block if isinstance(block, DenseBlock) else DenseBlock(block.values(np.float32))
    for values, variances in single_tiles(dense, view):
        values /= np.sqrt(variances).astype(np.float32)
        yield values


class _Sum(Scan[Singles]):
    """XX' over some columns of unit variance, each off by a constant."""

    def __init__(self, rows: Indices, p: int) -> None:
        self.view, self.columns = View.of_rows(rows), _columns_for(len(rows), p)
        self.state_bytes = 4 * len(rows) ** 2
        self.nanoseconds = len(rows) ** 2 / 60 * len(self.columns) / p

    def sketch(self) -> Floats:
        return np.array([len(self.view.rows), len(self.columns)], dtype=np.float64)

    def start(self) -> Singles:
        return np.zeros((len(self.view.rows),) * 2, dtype=np.float32)

    def update(self, state: Singles, tile: Tile) -> Singles:
        block, numbers = tile.block, self.columns - tile.start
        in_tile = numbers[slice(*np.searchsorted(numbers, [0, block.width]))]
        if not len(in_tile):
            return state
        block = block.take(in_tile) if len(in_tile) < block.width else block
        for values in _unit_tiles(block, self.view):
            state += values @ values.T
        return state

    def merge(self, left: Singles, right: Singles) -> Singles:
        return left + right


def spread_for(sample: Sample) -> Plan[Spread]:
    """Responses with the same rows and covariates share it."""
    plan = _by_matrix if sample.n <= MOST_MATRIX_ROWS else _by_operator
    return shared(plan, sample.view, sample.p)


def _columns_for(n: int, p: int) -> Indices:
    return spread_columns(p, int(np.clip(_BUDGET / n**2, _FEWEST_COLUMNS, _MOST_COLUMNS)))


def _by_operator(view: View, p: int) -> Plan[Spread]:
    columns = _columns_for(len(view.rows), p)
    return _Operator(len(columns) / p, view, (yield Gather(columns)), columns)


def _by_matrix(view: View, p: int) -> Plan[Spread]:
    """Responses that lack only a few rows share one sum, since any weights of the columns do."""
    n, span = len(view.rows), int(view.rows[-1]) + 1
    rows = np.arange(span) if span <= _NEARLY_ALL * n else view.rows
    summed = yield from shared(_summed, rows, p, lasting=True)
    places = np.searchsorted(rows, view.rows)
    summed = summed if len(rows) == n else summed[np.ix_(places, places)]
    return _inverted(summed, view, len(_columns_for(len(rows), p)), p)


def _summed(rows: Indices, p: int) -> Plan[Singles]:
    return _Sum(rows, p).run()


def _inverted(matrix: Singles, view: View, count: int, p: int) -> _Matrix:
    """From XX'. K is M XX'M at a mean eigenvalue of 1, and V = I + K h / (1 - h) at `_SHARE`."""
    before = np.trace(matrix)
    matrix = view.residualize(view.residualize(matrix).T)
    left = np.trace(matrix)
    matrix *= _SHARE / (1 - _SHARE) * view.m / left if left > _ROUNDING * before else 0.0
    kinship = matrix * np.float32((1 - _SHARE) / _SHARE)
    matrix[np.diag_indices(len(matrix))] += 1
    factor, _ = lapack.spotrf(matrix, lower=True)
    lower, _ = lapack.spotri(factor, lower=True)
    log_determinant = 2 * float(np.log(factor.diagonal()).sum())
    return _Matrix(count / p, lower + np.tril(lower, -1).T, log_determinant, kinship, count)
