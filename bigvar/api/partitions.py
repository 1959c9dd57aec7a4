"""Turning what is given as `partition` into a group for each column of X."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from bigvar.api.terms.annotation_tables import SAMPLE_ROWS, is_binary
from bigvar.api.terms.annotations import annotations_of
from bigvar.api.terms.column_index import runs_of
from bigvar.arrays import Indices
from bigvar.designs.derived import Subset
from bigvar.designs.design import Design
from bigvar.errors import InputError, some
from bigvar.estimators.terms.partition import Partition
from bigvar.files.location import Location
from bigvar.solvers.covariance.groups import MOST_GROUPS, Groups, in_natural_order
from bigvar.text.cells import is_number
from bigvar.text.delimited import Record, split_lines
from bigvar.text.lines import TextFile
from bigvar.text.names import is_label_name, is_unnamed, plain_name
from bigvar.warning_codes import Code, Coded

KEYWORDS = ("chromosome", "maf-ld")
UNLABELLED = "unlabelled"

_NO_LABEL = {"", ".", "NA", "N/A", "NaN", "nan", "<NA>"}
_NO_NAME = "."
_HEADINGS = {"column", "label", "group", "category", "annotation", "partition", "set"}


def partition_of(design: Design, value: Any) -> Partition:
    if isinstance(value, str) and value in KEYWORDS:
        return value if value == "maf-ld" else _grouped(_chromosomes(design))
    if isinstance(value, str | os.PathLike):
        rows = _read(path := Location.of(value))
        if _are_annotations(rows):
            return _of_annotations(design, value)
        return _of_file(design, _pairs(path, rows))
    if np.ndim(value) == 2 and np.shape(value)[1] > 1:
        return _of_annotations(design, value)
    if _has_names(value):
        return _by_name(design, [(str(k), _label(v)) for k, v in value.items()])
    labels = np.asarray(value, dtype=object)
    if labels.shape != (design.shape[1],):
        raise InputError(
            f"partition must have one label for each of X's {design.shape[1]:,} columns, and has "
            f"the shape {labels.shape}; labels can also be given by name, as a dict or a file"
        )
    return _grouped(map(_label, labels))


def _has_names(value: Any) -> bool:
    """A pandas series has, unless its index is numbers."""
    is_series = type(value).__name__ == "Series"
    return isinstance(value, Mapping) or (is_series and value.index.dtype.kind not in "iu")


def _label(value: Any) -> str:
    """Empty where there is none. A gap turns whole numbers into floats, which is undone."""
    if value is None or type(value).__name__ == "NAType" or value != value:
        return ""
    is_whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return str(int(value) if is_whole else value)


def _chromosomes(design: Design) -> Iterator[str]:
    for columns in runs_of(design):
        if (loci := design.loci(columns)) is None:
            raise InputError(
                f'partition="chromosome" needs the columns\' places, and {design.source} has none; '
                "give a label for each column"
            )
        yield from loci.chromosomes


def no_partition(path: Location) -> InputError:
    return InputError(
        f"partition must be {', '.join(KEYWORDS)}, or a file of column names and labels; "
        f"{path} does not exist"
    )


def _read(path: Location) -> list[Record]:
    if not path.exists():
        raise no_partition(path)
    return list(split_lines(TextFile(path).lines(), str(path), "\t,;")[1])


def _are_annotations(rows: Sequence[Record]) -> bool:
    """Columns of 0 and 1 as in GENIE's and LDSC's tables, and not a name with one label."""
    body = [list(filter(None, map(str.strip, cells))) for _, cells in rows[1:SAMPLE_ROWS]]
    are_bare = all(all(map(is_binary, cells)) for cells in body) and len(body) > 2
    return bool(body) and (
        are_bare
        or all(len(cells) > 2 and is_number(cells[-2]) and is_binary(cells[-1]) for cells in body)
    )


def _of_annotations(design: Design, value: Any) -> Groups:
    found, p = annotations_of(design, value), design.shape[1]
    names, numbers = [*found.labels, ""], np.full(p, -1)
    for number, bits in enumerate(found.bits):
        inside = np.flatnonzero(np.unpackbits(bits, count=p))
        if len(twice := inside[numbers[inside] >= 0]):
            raise InputError(
                f"partition puts the column {design.column_names(twice[:1])[0]} in both "
                f"{names[numbers[twice[0]]]} and {names[number]}; groups may not overlap, so give "
                "it as annotations (--annotations)"
            )
        numbers[inside] = number
    if len(found.labels) == 1:
        names[-1] = f"not {names[0]}"
    return _grouped(map(names.__getitem__, numbers.tolist()), found.warnings)


def _pairs(path: Location, rows: Sequence[Record]) -> list[tuple[str, str]]:
    pairs = []
    for number, cells in rows:
        name, label, *others = (cell.strip() for cell in [*cells, "", ""])
        if any(others):
            raise InputError(
                f"{path}, line {number}: a partition has a column's name and one label on each "
                f"line, and this has {len(cells)} cells"
            )
        if not name.startswith("#"):
            pairs.append((name, "" if label in _NO_LABEL else label))
    return pairs


def _of_file(design: Design, pairs: list[tuple[str, str]]) -> Groups:
    """Lines for variants that are named "." can be placed only if the file follows X."""
    nameless = sum(name == _NO_NAME for name, _ in pairs)
    if not nameless:
        return _by_name(design, pairs, may_have_header=True)
    whole, places = design, np.arange(design.shape[1])
    while isinstance(whole, Subset):
        places = places if whole.columns is None else whole.columns[places]
        whole = whole.whole
    body = pairs[len(pairs) > whole.shape[1] and _is_header(*pairs[0]) :]
    names = chain.from_iterable(map(whole.column_names, runs_of(whole)))
    if len(body) == whole.shape[1] and all(
        given in (name, _NO_NAME) for (given, _), name in zip(body, names, strict=True)
    ):
        return _grouped(body[place][1] for place in places.tolist())
    text = (
        f"partition: {nameless:,} lines have no name, and were left out; write such a variant as "
        "chromosome:position, or give a line for every column in X's order"
    )
    named = [pair for pair in pairs if pair[0] != _NO_NAME]
    groups = _by_name(design, named, may_have_header=True)
    return replace(groups, warnings=(Coded(Code.UNMATCHED_NAMES, text), *groups.warnings))


def _by_name(
    design: Design, pairs: list[tuple[str, str]], *, may_have_header: bool = False
) -> Groups:
    by_name: dict[str, str] = {}
    for name, label in pairs:
        if _key(by_name.setdefault(name, label)) != _key(label):
            raise InputError(
                f"partition gives the column {name} two labels, {by_name[name]} and {label}; "
                "groups may not overlap, but annotations may"
            )
    unknown = dict(by_name)

    def label_of(name: str) -> str:
        unknown.pop(name, None)
        return by_name.get(name, "")

    names = chain.from_iterable(map(design.column_names, runs_of(design)))
    labels = list(map(label_of, names))
    if len(unknown) == len(by_name):
        raise InputError(
            f"partition names none of the columns of {design.source}: it has "
            f"{some(by_name) or 'no names'}, and X has "
            f"{some(design.column_names(np.arange(min(design.shape[1], 3))))}"
        )
    if may_have_header and _is_header(*pairs[0]):
        unknown.pop(pairs[0][0], None)
    warning = Coded(
        Code.UNMATCHED_NAMES,
        f"partition: {len(unknown):,} names are not in {design.source} ({some(unknown)})",
    )
    return _grouped(labels, (warning,) if unknown else ())


def _is_header(name: str, label: str) -> bool:
    is_known = bool({plain_name(name), plain_name(label)} & _HEADINGS)
    return is_known or is_label_name(name) or is_unnamed(name)


def _key(label: str) -> str:
    return "".join(label.casefold().split())


def _merged(
    numbers: Indices, labels: list[str]
) -> tuple[Indices, dict[str, int], tuple[Coded, ...]]:
    """Labels that differ only in letter case or spaces go by their commonest spelling."""
    usual: dict[str, str] = {}
    for number in np.argsort(-np.bincount(numbers), kind="stable").tolist():
        usual.setdefault(_key(labels[number]), labels[number].strip())
    seen = {label: number for number, label in enumerate(usual.values())}
    merged = np.array([seen[usual[_key(label)]] for label in labels])[numbers]
    odd = [f"{label!r} as {usual[_key(label)]!r}" for label in labels if label.strip() not in seen]
    text = f"partition: read {some(odd)}; if those are different groups, name them differently"
    return merged, seen, (Coded(Code.SIMILAR_LABELS, text),) * bool(odd)


def _grouped(labels: Iterable[str], warnings: tuple[Coded, ...] = ()) -> Groups:
    """Left out, the unlabelled columns' signal would pass for noise, so they make a last group."""
    seen: dict[str, int] = {}
    numbers = np.fromiter((seen.setdefault(label, len(seen)) for label in labels), dtype=np.int64)
    numbers, seen, of_spellings = _merged(numbers, list(seen))
    warnings += of_spellings
    if seen.keys() == {""}:
        raise InputError("partition gives no column a label")
    if len(seen) > MOST_GROUPS:
        raise InputError(
            f"partition has {len(seen):,} different labels ({some(filter(None, seen))}), and the "
            f"limit is {MOST_GROUPS}; cut a score into a few ranges"
        )
    ordered = in_natural_order([label for label in seen if label])
    places = {label: place for place, label in enumerate(ordered)}
    if "" in seen:
        places[""] = places.get(UNLABELLED, len(ordered))
        ordered += [] if UNLABELLED in seen else [UNLABELLED]
        warnings += (
            Coded(
                Code.UNLABELLED_COLUMNS,
                f"{np.sum(numbers == seen['']):,} columns have no label in the partition, and "
                f"make up the group {UNLABELLED}",
            ),
        )
    renumbered = np.array([places[label] for label in seen], dtype=np.uint8)
    return Groups(tuple(ordered), renumbered[numbers], warnings)
