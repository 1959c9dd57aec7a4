"""What the analyses return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import bigvar.results.association_plots as association_plots
import bigvar.results.correlation_plots as correlation_plots
import bigvar.results.prediction_plots as prediction_plots
from bigvar.display.html import table_view
from bigvar.display.painter import Painter
from bigvar.errors import InputError, check_choice
from bigvar.results.warned import Warned


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Analysis(Warned):
    """A table and a few single numbers, as `associate`, `predict` and the other analyses return.

    Each of those functions describes the columns of its table, and its figures.

    Attributes
    ----------
    kind : str
        Which analysis this is, by the name of its command: `"associate"`, `"correlate"`,
        `"criteria"`, `"intervals"`, `"predict"`, `"prediction-error"` or `"spurious"`.
    figures : dict
        Single numbers, by name. If an error variance was used, it is `sigma2`.
    table : dict
        The table's columns, by name. `to_frame` gives them as a data frame.
    warnings : tuple of str
        What to know before relying on the numbers. Python does not raise these, so read them.
    warning_codes : tuple of str
        A short, stable name for each of `warnings`.
    notes : tuple of str
        For `predict` and `correlate`, how the inputs were read and what is assumed.
    response : str
        The name of the response. It is empty if there are several.
    n : int
        The number of rows that were used.
    p : int
        The number of columns of X.
    passes : int
        How many times X was read.
    points : dict
        For `associate`, the thinned points that `plot_manhattan` and `plot_qq` draw.

    Examples
    --------
    >>> import numpy as np
    >>> import bigvar
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 500))
    >>> y = 2 * X[:, 3] - X[:, 8] + rng.standard_normal(200)
    >>> tests = bigvar.associate(X, y)
    >>> tests.kind, tests.figures["tests"]
    ('associate', 500)
    >>> tests.plot_manhattan().get_ylabel()
    '-log10 p'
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
    points: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def to_frame(self) -> Any:
        """Make a data frame of the table.

        Returns
        -------
        pandas.DataFrame
            The columns of `table`.
        """
        import pandas as pd

        return pd.DataFrame(self.table)

    def plot_manhattan(self, ax: Any = None) -> Any:
        """Draw a Manhattan plot of `neg_log10_p`, with Bonferroni's threshold for 5%.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If this is not a result of `associate` that has tests.
        """
        return association_plots.manhattan(*self._drawn(), ax)

    def plot_qq(self, ax: Any = None) -> Any:
        """Draw a Q-Q plot of `neg_log10_p`, with a pointwise 95% band for independent tests.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If this is not a result of `associate` that has tests.
        """
        return association_plots.quantiles(*self._drawn(), ax)

    def plot_r2(self, ax: Any = None) -> Any:
        """Plot the R² of each fold, the overall R² with its interval, and its ceiling.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If this is not a result of `prediction_error`.
        """
        if "r2" not in self.figures:
            raise InputError("this analysis has no R^2 to plot; prediction_error gives it")
        return prediction_plots.r2(self.figures, self.table["r2"], ax)

    def plot_correlations(self, ax: Any = None, term: str = "signal") -> Any:
        """Draw a heat map of the correlations between the responses, up to the first 60.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        term : str
            Which correlations to draw: `"signal"`, `"noise"`, or those of a random effect, such as
            `"random_cage"`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If this is not a result of `correlate`, or it has no such term.
        """
        if self.kind != "correlate":
            raise InputError("this analysis has no correlations to plot; correlate gives them")
        check_choice("term", term, [name for name in self.table if f"{name}_low" in self.table])
        return correlation_plots.matrix(self.table, term, ax)

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        super().__setstate__({"points": {}, **state})  # an old pickle has none

    def _drawn(self) -> tuple[dict[str, Any], int]:
        if not self.points and self.kind == "associate" and "neg_log10_p" not in self.table:
            raise InputError("an earlier release kept no tests to plot; run associate again")
        if not self.points:
            raise InputError("this analysis has no tests to plot; associate gives them")
        return self.points, int(self.figures["tests"])

    def _repr_html_(self) -> str:
        title = repr(self).splitlines()[0]
        if self.kind != "correlate":
            return table_view(title, self.warnings, self.table, notes=self.notes)
        table = {name: self.table[name] for name in shown_columns(self)}
        pictures = correlation_plots.pictures(Painter(sharp=True), self.table)
        return table_view(title, self.warnings, table, pictures=pictures, notes=self.notes)

    def __repr__(self) -> str:
        figures = "".join(
            f", {name}={value:{'d' if isinstance(value, int) else '.4g'}}"
            for name, value in self.figures.items()
        )
        head = (
            f"Analysis({f'{self.response!r}, ' * bool(self.response)}kind={self.kind!r}{figures})"
        )
        return "\n".join([head, *(f"warning: {warning}" for warning in self.warnings)])


def shown_columns(analysis: Analysis) -> list[str]:
    """Those of its table that fit a terminal or a page."""
    table = analysis.table
    if analysis.kind == "correlate":
        ends, others = (
            ("", "_se", "_low", "_high", "_p"),
            (k[:-4] for k in table if k[-4:] == "_low"),
        )
        shown = (term + end for term in ("signal", "noise") for end in ends)
        return ["first", "second", "n", *shown, *list(others)[2:]]
    if analysis.kind != "associate":
        return list(table)
    effect = ("mixed_effect", "mixed_se") if "mixed_effect" in table else ("effect", "t_se")
    test = "neg_log10_p" if "neg_log10_p" in table else "t_neg_log10_p"  # of an earlier release
    return ["name", *effect, test, test.replace("_p", "_bh"), *["fdp"] * ("fdp" in table)]
