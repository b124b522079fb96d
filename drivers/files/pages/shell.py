"""Self-contained HTML pages: the shared shell and style, and figures embedded as data."""

from __future__ import annotations

import base64
import io
import math
from functools import cache
from typing import TYPE_CHECKING, Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from drivers.version import software_version

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INK, MUTED, RULE = "#1b2430", "#5b6675", "#d9dee5"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")


def render_page(package: str, template: str, **values: Any) -> str:
    """Fill `template`, from the `templates` folder of `package`. Every value is escaped.

    A template extends "page.html", is given a `title`, and fills the blocks `subtitle` and `body`.
    """
    return _environment(package).get_template(template).render(software=software_version(), **values)


def significant(value: float | None, digits: int = 3) -> str:
    """A number to at least `digits` significant figures, or a dash. In templates it is the filter `sig`."""
    if value is None or not math.isfinite(value):
        return "–"
    if value == 0:
        return "0"
    if not 1e-5 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def new_figure(
    width_in: float = 9.0, height_in: float = 3.0, columns: int = 1, rows: int = 1, **options: Any
) -> tuple[Figure, list[Any]]:
    """A figure in the pages' style and its axes, row by row. The page is about 9 inches wide."""
    from matplotlib.figure import Figure

    # No pyplot and no rcParams: both are global, and pages are also made on a server's threads.
    figure = Figure(figsize=(width_in, height_in), layout="constrained")
    plots = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for axes in plots:
        axes.set_prop_cycle(color=SERIES)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(MUTED)
        axes.tick_params(colors=MUTED, labelsize=9)
        axes.grid(color=RULE, linewidth=0.6)
        axes.set_axisbelow(True)
        for label in (axes.xaxis.label, axes.yaxis.label):
            label.set(color=INK, fontsize=9.5)
    return figure, plots


def figure_uri(figure: Figure) -> str:
    """A figure as an SVG, for the `src` of an image."""
    stream = io.BytesIO()
    figure.savefig(stream, format="svg", dpi=130, metadata={"Date": None, "Creator": None})
    return data_uri(stream.getvalue(), "image/svg+xml")


def data_uri(content: bytes, media_type: str = "image/png") -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


@cache
def _environment(package: str) -> Environment:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("drivers.files.pages")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["sig"] = significant
    return environment
