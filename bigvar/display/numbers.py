"""Numbers to three figures."""

from typing import Any


def number(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, str | int):
        return value if isinstance(value, str) else f"{value:,}"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:#.3g}"
