"""`photometer compare`: how visible the difference between two pictures, or two sequences, is."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from drivers.errors import InputError
from instrument.cli import image_options as shared
from instrument.cli.console import JsonFlag, progress_bar


def command(
    test: Annotated[
        Path, Argument(metavar="TEST", readable=False, help="An image, a video, or a folder of frames.")
    ],
    reference: Annotated[
        Path, Argument(metavar="REFERENCE", readable=False, help="What it should look like.")
    ],
    ppd: shared.Ppd = None,
    distance_mm: shared.DistanceMm = None,
    pitch_mm: shared.PitchMm = None,
    panel_mm: shared.PanelMm = None,
    calibration: Annotated[
        Path | None, Option(metavar="FILE", help="Scale: the pitch of this calibration's panel.")
    ] = None,
    limit: shared.Limit = None,
    as_json: JsonFlag = False,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write report.json and report.html here.")] = None,
    export: shared.Export = False,
    model: Annotated[
        str, Option(metavar="NAME", help="sso, extended, sarnoff, or a threshold model such as chou-li.")
    ] = "sso",
    pooling: Annotated[
        str | None,
        Option(
            metavar="RULE",
            help="For a threshold model: foveal, watson, zhang, max, ... or exponents such as "
            "frequency=2.4,space=4.",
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
    settings: shared.Settings = None,
    frame_rate_hz: Annotated[
        float | None, Option(metavar="N", help="Frames a second of a sequence. Default: the video's own.")
    ] = None,
    scan: Annotated[
        str | None, Option(metavar="ORDER", help="Of a sequence: progressive, top-first or bottom-first.")
    ] = None,
) -> None:
    """Measure how visible the difference between two pictures is.

    Give the scale with --ppd, or with --distance-mm and one of --pitch-mm, --panel-mm and --calibration.
    With --model sarnoff, the two may be videos, folders of frames, or patterns such as "take/*.png".
    """
    shared.require_out(export, out)
    options = shared.options_among(locals())
    from drivers.files.video.reading import is_sequence
    from instrument.offline.pair import compare_files, compare_sequence_files

    if not (is_sequence(test) or is_sequence(reference)):
        if frame_rate_hz is not None or scan:
            raise InputError("two still pictures have no frames: leave out --frame-rate-hz and --scan")
        shared.show(compare_files(test, reference, options, pooling), out, export=export, as_json=as_json)
    if pooling:
        raise InputError("--pooling is for threshold models, which do not take sequences: leave it out")
    with progress_bar() as bar:
        pair = compare_sequence_files(
            test,
            reference,
            options,
            frame_rate_hz=frame_rate_hz,
            scan=scan,
            track=lambda frames, total: bar.track(frames, total, description="Comparing"),
        )
    shared.show(pair, out, export=export, as_json=as_json)
