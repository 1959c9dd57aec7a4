"""What the text in one cell of a table means."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from bigvar.arrays import Floats
from bigvar.errors import InputError

_MISSING = frozenset({"", "na", "nan", ".", "n/a", "#n/a", "<na>"})
_NUMBER = re.compile(r"[-+\u2212]?((\d+[.,]?\d*|[.,]\d+)(e[-+\u2212]?\d+)?|inf|infinity)", re.I)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_text(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)


def mostly_numbers(cells: Iterable[str]) -> bool:
    """Whether these cells are numbers, a few mistakes aside."""
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_number, present)) >= len(present)


def uses_decimal_commas(cells: Iterable[str], source: str, *, semicolons: bool) -> bool:
    numbers = [cell for cell in cells if ("," in cell or "." in cell) and is_number(cell)]
    commas = [cell for cell in numbers if "," in cell]
    if 2 * len(commas) <= len(numbers):
        return False
    if not semicolons and all(_GROUPED.fullmatch(cell) for cell in commas):
        raise InputError(
            f"{source}: the comma in {commas[0]!r} could mark decimals or thousands; "
            "write numbers with a decimal point and no thousands separator"
        )
    return True


def parse_numbers(cells: Sequence[str], decimal_comma: bool, where: Callable[[int], str]) -> Floats:
    """The cells as numbers, NaN where missing. `where` names a cell's place for an error."""
    if not decimal_comma and "_" not in "".join(cells):  # Python would read 1_2 as 12
        try:
            return np.array(cells, dtype=np.float64)
        except ValueError:
            pass
    values = np.empty(len(cells))
    foreign_mark = "." if decimal_comma else ","
    for i, cell in enumerate(cells):
        if is_missing(cell):
            values[i] = np.nan
        elif is_number(cell) and foreign_mark not in cell:
            values[i] = float(cell.replace(",", ".").replace("\u2212", "-"))
        else:
            mixed = " (the file mixes decimal points and commas)" if is_number(cell) else ""
            raise InputError(f"{where(i)}: {cell!r} is not a number{mixed}")
    return values
