"""What a saved image's exposure, encoding, scale and empty pixels could hide."""

from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files.images import pixel_checks as exposure
from drivers.files.images.light import DEFAULT_GAMMA, default_gamma
from drivers.files.images.saved import SavedImage
from instrument.measurements.luminance_image import gamma_doubt
from instrument.measurements.report import Report
from instrument.measurements.verdict import Doubt
from instrument.offline.options import Options
from instrument.offline.picture import Picture
from instrument.vision.sso.observer import observe
from instrument.vision.viewing import Viewing

MOST_CLIPPED = 0.005
"""A sensor has fewer hot pixels than this share."""
_MOST_HIGHLIGHTS = 0.25
"""A natural picture with more white than this share is probably overexposed."""
_FEW_COUNTS = 16
"""Below this, one count is over 6 % of the signal."""
_FEW_SMOOTH_COUNTS = 32
"""Below this, a step that no noise fills in is over four times that of a mid-grey 8-bit picture."""
_JND_PER_CONTRAST = 155.0
"""For stripes that the eye sees well: the standard observer gives 4.65 JND for an amplitude of 3 %."""
_LEAST_PPD = 8.0
"""A coarser image cannot hold 4 cycles per degree, near which the eye is most sensitive."""
_MOST_BLACK_LEVEL = 1 / 16
"""Of full scale. Cameras commonly add up to 256 counts in 4096."""
_MOST_CUT_OUT = 0.1
"""Of the image. A phone's corners and notch take under half of this."""
_DEEPEST_CUT_OUT = 0.15
"""Gap to the nearest edge, as a share of the shorter side. A camera hole's is under half of this."""
_LONE_PIXELS = 4
"""The most that one bad pixel of a colour camera spoils."""
_LINE_ASPECT = 16
"""Length over width. A rounded corner's is about 5, and a wide notch's 8."""
_PROCESSING_LOSS = 2.0
"""An allowance for the contrast that a camera's curve and noise reduction take from mid-tones."""
_CURVE_MARGIN = 1.25
"""Over L / (1 + L), a curve that keeps 1 - Y of the contrast where it gives the light Y. The curves of eight
cameras among darktable's presets all keep more than that one."""
_MID_GREY, _SHOULDER = 0.65, 0.85
"""Of full scale. Above the first a shorter exposure helps, and above the second a curve may be flat."""
_BRIGHT_PERCENTILE = 95
"""The curve takes most from the brightest part of the field."""
_TAKEN_AS_LINEAR = "values are linear in luminance (--gamma)"


def check_exposure(picture: Picture, options: Options, *, flat_field: bool) -> None:
    """Refuse a black or saturated image. In a natural picture, white highlights are ordinary."""
    saved = picture.saved
    if exposure.is_black(saved):
        raise InputError("the image is black, or only noise: check the pattern, and expose for longer")
    if flat_field and exposure.is_false_colour(saved):
        message = (
            "this looks like a false-colour screenshot, whose colours are not luminance, so the JND says "
            "nothing about the panel: export the measured values instead"
        )
        picture.doubts.append(Doubt("false-colour", message))
        return
    if flat_field and exposure.has_coloured_marks(saved):
        picture.warnings.append(
            "the image has vividly coloured marks: if they were drawn on, they count as mura"
        )
    if flat_field and (saved.full_scale or 0) >= 255:
        _check_counts(picture, options)
    _check_clipping(picture, options, flat_field=flat_field)


def _check_counts(picture: Picture, options: Options) -> None:
    counts = max(exposure.typical_counts(picture.saved), 0.5)
    if counts < _FEW_SMOOTH_COUNTS and not exposure.is_dithered(picture.saved):
        half_step = (options.gamma or default_gamma(picture.saved)) / counts / 2
        message = (
            f"the image is so dark that a flaw of {100 * half_step:.2g} % is lost between two counts: "
            "expose for longer"
        )
        picture.doubts.append(Doubt("dark", message, _JND_PER_CONTRAST * half_step))
    elif counts < _FEW_COUNTS:
        picture.warnings.append(
            "the image is so dark that steps of one count read as mura: expose for longer"
        )


def _check_clipping(picture: Picture, options: Options, *, flat_field: bool) -> None:
    range_known = options.full_scale is not None or "full_scale" in picture.saved.metadata
    clipping = exposure.find_clipping(picture.saved, range_known=range_known)
    if clipping is None or (not flat_field and clipping.share < _MOST_HIGHLIGHTS):
        return
    found = f"{100 * clipping.share:.3g} % of the image is saturated at {clipping.level:g}"
    if not flat_field or (clipping.share <= MOST_CLIPPED and not clipping.patch):
        picture.warnings.append(f"{found}, so anything brighter there is not seen")
    elif options.allow_clipped or clipping.share <= MOST_CLIPPED:
        message = f"{found}, so a bright defect may read too low: expose for less time"
        picture.doubts.append(Doubt("saturation", message))
    else:
        raise InputError(
            f"{found}, which hides mura: expose for less time. To get the JND all the same, though "
            "never a pass, add --allow-clipped"
        )


def compression_doubts(path: Path, picture: Picture, options: Options) -> list[Doubt]:
    """A JPEG that has lost its noise has lost faint flaws with it."""
    if not (lost := exposure.jpeg_lost_counts(path)) or exposure.is_dithered(picture.saved):
        return []
    counts = max(exposure.typical_counts(picture.saved), 1)
    contrast = (options.gamma or default_gamma(picture.saved)) * lost / counts
    message = (
        f"this JPEG's compression can erase a flaw of {100 * contrast:.2g} %: save captures as PNG or TIFF"
    )
    return [Doubt("compression", message, _JND_PER_CONTRAST * contrast)]


def tone_curve_doubt(saved: SavedImage, jnd: float | None, unblurred_jnd: float = 0.0) -> Doubt:
    """For a JPEG or HEIC from a camera, which reads `jnd`. No profile describes the camera's own curve.

    There is no bound while `jnd` is not known.
    """
    bright = exposure.typical_counts(saved, _BRIGHT_PERCENTILE) / (saved.full_scale or 255)
    message = (
        "the camera's tone curve and noise reduction change the contrast of flaws in a JPEG or HEIC file: "
        "save raw files if the camera can"
    ) + ", or expose until the screen looks mid-grey" * (bright > _MID_GREY)
    if jnd is None or bright > _SHOULDER:
        return Doubt("tone-curve", message)
    counts = max(exposure.typical_counts(saved), 1)
    rounded = 0 if exposure.is_dithered(saved) else _JND_PER_CONTRAST * DEFAULT_GAMMA / counts / 2
    flattened = max(_CURVE_MARGIN * max(jnd, unblurred_jnd), rounded) / (1 - bright**DEFAULT_GAMMA)
    return Doubt("tone-curve", message, max(_PROCESSING_LOSS * jnd, flattened))


def scale_doubts(viewing: Viewing) -> list[Doubt]:
    """For a capture of a panel, whose flaws may be finer than the image's pixels."""
    if min(viewing.ppd) >= _LEAST_PPD:
        return []
    message = (
        f"under {_LEAST_PPD:g} pixels per degree, the flaws that the eye sees best are lost: "
        "check the scale, or capture at a higher resolution"
    )
    return [Doubt("scale", message)]


def weigh_decoding(picture: Picture, options: Options, jnd: float) -> tuple[list[Doubt], list[str]]:
    """Doubts and warnings about assumptions that scale every contrast, where they decide the verdict."""
    saved = picture.saved
    if options.limit is None or jnd > options.limit or (saved.full_scale or 0) <= 0:
        return [], []
    if "exposure_s" in saved.metadata:
        signal = 1 - _MOST_BLACK_LEVEL * (saved.full_scale or 0) / max(exposure.typical_counts(saved), 1)
        message = "the black level of a raw frame lowers every contrast: use analyze --calibration"
        doubt = Doubt("black-level", message, jnd / signal if signal > 0 else None)
        return [doubt] * (signal <= 0 or jnd / signal > options.limit), []
    doubt = gamma_doubt(jnd)
    if not may_be_encoded(picture, options) or DEFAULT_GAMMA * jnd <= options.limit:
        return [], []
    # Photo editors write deep colour files with a gamma. Deep grey files come from measuring cameras.
    return ([doubt], []) if saved.pixels.ndim == 3 else ([], [doubt.message])


def may_be_encoded(picture: Picture, options: Options) -> bool:
    """Whether whole counts were taken as linear, with nothing to say that they are."""
    stated = options.full_scale or options.xyz or _TAKEN_AS_LINEAR not in picture.assumptions
    return bool(picture.saved.full_scale and not stated and not exposure.holds_sensor_counts(picture.saved))


def empty_pixels_doubt(report: Report, empty: NDArray[Any]) -> Doubt:
    """Lone pixels and cut-outs near an edge are the file's own mask. Any other empty area may be dead.

    The bound is the JND that they would then cause.
    """
    message = (
        f"{np.count_nonzero(empty):,} pixels are empty or transparent, and could hide a flaw: "
        "if they are no part of the panel, add --cut-out empty"
    )
    if report.parameters.crop_px is not None or empty.shape != report.luminance.shape:
        return Doubt("empty", message)
    if empty.mean() <= _MOST_CUT_OUT:
        _, labels, stats, _ = cv2.connectedComponentsWithStats(empty.astype(np.uint8))
        left, top, width, height, area = stats.T
        gap = np.min([left, top, empty.shape[1] - left - width, empty.shape[0] - top - height], axis=0)
        is_line = np.maximum(width, height) ** 2 > _LINE_ASPECT * area
        is_inland = (gap > _DEEPEST_CUT_OUT * min(empty.shape)) & (area > _LONE_PIXELS)
        empty = empty & (is_line | is_inland)[labels]
    dead = np.where(empty, np.float32(0), np.float32(1))
    return Doubt("empty", message, observe(dead, dead, report.viewing, report.parameters, None).jnd)
