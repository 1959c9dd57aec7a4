"""The rows of an Excel workbook, as the text that a table's cells would hold."""

import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from bigvar.errors import InputError
from bigvar.files.location import Location
from bigvar.text.delimited import Record
from bigvar.warning_codes import Code, Coded

ZIP_MAGIC = b"PK\x03\x04"
OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"


def sheet_records(location: Location, notes: list[Coded]) -> Iterator[Record]:
    """Of the first sheet that is not empty."""
    from openpyxl import load_workbook

    with location.open() as file:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions
                book = load_workbook(file, read_only=True, data_only=True)
        except (KeyError, OSError, ValueError, zipfile.BadZipFile):
            raise InputError(
                f"{location} is a zip file but not an .xlsx workbook; unpack it"
            ) from None
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record them wrongly
        filled = [sheet for sheet in book.worksheets if next(_rows(sheet), None)]
        if len(filled) > 1:
            notes.append(
                Coded(
                    Code.SEVERAL_SHEETS,
                    f"{location} has {len(filled)} sheets; only {filled[0].title!r} was read",
                )
            )
        records = list(_rows(filled[0])) if filled else []
    width = max((len(cells) for _, cells in records), default=0)
    return ((number, cells + [""] * (width - len(cells))) for number, cells in records)


def _rows(sheet: Any) -> Iterator[Record]:
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells = [_text(cell) for cell in row]
        if any(cells):
            yield number, cells


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        shown = cell.number_format  # an id such as 007 is the number 7 in the format 000
        return str(int(value)).zfill(len(shown) if set(shown) == {"0"} else 0)
    return "" if value is None else str(value).strip()
