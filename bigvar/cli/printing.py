"""Tables and warnings for the terminal."""

import json
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

from bigvar.display.numbers import cells
from bigvar.errors import printable

MOST_RESPONSES = 50  # with more, what differs for each is left to the files

_MOST_ALIKE = 5  # warnings of one kind
_MOST_NOTES = 20


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int) -> None:
    """The first `text_columns` are aligned left, the numbers after them right."""
    lines = [[printable(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        padded = (
            cell.ljust(width) if number < text_columns else cell.rjust(width)
            for number, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        print("  ".join(padded).rstrip())


def print_warnings(results: Sequence[Any]) -> None:
    from bigvar.results.warned import each_once

    lines = each_once(results, "warnings")
    if not _are_many(results):
        for line in lines:
            warn(line)
        return
    codes = {k: v for r in results for k, v in zip(r.warnings, r.warning_codes, strict=True)}
    counts: Counter[str] = Counter()
    for line, code in zip(lines, codes.values(), strict=True):
        counts[code] += 1
        if counts[code] <= _MOST_ALIKE:
            warn(line)
    for code, count in counts.items():
        if count > _MOST_ALIKE:
            warn(f"{count - _MOST_ALIKE:,} more of the kind {code}; --json keeps them all")


def _are_many(results: Sequence[Any]) -> bool:
    return len({getattr(result, "response", "") for result in results}) > MOST_RESPONSES


def warn(text: str) -> None:
    print(printable(f"warning: {text}"), file=sys.stderr)


def print_notes(results: Sequence[Any]) -> None:
    from bigvar.results.warned import each_once

    notes = each_once(results, "notes")
    if _are_many(results) and (rest := len(notes) - _MOST_NOTES) > 0:
        notes[_MOST_NOTES:] = [f"{rest:,} more notes; --out keeps them all in result.json"]
    for note in notes:
        print(printable(f"note: {note}"), file=sys.stderr)


def print_analysis(result: Any) -> None:
    from bigvar.results.analysis import shown_columns

    figures = ", ".join(f"{name} {number(value)}" for name, value in result.figures.items())
    print(printable(f"{result.response} (n = {result.n:,}, p = {result.p:,}): {figures}".lstrip()))
    names = shown_columns(result)
    shown = (cells(name, result.table[name]) for name in names)
    columns = ([v if isinstance(v, str) else number(v) for v in values] for values in shown)
    texts = sum(name in ("name", "id", "first", "second") for name in names[:2])
    print_table(names, zip(*columns, strict=True), text_columns=texts)
    print()


def number(value: Any) -> str:
    return f"{value:,}" if isinstance(value, Integral) else f"{value:.4g}"


def print_json(content: Any) -> None:
    print(json.dumps(content, allow_nan=False, default=lambda array: array.tolist()))
