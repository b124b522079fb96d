"""`photometer demura`: the correction that removes a panel's mura."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from drivers.errors import InputError
from instrument.cli import image_options, rig_options
from instrument.cli.console import JsonFlag, counting, exit_with, print_json, print_written, warn

if TYPE_CHECKING:
    from instrument.measurements.demura.correction import Correction

_RIG_LEVELS, _RIG_DISTANCE_MM = (16, 32, 64, 128, 192), 500
_VERDICTS = {True: "pass", False: "fail", None: "error"}
"""By whether the target is met."""


def command(
    files: Annotated[
        list[Path] | None,
        Argument(
            metavar="[FILES]", readable=False, help="A luminance table for each grey, or a folder of photos."
        ),
    ] = None,
    rig: Annotated[
        Path | None, Option(metavar="FILE", help="A rig file, or a recording's folder to replay.")
    ] = None,
    calibration: rig_options.CalibrationFile = rig_options.DEFAULT_CALIBRATION,
    levels: Annotated[
        str | None,
        Option(metavar="N,N,...", help="Greys, 1 to 255. Default: 16,32,64,128,192, or the files' names."),
    ] = None,
    distance_mm: Annotated[
        float | None, Option(metavar="N", help="The viewer's (not the camera's) distance. On a rig: 500.")
    ] = None,
    target_jnd: Annotated[
        float | None, Option(metavar="JND", help="Choose the smallest table that meets this.")
    ] = None,
    block_px: Annotated[int | None, Option(metavar="N", help="Keep one value for N x N pixels.")] = None,
    no_verify: Annotated[
        bool, Option("--no-verify", help="Do not move the panel. Camera dust may then be printed into it.")
    ] = False,
    out: Annotated[Path, Option(metavar="DIR", help="Write the correction and its report here.")] = Path(
        "demura"
    ),
    export: Annotated[
        bool, Option("--export", help="Also write gain maps, and gamescope's and ReShade's.")
    ] = False,
    export_level: Annotated[
        int | None,
        Option(metavar="N", min=1, max=255, help="The grey for those two. Default: the middle one."),
    ] = None,
    as_json: JsonFlag = False,
    frames: rig_options.Frames = None,
    record: rig_options.Record = None,
    ppd: Annotated[str | None, Option(metavar="N", help="For tables: pixels per degree.")] = None,
    pitch_mm: Annotated[
        str | None, Option(metavar="N", help="For tables: size of one of their pixels.")
    ] = None,
    panel_mm: Annotated[str | None, Option(metavar="WxH", help="For files: size of the lit area.")] = None,
    panel_px: Annotated[
        str | None, Option(metavar="WxH", help="For files: the panel's pixels. Default: those of the tables.")
    ] = None,
    panel_gamma: Annotated[
        float | None,
        Option(metavar="N", help="For files: the panel's gamma. Default: from their luminances."),
    ] = None,
) -> None:
    """Make the correction that removes a panel's mura, on a rig or from saved files.

    On a rig, the result is shown and refined. You are then asked to move the panel, and it is verified there.
    """
    if bool(files) == bool(rig):
        raise InputError(
            "give --rig, or a luminance table for each grey, or a folder of photos: one of these"
        )
    words = [] if levels is None else [word.strip() for word in levels.split(",")]
    if not all(re.fullmatch("[0-9]{1,3}", word) for word in words):
        raise InputError(f"--levels takes greys from 1 to 255, as in 32,64,128; got {levels!r}")
    greys = [int(word) for word in words]
    for_files = {
        "ppd": ppd,
        "pitch-mm": pitch_mm,
        "panel-mm": panel_mm,
        "panel-px": panel_px,
        "panel-gamma": panel_gamma,
    }
    unused = for_files if rig else {"frames": frames, "record": record}
    if given := [f"--{name}" for name, value in unused.items() if value is not None]:
        raise InputError(f"leave out {' and '.join(given)}, which is not for {'a rig' if rig else 'files'}")

    if rig:
        from calibration import load
        from drivers.rigfile import open_rig
        from instrument.photometer import Photometer

        loaded = load(calibration)
        with open_rig(rig, record) as bench:
            correction = Photometer(bench, loaded).demura(
                greys or _RIG_LEVELS,
                _RIG_DISTANCE_MM if distance_mm is None else distance_mm,
                target_jnd=target_jnd,
                block_px=block_px,
                verify=not no_verify,
                frames=frames,
            )
    else:
        from instrument.offline.demura.saved import Wanted, from_photos, from_tables

        assert files
        wanted = Wanted(greys, _pixels(panel_px), panel_gamma, target_jnd, block_px)
        options = image_options.read_options(
            ppd=ppd, pitch_mm=pitch_mm, panel_mm=panel_mm, distance_mm=distance_mm
        )
        if len(files) == 1 and files[0].is_dir():
            with counting("Reading photos") as on_progress:
                correction = from_photos(files[0], options, wanted, on_progress)
        else:
            correction = from_tables(_expanded(files), options, wanted)
    _show(correction, out, export or export_level is not None, export_level, as_json)
    exit_with(None if target_jnd is None else _VERDICTS[correction.meets_target])


def _expanded(files: list[Path]) -> list[Path]:
    """Windows leaves a pattern such as *.csv to the program."""
    return [
        path
        for given in files
        for path in (sorted(given.parent.glob(given.name)) if "*" in given.name else []) or [given]
    ]


def _pixels(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"\s*([1-9][0-9]{0,5})\s*[xX×]\s*([1-9][0-9]{0,5})\s*", text)):
        raise InputError(f"--panel-px takes WIDTHxHEIGHT, as in 1920x1080; got {text!r}")
    return int(match[1]), int(match[2])


def _show(correction: "Correction", out: Path, export: bool, level: int | None, as_json: bool) -> None:
    from instrument.reports.demura import summary, write_demura_report

    correction.save(path := out / "panel.demura")
    exports = correction.export(out, level) if export else {}
    written = [path, *write_demura_report(correction, out, exports)]
    warn(correction.warnings)
    if as_json:
        print_json(correction.as_json())
    else:
        print(summary(correction))
    print_written([*written, *(f"{path}: {note}" for path, note in exports.items())])
