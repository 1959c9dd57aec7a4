"""Designs over text tables and spreadsheets.

They can only be read by row, so each is parsed once into a temporary file stored by column.
"""

import re
from typing import Any

import numpy as np

from bigvar.arrays import Floats
from bigvar.designs.design import BLOCK_BYTES, Design
from bigvar.designs.formats.text.feature_tables import (
    bimbam_variants,
    fewest_labels,
    labelled_variants,
    tassel_variants,
)
from bigvar.designs.label_columns import MOST_LABELS, Leading, trailing_count
from bigvar.designs.matrix import MatrixDesign
from bigvar.designs.spool import Spool
from bigvar.errors import InputError
from bigvar.files.keeping import kept_path
from bigvar.files.location import Location
from bigvar.tables.ids import SampleIds
from bigvar.text.cells import is_text, mostly_numbers
from bigvar.text.dialects import Tassel
from bigvar.text.grid import Grid
from bigvar.text.missing import MissingCodes
from bigvar.text.number_rows import strips
from bigvar.text.peeking import Peeked
from bigvar.warning_codes import with_codes

_ALLELE = re.compile(r"[ACGTN]+|[A-Z0*.-]|<\w+>", re.I)
_BIMBAM_LABELS = 3  # a SNP's name and its two alleles
_STRIP_ROWS = 256  # a column is read from each strip in turn, so they should not be low


def open_csv(source: Location | Peeked, missing: MissingCodes) -> Design:
    grid, location = Grid(source, missing), source.path if isinstance(source, Peeked) else source
    if grid.header is None and location.ending == ".bed":
        raise InputError(
            f"{location} is neither PLINK's binary .bed nor a phenotype BED, whose first line has "
            "#chr, start, end, a name such as gene_id, and the sample ids; add that line"
        )
    known = grid.dialect.label_columns or (_BIMBAM_LABELS if _is_bimbam(grid) else None)
    leading = Leading(known, of_features=True) if known else _leading(grid)
    if grid.width <= leading.count:
        raise InputError(f"X is empty: {location} has no column of numbers")
    end = grid.width - (0 if known else _trailing(grid, leading.count))
    kept = kept_path("text", [location], sorted(missing.words)) if grid.is_large else None
    spool = Spool(end - leading.count, np.float64, kept=kept)
    with spool.writing() as note:
        if "warnings" not in note:
            note = _parse(grid, spool, leading.count, note)
    labels = [list(column) for column in zip(*note["labels"], strict=True)]
    header = grid.header or [""] * leading.count
    design = MatrixDesign(spool, location, None, grid.header and header[leading.count : end])
    design.warnings = with_codes(note["warnings"], note["warning_codes"])
    if known:
        design.samples, design.seems_turned = SampleIds(labels[0]), True
    else:
        leading.apply(design, header[: leading.count] + header[end:], labels)
    _locate(design, grid, header[: leading.count], labels)
    return design


def _locate(design: MatrixDesign, grid: Grid, header: list[str], labels: list[list[str]]) -> None:
    """Give the design its loci, if the format has them."""
    if isinstance(grid.dialect, Tassel):
        if variants := tassel_variants(design.column_names()):
            design.column_loci = variants.loci
    elif _is_bimbam(grid):
        design.row_loci = bimbam_variants(*labels).loci
    elif variants := labelled_variants(header, labels):
        design.samples = SampleIds(variants.names_of(np.arange(design.shape[0])))
        design.row_loci, design.seems_turned = variants.loci, True


def _leading(grid: Grid) -> Leading:
    first = zip(*(cells[:MOST_LABELS] for _, cells in grid.head), strict=False)
    text = [not mostly_numbers(grid.missing.blanked(list(column))) for column in first]
    leading, fewest = Leading.of(grid.header, text[: grid.width]), fewest_labels(grid.header or [])
    return Leading(fewest, of_features=True) if fewest > leading.count else leading


def _trailing(grid: Grid, leading: int) -> int:
    if grid.header is None:
        return 0
    last = slice(max(leading, grid.width - MOST_LABELS), grid.width)
    rows = (cells[last] for _, cells in grid.head if len(cells) >= grid.width)
    text = [
        not mostly_numbers(grid.missing.blanked(list(column))) for column in zip(*rows, strict=True)
    ]
    return trailing_count(grid.header[last], text) if text else 0


def _is_bimbam(grid: Grid) -> bool:
    """Without a header, each line has a SNP, two alleles and the mean genotypes."""
    rows = [cells for _, cells in grid.head]
    if grid.header is not None or min(map(len, rows)) <= _BIMBAM_LABELS:
        return False
    alleles = [cell for cells in rows for cell in cells[1:_BIMBAM_LABELS]]
    are_letters = 2 * sum(map(is_text, alleles)) > len(alleles)
    return are_letters and all(map(_ALLELE.fullmatch, alleles))


def _parse(grid: Grid, spool: Spool, start: int, note: dict[str, Any]) -> dict[str, Any]:
    """Spool the numbers from column `start` on, going on from an earlier note. The last note has
    each row's labels, and the warnings."""
    labels, done = note.get("labels", []), note.get("strips", 0)
    waiting: list[Floats] = []

    def flush() -> None:
        spool.append(waiting[0] if len(waiting) == 1 else np.vstack(waiting))
        waiting.clear()

    for count, (strip_labels, numbers) in enumerate(
        strips(grid, start, start + spool.shape[1], done), done + 1
    ):
        labels += strip_labels
        if len(numbers):
            waiting.append(numbers)
        height = len(labels) - spool.shape[0]
        if height >= _STRIP_ROWS or height * spool.shape[1] * numbers.itemsize >= BLOCK_BYTES:
            flush()
            spool.note({"labels": labels, "strips": count})
    if waiting:
        flush()
    grid.dialect.check_whole(*spool.shape)
    codes = [warning.code for warning in grid.warnings]
    note = {"labels": labels, "warnings": grid.warnings, "warning_codes": codes}
    spool.note(note, last=True)
    return note
