"""What `screen` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import bigvar.results.plots as plots
from bigvar.arrays import Floats, Indices
from bigvar.display.html import table_view
from bigvar.results.records import ScoreProfile
from bigvar.results.warned import Warned


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Screening(Warned):
    """The columns that a selector keeps for one response.

    Attributes:
        selected, selected_names: Column numbers and names, best first.
        scores: The score of each of the p columns; 0 for a constant one.
        warning_codes: A short, stable name for each of `warnings`.
    """

    response: str
    method: str
    selected: Indices
    selected_names: tuple[str, ...]
    scores: Floats
    n: int
    p: int
    warnings: tuple[str, ...]
    warning_codes: tuple[str, ...] = ()
    passes: int

    def to_frame(self) -> Any:
        """The selected columns, best first."""
        import pandas as pd

        listed = {"name": self.selected_names, "column": self.selected}
        return pd.DataFrame(listed | {"score": self.scores[self.selected]})

    def plot(self, ax: Any = None) -> Any:
        profile = ScoreProfile(selector=self.method, columns=np.arange(self.p), scores=self.scores)
        return plots.scores(profile, self.selected, ax)

    def _repr_html_(self) -> str:
        title = f"{self.response}: {len(self.selected):,} of {self.p:,} columns by {self.method}"
        return table_view(title, self.warnings, self.to_frame().to_dict("list"))

    def __repr__(self) -> str:
        return (
            f"Screening({self.response!r}, method={self.method!r}, "
            f"{len(self.selected)} of {self.p} columns, n={self.n})"
        )
