"""The memory that covariates take, which is known before they are coded."""

from dataclasses import dataclass

import numpy as np

from bigvar.arrays import Indices
from bigvar.engine.clusters.threads import thread_count

_IN_A_PASS = 3  # copies of a vector: stacked, and twice while it is laid out for a block
_IN_A_FACTORING = 6  # copies of the covariates while their basis is worked out
_TILE_SUMS = 4 * 1024  # numbers that a thread holds for each vector


@dataclass(frozen=True)
class Subsets:
    """The sets of a response's rows that are held at once, each with its own covariates."""

    count: int = 1  # of those that ask for passes
    rows: int = 1  # of all together, as a multiple of the response's

    @classmethod
    def of_folds(cls, folds: int | Indices) -> "Subsets":
        """Each fold, and the rows without it."""
        count = int(folds.max()) + 1 if isinstance(folds, np.ndarray) else int(folds)
        return cls(count, count)

    def __add__(self, other: "Subsets") -> "Subsets":
        return Subsets(self.count + other.count, self.rows + other.rows)

    def __mul__(self, within_each: "Subsets") -> "Subsets":
        return Subsets(self.count * within_each.count, self.rows * within_each.rows)


WHOLE = Subsets()


def covariate_bytes(width: int, subsets: Subsets, n: int, design_rows: int) -> tuple[int, int]:
    """For all responses with the same n rows, and for each one, with `width` coded covariates.

    Responses share the bases and the vectors of a pass, which have an entry for every row of X.
    """
    bases = (subsets.rows + 1) * n  # one more for float32
    in_pass = subsets.count * _IN_A_PASS * design_rows
    factoring = min(subsets.count, thread_count()) * (_IN_A_FACTORING * n + 3 * width)
    return 8 * width * (bases + max(in_pass, factoring)), 8 * width * subsets.rows * n


def tile_bytes(width: int, subsets: Subsets) -> int:
    """For the covariates' products with the columns that the threads are working on."""
    return 8 * width * subsets.count * _TILE_SUMS * thread_count()
