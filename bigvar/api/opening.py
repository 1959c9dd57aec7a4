"""Opening a design, and filtering its samples and columns."""

from collections.abc import Mapping
from copy import copy
from numbers import Real
from typing import Any

import numpy as np

from bigvar.arrays import Indices, Mask
from bigvar.designs.combined import Subset
from bigvar.designs.design import Design, check_limits
from bigvar.designs.lists import listed_columns, listed_samples
from bigvar.designs.recognition import read_design
from bigvar.engine.driver import Driver
from bigvar.engine.requests import Scan
from bigvar.engine.tile import Tile
from bigvar.errors import InputError, check_flag
from bigvar.kernels.dense import DenseBlock
from bigvar.kernels.projection import Projection
from bigvar.kernels.views import View


def open_design(
    source: Any,
    *,
    layer: str | None = None,
    features_in_rows: bool | None = None,
    keep_samples: Any = None,
    remove_samples: Any = None,
    keep_columns: Any = None,
    remove_columns: Any = None,
    min_maf: float | None = None,
    max_missing: float | None = None,
    storage_options: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> Design:
    """Open X without loading it.

    Args:
        source: A path or URL; a list or a * pattern of them, whose columns then stand side by
            side; or a NumPy, Dask, Zarr, SciPy sparse, pandas, xarray or AnnData object.
        layer: The layer of an AnnData store, or the array in another Zarr group.
        features_in_rows: Whether the samples are the columns. By default they are taken to be if
            the column names are the responses' sample ids.
        keep_samples, remove_samples: Sample ids, or the path of a file with one a line.
        keep_columns, remove_columns: Column names or numbers, or the path of a file of names.
        min_maf, max_missing: The least minor allele frequency, and the largest share of missing
            entries, over the samples kept. These two cost one pass, here.
        storage_options: For fsspec, with a URL.
    """
    design = read_design(source, layer, storage_options)
    if features_in_rows is not None:
        check_flag("features_in_rows", features_in_rows)
        design = design.transposed() if features_in_rows else copy(design)
        design.may_turn = False
    n, p = design.shape
    rows, notes = _listed(design, listed_samples, "samples", n, keep_samples, remove_samples)
    columns, more = _listed(design, listed_columns, "columns", p, keep_columns, remove_columns)
    if rows is not None or columns is not None:
        design = Subset(design, rows, columns)
    design.warnings += notes + more
    check_limits(design)
    if min_maf is None and max_missing is None:
        return design
    scan = _Passing(design.shape[0], min_maf or 0.0, 1.0 if max_missing is None else max_missing)
    [masks] = Driver(design, progress=progress).run([scan.run()])
    passing = np.flatnonzero(np.concatenate(masks))
    if not len(passing):
        raise InputError(f"no column of {design.source} passes min_maf and max_missing")
    return Subset(design, None, passing)


def _listed(
    design: Design, match: Any, what: str, count: int, keep: Any, remove: Any
) -> tuple[Indices | None, tuple[str, ...]]:
    if keep is None and remove is None:
        return None, ()
    kept: Mask = np.ones(count, bool)
    notes: tuple[str, ...] = ()
    if keep is not None:
        kept, notes = match(design, keep, f"keep_{what}")
    if remove is not None:
        removed, more = match(design, remove, f"remove_{what}")
        kept, notes = kept & ~removed, notes + more
    numbers = np.flatnonzero(kept)
    if not len(numbers):
        raise InputError(f"the filters leave no {what} of {design.source}")
    return numbers, notes


class _Passing(Scan[list[Mask]]):
    def __init__(self, n: int, min_maf: float, max_missing: float) -> None:
        for name, value, high in (("min_maf", min_maf, 0.5), ("max_missing", max_missing, 1)):
            if not isinstance(value, Real) or not 0 <= value <= high:
                raise InputError(f"{name} must be a number from 0 to {high}, not {value!r}")
        self.n, self.min_maf, self.max_missing = n, min_maf, max_missing
        self.projections = [Projection(View.of_rows(np.arange(n)), np.empty((0, n)))]

    def start(self) -> list[Mask]:
        return []

    def update(self, state: list[Mask], tile: Tile) -> list[Mask]:
        own, block = tile.projected(self.projections[0]), tile.block
        if (
            self.min_maf
            and isinstance(block, DenseBlock)
            and ((block.data < 0) | (block.data > 2)).any()
        ):
            raise InputError("min_maf needs genotypes or dosages, and X has values outside 0 to 2")
        frequency = np.minimum(own.means, 2 - own.means) / 2
        common = (frequency >= self.min_maf - 1e-12) | (not self.min_maf)
        return [*state, common & (own.missing <= self.max_missing * self.n + 1e-9)]

    def merge(self, left: list[Mask], right: list[Mask]) -> list[Mask]:
        return left + right
