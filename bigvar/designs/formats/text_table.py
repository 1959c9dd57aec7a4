"""Designs over text tables and spreadsheets.

They can only be read by row, so each is parsed once into a temporary file stored by column.
"""

import numpy as np

from bigvar.designs.design import BLOCK_BYTES, Design
from bigvar.designs.matrix import MatrixDesign, Spool
from bigvar.errors import InputError
from bigvar.files.location import Location
from bigvar.tables.ids import SampleIds
from bigvar.text.cells import mostly_numbers, parse_numbers
from bigvar.text.grid import Grid
from bigvar.text.names import is_label_name, plain_name

_PLINK_RAW = ["fid", "iid", "pat", "mat", "sex", "phenotype"]


def open_csv(location: Location) -> Design:
    grid = Grid(location)
    id_count, skipped = _label_columns(grid)
    if grid.width == skipped:
        raise InputError(f"X is empty: {location} has no column of numbers")
    spool = Spool(grid.width - skipped, np.float64)
    ids, strip = [], []
    for line, cells in grid.rows():
        ids.append(cells[:id_count])

        def where(column: int, line: int = line) -> str:
            return grid.place(line, skipped + column)

        strip.append(parse_numbers(cells[skipped:], grid.decimal_comma, where))
        if len(strip) * strip[0].nbytes >= BLOCK_BYTES:
            spool.append(np.array(strip))
            strip.clear()
    if strip:
        spool.append(np.array(strip))
    families = [row[0] for row in ids] if id_count == 2 else None
    samples = SampleIds([row[-1] for row in ids], families) if id_count else None
    design = MatrixDesign(spool, location, samples, grid.header and grid.header[skipped:])
    design.warnings = tuple(grid.warnings)
    return design


def _label_columns(grid: Grid) -> tuple[int, int]:
    """How many of the first columns hold ids, and how many hold no part of X."""
    names = [plain_name(name) for name in (grid.header or [])[: len(_PLINK_RAW)]]
    if names[:2] == _PLINK_RAW[:2]:
        return 2, len(names) if names == _PLINK_RAW else 2
    named = bool(names) and (names[0] in ("", "unnamed0") or is_label_name(names[0]))
    if named or not mostly_numbers(cells[0] for _, cells in grid.head):
        return 1, 1
    return 0, 0
