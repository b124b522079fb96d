"""From a saved flat field to a report: decode, crop, check, and only then analyse."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError, UntrustedError
from drivers.files import exposure
from drivers.files.images import SavedImage, read_image
from drivers.files.light import to_light
from drivers.interfaces import Frame
from instrument.measurements import find_panel
from instrument.measurements.mura import analyze
from instrument.measurements.report import Report
from instrument.saved.options import Options
from instrument.vision.inputs import as_image, check_light, luminance_of

ASSUMED_WHITE_CD_M2 = 100.0
LEVEL_MODELS = ("extended", "sarnoff")
"""The models that see colour and the absolute level of light."""
_MOST_CLIPPED = 0.005
_FEW_COUNTS = 16
_CAMERA_KEYS = ("model", "serial", "full_scale", "layout", "gain_db")


@dataclass
class Picture:
    """A file on its way to a model, with what must be said about it."""

    saved: SavedImage
    image: NDArray[Any]
    absolute: bool
    assumptions: list[str]
    warnings: list[str]
    doubts: list[str] = field(default_factory=list)
    """Reasons for which the JND may be too low. A fail stands in spite of them, but a pass does not."""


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
        saved = read_image(path, page=options.page)
        if options.calibration and (options.exposure_s or "exposure_s" in saved.metadata):
            return _analyze_raw(saved, path, options)
        picture = decode(saved, options, colour=options.model == "extended")
        size_px, mask = _choose_panel(picture, options)
        viewing, warnings = options.viewing(size_px)
        check_exposure(picture, options, flat_field=True)
        set_level([picture], options)
        report = analyze(
            picture.image,
            viewing,
            model=options.model,
            parameters=options.parameters,
            mask=mask,
            limit=options.limit,
            judge_all=options.judge_all,
            absolute=picture.absolute,
            source=str(path),
            assumptions=picture.assumptions,
            warnings=(*picture.warnings, *picture.doubts, *warnings),
        )
        withhold_pass(report.verdict, report.jnd, picture.doubts)
        return report


def withhold_pass(verdict: str | None, jnd: float, doubts: Sequence[str]) -> None:
    if verdict == "pass" and doubts:
        raise InputError(f"{jnd:.3g} JND is within the limit, but there is no verdict: {doubts[0]}")


def _analyze_raw(saved: SavedImage, path: Path, options: Options) -> Report:
    from calibration import load
    from instrument.photometer import develop_frame

    assert options.calibration and options.distance_mm
    decoding = ("gamma", "white_cd_m2", "mean_cd_m2", "full_scale", "xyz", "allow_clipped", "crop")
    options.refuse(decoding, "the calibration decodes, checks and crops a raw frame")
    exposure_s = options.exposure_s or saved.metadata["exposure_s"]
    if not isinstance(exposure_s, int | float) or not 0 < exposure_s < np.inf:
        raise InputError("this raw frame does not say how long it was exposed: give --exposure-s")
    if saved.mask is not None:
        raise InputError("a raw frame cannot have empty or transparent pixels: save it as it came")
    calibration = load(options.calibration)
    identity = {k: saved.metadata[k] for k in _CAMERA_KEYS if k in saved.metadata}
    calibration.require_camera(replace(calibration.camera, **identity))
    # An archived frame needs a calibration that was current when it was taken.
    taken = saved.metadata.get("time_utc")
    try:
        taken_utc = datetime.fromisoformat(taken).astimezone(UTC) if taken else None
    except (TypeError, ValueError):
        raise InputError(f"its metadata is damaged: {taken!r} is not a time") from None
    frame = Frame(saved.pixels, exposure_s)
    capture, viewing = develop_frame(calibration, frame, options.distance_mm, taken_utc)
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
        warnings=(*saved.warnings, *capture.warnings),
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
    return Picture(saved, light.image, light.absolute, [*light.assumptions, *assumptions], warnings)


def _choose_panel(picture: Picture, options: Options) -> tuple[tuple[int, int], NDArray[Any] | None]:
    """Narrow the picture to the panel. Returns the panel's size in pixels, and the pixels that are valid."""
    saved, luminance = picture.saved, luminance_of(picture.image)
    outline = None
    if options.find_panel and not exposure.is_black(saved):
        options.refuse(("calibration",), "--find-panel is for photographs from an uncalibrated camera")
        outline = find_panel.find_panel(luminance)
        if outline is None:
            picture.assumptions.append("no dark surroundings were found, so all of the image is the panel")
    elif find_panel.looks_uncropped(luminance):
        picture.warnings.append(
            "the image looks uncropped, and the panel's dark surroundings count as mura: "
            "add --find-panel or --crop"
        )
    if outline is None:
        return (luminance.shape[1], luminance.shape[0]), saved.mask
    shown = find_panel.inside(outline, luminance.shape)
    shown = shown if saved.mask is None else shown & saved.mask
    check_light("the panel", np.where(shown, luminance, 0))
    picture.saved = replace(saved, mask=shown)
    # Cubic resampling rings below zero beside a lamp. NaN, which marks masked pixels, is kept.
    picture.image = np.maximum(find_panel.rectify(picture.image, outline), 0)
    corners = ", ".join(f"({x:.0f}, {y:.0f})" for x, y in outline.corners)
    picture.assumptions.append(
        f"the panel has its corners at {corners}; positions count from its top left one, "
        f"after a blurred rim of {outline.margin_px} pixels was left off"
    )
    luminance = luminance_of(picture.image)
    mask = np.isfinite(luminance)
    if (unlit := find_panel.cut_outs(luminance, outline.margin_px)) is not None:
        mask &= ~unlit
        picture.warnings.append(
            f"{100 * unlit.mean():.2g} % of the panel was left out as unlit corners or notches: "
            "check in the report that none of it is a defect"
        )
    return outline.size_px, mask


def check_exposure(picture: Picture, options: Options, *, flat_field: bool) -> None:
    """Refuse a black or saturated image. In a natural picture, white highlights are ordinary."""
    saved = picture.saved
    if exposure.is_black(saved):
        raise InputError("the image is black, or only noise: check the pattern, and expose for longer")
    if flat_field and exposure.is_false_colour(saved):
        picture.doubts.append(
            "this looks like a false-colour screenshot, whose colours are not luminance, so the JND says "
            "nothing about the panel: export the measured values instead"
        )
        return
    if flat_field and exposure.has_coloured_marks(saved):
        picture.warnings.append(
            "the image has vividly coloured marks: if they were drawn on, they count as mura"
        )
    if flat_field and (saved.full_scale or 0) >= 255 and 0 < exposure.typical_counts(saved) < _FEW_COUNTS:
        picture.warnings.append(
            "the image is so dark that steps of one count read as mura: expose for longer"
        )
    range_known = options.full_scale is not None or "full_scale" in saved.metadata
    clipping = exposure.find_clipping(saved, range_known=range_known)
    if clipping is None or (not flat_field and clipping.share < 0.25):
        return
    found = f"{100 * clipping.share:.3g} % of the image is saturated at {clipping.level:g}"
    if options.allow_clipped or not flat_field or (clipping.share <= _MOST_CLIPPED and not clipping.patch):
        picture.warnings.append(f"{found}, so anything brighter there is not seen")
    elif clipping.share <= _MOST_CLIPPED:
        picture.doubts.append(f"{found}, so a bright defect may read too low: expose for less time")
    else:
        raise InputError(
            f"{found}, which hides mura: expose for less time. If that is the true value, as in a drawn "
            "image, add --allow-clipped"
        )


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
