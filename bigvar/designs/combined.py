"""Designs made from others: several side by side, and a part of one."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from bigvar.arrays import Indices
from bigvar.designs.design import Design, Loci, Span
from bigvar.errors import InputError
from bigvar.kernels.block import Block
from bigvar.kernels.packed import side_by_side
from bigvar.tables.join import comparable_keys
from bigvar.tables.table import Table


class SideBySide(Design):
    """The columns of several designs with the same samples, such as one a chromosome."""

    def __init__(self, parts: Sequence[Design]) -> None:
        self.parts, first = parts, parts[0]
        labelled = next((part for part in parts if part.samples), first)
        for part in parts:
            _check_same_samples(labelled, part)
        self._edges = np.cumsum([0, *(part.shape[1] for part in parts)])
        self.shape = first.shape[0], int(self._edges[-1])
        self.source = f"{first.source} and {len(parts) - 1} more"
        self.samples = labelled.samples
        self.genotypes = all(part.genotypes for part in parts)
        dtypes = [part.dtype for part in parts]
        if not self.genotypes and any(part.genotypes for part in parts):
            dtypes.append(np.dtype(np.float32))  # missing calls become NaN
        self.dtype = np.result_type(*dtypes)
        self.column_bytes = max(part.column_bytes for part in parts)
        self.chunk_width = max(min(part.chunk_width, part.shape[1]) for part in parts)
        self.random_access = all(part.random_access for part in parts)
        self.driver_only = any(part.driver_only for part in parts)
        self.files = tuple(file for part in parts for file in part.files)
        self.warnings = tuple(warning for part in parts for warning in part.warnings)

    def spans(self) -> list[Span]:
        starts = zip(self.parts, self._edges.tolist(), strict=False)
        return [(at + start, at + stop) for part, at in starts for start, stop in part.spans()]

    def read(self, start: int, stop: int) -> Block:
        pieces = self._split(np.arange(start, stop))
        return side_by_side([part.read(int(own[0]), int(own[-1]) + 1) for part, own, _ in pieces])

    def take(self, columns: Indices) -> Block:
        return side_by_side([part.take(own) for part, own, _ in self._split(columns)])

    def by_column(self, folder: Path) -> Design:
        return SideBySide([part.by_column(folder) for part in self.parts])

    def table(self) -> Table | None:
        return self.parts[0].table()

    def _column_names(self, columns: Indices) -> list[str]:
        names = np.empty(len(columns), dtype=object)
        for part, own, places in self._split(columns):
            found = part.column_names(own)
            unnamed = found == list(map(str, own.tolist())) and part.names is None
            names[places] = list(map(str, columns[places].tolist())) if unnamed else found
        return names.tolist()

    def loci(self, columns: Indices) -> Loci | None:
        if any(part.loci(np.zeros(1, dtype=np.int64)) is None for part in self.parts):
            return None
        fields = np.empty((3, len(columns)), dtype=object)
        for part, own, places in self._split(columns):
            fields[:, places] = np.array(list(vars(part.loci(own)).values()), dtype=object)
        return Loci(*fields.tolist())

    def _split(self, columns: Indices) -> Iterator[tuple[Design, Indices, Indices]]:
        """Each part that has some of the columns, their numbers in it, and their places."""
        for part, (start, stop) in zip(self.parts, pairwise(self._edges), strict=True):
            places = np.flatnonzero((columns >= start) & (columns < stop))
            if len(places):
                yield part, columns[places] - start, places


def _check_same_samples(first: Design, other: Design) -> None:
    if first.shape[0] != other.shape[0]:
        raise InputError(
            f"{first.source} has {first.shape[0]:,} samples "
            f"but {other.source} has {other.shape[0]:,}"
        )
    if first.samples and other.samples:
        pairs = zip(*comparable_keys(first.samples, other.samples), strict=True)
        for number, (ours, theirs) in enumerate(pairs, 1):
            if ours != theirs:
                raise InputError(
                    "one design's files need the same samples in the same order, but "
                    f"sample {number} is {ours} in {first.source} "
                    f"and {theirs} in {other.source}"
                )


class Subset(Design):
    """Some rows and columns of a design, each given in ascending order; None for all."""

    def __init__(self, whole: Design, rows: Indices | None, columns: Indices | None) -> None:
        self.whole, self.rows, self.columns = whole, rows, columns
        shared = (
            "source",
            "dtype",
            "genotypes",
            "column_bytes",
            "chunk_width",
            "files",
            "warnings",
        )
        for name in (*shared, "random_access", "driver_only"):
            setattr(self, name, getattr(whole, name))
        self._step = max(stop - start for start, stop in whole.spans())
        n, p = whole.shape
        self.shape = n if rows is None else len(rows), p if columns is None else len(columns)
        self.samples = (
            whole.samples.at(rows) if whole.samples and rows is not None else whole.samples
        )

    def spans(self) -> list[Span]:
        return list(self._whole_spans())

    def _whole_spans(self) -> dict[Span, Span]:
        spans = self.whole.spans()
        own = spans if self.columns is None else np.searchsorted(self.columns, spans).tolist()
        return {(a, b): span for (a, b), span in zip(own, spans, strict=True) if a < b}

    def read(self, start: int, stop: int) -> Block:
        columns = self._original(np.arange(start, stop))
        if self.random_access and 20 * len(columns) < columns[-1] - columns[0]:
            return self.take(np.arange(start, stop))
        # Few columns may lie far apart, so no read is longer than a block of the whole.
        runs = np.split(columns, np.flatnonzero(np.diff((columns - columns[0]) // self._step)) + 1)
        return side_by_side(
            [_part(self.whole.read(int(r[0]), int(r[-1]) + 1), self.rows, r - r[0]) for r in runs]
        )

    def take(self, columns: Indices) -> Block:
        block = self.whole.take(self._original(columns))
        return block if self.rows is None else block.take_rows(self.rows)

    def lazy_blocks(self, spans: Sequence[Span]) -> list[Any] | None:
        from dask import delayed

        by_span = self._whole_spans()
        blocks = self.whole.lazy_blocks([by_span[span] for span in spans])
        return blocks and [
            delayed(_part)(block, self.rows, self._original(np.arange(*span)) - by_span[span][0])
            for block, span in zip(blocks, spans, strict=True)
        ]

    def by_column(self, folder: Path) -> Design:
        return Subset(self.whole.by_column(folder), self.rows, self.columns)

    def table(self) -> Table | None:
        return self.whole.table()

    def _column_names(self, columns: Indices) -> list[str]:
        return self.whole.column_names(self._original(columns))

    def loci(self, columns: Indices) -> Loci | None:
        return self.whole.loci(self._original(columns))

    def _original(self, columns: Indices) -> Indices:
        return columns if self.columns is None else self.columns[columns]


def _part(block: Block, rows: Indices | None, columns: Indices) -> Block:
    block = block if len(columns) == block.width else block.take(columns)
    return block if rows is None else block.take_rows(rows)
