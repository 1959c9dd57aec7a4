"""The ids of samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bigvar.arrays import Indices


@dataclass(frozen=True)
class SampleIds:
    ids: Sequence[str]
    families: Sequence[str] | None = None

    def at(self, rows: Indices) -> "SampleIds":
        listed = rows.tolist()
        return SampleIds(
            [self.ids[i] for i in listed], self.families and [self.families[i] for i in listed]
        )


def index_ids(index: Any) -> SampleIds | None:
    """The ids in a pandas index. An unnamed 0, 1, 2, ... only counts the rows."""
    if index.nlevels == 2:
        families, ids = ([str(v) for v in index.get_level_values(level)] for level in (0, 1))
        return SampleIds(ids, families)
    if index.name is None and np.array_equal(index, np.arange(len(index))):
        return None
    return SampleIds([str(label) for label in index])
