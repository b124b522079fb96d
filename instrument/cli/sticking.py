"""`photometer sticking`: how long the ghost of a checkerboard stays visible."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from drivers.errors import InputError
from instrument.cli import rig_options
from instrument.cli.console import JsonFlag, print_result


def command(
    rig: Annotated[Path, Option(metavar="FILE", help="A rig file.")],
    calibration: rig_options.CalibrationFile = rig_options.DEFAULT_CALIBRATION,
    level: Annotated[int, Option(metavar="N", help="The grey on which the ghost is seen.")] = 128,
    distance_mm: Annotated[
        float, Option(metavar="N", help="The viewer's (not the camera's) distance.")
    ] = 500,
    warm_up_s: Annotated[float, Option(metavar="N", help="How long grey is shown first.")] = 60,
    stress_s: Annotated[float, Option(metavar="N", help="How long the checkerboard is shown.")] = 600,
    watch_s: Annotated[float, Option(metavar="N", help="The longest that the ghost is followed.")] = 1800,
    interval_s: Annotated[float, Option(metavar="N", help="Between the first looks. It then grows.")] = 0.5,
    visible_jnd: Annotated[float, Option(metavar="JND", help="Under this, the ghost counts as gone.")] = 1,
    as_json: JsonFlag = False,
    out: rig_options.Out = None,
) -> None:
    """Measure image sticking: show a checkerboard, return to grey, and follow the ghost until it is gone.

    A long stress can mark a panel for good.
    """
    from calibration import load
    from drivers.rigfile import open_rig
    from instrument.photometer import Photometer
    from instrument.reports.temporal import describe_sticking, sticking_summary, write_sticking

    if rig.is_dir():
        raise InputError(f"{rig} is a recording, which keeps no times: give a rig file")
    if out:
        out.mkdir(parents=True, exist_ok=True)  # A bad folder must not show only after the long wait.
    loaded = load(calibration)
    with open_rig(rig) as bench:
        print(
            f"grey for {warm_up_s:g} s, a checkerboard for {stress_s:g} s, then grey again", file=sys.stderr
        )
        result = Photometer(bench, loaded).sticking(
            level,
            distance_mm,
            warm_up_s=warm_up_s,
            stress_s=stress_s,
            watch_s=watch_s,
            interval_s=interval_s,
            visible_jnd=visible_jnd,
        )
    document = describe_sticking(result)
    print_result(document, sticking_summary, write_sticking(result, document, out) if out else [], as_json)
