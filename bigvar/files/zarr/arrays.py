"""Reading Zarr arrays: with retries, and with damage reported as such."""

import gzip
import lzma
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import zarr

from bigvar.arrays import Array, Indices
from bigvar.errors import InputError
from bigvar.files.zarr.blosc import guarded
from bigvar.files.zarr.chunks import ChunkFiles
from bigvar.files.zarr.inventory import BrokenShard, Inventory
from bigvar.files.zarr.nodes import Source, attempt, irregular_chunks, member, members
from bigvar.warning_codes import Code, Coded

MARK = "bigvar"  # the attribute on what we wrote

_CHUNKS_AT_ONCE = 16
_UNDECODABLE = (
    *(RuntimeError, ValueError, EOFError, IndexError, SystemError),
    *(zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile),
)


class Stored:
    """A Zarr array whose reads are retried, and whose damage is reported as such."""

    def __init__(self, array: Any, source: Source) -> None:
        try:
            self.shape, self.chunks, self.dtype = array.shape, array.chunks, array.dtype
        except NotImplementedError:
            raise irregular_chunks(f"{array.name} in {source}") from None
        self.array, self.source, self.is_ours = guarded(array), source, _is_as_we_wrote_it(array)
        self._files = ChunkFiles.of(array, strict=self.is_ours) if array.ndim == 2 else None
        self._inventory = Inventory(array)
        # Reading would not show that a shard is broken, so they are looked at now.
        self._absent = self._count_absent() if self._inventory.is_sharded else None

    def __getitem__(self, index: Any) -> Any:
        return attempt(self.source, lambda: self._read(index))

    def _read(self, index: Any) -> Any:
        try:
            if self._files and isinstance(index, tuple) and _spans(index[0], self.shape[0]):
                return self._files.read(index[1].start, index[1].stop)
            rows, *rest = index if isinstance(index, tuple) else (index,)
            if self.dtype.kind == "T" and isinstance(rows, np.ndarray) and len(rows):
                return self._texts_at(rows, *rest)
            return self.array.oindex[index]
        except InputError:
            raise
        except (*_UNDECODABLE, OSError) as error:
            if not isinstance(error, _UNDECODABLE) and str(error) != "Invalid data stream":  # bz2's
                raise
            raise self._damage("chunk", error) from error

    def _texts_at(self, rows: Indices, *rest: slice) -> Array:
        """By slices: some releases of NumPy crash when an array picks among their long strings."""
        windows = rows // (_CHUNKS_AT_ONCE * self.chunks[0])
        texts = np.empty((len(rows), *self.shape[1:]), dtype=object)[:, *rest]
        for window in np.unique(windows):
            inside = rows[windows == window]
            run = self.array.oindex[inside.min() : inside.max() + 1, *rest]
            texts[windows == window] = run.astype(object)[inside - inside.min()]
        return texts

    def _damage(self, part: str, error: Exception) -> InputError:
        return InputError(
            f"{self.source} has a damaged {part} in {self.array.name}: {error}; "
            "copy or write it again"
        )

    def _count_absent(self) -> int:
        try:
            return attempt(self.source, self._inventory.absent_count)
        except (BrokenShard, zipfile.BadZipFile) as error:
            raise self._damage("shard", error) from None

    def absent_chunks(self) -> tuple[Coded, ...]:
        """A warning if some are absent; an error if we wrote the array, as we store them all."""
        absent = self._count_absent() if self._absent is None else self._absent
        if not absent:
            return ()
        lack = (
            f"{self.source} lacks {absent:,} of the {self._inventory.chunk_count:,} chunks of "
            f"{self.array.name}"
        )
        if self.is_ours:
            raise InputError(f"{lack}; it was damaged after it was written")
        return (
            Coded(
                Code.ABSENT_CHUNKS,
                f"{lack}, which are read as {self.array.fill_value or 0}; check that the copy is "
                "whole",
            ),
        )


class ZarrTree:
    def __init__(self, root: Any, source: Source) -> None:
        self.source, self.in_memory = source, isinstance(root.store, zarr.storage.MemoryStore)
        self._nodes = {"": root}

    def node(self, path: str) -> Any:
        if path not in self._nodes:
            root = self._nodes[""]
            self._nodes[path] = None if self.is_array("") else member(root, path, self.source)
        return self._nodes[path]

    def attributes(self, path: str) -> Mapping[str, Any] | None:
        return None if self.node(path) is None else dict(self.node(path).attrs)

    def is_array(self, path: str) -> bool:
        return isinstance(self.node(path), zarr.Array)

    def array(self, path: str) -> Stored:
        if not self.is_array(path):
            raise InputError(f"{self.source} lacks {path}; copy or write it again")
        return Stored(self.node(path), self.source)

    def children(self, path: str, depth: int | None = 0) -> list[str]:
        group = self.node(path)
        found = {} if group is None else members(group, self.source, depth)
        self._nodes |= {f"{path}/{name}".lstrip("/"): node for name, node in found.items()}
        return sorted(found)


def _spans(index: Any, length: int) -> bool:
    return isinstance(index, slice) and index == slice(0, length)


def _is_as_we_wrote_it(array: Any) -> bool:
    """xarray keeps our attributes on an array that it has changed."""
    attributes = array.attrs
    if MARK not in attributes or array.metadata.zarr_format != 3:
        return False
    if {"_FillValue", "scale_factor", "add_offset"} & set(attributes):
        return False
    is_coded = array.dtype == np.int8 and attributes.get("missing_value") == -1
    return is_coded or not attributes[MARK]


def dimensions(array: Any) -> list[str]:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return [str(name) for name in names or ()]


def labels(array: Array) -> list[str]:
    values = array.tolist()
    return [
        value.decode(errors="replace") if isinstance(value, bytes) else str(value)
        for value in values
    ]
