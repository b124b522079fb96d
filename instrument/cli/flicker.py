"""`photometer flicker`: flicker from a photodiode's trace, or from a rolling-shutter camera."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from drivers.errors import InputError
from instrument.cli import image_options, rig_options, trace_options
from instrument.cli.console import JsonFlag, print_result

if TYPE_CHECKING:
    from drivers.files.tables.traces import Trace


def command(
    trace: Annotated[
        Path | None, Argument(metavar="[TRACE]", readable=False, help="A table of time and light.")
    ] = None,
    luminance_cd_m2: Annotated[
        float | None, Option(metavar="N", help="The panel's mean luminance, for the JND. Default: 100.")
    ] = None,
    panel_mm: Annotated[
        str | None, Option(metavar="WxH", help="The panel's size, for the JND. Default: 531x299.")
    ] = None,
    distance_mm: Annotated[float, Option(metavar="N", help="The viewer's distance.")] = 500,
    dark: trace_options.Dark = None,
    time_unit: trace_options.TimeUnit = None,
    column: trace_options.Column = None,
    rig: Annotated[
        Path | None, Option(metavar="FILE", help="In place of a trace: a rig with a rolling-shutter camera.")
    ] = None,
    calibration: rig_options.CalibrationFile = rig_options.DEFAULT_CALIBRATION,
    level: Annotated[
        str | None, Option(metavar="N|R,G,B", help="With --rig: what to show. Default: 128.")
    ] = None,
    row_time_us: Annotated[
        float | None, Option(metavar="N", help="With --rig: from one sensor row to the next. Default: found.")
    ] = None,
    as_json: JsonFlag = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write flicker.json, .html and .csv here.")
    ] = None,
) -> None:
    """Measure flicker: its frequency, percent flicker, flicker index, JEITA, VESA, SVM and JND."""
    from instrument.measurements.flicker.figures import Sight, measure_flicker
    from instrument.reports.temporal import describe_flicker, flicker_summary, write_flicker

    if trace and not rig:
        _refuse("needs --rig", level=level, row_time_us=row_time_us)
        size_mm = None if panel_mm is None else image_options.read_pair("panel_mm", panel_mm)
        sight, read = Sight(luminance_cd_m2, size_mm, distance_mm), _read(trace, time_unit, column, dark)
        result, source = measure_flicker(read.time_s, read.values, sight, dark=dark), read.name
    elif rig and not trace:
        from calibration import load
        from drivers.rigfile import open_rig
        from instrument.photometer import Photometer

        of_a_trace = {"luminance_cd_m2": luminance_cd_m2, "panel_mm": panel_mm, "time_unit": time_unit}
        _refuse("is for a trace, and a rig knows its own", dark=dark, column=column, **of_a_trace)
        drive, loaded = rig_options.read_level(level or "128"), load(calibration)
        row_time_s = None if row_time_us is None else row_time_us / 1e6
        with open_rig(rig) as bench:
            result = Photometer(bench, loaded).flicker(drive, distance_mm, row_time_s=row_time_s)
        source = f"level {level or 128}, calibration {loaded.id}"
    else:
        raise InputError("give one source of light: a trace file, or --rig")
    document = describe_flicker(result, source)
    print_result(document, flicker_summary, write_flicker(result, document, out) if out else [], as_json)


def _refuse(reason: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"--{name.replace('_', '-')} {reason}: leave it out")


def _read(path: Path, time_unit: str | None, column: str | None, dark: float | None) -> "Trace":
    from drivers.files.tables.traces import read_traces

    traces = read_traces(path, time_unit=time_unit, column=column)
    if len(traces) != 1:
        raise InputError(
            f"{path} holds {len(traces)} changes between greys, not one trace of steady light: "
            "choose one with --column, or use `photometer blur`"
        )
    if traces[0].problem:
        raise InputError(f"{traces[0].name}: {traces[0].problem}")
    if traces[0].offset and dark is None:
        raise InputError(f"the counts in {path} hold a dark offset: give the covered sensor's as --dark")
    return traces[0]
