"""A stable name for each kind of warning, so that a program need not match its words."""

from enum import StrEnum
from typing import Any


class Code(StrEnum):
    """Once released, a value keeps its meaning."""

    NO_COLUMN_VARIES = "no-column-varies"
    WIDE_INTERVAL = "wide-interval"
    ON_BOUNDARY = "on-boundary"
    NOT_CONVERGED = "not-converged"
    LARGE_EFFECTS = "large-effects"
    UNEVEN_EFFECTS = "uneven-effects"
    RIDGE_BIAS = "ridge-bias"
    OUT_OF_RANGE = "out-of-range"
    SHARES_HELD_AT_ZERO = "shares-held-at-zero"
    EMPTY_GROUP = "empty-group"
    GROUPS_ALIKE = "groups-alike"
    FEW_CASES = "few-cases"
    LIABILITY_OUT_OF_RANGE = "liability-out-of-range"


class Coded(str):
    """A warning's text, which carries its code wherever it is passed."""

    code: Code

    def __new__(cls, code: Code, text: str) -> "Coded":
        warning = super().__new__(cls, text)
        warning.code = code
        return warning

    def __reduce__(self) -> tuple[Any, ...]:
        return Coded, (self.code, str(self))
