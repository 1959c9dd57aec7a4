"""Reading Zarr arrays: with retries, and with damage reported as such."""

import zlib
from itertools import product
from typing import Any

from zarr.core.sync import sync

from bigvar.arrays import Array
from bigvar.errors import InputError
from bigvar.files.location import Location
from bigvar.files.zarr_chunks import ChunkFiles

MARK = "bigvar"  # the attribute on what we wrote


class Stored:
    """A Zarr array whose reads are retried, and whose damage is reported as such."""

    def __init__(self, array: Any, source: Location | str) -> None:
        self.array, self.source, self._ours = array, source, MARK in array.attrs
        self._files = ChunkFiles.of(array, strict=self._ours) if array.ndim == 2 else None

    def __getitem__(self, index: Any) -> Any:
        def read() -> Any:
            if (
                self._files
                and isinstance(index, tuple)
                and index[0] == slice(0, self.array.shape[0])
            ):
                return self._files.read(index[1].start, index[1].stop)
            return self.array.oindex[index]

        try:
            return self.source.attempt(read) if isinstance(self.source, Location) else read()
        except InputError:
            raise
        except (RuntimeError, ValueError, EOFError, zlib.error) as error:
            raise InputError(
                f"{self.source} has a damaged chunk in {self.array.name}: {error}"
            ) from error

    def absent_chunks(self) -> tuple[str, ...]:
        """A warning if some are absent; an error if we wrote the array, as we store them all."""
        array = self.array
        if not array.store.supports_listing:
            return ()

        async def names() -> set[str]:
            return {key async for key in array.store.list_prefix(prefix)}

        prefix = f"{array.path}/" if array.path else ""
        if isinstance(self.source, Location):
            stored = self.source.attempt(lambda: sync(names()))
        else:
            stored = sync(names())
        sizes = zip(array.shape, array.shards or array.chunks, strict=True)
        places = list(product(*(range(-(-length // step)) for length, step in sizes)))
        absent = sum(prefix + array.metadata.encode_chunk_key(at) not in stored for at in places)
        if not absent or not stored:  # some servers list nothing at all
            return ()
        lack = f"{self.source} lacks {absent:,} of the {len(places):,} chunks of {array.name}"
        if self._ours:
            raise InputError(f"{lack}; it was damaged after it was written")
        return (f"{lack}, which are read as {array.fill_value or 0}; check that the copy is whole",)


def dimensions(array: Any) -> list[str]:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return [str(name) for name in names or ()]


def labels(array: Array) -> list[str]:
    values = array.tolist()
    return [value.decode() if isinstance(value, bytes) else str(value) for value in values]
