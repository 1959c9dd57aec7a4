"""Splitting the lines of a text table into cells, with the separator found from the text."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain

from bigvar.errors import InputError

Record = tuple[int, list[str]]  # a line number and its cells

SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|", SPACES)  # commas after semicolons, as they may be decimal
_SAMPLE_LINES = 60
_SAMPLE_CHARACTERS = 1 << 22
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')


def split_lines(lines: Iterator[tuple[int, str]], source: str) -> tuple[str, Iterator[Record]]:
    """The separator, and the records that are not empty or comments."""
    sample: list[tuple[int, str]] = []
    declared, size = None, 0
    for number, line in lines:
        if not sample and re.fullmatch(r'"?sep=."?\n', line, re.I):  # Excel's convention
            declared = line.lstrip('"')[4]
        elif sample or (line.strip() and not line.startswith("##")):
            sample.append((number, line))
            size += len(line)
            if len(sample) >= _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and len(sample) > 8):
                break
    separator = declared or _find_separator([line for _, line in sample if line.strip()])
    return separator, _records(chain(sample, lines), separator, source)


def _find_separator(lines: list[str]) -> str:
    body = [re.sub(r'"[^"]*"', "x", line) for line in lines[len(lines) // 2 :]]
    for separator in _SEPARATORS[:-1]:
        if 2 * sum(separator in line for line in body) > len(body):
            if separator == "\t" and _tabs_only_pad(body):
                return SPACES
            if separator == "," and _commas_are_decimal(body):
                return SPACES
            return separator
    return SPACES


def _tabs_only_pad(lines: list[str]) -> bool:
    """Whether tabs line the columns up, in varying number or among spaces."""
    by_tabs = Counter(line.count("\t") for line in lines)
    return len(by_tabs) > 1 and len({len(line.split()) for line in lines}) == 1


def _commas_are_decimal(lines: list[str]) -> bool:
    """Whether spaces separate the cells, as in `a 1,5 2,5`."""
    words = [line.split() for line in lines]
    return all(len(line) > 1 for line in words) and all(
        re.fullmatch(r"[^,]*|[-+]?\d+,\d+([eE][-+]?\d+)?", word) for line in words for word in line
    )


def _records(lines: Iterable[tuple[int, str]], separator: str, source: str) -> Iterator[Record]:
    remaining = iter(lines)
    for number, line in remaining:
        if '"' not in line:
            cells = line.split() if separator == SPACES else line.split(separator)
        elif separator == SPACES:
            cells = [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]
        else:
            # The reader takes further lines only while a quoted cell is open.
            following = chain([line], (text for _, text in remaining), ["\0"])
            try:
                cells = next(csv.reader(following, delimiter=separator, skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"{source}, line {number}: {error}; is a quote open?") from None
            if cells[-1].endswith("\0"):
                raise InputError(f"{source}, line {number}: a quote is never closed")
        cells = [cell.strip() for cell in cells]
        if any(cells) or line.strip() == '""':  # pandas writes a lone missing value so
            yield number, cells
