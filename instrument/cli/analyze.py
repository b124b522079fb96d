"""`photometer analyze`: mura in saved captures, one or many."""

import sys
from collections import Counter
from collections.abc import Generator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from drivers.errors import InputError
from instrument.cli import image_options as shared
from instrument.cli.console import JsonFlag, exit_with, print_json, progress_bar, warn
from instrument.measurements.verdict import Verdict, worst_given

if TYPE_CHECKING:
    from instrument.offline.batch import FileResult


def command(
    files: Annotated[
        list[Path], Argument(metavar="FILE", readable=False, help="Images, tables, or folders of them.")
    ],
    ppd: shared.Ppd = None,
    distance_mm: shared.DistanceMm = None,
    pitch_mm: shared.PitchMm = None,
    panel_mm: shared.PanelMm = None,
    calibration: Annotated[
        Path | None, Option(metavar="FILE", help="Scale: a calibration, which also develops raw frames.")
    ] = None,
    limit: shared.Limit = None,
    judge_all: shared.JudgeAll = False,
    as_json: JsonFlag = False,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write reports here. A batch adds summary.csv and can resume."),
    ] = None,
    export: shared.Export = False,
    model: Annotated[
        str, Option(metavar="NAME", help="sso, or extended for dim and coloured fields.")
    ] = "sso",
    find_panel: Annotated[
        bool, Option("--find-panel", help="Find the lit panel in an uncropped photo, and square it up.")
    ] = False,
    cut_out: Annotated[
        list[str] | None,
        Option(
            metavar="SHAPE",
            help="An unlit part, in mm: corners=R, notch=WxH, hole=X,Y,D, box=X,Y,W,H or empty. Repeatable.",
        ),
    ] = None,
    crop: shared.Crop = None,
    gamma: shared.Gamma = None,
    white_cd_m2: shared.WhiteCdM2 = None,
    mean_cd_m2: shared.MeanCdM2 = None,
    full_scale: shared.FullScale = None,
    allow_clipped: shared.AllowClipped = False,
    xyz: shared.Xyz = False,
    page: shared.Page = None,
    dump: shared.Dump = None,
    exposure_s: Annotated[
        float | None,
        Option(metavar="N", help="With --calibration: the exposure of a raw frame that lacks it."),
    ] = None,
    settings: shared.Settings = None,
    summary_only: Annotated[
        bool, Option("--summary-only", help="In a batch, write no report for each file.")
    ] = False,
    workers: Annotated[
        int | None, Option(metavar="N", min=1, help="Processes for a batch. Default: one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run the batch on this Dask cluster.")
    ] = None,
) -> None:
    """Measure the mura in saved captures of a flat field.

    Give the scale with --ppd, or with --distance-mm and one of --pitch-mm, --panel-mm and --calibration.
    """
    shared.require_out(export, out)
    from instrument.inspection.capture_file import is_capture_file, read_captures

    if len(files) == 1 and not (ppd or pitch_mm or panel_mm or calibration) and is_capture_file(files[0]):
        kept, _ = read_captures(files[0])  # A station's capture knows its own scale.
        pitch_mm = "{!r}x{!r}".format(*kept.pitch_mm)
        distance_mm = kept.distance_mm if distance_mm is None else distance_mm
    options = shared.options_among(locals())
    from instrument.measurements.mura import check_options
    from instrument.offline import batch, batch_workers

    check_options(options.model, limit)
    if summary_only and (export or out is None):
        raise InputError("--summary-only needs --out, and cannot go with --export")
    if workers and scheduler:
        raise InputError("--workers counts processes on this machine: leave it out with --scheduler")
    paths = batch.find_images(files, out)
    if paths == files[:1] == files and not (scheduler or summary_only):
        from instrument.offline.capture import analyze_file

        shared.show(analyze_file(paths[0], options), out, export=export, as_json=as_json)
    if calibration:
        from calibration import load

        load(calibration)  # One message now, in place of one for each file.
    runner: batch.Runner = (
        partial(batch_workers.on_cluster, address=scheduler)
        if scheduler
        else partial(batch_workers.on_this_machine, workers=workers or batch_workers.core_count())
    )
    outcomes = batch.run_batch(paths, options, runner, out, reports=not summary_only, export=export)
    verdicts = _follow(outcomes, len(paths), as_json=as_json)
    print(
        f"wrote {out / batch.SUMMARY}" if out else "add --out DIR for a summary and reports", file=sys.stderr
    )
    exit_with(worst_given(verdicts))


def _follow(
    outcomes: Generator[tuple[int, "FileResult"]], total: int, *, as_json: bool
) -> Counter[Verdict | None]:
    """Print results in the order of the files, whichever finishes first."""
    verdicts: Counter[Verdict | None] = Counter()
    early: dict[int, dict[str, Any]] = {}
    printed = reused = 0
    with closing(outcomes), progress_bar() as bar:
        task = bar.add_task("Analysing", total=total)
        for index, outcome in outcomes:
            bar.advance(task)
            verdicts[outcome.result["verdict"]] += 1
            reused += outcome.reused
            early[index] = outcome.result
            while printed in early:
                _print_line(early.pop(printed), as_json=as_json)
                printed += 1
    counts = ", ".join(f"{count} {verdict or 'measured'}" for verdict, count in verdicts.most_common())
    print(f"{total} files: {counts}" + f" ({reused} from an earlier run)" * bool(reused), file=sys.stderr)
    return verdicts


def _print_line(result: dict[str, Any], *, as_json: bool) -> None:
    name = "".join(c if c.isprintable() else "?" for c in result["source"])
    warn(f"{name}: {warning}" for warning in result.get("warnings", ()))
    if result.get("error"):
        # A file that was not analysed has its name in the message.
        print(f"error: {f'{name}: ' * ('jnd' in result)}{result['error']}", file=sys.stderr)
    if as_json:
        print_json(result)
    else:
        jnd = f"{result['jnd']:7.2f} JND" if "jnd" in result else ""
        print(f"{jnd:11}  {(result['verdict'] or '').upper():8}  {name}", flush=True)
