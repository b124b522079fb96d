"""A report as a notebook shows it: its maps as a figure, and a small page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from drivers.files.pages.false_colour import JND_TICKS, Array, jnd_picture, luminance_span, palette
from drivers.files.pages.shell import data_uri, figure_uri, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 10
_COLUMNS = ("kind", "polarity", "jnd", "x_px", "y_px", "contrast_percent", "area_px")


def plot_maps(
    luminance: Array,
    jnd_map: Array,
    mask: Array | None,
    places_px: Sequence[tuple[float, float]],
    unit: str,
    aspect: float,
) -> Figure:
    """Luminance beside JND, in the HTML report's colours. `aspect` is a pixel's height over its width."""
    from matplotlib.colors import ListedColormap

    height_in = float(np.clip(4 * aspect * luminance.shape[0] / luminance.shape[1] + 0.7, 2, 7))
    figure, (left, right) = new_figure(10, height_in, columns=2, sharex=True, sharey=True)
    hidden = np.zeros(luminance.shape, bool) if mask is None else ~mask
    low, high = luminance_span(luminance, mask)
    light = left.imshow(np.ma.masked_where(hidden, luminance), vmin=low, vmax=high, aspect=aspect)
    figure.colorbar(light, label=f"Luminance, {unit}")
    steps = np.linspace(0, 1, len(JND_TICKS))
    shade = np.ma.masked_where(hidden, np.interp(jnd_map, JND_TICKS, steps))
    colours = ListedColormap(palette("jnd") / 255)
    bar = figure.colorbar(right.imshow(shade, cmap=colours, vmin=0, vmax=1, aspect=aspect), label="JND")
    bar.set_ticks(steps.tolist(), labels=[f"{tick:g}" for tick in JND_TICKS])
    for number, place in enumerate(places_px[:_MOST_ROWS], 1):
        box = {"boxstyle": "circle", "facecolor": "white"}
        right.annotate(str(number), place, (8, 8), textcoords="offset points", fontsize=8, bbox=box)
    for axes in (left, right):
        axes.grid(False)
    # A figure that pyplot does not know has no picture of its own for a notebook.
    vars(figure)["_repr_html_"] = lambda: f'<img alt="Luminance and JND" src="{figure_uri(figure)}">'
    return figure


def small_page(
    heading: str,
    jnd_map: Array,
    mask: Array | None,
    rows: Sequence[Mapping[str, Any]],
    warnings: Sequence[str],
) -> str:
    """The heading, the JND map, the worst defects and the warnings, as HTML."""
    parts = [
        f"<p><b>{escape(heading)}</b></p>",
        f'<img alt="JND map" src="{data_uri(jnd_picture(jnd_map, mask, 480))}">',
    ]
    if rows:
        lines = [[f"<th>{name}</th>" for name in _COLUMNS]]
        lines += [[f"<td>{_cell(row[name])}</td>" for name in _COLUMNS] for row in rows[:_MOST_ROWS]]
        parts.append("<table>" + "".join(f"<tr>{''.join(line)}</tr>" for line in lines) + "</table>")
    return "".join([*parts, *(f"<p>Warning: {escape(warning)}</p>" for warning in warnings)])


def _cell(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else escape(str(value))
