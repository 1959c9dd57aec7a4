"""Zarr arrays as matrices."""

import base64
from typing import Any

import numpy as np
import zarr

from bigvar.arrays import Array
from bigvar.designs.design import Design
from bigvar.designs.formats.memory import samples_come_second
from bigvar.designs.matrix import Matrix, MatrixDesign
from bigvar.files.location import Location
from bigvar.files.zarr_arrays import MARK, Stored, dimensions


class ZarrMatrix(Matrix):
    """It undoes xarray's packing: a code for missing values, a scale and an offset."""

    def __init__(self, stored: Stored) -> None:
        self.stored, array = stored, stored.array
        self.shape, self.chunks, self.dtype = array.shape, array.chunks, array.dtype
        self.driver_only = isinstance(array.store, zarr.storage.MemoryStore)
        self.genotypes = bool(array.attrs.get(MARK, {}).get("genotypes"))
        self._missing = [] if self.genotypes else _missing_codes(array)
        self._scale = array.attrs.get("scale_factor", 1), array.attrs.get("add_offset", 0)
        if self.dtype.kind in "biuf" and (self._missing or self._scale != (1, 0)):
            self.dtype = np.result_type(self.dtype, np.float32 if self._scale == (1, 0) else float)

    def values(self, rows: Any, columns: Any) -> Array:
        stored = self.stored[rows, columns]
        if not self._missing and self._scale == (1, 0):
            return stored
        values = stored.astype(self.dtype) * self._scale[0] + self._scale[1]
        values[np.isin(stored, np.array(self._missing, dtype=stored.dtype))] = np.nan
        return values


def _missing_codes(array: Any) -> list[float]:
    codes = [array.attrs.get("_FillValue"), *np.ravel(array.attrs.get("missing_value")).tolist()]
    if isinstance(codes[0], str):  # xarray writes a float's bytes
        codes[0] = np.frombuffer(base64.b64decode(codes[0]), "<f8")[0]
    if "_ARRAY_DIMENSIONS" in array.attrs and array.metadata.zarr_format == 2:
        codes.append(array.fill_value or None)
    return [code for code in codes if code is not None and code == code]


def matrix_design(array: Any, source: Location | str) -> MatrixDesign:
    stored = Stored(array, source)
    design = MatrixDesign(ZarrMatrix(stored), source)
    design.warnings = stored.absent_chunks()
    return design


def zarr_design(array: Any, source: Location | str = "the Zarr array") -> Design:
    design = matrix_design(array, source)
    return design.transposed() if samples_come_second(dimensions(array)) else design
