"""Checking the user's responses, covariates and labels, and lining them up with X."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bigvar.arrays import Floats, Indices
from bigvar.designs.design import MOST_ROWS, TOLERATED_REREADS, Design
from bigvar.errors import InputError, check_count, some
from bigvar.solvers.sample import Sample
from bigvar.tables.from_objects import as_table
from bigvar.tables.ids import SampleIds
from bigvar.tables.join import match_rows
from bigvar.tables.table import Column, Table

_FEWEST_DIMENSIONS = 2
_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".parquet", ".fam", ".psam")
_LARGEST_SPREAD = 1e60  # fourth powers of the residuals must stay in range


@dataclass(frozen=True)
class Response:
    sample: Sample
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()


class Inputs:
    """The user's tables, in the order of X's rows."""

    def __init__(self, design: Design, y: Any) -> None:
        self.notes: list[str] = []
        self._mismatches: list[str] = []
        self._y = _table(design, y, "y", design.samples)
        if _has_features_in_rows(design, self._y):
            design = design.transposed()
            self.notes.append(f"{design.source} has samples in its columns, so it was transposed")
        self.design = design
        self._tables = [self._y]
        # Where X has no ids, the responses lend it theirs, so that other tables still join by id.
        self._samples = design.samples or self._y.samples
        self._source = design.source if design.samples else self._y.source
        self._y_rows = self._match(self._y, design.source)
        if not self._y.columns:
            raise InputError(f"{self._y.source} has no response column")

    @classmethod
    def of_one(cls, design: Design, y: Any, remedy: str) -> "Inputs":
        inputs = cls(design, y)
        if len(inputs._y.columns) > 1:
            raise InputError(f"y holds {len(inputs._y.columns)} responses; {remedy}")
        return inputs

    def labels(self, value: Any, option: str) -> Indices:
        """A number for each row's label in a one-column table; -1 where there is none."""
        table, rows = self._joined(value, option)
        if len(table.columns) != 1:
            raise InputError(f"{option} must be one label a row, not {len(table.columns)} columns")
        return np.append(table.columns[0].codes()[0], -1)[rows]

    def responses(self, covariates: Any, groups: Any, seed: int) -> list[Response]:
        check_count("seed", seed, 0)
        names, matrix = self._covariates(covariates)
        group_codes = None if groups is None else self.labels(groups, "groups")
        seen = [column.name for column in self._y.columns]
        if len(set(seen)) < len(seen):
            repeated = {name for name in seen if seen.count(name) > 1}
            raise InputError(f"{self._y.source} has several responses named {some(repeated)}")
        samples = [self._sample(column, matrix, group_codes, seed) for column in self._y.columns]
        read = (warning for table in self._tables for warning in table.warnings)
        slow = _layout_warnings(self.design)
        shared = tuple(dict.fromkeys([*self.design.warnings, *read, *self._mismatches, *slow]))
        return [_response(sample, names, shared) for sample in samples]

    def _sample(
        self, column: Column, covariates: Floats, groups: Indices | None, seed: int
    ) -> Sample:
        y = np.append(column.numbers(), np.nan)[self._y_rows]
        rows = np.flatnonzero(~np.isnan(y) & ~np.isnan(covariates).any(axis=0))
        if groups is not None and (groups[rows] < 0).any():
            raise InputError(f"groups has no label for row {rows[groups[rows].argmin()]} of X")
        sample = Sample(
            name=column.name,
            rows=rows,
            used=rows,
            y=y[rows],
            covariates=np.ascontiguousarray(covariates[:, rows]),
            groups=None if groups is None else groups[rows],
            p=self.design.shape[1],
            seed=int(seed),
        )
        _check_response(sample)
        return sample

    def _covariates(self, value: Any) -> tuple[list[str], Floats]:
        """Names and values (one covariate a row), with categories coded as indicators."""
        names: list[str] = []
        coded = [np.empty((0, self.design.shape[0]))]
        for part in _as_list(value):
            table, rows = self._joined(part, "covariates")
            for column in table.columns:
                if column.is_numeric:
                    names.append(column.name)
                    coded.append(np.append(column.numbers(), np.nan)[rows][None])
                    continue
                codes, levels = column.codes()
                if len(levels) > max(10, 0.8 * table.length):
                    raise InputError(
                        f"the covariate {column.name} has {len(levels):,} different labels in "
                        f"{table.length:,} rows ({some(levels)}); is it an id or a misread number?"
                    )
                codes = np.append(codes, -1)[rows]
                # The intercept stands for the first level. A lone one stays, to be reported.
                indicated = np.arange(1 if len(levels) > 1 else 0, len(levels))
                names += [f"{column.name}={levels[level]}" for level in indicated]
                coded.append(np.where(codes < 0, np.nan, codes == indicated[:, None]))
        return names, np.vstack(coded)

    def _joined(self, value: Any, role: str) -> tuple[Table, Indices]:
        table = _table(self.design, value, role, self._samples)
        self._tables.append(table)
        if table.samples is None and not np.array_equal(self._y_rows, np.arange(len(self._y_rows))):
            raise InputError(
                f"{self._y.source} is matched to X by sample id, in another order, but "
                f"{table.source} has no ids; give it ids too"
            )
        return table, self._match(table, self._source)

    def _match(self, table: Table, source: str) -> Indices:
        samples = self.design.samples if table is self._y else self._samples
        rows, note = match_rows(table, self.design.shape[0], samples, source)
        if note:
            self._mismatches.append(note)
        elif samples and table.samples:
            self.notes.append(f"{table.source}: all {table.length:,} samples matched by id")
        elif table.samples and table is self._y:
            self.notes.append(f"{source} has no sample ids, so rows were matched by position")
        return rows


def _layout_warnings(design: Design) -> list[str]:
    if design.rereads <= TOLERATED_REREADS:
        return []
    return [
        f"{design.source} is stored by row, so a pass decodes it about {design.rereads:.0f} "
        "times over; bigvar convert makes a copy that is much faster"
    ]


def _table(design: Design, value: Any, role: str, known: SampleIds | None) -> Table:
    """Text that is not a path names columns of the design's own table, such as AnnData's obs."""
    names = [value] if isinstance(value, str) else value
    is_names = isinstance(names, list) and 0 < len(names) < design.shape[0]
    if is_names and all(isinstance(name, str) and not _is_path(name) for name in names):
        own = design.table()
        if own is not None:
            return own.only([own.column(name) for name in names])
    return as_table(value, role, known)


def _as_list(covariates: Any) -> list[Any]:
    """The command line gives a list of tables; to a Python caller a list is one table."""
    if covariates is None:
        return []
    if isinstance(covariates, list) and all(isinstance(part, Table) for part in covariates):
        return covariates
    return [covariates]


def _is_path(text: str) -> bool:
    return "/" in text or text.lower().endswith(_TABLE_ENDINGS) or Path(text).exists()


def _has_features_in_rows(design: Design, y: Table) -> bool:
    if not design.may_turn or y.samples is None or design.shape[1] > MOST_ROWS:
        return False
    ids = set(y.samples.ids)
    if design.samples and not ids.isdisjoint(design.samples.ids):
        return False
    names = design.column_names()
    if design.samples is None and names[:2] == ["0", "1"]:  # numbers are no evidence
        return False
    return 2 * len(ids.intersection(names)) > min(len(ids), len(names))


def _response(sample: Sample, covariates: list[str], shared: tuple[str, ...]) -> Response:
    """Rows that the covariates fit exactly say nothing of the noise, and would upset a fold."""
    warnings = shared + _dropped_covariates(sample, covariates)
    exact = sample.fitted_exactly()
    if not exact.any():
        return Response(sample, warnings)
    rest = sample.subset(~exact)
    note = (
        f"the covariates fit {exact.sum():,} of the rows exactly, as they do the only one of a "
        "category; those say nothing about the noise, and were left out"
    )
    return Response(replace(rest, used=rest.rows), warnings, (note,))


def _check_response(sample: Sample) -> None:
    name = sample.name
    if sample.n <= _FEWEST_DIMENSIONS or sample.m < _FEWEST_DIMENSIONS:
        covariates = f" and {len(sample.covariates)} covariates" if len(sample.covariates) else ""
        raise InputError(f"{name}: too few rows; {sample.n} have the response{covariates}")
    spread = np.ptp(sample.y)
    if spread == 0:
        raise InputError(f"the response {name} is constant: every value is {sample.y[0]:g}")
    if not 1 / _LARGEST_SPREAD < spread < _LARGEST_SPREAD:
        raise InputError(f"the response {name} ranges over {spread:.3g}; rescale it")
    if not sample.residual.any():
        raise InputError(f"the response {name} is constant given the covariates")


def _dropped_covariates(sample: Sample, names: list[str]) -> tuple[str, ...]:
    kept = set(sample.independent_covariates.tolist()) if names else ()
    dropped = [name for number, name in enumerate(names) if number not in kept]
    if not dropped:
        return ()
    return (f"dropped covariates that are constant or collinear with others: {some(dropped, 20)}",)
