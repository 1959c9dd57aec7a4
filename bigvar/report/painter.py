"""The report's pictures."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from bigvar.results import Estimate, Estimates, plots

_COMPONENTS_DRAWN = 6
_PIXELS_AN_INCH = 96


@dataclass(frozen=True)
class Picture:
    source: str
    width: int
    height: int
    caption: str


class Painter:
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
