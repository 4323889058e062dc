"""What a section of the report is made of. The template escapes all of it."""

import base64
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pd_models.plots.canvas import literal
from pd_models.report.svg import as_svg

_LONGEST_OPEN = 20  # rows; a longer table is folded away, except in print


def per_cent(value: float) -> str:
    return "< 0.0001%" if 0 < value < 1e-6 else f"{100 * value:#.3g}".rstrip(".") + "%"


def _shown(value: object, as_per_cent: bool) -> str:
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return ""
    if as_per_cent:
        return per_cent(value)
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.4g}"


@dataclass
class Section:
    title: str
    blocks: list[dict[str, Any]] = field(default_factory=list)
    # Repeated at the top of the page.
    cautions: list[str] = field(default_factory=list)
    headlines: dict[str, str] = field(default_factory=dict)

    def text(self, text: str) -> None:
        self.blocks.append({"text": text})

    def facts(self, facts: Mapping[str, object]) -> None:
        self.blocks.append({"facts": list(facts.items())})

    def table(self, table: pd.DataFrame, first: str, rates: Collection[str] = ()) -> None:
        """``first`` heads the index; the columns in ``rates`` are shown in per cent."""
        labels = [", ".join(map(str, k)) if isinstance(k, tuple) else str(k) for k in table.index]
        cells = [
            [_shown(value, name in rates) for value in values] for name, values in table.items()
        ]
        header = [str(name).replace("_", " ") for name in (first, *table.columns)]
        fold = f"A table of {len(table):,} rows" if len(table) > _LONGEST_OPEN else None
        self.blocks.append({"header": header, "rows": list(zip(labels, zip(*cells))), "fold": fold})

    def plot(
        self, caption: str, draw: Callable[..., Any], height: float = 3.8, folded: bool = False
    ) -> None:
        figure = Figure(figsize=(7.5, height), layout="constrained")
        draw(ax=figure.subplots())
        self._image(figure, caption, folded)

    def plots(self, caption: str, panels: Mapping[Any, Callable[..., Any]]) -> None:
        """Small plots, three abreast, that share their legend and the names of their axes."""
        rows = -(-len(panels) // 3)
        across = min(len(panels), 3)
        figure = Figure(figsize=(7.5, 0.9 + 1.7 * rows), layout="constrained")
        for i, (title, draw) in enumerate(panels.items(), start=1):
            ax = draw(ax=figure.add_subplot(rows, across, i))
            figure.supylabel(ax.get_ylabel(), fontsize="medium")
            ax.set(title=literal(title), xlabel="", ylabel="")
            ax.tick_params(labelsize="small")
            ax.locator_params(nbins=4)
            ax.get_legend().remove()
        figure.legend(
            *ax.get_legend_handles_labels(),
            loc="outside lower center",
            ncols=3,
            frameon=False,
            fontsize="small",
        )
        self._image(figure, caption, False)

    def _image(self, figure: Figure, caption: str, folded: bool) -> None:
        image = base64.b64encode(as_svg(figure).encode()).decode()
        self.blocks.append({"image": image, "caption": caption, "fold": folded and caption})
