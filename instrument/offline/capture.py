"""From a saved flat field to a report: decode, crop, check, and only then analyse."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from drivers.errors import InputError, UntrustedError
from drivers.files.images.light import to_light
from drivers.files.images.reading import SavedImage, read_image
from drivers.interfaces import Frame
from instrument.inspection.capture_file import is_capture_file, read_captures
from instrument.measurements.acquisition import Capture
from instrument.measurements.mura import analyze
from instrument.measurements.report import Report
from instrument.measurements.verdict import Doubt
from instrument.offline.doubts import (
    check_exposure,
    compression_doubts,
    empty_pixels_doubt,
    scale_doubts,
    tone_curve_doubt,
    weigh_decoding,
)
from instrument.offline.options import Options
from instrument.offline.panel import choose_panel, rim_doubts
from instrument.offline.picture import Picture
from instrument.vision.inputs import as_image, luminance_of
from instrument.vision.viewing import Viewing

ASSUMED_WHITE_CD_M2 = 100.0
"""That of a reference monitor for standard dynamic range."""
LEVEL_MODELS = ("extended", "sarnoff")
"""The models that see colour and the absolute level of light."""
_CAMERA_KEYS = ("model", "serial", "full_scale", "layout", "gain_db")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name in front of an error that lacks it."""
    try:
        yield
    except UntrustedError as error:
        raise UntrustedError(error.check, f"{path}: {error}") from error
    except InputError as error:
        if str(error).startswith((str(path), f"cannot read {path}")):
            raise
        raise InputError(f"{path}: {error}") from error


def analyze_file(path: Path, options: Options) -> Report:
    with naming(path):
        if is_capture_file(path):
            return _analyze_kept(path, options)
        saved = read_image(path, page=options.page, dump=options.dump)
        if options.calibration and (options.exposure_s or "exposure_s" in saved.metadata):
            return _analyze_raw(saved, path, options)
        picture = decode(saved, options, colour=options.model == "extended")
        area = choose_panel(picture, options)
        check_exposure(picture, options, flat_field=True)
        picture.doubts += compression_doubts(path, picture, options)
        if (
            options.judge_all
            and options.model in LEVEL_MODELS
            and not (picture.absolute or options.mean_cd_m2)
        ):
            message = (
                "the extended JND cannot be judged at an assumed level: give --white-cd-m2 or --mean-cd-m2"
            )
            picture.doubts.append(Doubt("level", message))
        set_level([picture], options)
        report = analyze(
            picture.image,
            area.viewing,
            model=options.model,
            parameters=options.parameters,
            mask=area.mask,
            limit=options.limit,
            judge_all=options.judge_all,
            absolute=picture.absolute,
            source=str(path),
            assumptions=picture.assumptions,
            warnings=picture.warnings,
            doubts=(*picture.doubts, *scale_doubts(area.viewing)),
        )
        # These doubts are bounded by figures that only the analysis gives.
        jnd = report.judged_jnd
        doubts, warnings = weigh_decoding(picture, options, jnd)
        # With the limit at the reading itself, every doubt of the decoding decides the verdict.
        decoding, _ = weigh_decoding(picture, replace(options, limit=jnd), jnd)
        if saved.shot and not saved.shot.raw and options.gamma is None:
            doubts.append(tone_curve_doubt(picture.saved, jnd))
        if saved.shot and saved.shot.raw and options.model == "extended":
            message = "only the green channel of a raw file is read, so the extended JND misses colour flaws"
            doubts.append(Doubt("colour", message, None if options.judge_all else 0.0))
        if area.undeclared is not None:
            doubts.append(empty_pixels_doubt(report, area.undeclared))
        doubts = [*report.doubts, *doubts, *rim_doubts(area, report.jnd)]
        said = dict.fromkeys((*(doubt.message for doubt in doubts), *report.warnings, *warnings))
        return replace(report, doubts=tuple(doubts), warnings=tuple(said), _decoding_doubts=tuple(decoding))


def _analyze_kept(path: Path, options: Options) -> Report:
    """One pattern, with its uncertainty and doubts from the line, but without the recipe's masks."""
    decoding = ("gamma", "white_cd_m2", "mean_cd_m2", "full_scale", "xyz", "allow_clipped", "exposure_s")
    options.refuse((*decoding, "crop", "find_panel", "cut_out"), "a kept capture is a whole panel in cd/m²")
    header, captures = read_captures(path)
    if not 1 <= (page := options.page or int(len(captures) == 1)) <= len(captures):
        pages = ", ".join(f"{n} for level {c.acquisition.level}" for n, c in enumerate(captures, 1))
        raise InputError(f"choose one of its patterns with --page: {pages}")
    capture = captures[page - 1]
    viewing, warnings = options.viewing((capture.image.shape[1], capture.image.shape[0]))
    if viewing.ppd != Viewing.from_pitch(header.pitch_mm, header.distance_mm).ppd:
        warnings.append(
            f"captured for {header.distance_mm:g} mm and a pitch of {header.pitch_mm[0]:g} mm: "
            "its checks and uncertainty are for that scale"
        )
    return _analyze_capture(capture, viewing, path, options, (*capture.warnings, *warnings))


def _analyze_raw(saved: SavedImage, path: Path, options: Options) -> Report:
    from calibration import load
    from instrument.photometer import develop_frame

    assert options.calibration and options.distance_mm
    decoding = ("gamma", "white_cd_m2", "mean_cd_m2", "full_scale", "xyz", "allow_clipped", "crop", "cut_out")
    options.refuse(decoding, "the calibration decodes, checks and crops a raw frame")
    exposure_s = options.exposure_s or saved.metadata["exposure_s"]
    if not isinstance(exposure_s, int | float) or not 0 < exposure_s < np.inf:
        raise InputError("this raw frame does not say how long it was exposed: give --exposure-s")
    if saved.shot and saved.shot.raw:
        raise InputError("a calibration cannot develop a camera raw file: use `photometer photos`")
    if saved.mask is not None:
        raise InputError("a raw frame cannot have empty or transparent pixels: save it as it came")
    calibration = load(options.calibration)
    identity = {k: saved.metadata[k] for k in _CAMERA_KEYS if k in saved.metadata}
    if isinstance(settings := saved.metadata.get("settings"), dict):
        identity["settings"] = tuple(settings.items())
    calibration.require_camera(replace(calibration.camera, **identity))
    # An archived frame needs a calibration that was current when it was taken.
    taken = saved.metadata.get("time_utc")
    try:
        taken_utc = datetime.fromisoformat(taken).astimezone(UTC) if taken else None
    except (TypeError, ValueError):
        raise InputError(f"its metadata is damaged: {taken!r} is not a time") from None
    frame = Frame(saved.pixels, exposure_s)
    capture, viewing = develop_frame(calibration, frame, options.distance_mm, taken_utc)
    return _analyze_capture(capture, viewing, path, options, (*saved.warnings, *capture.warnings))


def _analyze_capture(
    capture: Capture, viewing: Viewing, path: Path, options: Options, warnings: tuple[str, ...]
) -> Report:
    return analyze(
        capture.image,
        viewing,
        model=options.model,
        parameters=options.parameters,
        mask=capture.mask,
        limit=options.limit,
        judge_all=options.judge_all,
        acquisition=capture.acquisition,
        source=str(path),
        warnings=warnings,
    )


def decode(saved: SavedImage, options: Options, *, colour: bool) -> Picture:
    """Crop, and turn the file's values into light."""
    assumptions, warnings = [], list(saved.warnings)
    if options.crop:
        left, top, width, height = options.crop
        rows, columns = saved.pixels.shape[:2]
        if not (0 <= left < left + width <= columns and 0 <= top < top + height <= rows):
            raise InputError(
                f"--crop {left},{top},{width},{height} is not inside its {columns} x {rows} pixels"
            )
        area = np.s_[top : top + height, left : left + width]
        saved = replace(
            saved, pixels=saved.pixels[area], mask=None if saved.mask is None else saved.mask[area]
        )
        assumptions.append(f"cropped: positions count from x {left}, y {top} of the file")
    as_image("the image", saved.pixels)
    if any(shape.kind == "empty" for shape in options.cut_out):
        valued = ~np.isnan(np.atleast_3d(saved.pixels)).any(axis=2)
        if not valued.all():
            saved = replace(saved, mask=valued if saved.mask is None else valued & saved.mask)
    if saved.metadata.get("unit") == "JND":
        raise InputError("this is an exported JND map, not luminance: give the capture itself")
    if options.xyz:
        if saved.pixels.ndim != 3:
            raise InputError("--xyz needs an image of three channels, and this has one")
        saved = replace(saved, metadata={**saved.metadata, "channels": "XYZ"})
    if options.full_scale:
        saved = replace(saved, full_scale=options.full_scale)
    if "exposure_s" in saved.metadata:
        if saved.metadata.get("layout", "mono") not in ("mono", "rgb"):
            raise InputError(
                "this is a raw colour mosaic, which would read as mura: use analyze --calibration"
            )
        warnings.append(
            "this is a raw frame, so the camera's own flaws count as mura: use analyze --calibration"
        )
    light = to_light(saved, gamma=options.gamma, white_cd_m2=options.white_cd_m2, colour=colour)
    doubts = [Doubt("encoding", message) for message in light.doubts]
    return Picture(saved, light.image, light.absolute, [*light.assumptions, *assumptions], warnings, doubts)


def set_level(pictures: list[Picture], options: Options) -> float:
    """Put relative pictures in cd/m², where the user gave a level or the model needs one.

    Returns the factor. It comes from the last picture and serves all, so that a difference in level stays.
    """
    last = pictures[-1]
    if options.mean_cd_m2:
        luminance = luminance_of(last.image)
        mean = float(luminance.mean(where=np.isfinite(luminance), dtype=float))
        factor, note = (
            options.mean_cd_m2 / mean if mean > 0 else 1.0,
            f"the mean is {options.mean_cd_m2:g} cd/m²",
        )
    elif last.absolute or options.model == "sso":
        return 1.0
    else:
        factor = ASSUMED_WHITE_CD_M2 if last.saved.full_scale else 1.0
        note = f"the value {last.saved.full_scale or 1} is {factor:g} cd/m²"
        for picture in pictures if options.model in LEVEL_MODELS else ():
            picture.warnings.append(
                f"the {options.model} model depends on the light level, and it was assumed that {note}: "
                "give --white-cd-m2 or --mean-cd-m2"
            )
    for picture in pictures:
        picture.image *= np.float32(factor)
        picture.absolute = True
        picture.assumptions.append(note)
    return factor
