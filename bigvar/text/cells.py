"""What the text in one cell of a table means."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bigvar.arrays import Floats
from bigvar.errors import InputError

MISSING_WORDS = frozenset({"", "na", "nan", ".", "n/a", "#n/a", "<na>"})

_C_NAN = re.compile(r"[-+]?nan(\(\w*\))?", re.I | re.A)  # as C prints it, such as -nan(ind)
_SIGN = r"[-+\u2212]?"
_PLAIN = re.compile(rf"{_SIGN}((\d+([.,]\d*)?|[.,]\d+)(e{_SIGN}\d+)?|inf|infinity)", re.I)
_SPACERS = " '\u00a0\u2009\u202f\u2019"  # between thousands, these can mean nothing else
_SPACED = re.compile(rf"{_SIGN}[1-9]\d{{0,2}}([{_SPACERS}]\d{{3}})+([.,]\d+)?")
_GROUPED = {  # by the decimal mark
    ".": re.compile(rf"{_SIGN}[1-9]\d{{0,2}}(,\d{{3}})+(\.\d+)?"),
    ",": re.compile(rf"{_SIGN}[1-9]\d{{0,2}}(\.\d{{3}})+(,\d+)?"),
}
_NUMBER = re.compile("|".join(form.pattern for form in (_PLAIN, _SPACED, *_GROUPED.values())), re.I)


def is_missing(cell: str) -> bool:
    word = cell.lower()
    return word in MISSING_WORDS or ("nan" in word and _C_NAN.fullmatch(word) is not None)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_text(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)


def mostly_numbers(cells: Iterable[str]) -> bool:
    """Whether these cells are numbers, a few mistakes aside."""
    counts = Counter(cells)
    unseen, lead = counts.total(), 0  # the lead is the numbers less the words
    for cell, count in counts.items():
        if abs(lead) > unseen:  # the rest cannot turn it
            break
        unseen -= count
        if not is_missing(cell):
            lead += count if is_number(cell) else -count
    return lead >= 0


@dataclass(frozen=True)
class Notation:
    """How a file writes its numbers."""

    mark: str = "."  # before the decimals
    marked: bool = False  # some number was seen to have it
    grouped: bool = False  # some number, such as 1,752.02, shows that the other mark is thousands

    @classmethod
    def of(cls, cells: Iterable[str], source: str, *, semicolons: bool) -> "Notation":
        marked = [cell for cell in cells if "," in cell or "." in cell]
        if not any("," in cell or cell.count(".") > 1 for cell in marked):  # the usual, and quick
            return cls(".", marked=any(map(is_number, marked)))
        numbers = list(filter(is_number, marked))
        for mark, form in _GROUPED.items():
            sure = sum(_surely_grouped(cell, mark) for cell in numbers)
            other = _other(mark)
            if sure > sum(other in cell and not form.fullmatch(cell) for cell in numbers):
                return cls(mark, marked=True, grouped=True)
        commas = [cell for cell in numbers if "," in cell]
        if 2 * len(commas) <= len(numbers):
            return cls(".", marked=bool(numbers))
        if semicolons or not all(_GROUPED["."].fullmatch(cell) for cell in commas):
            return cls(",", marked=True)
        if len(commas) < len(numbers):
            return cls(".", marked=True)
        raise InputError(
            f"{source}: the comma in {commas[0]!r} could mark decimals or thousands; "
            "write numbers with a decimal point and no thousands separator"
        )

    def parse(self, cells: Sequence[str], where: Callable[[int], str], remedy: str = "") -> Floats:
        """The cells as numbers, NaN where missing. `where` names a cell's place for an error."""
        if self.mark == "." and "_" not in "".join(cells):  # Python would read 1_2 as 12
            try:
                return np.array(cells, dtype=np.float64)
            except ValueError:
                pass
        other = _other(self.mark)
        grouped = any(other in cell for cell in cells) and self._groups_thousands(cells)
        plain = str.maketrans({"\u2212": "-", self.mark: "."} | dict.fromkeys(_SPACERS + other))
        values = np.full(len(cells), np.nan)
        for i, cell in enumerate(cells):
            if is_missing(cell):
                continue
            if not is_number(cell):
                raise InputError(f"{where(i)}: {cell!r} is not a number{remedy}")
            if other in cell and not (grouped and _GROUPED[self.mark].fullmatch(cell)):
                raise InputError(
                    f"{where(i)}: {cell!r} is not a number "
                    "(the file mixes decimal points and commas)"
                )
            try:
                values[i] = float(cell.translate(plain))
            except ValueError:  # 1,234,567 in a file of decimal commas
                raise InputError(f"{where(i)}: {cell!r} is not a number{remedy}") from None
        return values

    def _groups_thousands(self, cells: Sequence[str]) -> bool:
        """Whether 1,752 is a whole number here. Among 1.5 and 2.25 it is more likely a slip."""
        if any(_surely_grouped(cell, self.mark) for cell in cells):
            return True
        whole = not any(self.mark in cell and not is_missing(cell) for cell in cells)
        return whole and (self.grouped or (self.marked and self.mark == "."))


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _surely_grouped(cell: str, mark: str) -> bool:
    return _GROUPED[mark].fullmatch(cell) is not None and _PLAIN.fullmatch(cell) is None
