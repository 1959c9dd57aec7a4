"""report.html: one page that needs no network."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from bigvar.display.html import render
from bigvar.files.writing import check_target, write_text
from bigvar.report import words
from bigvar.results import Analysis, Estimate, Estimates, plots

_COLUMNS_LISTED, _ROWS_LISTED, _COMPONENTS_DRAWN = 10, 15, 6
_OPEN_RESPONSES = 3
_PIXELS_AN_INCH = 96
_ANALYSIS_TITLES = {
    "intervals": "Intervals for the selected coefficients",
    "associate": "Strongest marginal associations",
    "criteria": "Lasso fits chosen by Cp, AIC and BIC",
    "prediction-error": "Prediction error, with the error variance as its floor",
    "spurious": "The largest correlation that pure noise reaches",
}
_ASSOCIATION_COLUMNS = (
    "name",
    "effect",
    "t_se",
    "t_neg_log10_p",
    "t_neg_log10_bh",
    "z_neg_log10_p",
)


@dataclass(frozen=True)
class Picture:
    source: str
    width: int
    height: int
    caption: str


def write_report(
    result: Estimate | Estimates, path: str | os.PathLike[str], *, analyses: Sequence[Analysis] = ()
) -> None:
    """Write the estimates, and any analyses of the same responses, as one HTML page."""
    estimates = result if isinstance(result, Estimates) else Estimates((result,), result.passes)
    check_target(Path(path), overwrite=True)
    by_response: dict[str, list[Estimate]] = {}
    for own in estimates:
        by_response.setdefault(own.response, []).append(own)
    leading = [words.headline(group) for group in by_response.values()]
    painter = _Painter(sharp=len(leading) <= 10)
    paragraph, references = words.methods(estimates, estimates.run)
    several = len(leading) > 1
    page = render(
        "bigvar.report",
        "report.html",
        answer=words.overview(leading) if several else words.answer(leading[0]),
        warnings=_warnings(estimates, len(leading)),
        leading=leading,
        overview=several and painter.estimates(leading),
        sections=[
            _section(group, lead, [a for a in analyses if a.response == lead.response], painter)
            for group, lead in zip(by_response.values(), leading, strict=True)
        ],
        opened=len(leading) <= _OPEN_RESPONSES,
        notes=dict.fromkeys(note for own in estimates for note in own.notes),
        methods=paragraph,
        references=references,
        run=estimates.run,
        passes=estimates.passes,
    )
    write_text(Path(path), page)


def _warnings(estimates: Estimates, responses: int) -> list[tuple[str, str]]:
    """Each warning once, with whom it concerns."""
    concerned: dict[str, list[Estimate]] = {}
    for own in estimates:
        for warning in own.warnings:
            concerned.setdefault(warning, []).append(own)
    listed = []
    for warning, group in concerned.items():
        names, methods = (
            dict.fromkeys(getattr(own, k) for own in group) for k in ("response", "method")
        )
        who = [*(names if len(names) < responses else ())]
        who += methods if len(group) < len(names) * len(estimates) // responses else ()
        listed.append((", ".join(who), warning))
    return listed


def _section(
    group: list[Estimate], lead: Estimate, analyses: list[Analysis], painter: "_Painter"
) -> dict[str, Any]:
    def having(field: str) -> Any:
        ordered = sorted(group, key=lambda own: (own.method == "naive", own is not lead))
        values = ((own, getattr(own, field)) for own in ordered)
        return next((own for own, value in values if _is_present(value)), None)

    pictures = [painter.estimates(group)] if len(group) > 1 else []
    if own := having("by_size"):
        caption = "RCV levels off once the true columns are in; the naive estimate keeps falling."
        pictures.append(painter.paint(Estimate.plot_by_size, own, f"By model size. {caption}"))
    if (own := having("split_estimates")) and len(own.split_estimates) > 1:
        caption = (
            "RCV on each split, with the mean and its interval. "
            "The splits share their rows, so their spread is not a standard error."
        )
        pictures.append(painter.paint(Estimate.plot_splits, own, caption))
    if own := having("score_profile"):
        thinned = " Only the best of each stretch is drawn." * (
            len(own.score_profile.columns) < own.p
        )
        chosen = "selected" if own.frequency is None else "selected on at least half of the parts"
        caption = f"Screening scores on all rows; orange columns were {chosen}.{thinned}"
        pictures.append(painter.paint(Estimate.plot_scores, own, caption, (9.2, 2.7)))
    for own in {own.cv.error.tobytes(): own for own in reversed(group) if own.cv}.values():
        caption = f"Cross-validation for {own.method} (± one standard error) and the level chosen."
        pictures.append(painter.paint(Estimate.plot_cv, own, caption))
    if own := having("components"):
        pictures.append(painter.components(own))
    if own := having("residual_quantiles"):
        caption = f"Residuals of {own.method}. Heavy tails or outliers bend the ends off the line."
        pictures.append(painter.paint(Estimate.plot_residuals, own, caption))
    return {
        "lead": lead,
        "answer": words.answer(lead),
        "estimates": group,
        "pictures": pictures,
        "selection": having("selected"),
        "listed": _COLUMNS_LISTED,
        "data": words.data_used(lead),
        "analyses": [_analysis(own) for own in analyses],
    }


def _is_present(value: Any) -> bool:
    return len(value) > 0 if isinstance(value, Sized) else value is not None


def _analysis(own: Analysis) -> dict[str, Any]:
    table = {name: np.asarray(values) for name, values in own.table.items()}
    rows: Any = slice(_ROWS_LISTED)
    if own.kind == "criteria":
        rows = np.unique([table[name].argmin() for name in ("cp", "aic", "bic")])
    names = _ASSOCIATION_COLUMNS if own.kind == "associate" else list(table)
    cells = zip(*(table[name][rows].tolist() for name in names), strict=True)
    return {
        "title": _ANALYSIS_TITLES[own.kind],
        "figures": own.figures,
        "header": names,
        "rows": list(cells),
    }


class _Painter:
    """Draws on PNGs with a small palette, which keep a page of many responses small."""

    def __init__(self, *, sharp: bool) -> None:
        self._dpi, self._colours = (168, 64) if sharp else (_PIXELS_AN_INCH, 24)

    def paint(
        self,
        plot: Callable[..., Any],
        what: Any,
        caption: str,
        size: tuple[float, float] = (4.5, 2.9),
    ) -> Picture:
        return self._picture(lambda figure: plot(what, ax=figure.add_subplot()), caption, size)

    def estimates(self, group: list[Estimate]) -> Picture:
        caption = "Estimates."
        if any(own.warnings for own in group):
            caption += " A hollow point comes with a warning."
        size = 9.2, 1 + 0.24 * len(group)
        return self.paint(Estimates.plot, Estimates(tuple(group), 0), caption, size)

    def components(self, own: Estimate) -> Picture:
        rows = -(-min(len(own.components), _COMPONENTS_DRAWN) // 3)
        caption = (
            f"The strongest of {len(own.components)} fitted curves, with pointwise "
            f"{100 * own.level:g}% bands that ignore the selection. The p-values are Wald tests, "
            f"Bonferroni-adjusted for all {own.p:,} columns."
        )
        return self._picture(
            lambda f: plots.components(own.components, _COMPONENTS_DRAWN, f),
            caption,
            (9.2, 2.4 * rows),
        )

    def _picture(
        self, draw: Callable[[Any], Any], caption: str, size: tuple[float, float]
    ) -> Picture:
        with rc_context({"font.size": 9, "text.usetex": False}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = Figure(size, self._dpi, layout="constrained")
            canvas = FigureCanvasAgg(figure)
            draw(figure)
            canvas.draw()
        image, png = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"), io.BytesIO()
        image.quantize(self._colours, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
            png, "PNG"
        )
        source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
        return Picture(
            source, round(size[0] * _PIXELS_AN_INCH), round(size[1] * _PIXELS_AN_INCH), caption
        )
