"""Charts as SVG whose text the reader's browser draws, so that labels in any script are legible.

Matplotlib's own fonts lack most scripts, and its switch for SVG text is global to the process.
"""

import io
import re
import unicodedata
from typing import Any

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase, GraphicsContextBase
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

_ANCHORS = {"left": ("start", 0.0), "center": ("middle", 0.5), "right": ("end", 1.0)}
_NO_METADATA = dict.fromkeys(["Creator", "Date", "Format", "Type"])
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_RANDOM_ID = re.compile(r'(?<=["#])[mp][0-9a-f]{10}(?=[")])')


def _stand_in(letter: str) -> str:
    """A Latin letter that is at least about as wide. From Tamil on, scripts take a whole em."""
    if letter.isascii():
        return letter
    if unicodedata.category(letter) in ("Mn", "Cf"):
        return ""
    return "O" if letter < "\u0b80" else "W"


class _Renderer(RendererSVG):
    def get_text_width_height_descent(
        self, s: str, prop: FontProperties, ismath: Any
    ) -> tuple[float, float, float]:
        measurable = s if ismath else "".join(map(_stand_in, _NOT_XML.sub(" ", s)))
        return super().get_text_width_height_descent(measurable, prop, ismath)

    def draw_text(
        self,
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Text | None = None,
    ) -> None:
        if ismath:
            return super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
        # The browser's font has other widths, so the text is pinned where it is aligned.
        anchor, share = _ANCHORS[mtext.get_horizontalalignment() if mtext else "left"]
        width, _, _ = self.get_text_width_height_descent(s, prop, ismath)
        attributes = {
            "transform": f"translate({x:.2f} {y:.2f}) rotate({-angle:g})",
            "x": f"{share * width:.2f}",
            "text-anchor": anchor,
            "font-family": "DejaVu Sans, sans-serif",
            "font-size": f"{prop.get_size_in_points():g}",
            "fill": to_hex(gc.get_rgb()),
        }
        return self.writer.element("text", _NOT_XML.sub(" ", s), attrib=attributes)


class _Canvas(FigureCanvasBase):
    """A canvas that hands the layout our renderer, so that both measure text alike."""

    def __init__(self, figure: Figure, renderer: _Renderer) -> None:
        super().__init__(figure)
        self._renderer = renderer

    def get_renderer(self) -> _Renderer:
        return self._renderer


def as_svg(figure: Figure) -> str:
    figure.set_dpi(72)  # SVG counts in points
    text = io.StringIO()
    width, height = 72 * np.asarray(figure.get_size_inches())
    renderer = _Renderer(width, height, text, metadata=_NO_METADATA)
    _Canvas(figure, renderer)
    figure.draw(renderer)
    renderer.finalize()
    ids: dict[str, str] = {}  # numbered, so that the same fit gives the same page
    return _RANDOM_ID.sub(lambda id_: ids.setdefault(id_[0], f"i{len(ids)}"), text.getvalue())
