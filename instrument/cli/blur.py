"""`photometer blur`: motion blur from step responses."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from drivers.errors import InputError
from instrument.cli import trace_options
from instrument.cli.console import JsonFlag, print_result, progress_bar

if TYPE_CHECKING:
    from instrument.vision.viewing import Viewing

_USUAL_REFRESH_HZ = 60.0


def command(
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", readable=False, help="Tables of time and light, or raw OSRTT files."),
    ],
    refresh_hz: Annotated[
        float | None, Option(metavar="N", help="The display's frame rate. Default: 60, with a warning.")
    ] = None,
    speed_px: Annotated[float, Option(metavar="N", help="Pixels a frame; negative is leftwards.")] = 8,
    ppd: Annotated[float | None, Option(metavar="N", help="Scale: pixels per degree of sight.")] = None,
    pitch_mm: Annotated[float | None, Option(metavar="N", help="Scale: the width of a pixel.")] = None,
    distance_mm: Annotated[float | None, Option(metavar="N", help="The viewer's distance.")] = None,
    dark: trace_options.Dark = None,
    time_unit: trace_options.TimeUnit = None,
    column: trace_options.Column = None,
    strobe_duty: Annotated[
        float, Option(metavar="N", help="Model a backlight that is lit for this share of each frame.")
    ] = 1,
    picture: Annotated[
        Path | None, Option(metavar="FILE", help="With --out: draw this picture as it looks in motion.")
    ] = None,
    as_json: JsonFlag = False,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write blur.json, .html and .csv here.")] = None,
) -> None:
    """Measure motion blur from a photodiode's traces of changes between grey levels.

    For its visibility in JND, give the scale with --ppd, or with --pitch-mm and --distance-mm.
    """
    from drivers.files.tables.traces import read_traces
    from instrument.measurements.motion.matrix import measure_run
    from instrument.reports.blur import blur_summary, describe_blur, write_blur

    if picture and out is None:
        raise InputError("--picture writes a file: say where with --out")
    viewing = _viewing(ppd, pitch_mm, distance_mm)
    still = _grey_levels(picture) if picture else None
    with progress_bar() as bar:
        paths = bar.track(files, description="Reading")
        traces = [trace for path in paths for trace in read_traces(path, time_unit=time_unit, column=column)]
    rate_hz = _USUAL_REFRESH_HZ if refresh_hz is None else refresh_hz
    run = measure_run(traces, rate_hz, speed_px, viewing, dark=dark, strobe_duty=strobe_duty)
    if refresh_hz is None:
        doubt = f"every edge time depends on the refresh rate, taken as {rate_hz:g} Hz: give --refresh-hz"
        run = replace(run, warnings=(doubt,))
    document = describe_blur(run)
    print_result(document, blur_summary, write_blur(run, document, out, still) if out else [], as_json)


def _viewing(ppd: float | None, pitch_mm: float | None, distance_mm: float | None) -> "Viewing | None":
    from instrument.vision.viewing import Viewing

    if ppd is not None and pitch_mm is None:
        return Viewing(ppd, distance_mm)
    if ppd is None and pitch_mm is not None and distance_mm is not None:
        return Viewing.from_pitch(pitch_mm, distance_mm)
    if (ppd, pitch_mm, distance_mm) != (None, None, None):
        raise InputError("give the scale one way: --ppd, or --pitch-mm with --distance-mm")
    return None


def _grey_levels(path: Path) -> Any:
    """From 0 to 1, as a display is driven. A file of floats holds linear light."""
    import numpy as np

    from drivers.files.images.light import DEFAULT_GAMMA
    from drivers.files.images.reading import read_image

    saved = read_image(path)
    values = np.maximum(np.nan_to_num(saved.pixels.astype(np.float32), posinf=0), 0)
    if saved.full_scale:
        return values / saved.full_scale
    return (values / (values.max() or 1)) ** (1 / DEFAULT_GAMMA)
