"""`photometer photos`: a screen's mura from a few hand-held photos."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from drivers.errors import InputError
from instrument.cli import image_options as shared
from instrument.cli.console import JsonFlag, counting


def command(
    folder: Annotated[
        Path,
        Argument(metavar="FOLDER", readable=False, help="Three or more photos of each grey. Raw is best."),
    ],
    panel_mm: Annotated[str, Option(metavar="WxH", help="Size of the screen's lit area.")],
    distance_mm: Annotated[float, Option(metavar="N", help="The viewer's (not the camera's) distance.")],
    limit: shared.Limit = None,
    judge_all: shared.JudgeAll = False,
    as_json: JsonFlag = False,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write the report here.")] = None,
    export: shared.Export = False,
    levels: Annotated[
        str | None, Option(metavar="N,N,...", help="The greys that were shown, 0 to 255. Default: estimated.")
    ] = None,
    mean_cd_m2: Annotated[
        float | None, Option(metavar="N", help="Luminance of the brightest grey, as a meter read it.")
    ] = None,
    cut_out: Annotated[
        list[str] | None,
        Option(
            metavar="SHAPE", help="An unlit part, in mm: corners=R, notch=WxH, hole=X,Y,D or box=X,Y,W,H."
        ),
    ] = None,
) -> None:
    """Measure a screen from photos, with no calibration.

    Show a grey field, and take five photos of the whole screen. Aim a little differently each time.
    """
    shared.require_out(export, out)
    options = shared.read_options(
        ppd=None,
        pitch_mm=None,
        panel_mm=panel_mm,
        distance_mm=distance_mm,
        limit=limit,
        judge_all=judge_all,
        mean_cd_m2=mean_cd_m2,
        cut_out=cut_out,
    )
    if any(shape.kind == "empty" for shape in options.cut_out):
        raise InputError("a photo has no empty pixels: give --cut-out a shape, such as corners=8")
    words = [] if levels is None else [word.strip() for word in levels.split(",")]
    if not all(re.fullmatch("[0-9]{1,3}", word) and int(word) <= 255 for word in words):
        raise InputError(f"--levels takes greys from 0 to 255, as in 64,128,255; got {levels!r}")
    from instrument.offline.photos.reporting import analyze_photos
    from instrument.reports.results import Sweep

    with counting("Reading photos") as on_progress:
        result = analyze_photos(folder, options, sorted(set(map(int, words))), on_progress)
    stem = "sweep" if isinstance(result, Sweep) else "report"
    shared.show(result, out, export=export, as_json=as_json, stem=stem)
