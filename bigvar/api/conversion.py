"""Converting a design, so that the new store appears whole or not at all."""

import os
from typing import Any

from bigvar.api.opening import open_design
from bigvar.designs.conversion import write_store
from bigvar.designs.design import Design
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
                by_column = design.by_column(path.parent)
                bar.begin("converting", design.shape[1])
                write_store(
                    by_column,
                    scratch,
                    threads=thread_count(),
                    memory=memory_budget(),
                    on_columns=bar.advance,
                )
        finally:
            bar.close()
    return open_design(target)
