"""`photometer calibrate`: the guided routine."""

import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from instrument.cli import rig_options
from instrument.cli.console import JsonFlag, print_json, warn

_TITLES = {
    "framing": "finding the panel, its pulse rate and its settling time",
    "dark": "offset, dark current and hot pixels",
    "response": "response curve and noise",
    "flat": "flat field and dead pixels",
    "patches": "geometry and glare, then greys and colours by the camera",
    "meter": "the same greys and colours by the meter",
}


def command(
    rig: rig_options.RigFile,
    out: Annotated[
        Path, Option(metavar="FILE", help="The calibration. Its certificate goes beside it.")
    ] = rig_options.DEFAULT_CALIBRATION,
    flat: Annotated[
        str, Option(metavar="source|panel", help="Flat field from a uniform source, or from a moved panel.")
    ] = "source",
    lens: Annotated[Path | None, Option(metavar="FILE", help="Distortion from `photometer lens`.")] = None,
    angles: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Table of angle_deg, level and luminance_cd_m2, to report as a viewer sees."
        ),
    ] = None,
    camera_distance_mm: Annotated[
        float | None, Option(metavar="N", help="From the lens to the panel, in place of the rig file's.")
    ] = None,
    dark: Annotated[
        str,
        Option(metavar="cover|panel", help="Dark frames with the lens covered, or the panel switched off."),
    ] = "cover",
    camera: Annotated[
        Path | None, Option(metavar="FILE", help="Reuse this calibration's camera part, for a new product.")
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Keep the steps that the last run finished.")] = False,
    retake: Annotated[
        list[str] | None, Option(metavar="STEP", help=f"Resume, but do this again: {', '.join(_TITLES)}.")
    ] = None,
    valid_days: Annotated[float, Option(metavar="N", help="Days until the calibration expires.")] = 365,
    meter_spot_mm: Annotated[float, Option(metavar="N", help="Diameter of the meter's spot.")] = 5.0,
    meter_uncertainty_percent: Annotated[
        float, Option(metavar="N", help="The meter's own 95 % uncertainty, from its certificate.")
    ] = 0.0,
    longest_exposure_s: Annotated[float, Option(metavar="N", help="No frame will be longer.")] = 4.0,
    frames: rig_options.Frames = None,
    as_json: JsonFlag = False,
    record: rig_options.Record = None,
) -> None:
    """Calibrate the rig's camera against its meter, and write a certificate."""
    from calibration.checkpoints import Checkpoints
    from calibration.record import load
    from calibration.routine import calibrate
    from calibration.steps import STEPS
    from drivers.errors import InputError
    from drivers.rigfile import open_rig

    if out.is_dir():
        raise InputError(f"--out {out} is a folder: name the calibration file, such as {out / 'camera.cal'}")
    known = None if camera is None else load(camera)
    if camera is not None and out.exists() and out.samefile(camera):
        raise InputError(
            f"the new product's calibration would replace {camera}: name another file with --out"
        )
    folder = out.with_name(f"{out.name}.steps")
    try:
        with open_rig(rig, record) as bench:
            calibration = calibrate(
                bench
                if camera_distance_mm is None
                else replace(bench, camera_distance_mm=camera_distance_mm),
                flat=flat,  # type: ignore[arg-type]  # checked there
                lens=lens,
                angles=angles,
                dark=dark,  # type: ignore[arg-type]  # checked there
                camera=known,
                valid_days=valid_days,
                meter_spot_mm=meter_spot_mm,
                meter_uncertainty_percent=meter_uncertainty_percent,
                longest_exposure_s=longest_exposure_s,
                frames=frames,
                work_folder=folder,
                retake=retake or (() if resume else STEPS),
                on_progress=_Progress(),
                on_spoiled=_ask_to_retake,
            )
        calibration.save(out)
    except BaseException:
        if any(folder.glob("*.npz")):
            print("\nThe finished steps are kept: add --resume to go on from there.", file=sys.stderr)
        raise
    certificate = out.with_name(f"{out.stem}-certificate.html")
    calibration.write_certificate(certificate)
    warn(calibration.warnings)
    if calibration.warnings:
        print("The steps are kept: --retake STEP does one again.", file=sys.stderr)
    else:
        for step in STEPS:
            Checkpoints(folder, "").drop(step)
        with suppress(OSError):
            folder.rmdir()

    manifest = calibration.manifest
    tone = manifest.photometry.tone
    result: dict[str, Any] = {
        "id": calibration.id,
        "file": str(out),
        "certificate": str(certificate),
        "expires_utc": f"{calibration.expires_utc:%Y-%m-%dT%H:%M:%SZ}",
        "gamma": tone.gamma,
        "unit": "cd/m2" if manifest.absolute else "relative",
        "white_cd_m2": tone.white_cd_m2 if manifest.absolute else None,
        "black_cd_m2": tone.black_cd_m2 if manifest.absolute else None,
        "sensor_px_per_panel_px": calibration.pose.sampling,
        "registration_rms_px": manifest.geometry.rms_px,
        "glare_percent": 100 * manifest.glare.share if manifest.glare else None,
        "flicker_hz": manifest.timing.flicker_hz,
        "warnings": list(calibration.warnings),
    }
    if as_json:
        print_json(result)
    else:
        unit = "cd/m²" if manifest.absolute else "(relative)"
        print(
            f"Calibration {calibration.id} of {manifest.camera.model} {manifest.camera.serial}, "
            f"valid until {calibration.expires_utc:%Y-%m-%d}\n"
            f"Panel: white {tone.white_cd_m2:.4g} {unit}, black {tone.black_cd_m2:.3g} {unit}, "
            f"gamma {tone.gamma:.2f}\n"
            f"Wrote {out} and {certificate}"
        )


class _Progress:
    """A line for each step, and on a terminal a bar that leaves room for the operator's questions."""

    def __init__(self) -> None:
        self._step = ""

    def __call__(self, step: str, fraction: float) -> None:
        if step != self._step or fraction == 0:
            kept = " (kept from the last run)" if fraction == 1 else ""
            number = list(_TITLES).index(step) + 1
            print(f"[{number}/{len(_TITLES)}] {step}: {_TITLES[step]}{kept}", file=sys.stderr)
        elif sys.stderr.isatty():
            bar = f"      {'#' * round(30 * fraction):.<30} {fraction:4.0%}"
            print(" " * len(bar) if fraction == 1 else bar, end="\r", file=sys.stderr, flush=True)
        self._step = step


def _ask_to_retake(step: str, reason: str) -> bool:
    from drivers.operators import ask

    if not (sys.stdin and sys.stdin.isatty()):
        return False
    return not ask(f"\nThe {step} step is spoiled: {reason}.\nTake it again? [Y/n]").lower().startswith("n")
