"""Designs over AnnData's Zarr stores."""

from typing import Any

import numpy as np
import zarr

from bigvar.arrays import Array
from bigvar.designs.design import Design
from bigvar.designs.formats.zarr_array import ZarrMatrix
from bigvar.designs.matrix import Matrix, MatrixDesign, Transposed
from bigvar.errors import InputError, unknown
from bigvar.files.location import Location
from bigvar.files.zarr_arrays import Stored
from bigvar.tables.from_anndata import frame_index, obs_table
from bigvar.tables.ids import SampleIds
from bigvar.tables.table import Table

_ENTRIES_A_READ = 1 << 22


class _CompressedRows(Matrix):
    def __init__(self, group: Any, shape: tuple[int, ...], source: Location | str) -> None:
        self.parts = {name: Stored(group[name], source) for name in ("indptr", "indices", "data")}
        self.shape, self.chunks, self.dtype = shape, (1, shape[1]), group["data"].dtype

    def values(self, rows: Any, columns: Any) -> Array:
        from scipy.sparse import csr_array

        starts = self.parts["indptr"][rows.start : rows.stop + 1].astype(np.int64)
        out = np.empty((len(starts) - 1, columns.stop - columns.start), dtype=self.dtype)
        top = 0
        while top < len(out):
            end = max(top + 1, int(np.searchsorted(starts, starts[top] + _ENTRIES_A_READ)) - 1)
            entries = slice(int(starts[top]), int(starts[end]))
            arrays = self.parts["data"][entries], self.parts["indices"][entries]
            strip = csr_array(
                (*arrays, starts[top : end + 1] - starts[top]), (end - top, self.shape[1])
            )
            try:
                strip.check_format()
            except ValueError as error:
                raise InputError(f"{self.parts['data'].source} is damaged: {error}") from None
            out[top:end], top = strip[:, columns].toarray(), end
        return out


class AnnDataDesign(MatrixDesign):
    may_turn = False

    def __init__(self, group: Any, source: Location | str, layer: str | None) -> None:
        self._group, self._source = group, source
        layers = {name: f"layers/{name}" for name in group.get("layers", ())}
        paths = {
            name: path
            for name, path in ({"X": "X", "raw": "raw/X"} | layers).items()
            if path in group
        }
        if (layer or "X") not in paths:
            raise InputError(f"{source}: {unknown('layer', layer or 'X', paths)}")
        path = paths[layer or "X"]
        node = group[path]
        matrix: Matrix
        if isinstance(node, zarr.Array):
            parts = [Stored(node, source)]
            matrix = ZarrMatrix(parts[0])
        else:
            by_row, shape = node.attrs["encoding-type"] == "csr_matrix", tuple(node.attrs["shape"])
            rows = _CompressedRows(node, shape if by_row else shape[::-1], source)
            matrix, parts = rows if by_row else Transposed(rows), list(rows.parts.values())
        names = frame_index(group["raw/var" if path == "raw/X" else "var"], source)
        super().__init__(matrix, source, SampleIds(frame_index(group["obs"], source)), names)
        self.warnings = tuple(warning for part in parts for warning in part.absent_chunks())

    def transposed(self) -> Design:
        return Design.transposed(self)

    def table(self) -> Table:
        return obs_table(self._group, self._source)
