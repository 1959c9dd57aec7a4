"""Passes that serve every group's K = XX' at once: as matrices, as products, and as forms."""

from functools import lru_cache

import numpy as np

from bigvar.arrays import Array, Floats, Mask, Singles
from bigvar.engine.budget import check_memory
from bigvar.engine.clusters.threads import thread_count
from bigvar.engine.requests import Plan, Scan, Shared
from bigvar.engine.tile import Tile
from bigvar.kernels.block import Stack
from bigvar.kernels.views import standardize
from bigvar.solvers.mixed.gram_sums import add_to_gram
from bigvar.solvers.mixed.operator import Product, sketch_of
from bigvar.solvers.sample import Sample
from bigvar.solvers.shares.groups import Groups

_NONE = np.empty(0)


class _ByGroup(Scan[list[Array]]):
    """A sum for each group. It is empty until the group has had a column, as a task sees few."""

    def __init__(self, sample: Sample, groups: Groups) -> None:
        self.view, self.groups = sample.view, groups

    def sketch(self) -> Floats:
        return self.groups.sketch()

    def start(self) -> list[Array]:
        return [_NONE] * len(self.groups)

    def merge(self, left: list[Array], right: list[Array]) -> list[Array]:
        return list(map(_added, left, right))


def _added(left: Array, right: Array) -> Array:
    if left.size and right.size:
        return left + right  # type: ignore[no-any-return]
    return left if left.size else right


class _Triangles(_ByGroup):
    def __init__(self, sample: Sample, groups: Groups) -> None:
        super().__init__(sample, groups)
        self.state_bytes = 4 * sample.n**2 * len(groups)
        self.nanoseconds = sample.n**2 / 30

    def update(self, state: list[Array], tile: Tile) -> list[Array]:
        n = len(self.view.rows)
        for group, block in self.groups.split(tile):
            add_to_gram(gram := np.zeros((n, n)), block, self.view)
            state[group] = _added(state[group], gram[lower_half(n)])
        return state


@lru_cache(maxsize=1)
def lower_half(n: int) -> Mask:
    return np.tri(n, dtype=bool)


def unpacked(triangle: Floats, n: int) -> Floats:
    matrix = np.empty((n, n))
    matrix[lower_half(n)] = matrix.T[lower_half(n)] = triangle
    return matrix


def triangles_of(sample: Sample, groups: Groups) -> Plan[list[Floats]]:
    """The lower half of each group's K, row by row. The covariates are still in it."""
    scan = _Triangles(sample, groups)
    what = f"{sample.name}: a Gram matrix for each of {len(groups)} groups"
    check_memory(what, (thread_count() + 3) * scan.state_bytes, "turn exact off (--no-exact)")
    key = ("triangles", sample.view.key, groups.digest)
    return (yield Shared(key, scan.run, lasting=True))  # type: ignore[no-any-return]


class Products(_ByGroup):
    def __init__(self, sample: Sample, groups: Groups, vectors: Array) -> None:
        super().__init__(sample, groups)
        self.whole = Product(sample.view, vectors)
        self.state_bytes = self.whole.state_bytes * len(groups)
        self.nanoseconds = self.whole.nanoseconds

    def run(self) -> Plan[Singles]:
        """Groups x vectors x rows. The vectors must be orthogonal to the covariates."""
        nothing, state = np.zeros_like(self.whole.stack.vectors), (yield self)
        return np.array([self.whole.finished(own) if own.size else nothing for own in state])

    def sketch(self) -> Floats:
        return np.append(super().sketch(), self.whole.sketch())

    def update(self, state: list[Array], tile: Tile) -> list[Array]:
        stack = self.whole.stack
        for group, block in self.groups.split(tile):
            block.add_kinship_product(stack, sums := stack.zeros(block.n))
            state[group] = _added(state[group], sums[:, : len(stack.vectors)].copy())
        return state


class Diagonals(_ByGroup):
    """Of each group's K, with the covariates projected out."""

    def run(self) -> Plan[Floats]:
        nothing = np.zeros(len(self.view.rows))
        return np.array([own if own.size else nothing for own in (yield self)])

    def update(self, state: list[Array], tile: Tile) -> list[Array]:
        for group, block in self.groups.split(tile):
            for part in block.slices():
                standardize(x := block.take(part).imputed(self.view))
                self.view.project(x)
                state[group] = _added(state[group], np.einsum("ji,ji->i", x, x))
        return state


class Forms(Scan[Floats]):
    """Groups x pairs: u'K v for each u among `left`, with the v at its place in `right`."""

    def __init__(self, sample: Sample, groups: Groups, left: Array, right: Array) -> None:
        self.stack, self.groups = Stack(sample.view, np.vstack([left, right])), groups
        self.nanoseconds = Product(sample.view, self.stack.vectors).nanoseconds / 2

    def sketch(self) -> Floats:
        return np.append(self.groups.sketch(), sketch_of(self.stack.vectors))

    def start(self) -> Floats:
        return np.zeros((len(self.groups), len(self.stack.vectors) // 2))

    def update(self, state: Floats, tile: Tile) -> Floats:
        left, right = np.hsplit(tile.block.single_products(self.stack).astype(np.float64), 2)
        np.add.at(state, self.groups.numbers[tile.columns], left * right)
        return state

    def merge(self, left: Floats, right: Floats) -> Floats:
        return left + right
