"""`photometer patterns`: pictures to show on any screen."""

import re
from itertools import chain
from pathlib import Path
from typing import Annotated

from typer import Option

from drivers.errors import InputError
from instrument.cli.console import JsonFlag, print_json

_LARGEST_SIDE_PX, _MOST_PIXELS = 16384, 40_000_000  # A browser's largest canvas; an 8K screen has 33 million.
_PRIMARIES = {"red": (255, 0, 0), "green": (0, 255, 0), "blue": (0, 0, 255)}


def command(
    size: Annotated[str, Option(metavar="WxH", help="The screen's own pixels.")] = "1920x1080",
    levels: Annotated[str, Option(metavar="N,N", help="Grey levels, from 0 to 255.")] = "128,255,192,64,32,0",
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")] = Path("patterns"),
    as_json: JsonFlag = False,
) -> None:
    """Write grey fields, primaries and the dot pattern, and a page that shows them full screen."""
    from calibration.geometry.target import Target
    from drivers.displays.pattern_set import write_patterns
    from drivers.displays.patterns import flat_field
    from drivers.interfaces import Panel

    sides = re.fullmatch(r"\s*([0-9]{1,6})\s*[xX×]\s*([0-9]{1,6})\s*", size)
    if not sides:
        raise InputError(f"--size takes WIDTHxHEIGHT in pixels, as in 1920x1080; got {size!r}")
    panel = Panel(int(sides[1]), int(sides[2]), 1)
    if (
        max(panel.width_px, panel.height_px) > _LARGEST_SIDE_PX
        or panel.width_px * panel.height_px > _MOST_PIXELS
    ):
        raise InputError(
            f"--size is over the limit of {_MOST_PIXELS // 10**6} megapixels and {_LARGEST_SIDE_PX} a side"
        )
    words = levels.replace(",", " ").split()
    if not words or not all(re.fullmatch("[0-9]{1,3}", word) and int(word) <= 255 for word in words):
        raise InputError(f"--levels takes whole numbers from 0 to 255, as in 32,128,255; got {levels!r}")
    dots = Target.on(panel).image()
    greys = ((f"grey {level}", flat_field(panel, level)) for level in dict.fromkeys(map(int, words)))
    primaries = ((name, flat_field(panel, level)) for name, level in _PRIMARIES.items())
    *pictures, page = write_patterns(out, panel, chain(greys, primaries, [("dots", dots)]))
    if as_json:
        print_json({"page": str(page), "pictures": list(map(str, pictures))})
    else:
        print(f"Wrote {len(pictures)} pictures of {panel.width_px} x {panel.height_px} pixels to {out}.")
        print(f"Open {page} on the screen. It needs no network.")
