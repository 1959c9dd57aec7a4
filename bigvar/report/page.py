"""report.html: one page that needs no network."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bigvar.display.html import render
from bigvar.display.numbers import cells
from bigvar.display.painter import Painter, Picture
from bigvar.errors import InputError, some
from bigvar.estimators.checks.advice import as_told
from bigvar.files.writing import check_target, write_text
from bigvar.report import words
from bigvar.report.correlations import Correlations
from bigvar.report.panels import CreditingPainter, Panel, panels
from bigvar.results import Analysis, Estimate, Estimates
from bigvar.results.analysis import shown_columns
from bigvar.results.estimate import (
    MANY,
    divided_by_one,
    fit_of,
    forest_picture,
    skipped_lines,
    terms_picture,
)
from bigvar.results.warned import each_once

_COLUMNS_LISTED, _ROWS_LISTED = 10, 15  # of a selection, and of an analysis's table
_OPEN_RESPONSES = 3  # with more, each one's part starts folded
_FEW_RESPONSES = 10  # with more, pictures are coarser, so that the page stays small
_DETAILED_RESPONSES = 100  # each has several pictures; the others have a row in the table
_ANALYSIS_TITLES = {
    "intervals": "Intervals for coefficients",
    "associate": "Strongest associations",
    "criteria": "Lasso fits chosen by Cp, AIC and BIC",
    "prediction-error": "Prediction error, with the error variance as its floor",
    "spurious": "The largest correlation that pure noise reaches",
}


@dataclass(frozen=True, kw_only=True)
class _AnalysisTable:
    title: str
    figures: Mapping[str, float]
    header: Sequence[str]
    rows: list[tuple[Any, ...]]
    pictures: list[Picture]
    warnings: Sequence[str]


@dataclass(frozen=True, kw_only=True)
class _Section:
    """What the page shows of one response."""

    lead: Estimate
    answer: str
    disagreement: str
    estimates: list[Estimate]
    liability: str
    comparison: list[Picture]  # of the methods' estimates, if there are several
    panels: list[Panel]  # the leading method's first
    listed: int  # how many selected columns
    data: str
    analyses: list[_AnalysisTable]


def write_report(
    result: Estimate | Estimates | Analysis,
    path: str | os.PathLike[str],
    *,
    analyses: Sequence[Analysis] = (),
) -> None:
    """Write a report on some estimates, as one HTML page.

    Parameters
    ----------
    result : Estimate, Estimates or Analysis
        The estimates. The result of `correlate` may stand alone in their place.
    path : str or path
        The file to write. One that exists is replaced.
    analyses : list of Analysis
        Analyses of the same responses to show too, such as those of `associate`, `prediction_error`
        or `correlate`.

    Raises
    ------
    InputError
        If the file cannot be written, or `result` is an analysis other than that of `correlate`.

    Examples
    --------
    >>> import numpy as np
    >>> import bigvar
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((300, 400))
    >>> y = X @ rng.normal(0, 0.05, 400) + rng.standard_normal(300)
    >>> bigvar.write_report(bigvar.estimate(X, y, "reml"), "report.html")
    >>> from pathlib import Path
    >>> "heritability" in Path("report.html").read_text(encoding="utf-8")
    True
    """
    check_target(Path(path), overwrite=True)
    if isinstance(result, Analysis):
        if result.kind != "correlate":
            raise InputError("that analysis needs estimates beside it; give it among analyses")
        found = Correlations.of(result)
        write_text(Path(path), render("bigvar.report", "correlations.html", found=found))
        return
    estimates = result if isinstance(result, Estimates) else Estimates((result,), result.passes)
    estimates = replace(estimates, estimates=tuple(as_told(estimates)))
    by_response: dict[str, list[Estimate]] = {}
    for estimate in estimates:
        by_response.setdefault(estimate.response, []).append(estimate)
    leading = [words.headline(group) for group in by_response.values()]
    are_few = len(leading) <= _FEW_RESPONSES
    painter, divided = Painter(sharp=are_few), _divided(estimates, leading)
    paragraph, references = words.methods(estimates, estimates.run)
    several = len(leading) > 1
    page = render(
        "bigvar.report",
        "report.html",
        answer=words.overview(leading) if several else words.answer(leading[0]),
        warnings=[("", line, "") for line in skipped_lines(estimates)]
        + _warnings(estimates, len(leading)),
        leading=leading,
        overview=several and _overview(estimates, leading, divided, sharp=are_few),
        which_share=fit_of(divided[0]).which_share_words if divided else "",
        sections=[
            _section(
                group,
                lead,
                [a for a in analyses if a.response == lead.response and a.kind in _ANALYSIS_TITLES],
                painter,
                is_one_of_few=are_few,
            )
            for group, lead in zip(
                by_response.values(), leading[:_DETAILED_RESPONSES], strict=False
            )
        ],
        correlations=[
            Correlations.of(analysis) for analysis in analyses if analysis.kind == "correlate"
        ],
        opened=len(leading) <= _OPEN_RESPONSES,
        notes=_notes(estimates),
        methods=paragraph,
        references=references,
        run=estimates.run,
        passes=estimates.passes,
    )
    write_text(Path(path), page)


def _warnings(estimates: Estimates, responses: int) -> list[tuple[str, str, str]]:
    """Each warning once: whom it concerns, its text and its code."""
    concerned: dict[tuple[str, str], list[Estimate]] = {}
    for estimate in estimates:
        for text, code in zip(estimate.warnings, estimate.warning_codes, strict=True):
            concerned.setdefault((text, code), []).append(estimate)
    listed = []
    for (text, code), group in concerned.items():
        names = list(dict.fromkeys(estimate.response for estimate in group))
        who = names if len(names) < responses else []
        methods_a_response = len(estimates) // responses
        if len(group) < len(names) * methods_a_response:
            who = [*who, *dict.fromkeys(estimate.method for estimate in group)]
        listed.append((some(who, _DETAILED_RESPONSES), text, code))
    return listed


def _notes(estimates: Estimates) -> list[str]:
    """Some differ for each response. Those that come first concern the first, and so most."""
    notes = each_once(estimates, "notes")
    if (rest := len(notes) - _DETAILED_RESPONSES) <= 0:
        return notes
    return [*notes[:_DETAILED_RESPONSES], f"The result has {rest:,} more notes"]


def _section(
    group: list[Estimate],
    lead: Estimate,
    analyses: list[Analysis],
    painter: Painter,
    *,
    is_one_of_few: bool,
) -> _Section:
    on_liability = (estimate for estimate in (lead, *group) if estimate.liability)
    return _Section(
        lead=lead,
        answer=words.answer(lead),
        disagreement=words.disagreement(group, lead),
        liability=words.liability(next(on_liability, None)),
        estimates=group,
        comparison=[_estimates_picture(painter, group)] if len(group) > 1 else [],
        panels=panels(group, lead, is_one_of_few=is_one_of_few),
        listed=_COLUMNS_LISTED,
        data=words.data_used(lead),
        analyses=[_analysis(painter, analysis) for analysis in analyses],
    )


def _divided(estimates: Estimates, leading: list[Estimate]) -> list[Estimate]:
    """Those with terms, of the method that leads most often if that has any."""
    [(method, _)] = Counter(lead.method for lead in leading).most_common(1)
    of_method = [estimate for estimate in estimates if estimate.method == method]
    return divided_by_one(of_method) or divided_by_one(estimates)


def _overview(
    estimates: Estimates, leading: list[Estimate], divided: list[Estimate], *, sharp: bool
) -> list[Picture]:
    def painter_for(shown: list[Estimate]) -> Painter:
        """Points of several methods are labelled in the picture itself."""
        method, *others = {estimate.method for estimate in shown}
        is_only = all(estimate.method == method for estimate in estimates)
        return CreditingPainter(None if others or is_only else method, sharp=sharp)

    draw = forest_picture if len(leading) >= MANY else _estimates_picture
    first = draw(painter_for(leading), leading)
    return [first, terms_picture(painter_for(divided), divided)] if divided else [first]


def _estimates_picture(painter: Painter, group: list[Estimate]) -> Picture:
    caption = "Estimates."
    if any(estimate.warnings for estimate in group):
        caption += " A hollow point comes with a warning."
    size = 9.2, 1 + 0.24 * len(group)
    return painter.paint(Estimates.plot, Estimates(tuple(group), 0), caption, size)


def _analysis(painter: Painter, analysis: Analysis) -> _AnalysisTable:
    table = {name: np.asarray(values) for name, values in analysis.table.items()}
    rows: Any = slice(_ROWS_LISTED)
    if analysis.kind == "criteria":
        rows = np.unique([table[name].argmin() for name in ("cp", "aic", "bic")])
    if len(table.get("neg_log10_p", ())) == analysis.p:  # in the columns' order
        rows = np.argsort(-table["neg_log10_p"].astype(float), kind="stable")[rows]
    names = shown_columns(analysis)
    return _AnalysisTable(
        title=_ANALYSIS_TITLES[analysis.kind],
        figures=analysis.figures,
        header=names,
        rows=list(zip(*(cells(name, table[name][rows].tolist()) for name in names), strict=True)),
        pictures=_analysis_pictures(painter, analysis),
        warnings=analysis.warnings,
    )


def _analysis_pictures(painter: Painter, analysis: Analysis) -> list[Picture]:
    if "r2" in analysis.figures:
        caption = (
            "The share of the variance that the fit predicts in rows it has not seen, with a 95% "
            "interval. More rows could raise it as far as the error variance allows."
        )
        return [painter.paint(Analysis.plot_r2, analysis, caption, (9.2, 1.7))]
    if not analysis.points:
        return []
    along = "The tests along X. Orange ones pass Bonferroni's line at 5%."
    ranked = (
        f"The tests against chance; their inflation is {analysis.figures['inflation']:.3g}. "
        "Many true effects raise it, and so do related samples without a mixed model."
    )
    return [
        painter.paint(Analysis.plot_manhattan, analysis, along, (9.2, 2.7)),
        painter.paint(Analysis.plot_qq, analysis, ranked),
    ]
