"""K = XX' as an operator: one pass multiplies a stack of vectors by it."""

from dataclasses import dataclass

import numpy as np

from bigvar.arrays import Array, Floats, Singles
from bigvar.engine.requests import Plan, Scan, Shared
from bigvar.engine.tile import Tile
from bigvar.kernels.block import Stack
from bigvar.kernels.projection import Projection
from bigvar.kernels.views import View

_NANOSECONDS = 0.04  # an entry times a vector, between packed and dense blocks
_SKETCH_SCALE = 1e-3  # float32 vectors need agree to 1e-5 only
_NOTHING = 1e-8  # a mean eigenvalue below this is rounding


@dataclass(frozen=True)
class Scale:
    mean: float  # of K's eigenvalues on the projected dimensions
    usable: int  # columns that are not constant; 0 also if the covariates explain them all


@dataclass(frozen=True)
class Weights:
    """Of the columns in K, by group."""

    numbers: Array  # each column's group
    by_group: Floats

    def of(self, tile: Tile) -> Floats:
        return self.by_group[self.numbers[tile.columns]]


class Product(Scan[Singles]):
    """The state is empty until the first tile, which tells how many rows X has."""

    def __init__(self, view: View, vectors: Array, weights: Weights | None = None) -> None:
        self.stack, self.weights = Stack(view, vectors), weights
        self.state_bytes = self.stack.vectors.nbytes
        self.nanoseconds = _NANOSECONDS * vectors.size

    def run(self) -> Plan[Singles]:
        """K times each vector, one a row. The vectors must be orthogonal to the view's basis."""
        return self.finished((yield self))

    def finished(self, state: Singles) -> Singles:
        view = self.stack.view
        products = np.ascontiguousarray(state[view.rows, : len(self.stack.vectors)].T)
        return view.residualize(products)

    def sketch(self) -> Floats:
        lines = sketch_of(self.stack.vectors)
        if self.weights is None:
            return lines
        return np.append(lines, sketch_of(self.weights.by_group[None]))

    def start(self) -> Singles:
        return np.empty((0, 0), dtype=np.float32)

    def update(self, state: Singles, tile: Tile) -> Singles:
        sums = state if state.size else self.stack.zeros(tile.block.n)
        weights = None if self.weights is None else self.weights.of(tile)
        if weights is None:
            tile.block.add_kinship_product(self.stack, sums)
        elif len(own := np.flatnonzero(weights)):
            block = tile.block if weights.all() else tile.block.take(own)
            block.add_kinship_product(self.stack, sums, weights[own])
        return sums

    def merge(self, left: Singles, right: Singles) -> Singles:
        return left + right


def sketch_of(vectors: Array) -> Floats:
    lines = vectors @ np.cos(np.arange(vectors.shape[1]), dtype=np.float32)
    lengths = np.linalg.norm(vectors, axis=1)
    return _SKETCH_SCALE * lines.astype(np.float64) / np.where(lengths > 0, lengths, 1)


class _Trace(Scan[tuple[float, int]]):
    def __init__(self, view: View) -> None:
        self.projections = [Projection(view, np.empty((0, len(view.rows))))]

    def start(self) -> tuple[float, int]:
        return 0.0, 0

    def update(self, state: tuple[float, int], tile: Tile) -> tuple[float, int]:
        own = tile.projected(self.projections[0])
        return self.merge(
            state, (float(own.norms @ own.norms), int(np.count_nonzero(own.deviations)))
        )

    def merge(self, left: tuple[float, int], right: tuple[float, int]) -> tuple[float, int]:
        return left[0] + right[0], left[1] + right[1]


def scale_of(view: View) -> Plan[Scale]:
    """From tr K, which is exact. It rides on the first pass."""
    trace, usable = yield Shared(("trace", view.key), _Trace(view).run)
    mean = trace / view.m
    return Scale(mean, usable) if mean >= _NOTHING else Scale(1.0, 0)
