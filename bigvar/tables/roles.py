"""Picking responses, covariates and labels out of table files by name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from bigvar.errors import InputError, some, unknown
from bigvar.tables.from_objects import as_table
from bigvar.tables.ids import SampleIds
from bigvar.tables.table import Column, Table

_PEDIGREE = {"PAT", "MAT", "SEX", "SID"}  # PLINK's columns that are not traits


@dataclass(frozen=True)
class Roles:
    responses: Table
    covariates: list[Table]
    labels: dict[str, Table]  # by option


def assign_roles(
    known: SampleIds | None,
    y: str | Path,
    responses: Sequence[str],
    covariate_file: str | Path | None,
    covariates: Sequence[str],
    labels: Mapping[str, str],
    reserved: Sequence[str] = (),
) -> Roles:
    """Unless named, responses are the numeric columns of `y` that have no other role, and
    covariates are such columns of `covariate_file`, text too. `labels` names a column for some
    options, and the `reserved` columns have a role elsewhere."""
    main = as_table(y, "y", known)
    tables = [main]
    if covariate_file is not None and Path(covariate_file) != Path(y):
        tables.insert(0, as_table(covariate_file, "covariate", known or main.samples))
    elif covariate_file is not None and not covariates:
        raise InputError(f"{y} holds the responses too, so name the covariates in it")
    label_columns = {option: _find(name, tables) for option, name in labels.items()}
    chosen = [_find(name, tables) for name in covariates]
    taken = [column for _, column in label_columns.values()]
    taken += [_find(name, tables)[1] for name in reserved]
    if tables[0] is not main and not any(table is tables[0] for table, _ in chosen):
        chosen += [(tables[0], column) for column in tables[0].columns if column not in taken]
    taken += [column for _, column in chosen]
    return Roles(
        main.only(_responses(main, responses, taken)),
        [
            table.only([column for home, column in chosen if home is table])
            for table in tables
            if any(home is table for home, _ in chosen)
        ],
        {option: table.only([column]) for option, (table, column) in label_columns.items()},
    )


def _find(name: str, tables: list[Table]) -> tuple[Table, Column]:
    for table in tables:
        if table.has(name):
            return table, table.column(name)
    error = unknown("column", name, (column.name for table in tables for column in table.columns))
    raise InputError(f"{' and '.join(table.source for table in tables)}: {error}")


def _responses(table: Table, names: Sequence[str], taken: list[Column]) -> list[Column]:
    if names:
        return list(dict.fromkeys(table.column(name) for name in names))
    free = [c for c in table.columns if c not in taken and c.name not in _PEDIGREE]
    text = [column.name for column in free if not column.is_numeric]
    if text and len(text) == len(free):
        free[-1].numbers()  # says where the first value that is not a number lies
    if text:
        table.warnings.append(f"{table.source}: left out columns that hold text: {some(text)}")
    return [column for column in free if column.is_numeric]
