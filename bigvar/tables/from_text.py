"""Sample tables read from text files and spreadsheets."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from unicodedata import normalize

import numpy as np

from bigvar.arrays import Floats
from bigvar.errors import InputError
from bigvar.files.location import Location
from bigvar.tables.ids import SampleIds
from bigvar.tables.table import Column, Table
from bigvar.text.cells import is_missing, mostly_numbers, parse_numbers
from bigvar.text.grid import Grid
from bigvar.text.names import is_id_name, plain_name

_FAM_HEADER = ["FID", "IID", "PAT", "MAT", "SEX", *(f"PHENO{i}" for i in range(1, 10_000))]
_PLINK_MISSING = -9


class TextColumn(Column):
    def __init__(self, grid: Grid, number: int, lines: Sequence[int], cells: list[str]) -> None:
        self.grid, self.number, self.lines, self.cells = grid, number, lines, cells
        self.name = grid.header[number] if grid.header else ""
        self.plink_style = False

    @cached_property
    def is_numeric(self) -> bool:
        return mostly_numbers(cell for cell in self.cells if cell != str(_PLINK_MISSING))

    def numbers(self) -> Floats:
        values = parse_numbers(self.cells, self.grid.decimal_comma, self._place)
        if np.isinf(values).any():
            raise InputError(
                f"{self._place(int(np.isinf(values).argmax()))}: the value is infinite"
            )
        coded = values == _PLINK_MISSING
        if self.plink_style:
            values[coded] = np.nan
            if self.name.startswith("PHENO") and set(values[~np.isnan(values)]) == {0, 1, 2}:
                self.grid.warnings.append(
                    f"{self.grid.source}: 0 in {self.name} was read as a number; if it marks an "
                    "unknown case status, write -9 instead"
                )
        elif coded.any() and _stands_apart(values[~coded & ~np.isnan(values)], int(coded.sum())):
            self.grid.warnings.append(
                f"{self._place(int(coded.argmax()))}: -9 was read as a number, in "
                f"{coded.sum():,} of the rows; if it marks missing values, write NA instead"
            )
        return values

    def labels(self) -> list[str | None]:
        spellings: dict[str, str] = {}  # Male and male are one label
        return [
            None
            if is_missing(cell) or (self.plink_style and cell == str(_PLINK_MISSING))
            else spellings.setdefault(normalize("NFKC", cell).casefold(), cell)
            for cell in self.cells
        ]

    def _place(self, row: int) -> str:
        return self.grid.place(self.lines[row], self.number)


def _stands_apart(others: Floats, count: int) -> bool:
    """Whether `count` values of exactly -9 are out of keeping with the other values."""
    if len(others) == 0 or (count > 1 and np.mean(others != np.round(others)) > 0.95):
        return True
    return bool(others.min() - _PLINK_MISSING > min(others.std(), 2.0))


def read_table(path: Location, known: SampleIds | None, stem: str = "y") -> Table:
    """Read a table. `known` ids help to recognise an id column; unnamed ones become `stem`1, ..."""
    is_fam = path.suffix == ".fam"
    grid = Grid(path, header=_FAM_HEADER if is_fam else None)
    lines, rows = zip(*grid.rows(), strict=True)
    columns = [
        TextColumn(grid, number, lines, list(cells))
        for number, cells in enumerate(zip(*rows, strict=True))
    ]
    family, sample = _id_columns(columns, known, named=grid.header is not None)
    plink_style = family is not None or (sample is not None and plain_name(sample.name) == "iid")
    values = [column for column in columns if column not in (family, sample)]
    for number, column in enumerate(values, 1):
        column.name = column.name or f"{stem}{number}"
        column.plink_style = plink_style
        if is_fam and column.name == "SEX":  # 0 is PLINK's unknown sex
            column.cells = ["" if cell == "0" else cell for cell in column.cells]
    if sample is None:
        return Table(grid.source, len(rows), list(values), None, grid.warnings)
    if "" in sample.cells:
        place = grid.place(lines[sample.cells.index("")], sample.number)
        raise InputError(f"{place}: the sample id is empty")
    samples = SampleIds(sample.cells, family.cells if family else None)
    if family is not None:
        family.name = family.name or "FID"
    ids: list[Column] = [column for column in (family, sample) if column is not None]
    return Table(grid.source, len(rows), list(values), samples, grid.warnings, ids)


def _id_columns(
    columns: list[TextColumn], known: SampleIds | None, *, named: bool
) -> tuple[TextColumn | None, TextColumn | None]:
    """The columns of family ids and of sample ids."""
    by_name = {plain_name(column.name): column for column in reversed(columns)}
    if "iid" in by_name:
        return by_name.get("fid"), by_name["iid"]
    if len(columns) == 1:
        return None, None
    first, second = columns[:2]
    ids = set(known.ids) if known else set()

    def matches(column: TextColumn) -> bool:
        distinct = set(column.cells)
        return 2 * len(distinct & ids) > min(len(column.cells), len(ids)) and (
            not column.is_numeric or 10 * len(distinct) > 9 * len(column.cells)
        )

    if not named and len(columns) > 2:
        pairs = set(zip(known.families, known.ids, strict=True)) if known and known.families else ()
        found = sum(pair in pairs for pair in zip(first.cells, second.cells, strict=True))
        if 2 * found > min(len(first.cells), len(ids)) or _are_distinct_words(second):
            return first, second
        if first.cells == second.cells and _are_distinct_integers(first):
            return first, second
    candidates = [column for column in columns if is_id_name(column.name)]
    if named and plain_name(first.name) in ("", "unnamed0"):
        candidates.append(first)
    matching = [column for column in [*candidates, *columns] if ids and matches(column)]
    matching = [c for c in matching if c in candidates or c is first or not c.is_numeric]
    if matching or candidates:
        return None, (matching or candidates)[0]
    return None, first if _are_distinct_words(first) else None


def _are_distinct_words(column: TextColumn) -> bool:
    """Nearly all distinct, so that a repeated id is reported and not taken for a category."""
    return not column.is_numeric and 10 * len(set(column.cells)) > 8 * len(column.cells)


def _are_distinct_integers(column: TextColumn) -> bool:
    return all(cell.isdigit() and count == 1 for cell, count in Counter(column.cells).items())
