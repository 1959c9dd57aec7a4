"""Sample tables: responses, covariates and labels, one row a sample."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Real

import numpy as np

from bigvar.arrays import Array, Floats, Indices
from bigvar.errors import InputError, unknown
from bigvar.tables.ids import SampleIds
from bigvar.text.cells import is_missing


class Column(ABC):
    name: str

    @property
    @abstractmethod
    def is_numeric(self) -> bool: ...

    @abstractmethod
    def numbers(self) -> Floats:
        """The values, NaN where missing; an error if one is not a number."""

    @abstractmethod
    def labels(self) -> list[str | None]:
        """The values as text, None where missing."""

    def codes(self) -> tuple[Indices, list[str]]:
        """A number for each row's label (-1 where missing), and the labels as first seen."""
        return encode(self.labels())


class ArrayColumn(Column):
    def __init__(self, name: str, values: Array, *, categorical: bool = False) -> None:
        self.name, self.values, self._categorical = name, values, categorical

    @property
    def is_numeric(self) -> bool:
        if self._categorical or self.values.dtype.kind != "O":
            return not self._categorical and self.values.dtype.kind in "biuf"
        return all(value is None or isinstance(value, Real | np.bool_) for value in self.values)

    def numbers(self) -> Floats:
        if not self.is_numeric:
            raise InputError(f"{self.name} must hold real numbers")
        values = self.values.astype(np.float64)
        if np.isinf(values).any():
            raise InputError(
                f"{self.name} has an infinite value in row {np.isinf(values).argmax()} (numbers "
                "count from 0); replace it, or mark it missing with NaN"
            )
        return values

    def labels(self) -> list[str | None]:
        texts = ["" if value is None else str(value).strip() for value in self.values.tolist()]
        return [None if is_missing(text) else text for text in texts]


def encode(labels: Iterable[str | None]) -> tuple[Indices, list[str]]:
    numbers: dict[str, int] = {}
    codes = [-1 if label is None else numbers.setdefault(label, len(numbers)) for label in labels]
    return np.array(codes, dtype=np.int64), list(numbers)


@dataclass
class Table:
    source: str
    length: int
    columns: list[Column]
    samples: SampleIds | None = None
    warnings: list[str] = field(default_factory=list)
    id_columns: list[Column] = field(default_factory=list)  # families can serve as groups

    def has(self, name: str) -> bool:
        return bool(self._named(name))

    def column(self, name: str) -> Column:
        """The column of this name, in any letter case."""
        found = self._named(name)
        if len(found) > 1:
            raise InputError(f"{self.source} has {len(found)} columns named {name!r}")
        if not found:
            error = unknown("column", name, (column.name for column in self.columns))
            raise InputError(f"{self.source}: {error}")
        return found[0]

    def _named(self, name: str) -> list[Column]:
        columns = self.columns + self.id_columns
        return [column for column in columns if column.name == name] or [
            column for column in columns if column.name.lower() == name.strip().lower()
        ]

    def only(self, columns: Sequence[Column]) -> "Table":
        """A table of some columns. It shares this one's warnings, which grow as cells are read."""
        return Table(self.source, self.length, list(columns), self.samples, self.warnings)
