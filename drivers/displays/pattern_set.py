"""Patterns to show by hand: a PNG of each, and one offline page that steps through them."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from drivers.displays.patterns import as_png, drive_levels
from drivers.files.atomic import write_atomic
from drivers.files.pages.shell import data_uri, render_page
from drivers.interfaces import Panel


def write_patterns(folder: Path, panel: Panel, patterns: Iterable[tuple[str, NDArray[Any]]]) -> list[Path]:
    """`patterns` are names and drive levels from 0 to 1. Returns the files, with the page last."""
    files, steps = [], []
    for place, (name, image) in enumerate(patterns, 1):
        levels = drive_levels(image, panel)
        png = as_png(levels)
        files.append(folder / f"{place:02d}-{name.replace(' ', '-')}.png")
        write_atomic(files[-1], png)
        flat = (levels == levels[0, 0]).all()
        look = {"colour": f"#{levels[0, 0].tobytes().hex()}"} if flat else {"picture": data_uri(png)}
        steps.append({"name": name, **look})
    size = {"width": panel.width_px, "height": panel.height_px}
    write_atomic(
        folder / "patterns.html", render_page("drivers.displays", "stepped.html", patterns=steps, **size)
    )
    return [*files, folder / "patterns.html"]
