"""`photometer measure`: one panel, on a calibrated rig."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from drivers.errors import InputError
from instrument.cli import image_options, rig_options
from instrument.cli.console import JsonFlag, exit_with, print_json, warn

if TYPE_CHECKING:
    from instrument.inspection.inspecting import Inspection


def command(
    rig: rig_options.RigFile,
    calibration: rig_options.CalibrationFile = rig_options.DEFAULT_CALIBRATION,
    level: Annotated[str | None, Option(metavar="N|R,G,B", help="Drive, 0 to 255. Default: 128.")] = None,
    distance_mm: Annotated[
        float | None, Option(metavar="N", help="The viewer's (not the camera's) distance. Default: 500.")
    ] = None,
    limit: image_options.Limit = None,
    recipe: Annotated[
        Path | None, Option(metavar="FILE", help="Take the patterns, distance and limits from a recipe.")
    ] = None,
    judge_all: image_options.JudgeAll = False,
    as_json: JsonFlag = False,
    out: rig_options.Out = None,
    export: image_options.Export = False,
    model: rig_options.Model = "sso",
    frames: rig_options.Frames = None,
    settings: image_options.Settings = None,
    record: rig_options.Record = None,
) -> None:
    """Show a flat field on the panel, and measure its mura."""
    from calibration import load
    from drivers.rigfile import open_rig
    from instrument.photometer import Photometer

    image_options.require_out(export, out)
    if recipe:
        from instrument.inspection.inspecting import inspect
        from instrument.inspection.recipe import read_recipe

        if (
            model != "sso"
            or any(v is not None for v in (level, distance_mm, limit, frames))
            or settings
            or judge_all
        ):
            raise InputError(
                "a recipe sets the level, distance, limit, model and frames: leave those and --set out"
            )
        plan, loaded = read_recipe(recipe), load(calibration)
        with open_rig(rig, record) as bench:
            inspection = inspect(Photometer(bench, loaded), plan)
        _show_inspection(inspection, out, export=export, as_json=as_json)
        exit_with(inspection.verdict)

    drive, loaded = rig_options.read_level("128" if level is None else level), load(calibration)
    parameters = image_options.read_parameters(settings)
    with open_rig(rig, record) as bench:
        report = Photometer(bench, loaded).measure(
            drive,
            500 if distance_mm is None else distance_mm,
            limit=limit,
            model=model.lower(),
            parameters=parameters,
            frames=frames,
            judge_all=judge_all,
        )
    image_options.show(report, out, export=export, as_json=as_json)


def _show_inspection(inspection: "Inspection", out: Path | None, *, export: bool, as_json: bool) -> None:
    import json

    from drivers.files.atomic import write_atomic
    from instrument.reports import write_report

    if out:
        write_atomic(out / "inspection.json", json.dumps(inspection.as_json(), indent=1) + "\n")
        for name, report in inspection.reports.items():
            write_report(report, out, f"report-{name}", export)
        print(f"wrote {out / 'inspection.json'} and a report for each pattern", file=sys.stderr)
    warn(inspection.warnings)
    if as_json:
        print_json(inspection.as_json())
    else:
        print(inspection.summary())
