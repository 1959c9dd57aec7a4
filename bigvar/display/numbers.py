"""Numbers as text. A dash stands for one that is missing."""

import math
from collections.abc import Iterable
from typing import Any

_LEAST_P = 1e-300  # below it a float loses its digits, and then becomes 0


def number(value: Any) -> str:
    """To three figures."""
    if value is None:
        return "-"
    if isinstance(value, str | int):
        return value if isinstance(value, str) else f"{value:,}"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:#.3g}"


def cells(name: str, values: Iterable[Any]) -> list[Any]:
    """Of a table's column. X's column numbers are typed back as arguments, so they get no comma."""
    return list(map(str, values) if name == "column" else values)


def figure(value: float, digits: int = 4) -> str:
    return "-" if math.isnan(value) else f"{value:z#.{digits}g}".removesuffix(".")


def percent(share: float) -> str:
    return "-" if math.isnan(share) else f"{share:z.1%}"


def small_percent(share: float) -> str:
    """One that is not 0 never reads as 0."""
    if share >= 0.001:
        return percent(share)
    return "0%" if share == 0 else "under 0.1%"


def between(low: float, high: float) -> str:
    return "-" if math.isnan(low + high) else f"{percent(low)} to {percent(high)}"


def p_value(p: float) -> str:
    return f"<{_LEAST_P:g}" if p < _LEAST_P else figure(p, 2)
