"""What the analyses return."""

from dataclasses import dataclass
from typing import Any

from bigvar.display.html import table_view
from bigvar.results.warned import Warned


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Analysis(Warned):
    """A table and a few figures about one response.

    Attributes:
        figures: Single numbers by name; `sigma2` is the error variance used, where one is.
        table: Columns by name; `to_frame()` gives them as a pandas frame.
        warning_codes: A short, stable name for each of `warnings`.
    """

    kind: str
    figures: dict[str, float]
    table: dict[str, Any]
    warnings: tuple[str, ...] = ()
    response: str = ""
    n: int = 0
    p: int = 0
    passes: int = 0
    warning_codes: tuple[str, ...] = ()

    def to_frame(self) -> Any:
        import pandas as pd

        return pd.DataFrame(self.table)

    def _repr_html_(self) -> str:
        return table_view(repr(self).splitlines()[0], self.warnings, self.table)

    def __repr__(self) -> str:
        figures = "".join(f", {name}={value:.4g}" for name, value in self.figures.items())
        head = f"Analysis({self.response!r}, kind={self.kind!r}{figures})"
        return "\n".join([head, *(f"warning: {warning}" for warning in self.warnings)])
