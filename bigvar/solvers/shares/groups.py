"""Groups of columns, and how many of each count on a response's rows."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b

import numpy as np

from bigvar.arrays import Array, Floats
from bigvar.engine.requests import Plan, Scan, Shared
from bigvar.engine.tile import Tile
from bigvar.kernels.block import Block
from bigvar.kernels.projection import Projection
from bigvar.solvers.sample import Sample

MOST_GROUPS = 250  # so that a column's group takes one byte


@dataclass(frozen=True, eq=False)
class Groups:
    labels: tuple[str, ...]
    numbers: Array  # for each column of X, its place among the labels
    warnings: tuple[str, ...] = ()

    @classmethod
    def whole(cls, p: int) -> "Groups":
        return cls(("all",), np.zeros(p, dtype=np.uint8))

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def digest(self) -> bytes:
        return blake2b(self.numbers.data, digest_size=4).digest()

    def sketch(self) -> Floats:
        return np.frombuffer(self.digest, dtype=np.uint8).astype(np.float64)

    def split(self, tile: Tile) -> Iterator[tuple[int, Block]]:
        """Each group that the tile has columns of, with those."""
        numbers = self.numbers[tile.columns]
        for group in np.unique(numbers).tolist():
            own = np.flatnonzero(numbers == group)
            is_run = own[-1] - own[0] + 1 == len(own)
            yield group, tile.block.take(slice(own[0], own[-1] + 1) if is_run else own)


def in_natural_order(labels: Sequence[str]) -> list[str]:
    """Numbers by their value, also within a text, so that chr2 comes before chr10."""

    def key(label: str) -> list[tuple[int, float, str]]:
        if re.fullmatch(r"-?\d*\.?\d+(e[-+]?\d+)?", label):
            return [(0, float(label), label)]
        parts = re.findall(r"[0-9]+|[^0-9]+", label)
        return [(0, float(own), "") if own[0] in "0123456789" else (1, 0, own) for own in parts]

    return sorted(labels, key=key)


class _Sizes(Scan[Floats]):
    def __init__(self, sample: Sample, groups: Groups) -> None:
        self.projections, self.groups = [Projection(sample.view, np.empty((0, sample.n)))], groups

    def sketch(self) -> Floats:
        return self.groups.sketch()

    def start(self) -> Floats:
        return np.zeros((2, len(self.groups)))

    def update(self, state: Floats, tile: Tile) -> Floats:
        own, numbers = tile.projected(self.projections[0]), self.groups.numbers[tile.columns]
        sums = [np.bincount(numbers, w > 0, len(self.groups)) for w in (own.deviations, own.norms)]
        return state + sums

    def merge(self, left: Floats, right: Floats) -> Floats:
        return left + right


def sizes_of(sample: Sample, groups: Groups) -> Plan[Floats]:
    """Each group's columns that are not constant; 0 also if the covariates explain them all."""
    key = ("group sizes", sample.view.key, groups.digest)
    varying, unexplained = yield Shared(key, _Sizes(sample, groups).run, lasting=True)
    return np.where(unexplained > 0, varying, 0.0)
