"""Designs over VCF-Zarr stores. An entry counts the alleles that are not the reference."""

from typing import Any

import numpy as np

from bigvar.arrays import Array, Indices
from bigvar.designs.design import Design, Loci
from bigvar.designs.matrix import Matrix, MatrixDesign
from bigvar.errors import InputError
from bigvar.files.location import Location
from bigvar.files.zarr_arrays import Stored, labels
from bigvar.tables.ids import SampleIds

_MISSING, _PADDING = -1, -2


class _Counts(Matrix):
    genotypes = True
    dtype = np.dtype(np.int8)

    def __init__(self, calls: Stored) -> None:
        self.calls = calls
        self.shape, self.chunks = calls.array.shape[1::-1], calls.array.chunks[1::-1]

    def values(self, rows: Any, columns: Any) -> Array:
        calls = self.calls[columns, rows, :]
        counts = np.zeros(calls.shape[:2], dtype=np.int8)
        missing = calls[:, :, 0] == _PADDING  # no allele at all
        for allele in np.moveaxis(calls, 2, 0):
            counts += allele > 0
            missing |= allele == _MISSING
        counts[missing] = -1
        return counts.T


class VcfZarrDesign(MatrixDesign):
    may_turn = False

    def __init__(self, group: Any, source: Location | str) -> None:
        calls = Stored(group["call_genotype"], source)
        if calls.array.ndim != 3:
            raise InputError(f"{source}: call_genotype must be variants x samples x ploidy")
        names = (
            "sample_id",
            "contig_id",
            "variant_id",
            "variant_contig",
            "variant_position",
            "variant_allele",
        )
        self._fields = {name: Stored(group[name], source) for name in names if name in group}
        ids = self._fields.get("sample_id")
        super().__init__(_Counts(calls), source, SampleIds(labels(ids[:])) if ids else None)
        self.column_bytes *= 1 + calls.array.shape[2] * calls.array.dtype.itemsize
        self.warnings = calls.absent_chunks()

    def transposed(self) -> Design:
        return Design.transposed(self)

    def _column_names(self, columns: Indices) -> list[str]:
        ids, loci = self._fields.get("variant_id"), self.loci(columns)
        names = labels(ids[columns]) if ids else ["."] * len(columns)
        if loci is None:
            others = super()._column_names(columns)
        else:
            others = [f"{c}:{at}" for c, at in zip(loci.chromosomes, loci.positions, strict=True)]
        return [
            other if name in (".", "") else name for name, other in zip(names, others, strict=True)
        ]

    def loci(self, columns: Indices) -> Loci | None:
        fields = self._fields
        if not {"contig_id", "variant_contig", "variant_position", "variant_allele"} <= set(fields):
            return None
        alleles = fields["variant_allele"][columns, :]
        return Loci(
            labels(fields["contig_id"][:][fields["variant_contig"][columns]]),
            fields["variant_position"][columns].tolist(),
            [",".join(filter(None, labels(row[1:]))) or "." for row in alleles],
        )
