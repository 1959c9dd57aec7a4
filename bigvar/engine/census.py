"""Counting the constant columns and the missing entries among a response's rows."""

import numpy as np

from bigvar.arrays import Indices
from bigvar.engine.requests import Plan, Scan, shared
from bigvar.engine.tile import Tile
from bigvar.kernels.projection import Projection
from bigvar.kernels.views import View


class _Census(Scan[tuple[int, int]]):
    def __init__(self, rows: Indices) -> None:
        self.projections = [Projection(View.of_rows(rows), np.empty((0, len(rows))))]

    def start(self) -> tuple[int, int]:
        return 0, 0

    def update(self, state: tuple[int, int], tile: Tile) -> tuple[int, int]:
        own = tile.projected(self.projections[0])
        return self.merge(state, (int(np.sum(own.deviations == 0)), int(own.missing.sum())))

    def merge(self, left: tuple[int, int], right: tuple[int, int]) -> tuple[int, int]:
        return left[0] + right[0], left[1] + right[1]


def census(rows: Indices) -> Plan[tuple[int, int]]:
    """It rides on the methods' first pass."""
    return shared(_census, rows)


def _census(rows: Indices) -> Plan[tuple[int, int]]:
    return _Census(rows).run()
