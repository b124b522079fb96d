"""`photometer sweep`: JND against grey level, in one run."""

from typing import Annotated

from typer import Option

from instrument.cli import image_options, rig_options
from instrument.cli.console import JsonFlag, progress_bar

_USUAL_LEVELS = "0,16,32,64,128,192,255"


def command(
    rig: rig_options.RigFile,
    calibration: rig_options.CalibrationFile = rig_options.DEFAULT_CALIBRATION,
    levels: Annotated[str, Option(metavar="N,N,...", help="Greys, 0 to 255.")] = _USUAL_LEVELS,
    distance_mm: Annotated[
        float, Option(metavar="N", help="The viewer's (not the camera's) distance.")
    ] = 500,
    limit: image_options.Limit = None,
    judge_all: image_options.JudgeAll = False,
    as_json: JsonFlag = False,
    out: rig_options.Out = None,
    export: image_options.Export = False,
    model: rig_options.Model = "sso",
    frames: rig_options.Frames = None,
    record: rig_options.Record = None,
    scheme: Annotated[
        list[str] | None,
        Option(
            metavar="NAME[=LIMIT]", help="Judge by tg18, tg270, gsdf or iso14861, at its levels. Repeatable."
        ),
    ] = None,
    ambient_cd_m2: Annotated[
        float | None, Option(metavar="N", help="For gsdf: the room light that the panel reflects in use.")
    ] = None,
) -> None:
    """Measure one panel at several greys, and plot JND against level.

    With 0 and 255 among them, this also gives contrast ratio, Black Mura and the pixel-fault class.
    """
    from dataclasses import replace

    from calibration import load
    from drivers.errors import InputError, UntrustedError
    from drivers.rigfile import open_rig
    from instrument.measurements.schemes.named import check_schemes, choose_schemes, levels_of
    from instrument.photometer import Photometer
    from instrument.reports.results import Sweep

    image_options.require_out(export, out)
    chosen = choose_schemes(scheme or ())
    if ambient_cd_m2 is not None and not (0 <= ambient_cd_m2 < 1e4 and "gsdf" in dict(chosen)):
        raise InputError("--ambient-cd-m2 takes a luminance of 0 or more, and needs --scheme gsdf")
    texts = [] if chosen and levels == _USUAL_LEVELS else levels.split(",")
    texts += map(str, levels_of(chosen))
    # Brightest first: the levels that are too dark to read then come last.
    drives = sorted({rig_options.read_level(text) for text in texts}, reverse=True)
    loaded, reports = load(calibration), []
    with open_rig(rig, record) as bench, progress_bar() as bar:
        task = bar.add_task("Measuring", total=len(drives))
        photometer = Photometer(bench, loaded)
        try:
            for report in photometer.measure_levels(
                drives, distance_mm, limit=limit, model=model.lower(), frames=frames, judge_all=judge_all
            ):
                reports.append(report)
                bar.advance(task)
        except UntrustedError as error:
            rest = ", ".join(str(drive[0]) for drive in drives[len(reports) :])
            # An OLED's black gives no light. The other levels still stand, but a verdict needs them all.
            if error.check != "signal" or not reports or limit is not None or chosen:
                raise UntrustedError(error.check, f"level {drives[len(reports)][0]}: {error}") from None
            note = f"levels left out: {rest}; {error}"
            reports[-1] = replace(reports[-1], warnings=(*reports[-1].warnings, note))
    checks = check_schemes(chosen, reports, ambient_cd_m2 or 0.0)
    image_options.show(Sweep(tuple(reports), checks), out, export=export, as_json=as_json, stem="sweep")
