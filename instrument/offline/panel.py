"""Which pixels of a saved picture are the panel, and what that choice could hide."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.geometry import find_panel
from calibration.imaging.rim import Rim
from drivers.files.images import pixel_checks as exposure
from instrument.measurements.verdict import NOTABLE_JND, Doubt
from instrument.offline.cut_outs import declared_area
from instrument.offline.options import Options
from instrument.offline.picture import Picture
from instrument.vision.inputs import check_light, luminance_of
from instrument.vision.parameters import Parameters
from instrument.vision.sso.observer import observe
from instrument.vision.viewing import Viewing

_CROPPED_BLUR_PX = 2
"""How far a cut-out's shade reaches in a sharp picture whose blur was not measured."""
ROUNDED_SIZE = 0.005
"""Sizes in whole millimetres, such as 344x194 for 344.2 x 193.6, misstate a shape by up to this share."""
_USUAL_SHAPES = 1.2, 2.45
"""Long side over short side of displays, from 5:4 to 43:18. Either half of a 16:9 one lies outside."""
_RIM_WARNING_PX, _RIM_DOUBT_PX = 0.6, 1.5
"""Uneven light in the rim, as a depth of lit panel. One dead pixel row is 1; a clean edge stays under 0.3."""
_SHARP_RIM_PX = 6
"""The rim of a sharp photograph. A wider one places its edge less exactly, in proportion."""
_EDGE_ERROR_PX = 0.5
"""How far a fitted edge may lie from the true one."""
_RIM_EXCESS = 1.25
"""A harmless fall-off along the edges reads up to this much higher with the rim."""
_NAN_REMEDY = "to leave them out, unexamined, add --cut-out empty"


@dataclass(frozen=True, eq=False)
class Area:
    viewing: Viewing
    mask: NDArray[Any] | None
    """True where the picture is analysed."""
    undeclared: NDArray[Any] | None
    """True where the file has no value although the user declared no cut-out there."""
    rim_jnd: float | None = None
    """The standard JND with the blurred rim that was left off."""


def choose_panel(picture: Picture, options: Options) -> Area:
    """Narrow the picture to the panel, and mask the cut-outs that the user declared."""
    luminance = luminance_of(picture.image)
    outline = _find(picture, luminance, options)
    size_px = outline.size_px if outline else (luminance.shape[1], luminance.shape[0])
    viewing, misfits = options.viewing(size_px)
    doubts = [Doubt("shape", message) for message in misfits]
    margin = outline.margin_px if outline else 0
    declared = None
    if shapes := [cut_out for cut_out in options.cut_out if cut_out.kind != "empty"]:
        assert viewing.pitch_mm
        declared = declared_area(shapes, size_px, viewing.pitch_mm, margin + _CROPPED_BLUR_PX)
        picture.assumptions.append(f"{100 * declared.mean():.2g} % of the panel is cut out, as declared")
    valid, rim_jnd = picture.saved.mask, None
    if valid is not None and len(shapes) < len(options.cut_out) and (empty := np.count_nonzero(~valid)):
        picture.warnings.append(
            f"{empty:,} empty pixels are cut out, as declared: a flaw in or beside them is not seen in full"
        )
    if outline:
        doubts = _shape_doubts(outline, options) + _overrun_doubts(luminance, outline)
        _examine_rim(picture, find_panel.rim_unevenness_px(luminance, outline, declared), margin)
        rim_jnd = _jnd_with_rim(luminance, outline, declared, viewing) if options.limit is not None else None
        _square_up(picture, luminance, outline)
        valid = np.isfinite(luminance_of(picture.image))
        declared = None if declared is None else declared[margin:-margin, margin:-margin]
    picture.doubts += doubts
    undeclared = None if valid is None or len(shapes) < len(options.cut_out) else ~valid
    if declared is not None:
        valid = ~declared if valid is None else valid & ~declared
        undeclared = None if undeclared is None else undeclared & ~declared
    picture.require_values(valid, _NAN_REMEDY)
    return Area(viewing, valid, undeclared if undeclared is not None and undeclared.any() else None, rim_jnd)


def _find(picture: Picture, luminance: NDArray[Any], options: Options) -> find_panel.Outline | None:
    if options.find_panel and not exposure.is_black(picture.saved):
        options.refuse(("calibration",), "--find-panel is for photographs from an uncalibrated camera")
        if outline := find_panel.find_panel(luminance):
            return outline
        picture.assumptions.append("no surroundings were found, so all of the image is the panel")
    elif find_panel.looks_uncropped(luminance):
        picture.warnings.append(
            "the image looks uncropped, and the panel's dark surroundings count as mura: "
            "add --find-panel or --crop"
        )
    return None


def _square_up(picture: Picture, luminance: NDArray[Any], outline: find_panel.Outline) -> None:
    saved = picture.saved
    shown = find_panel.inside(outline, luminance.shape)
    shown = shown if saved.mask is None else shown & saved.mask
    picture.require_values(shown, _NAN_REMEDY)
    check_light("the panel", np.where(shown, luminance, 0))
    picture.saved = replace(saved, mask=shown)
    # Cubic resampling rings below zero beside a lamp. NaN, which marks masked pixels, is kept.
    picture.image = np.maximum(find_panel.rectify(picture.image, outline), 0)
    corners = ", ".join(f"({x:.0f}, {y:.0f})" for x, y in outline.corners)
    picture.assumptions.append(
        f"the panel has its corners at {corners}; positions count from its top left one, "
        f"after a blurred rim of {outline.margin_px} pixels was left off"
    )
    picture.assumptions.append("no thin band along a whole edge is dead: it would look like the surroundings")


def _shape_doubts(outline: find_panel.Outline, options: Options) -> list[Doubt]:
    """A dead band along a whole edge looks like the bezel. Only the panel's shape gives it away."""
    if options.panel_mm is None:
        message = (
            "a dead band along an edge would look like the surroundings, and the shape of the lit area "
            "was not checked: give the scale with --panel-mm and --distance-mm"
        )
        ratio = max(outline.size_px) / min(outline.size_px)
        return [Doubt("outline", message, 0.0 if _USUAL_SHAPES[0] <= ratio <= _USUAL_SHAPES[1] else None)]
    (width_mm, height_mm), (width, height) = options.panel_mm, outline.size_px
    misfit = math.log(width / height / (width_mm / height_mm))
    if abs(misfit) <= ROUNDED_SIZE + outline.shape_uncertainty:
        return []
    message = (
        f"the lit area of {width} x {height} pixels is {-100 * math.expm1(-abs(misfit)):.1f} % too "
        f"{'short' if misfit > 0 else 'narrow'} for --panel-mm {width_mm:g}x{height_mm:g}, so a band along "
        "an edge may be dead: look at the edges, check the size, and take the photograph from straight ahead"
    )
    return [Doubt("outline", message)]


def _overrun_doubts(luminance: NDArray[Any], outline: find_panel.Outline) -> list[Doubt]:
    return [
        Doubt(
            "outline",
            f"the light goes on past the {side} edge that was found, so a part of the panel may be dead "
            "there: look at that edge, and darken the room",
        )
        for side in find_panel.overrun_sides(luminance, outline)
    ]


def _examine_rim(picture: Picture, unevenness_px: dict[str, float], margin_px: int) -> None:
    softness = max(1, margin_px / _SHARP_RIM_PX)
    for side, depth_px in unevenness_px.items():
        message = (
            f"the {side} edge is unevenly lit within the blurred rim of {margin_px} pixels that was left "
            "off: look for a defect there, or declare a cut-out with --cut-out"
        )
        if depth_px > softness * _RIM_DOUBT_PX:
            picture.doubts.append(Doubt("rim", message))
        elif depth_px > softness * _RIM_WARNING_PX:
            picture.warnings.append(message)


def _jnd_with_rim(
    luminance: NDArray[Any], outline: find_panel.Outline, cut_out: NDArray[Any] | None, viewing: Viewing
) -> float:
    """Leaving the rim off hides what is in it, and moves the observer's faded border inwards."""
    margin = outline.margin_px
    luminance = np.nan_to_num(luminance, nan=np.nanmedian(luminance[::8, ::8]))
    wide = np.maximum(find_panel.rectify(luminance, replace(outline, margin_px=-margin)), 0)
    whole = wide[margin:-margin, margin:-margin].copy()
    surround = float(np.median(np.concatenate([wide[0], wide[-1], wide[:, 0], wide[:, -1]])))
    rows = whole[margin:-margin:8, margin:-margin]
    noise = float(np.median(np.abs(np.diff(rows))) / max(np.median(rows), 1e-20))
    # The margin is one pixel, the lens's bow, and three sigmas of blur.
    sigma_px = max(margin - 1.5 - outline.bow_px, 1) / 3
    unlit = np.zeros(whole.shape, bool) if cut_out is None else cut_out
    Rim(margin, (sigma_px, sigma_px), _EDGE_ERROR_PX + outline.bow_px).mend(whole, unlit, surround, noise)
    whole = np.maximum(whole, 0) * ~unlit
    return observe(whole, whole, viewing, Parameters().for_capture(), ~unlit if unlit.any() else None).jnd


def rim_doubts(area: Area, jnd: float) -> list[Doubt]:
    """For a picture that reads `jnd` without its rim."""
    if area.rim_jnd is None or area.rim_jnd < max(_RIM_EXCESS * jnd, jnd + NOTABLE_JND):
        return []
    message = (
        f"with the blurred rim that was left off, the panel reads {area.rim_jnd:.3g} JND: look for a defect "
        "along the edges, or declare a cut-out with --cut-out"
    )
    return [Doubt("rim", message, area.rim_jnd)]
