"""`photometer verify`: does the calibration still agree with the meter?"""

from typing import Annotated

from typer import Option

from instrument.cli import rig_options
from instrument.cli.console import JsonFlag, exit_with, print_json, warn


def command(
    rig: rig_options.RigFile,
    calibration: rig_options.CalibrationFile = rig_options.DEFAULT_CALIBRATION,
    tolerance_percent: Annotated[float, Option(metavar="N", help="Largest error in luminance.")] = 2.0,
    tolerance_xy: Annotated[float, Option(metavar="N", help="Largest error in x or y.")] = 0.004,
    move_panel: Annotated[
        bool,
        Option("--move-panel", help="Have the panel moved, to tell dust in the camera from its own flaws."),
    ] = False,
    as_json: JsonFlag = False,
    record: rig_options.Record = None,
) -> None:
    """Check a calibration against the meter at three greys and black."""
    from calibration import load, verify
    from drivers.rigfile import open_rig

    loaded = load(calibration)
    with open_rig(rig, record) as bench:
        result = verify(
            bench,
            loaded,
            tolerance_percent=tolerance_percent,
            tolerance_xy=tolerance_xy,
            move_panel=move_panel,
        )
    verdict = "pass" if result.passed else "fail"
    warn(result.warnings)
    if as_json:
        print_json(
            {
                "verdict": verdict,
                "calibration_id": loaded.id,
                "meter": result.meter,
                "worst_percent": result.worst_percent,
                "worst_xy": result.worst_xy,
                "room_cd_m2": result.room_cd_m2,
                "dust": result.dust,
                "patches": [patch.model_dump(exclude={"role"}) for patch in result.patches],
                "warnings": result.warnings,
            }
        )
    else:
        print(f"{'level':>5} {'meter cd/m²':>12} {'camera cd/m²':>13} {'error':>9}")
        for patch in result.patches:
            colour = "" if patch.error_xy is None else f"  xy {patch.error_xy:.4f}"
            print(
                f"{patch.level[0]:5} {patch.meter_cd_m2:12.2f} {patch.camera_cd_m2:13.2f} "
                f"{patch.error_percent:+7.2f} %{colour}"
            )
        outcome = f"agrees with {result.meter}" if result.passed else "is out of tolerance: calibrate again"
        if result.room_cd_m2:
            outcome = (
                f"reads black {result.room_cd_m2:+.2g} cd/m² from the meter: darken the room, and repeat"
            )
        if result.dust:
            outcome = "does not explain a dark spot, which may be dust in the camera"
        print(f"{verdict.upper()}: calibration {loaded.id} {outcome}")
    exit_with(verdict)
