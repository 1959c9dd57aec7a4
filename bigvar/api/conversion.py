"""Copying any design into a Zarr store that is chunked by column."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from bigvar.api.opening import open_design
from bigvar.designs.design import LARGEST_BLOCK_BYTES, Design
from bigvar.designs.formats.store import LABELS_A_CHUNK, StoreWriter
from bigvar.engine.budget import memory_budget
from bigvar.engine.clusters.threads import thread_count
from bigvar.engine.progress import Progress
from bigvar.errors import InputError
from bigvar.files.location import Location
from bigvar.files.writing import check_target, locked, remove_leftovers, replacing


def convert(
    source: Any, target: str | os.PathLike[str], *, overwrite: bool = False, progress: bool = True
) -> Design:
    """Write X, with its sample ids and column names, to `target` (NAME.zarr), and open it.

    The store appears under its name only when it is whole. To choose a layer or filter on the way,
    pass a design from `open_design`.
    """
    path = Location.of(target).local("a store that is being written")
    if path.suffix != ".zarr":
        raise InputError(f"the name of the store must end in .zarr: {target}")
    check_target(path, overwrite=overwrite)
    design = open_design(source)
    with locked(path.with_name(f".{path.name}.lock"), f"another process is writing {target}"):
        check_target(path, overwrite=overwrite)
        remove_leftovers(path)
        bar = Progress(enabled=progress)
        try:
            with replacing(path) as scratch:
                _write(design.by_column(path.parent), scratch, bar)
        finally:
            bar.close()
    return open_design(target)


def _write(design: Design, path: Path, bar: Progress) -> None:
    n, p = design.shape
    dtype = np.dtype(np.int8) if design.genotypes else design.dtype.newbyteorder("=")
    dtype = np.dtype(np.float64) if dtype.itemsize > 8 else dtype
    store = StoreWriter(path, design.shape, dtype, design.samples, genotypes=design.genotypes)
    # A read covers whole chunks of the store, so that each has one writer, and at least one chunk
    # of the source, so that none is decoded more than twice.
    source_width = min(design.chunk_width, p, LARGEST_BLOCK_BYTES // design.column_bytes)
    step = store.width * max(1, -(-source_width // store.width))

    def copy(start: int) -> None:
        block = design.read(start, min(start + step, p))
        for left in range(0, block.width, store.width):
            store.write(start + left, block.take(slice(left, left + store.width)).values(dtype))
        bar.advance(block.width)

    bar.begin("converting", p)
    room = memory_budget() // (3 * step * max(design.column_bytes, n * dtype.itemsize))
    with ThreadPoolExecutor(max(1, min(thread_count(), room))) as pool:
        list(pool.map(copy, range(0, p, step)))
    for start in range(0, p, LABELS_A_CHUNK):
        columns = np.arange(start, min(start + LABELS_A_CHUNK, p))
        store.write_names(start, design.column_names(columns), design.loci(columns))
    store.finish()
