"""Zones and masks as pixels."""

from collections.abc import Iterable
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from instrument.inspection.recipe import Region
from instrument.measurements.defects.defect import Defect
from instrument.measurements.verdict import Doubt

Pixels = NDArray[np.bool_]
_MOST_MASKED = 0.25
"""Of the panel. Cut-outs, logos and labels together take far less."""


def region_pixels(region: Region, shape: tuple[int, ...], pitch_mm: tuple[float, float]) -> Pixels:
    """True for each pixel whose centre is in the region."""
    height, width = shape[:2]
    step_x, step_y = pitch_mm if region.box_mm else (100 / width, 100 / height)
    left, top, right, bottom = region.box_mm or region.box_percent or (0, 0, 100, 100)
    # From -1 to 1 across the box.
    x = (2 * (np.arange(width) + 0.5) * step_x - left - right) / (right - left)
    y = (2 * (np.arange(height)[:, None] + 0.5) * step_y - top - bottom) / (bottom - top)
    inside = x**2 <= 1 - y**2 if region.shape == "ellipse" else (abs(x) <= 1) & (abs(y) <= 1)
    pixels: Pixels = ~inside if region.outside else inside
    if not pixels.any():
        raise InputError(
            f"{region.name!r} covers no pixel of this {width * pitch_mm[0]:.0f} x "
            f"{height * pitch_mm[1]:.0f} mm panel: correct its box in the recipe"
        )
    return pixels


def unmasked(
    lit: NDArray[Any] | None, masks: Iterable[Region], shape: tuple[int, ...], pitch_mm: tuple[float, float]
) -> Pixels | None:
    """The lit pixels that no mask hides; None when that is all of them."""
    for mask in masks:
        shown = ~region_pixels(mask, shape, pitch_mm)
        lit = shown if lit is None else lit & shown
        if not lit.any():
            raise InputError(f"with the mask {mask.name!r} nothing of the panel is left: correct the recipe")
    return lit


def mask_doubts(shown: Pixels | None) -> list[Doubt]:
    """The user declared the masks, so they prevent no pass. But a large one may be a slip."""
    if shown is None or (masked := 1 - shown.mean()) <= _MOST_MASKED:
        return []
    return [
        Doubt(
            "mask", f"{100 * masked:.0f} % of the panel is masked and was not examined: check the masks", 0.0
        )
    ]


def touches(defect: Defect, zone: Pixels) -> bool:
    """Whether any part of the defect is in the zone, so that a line counts in each zone it crosses."""
    outline = np.rint(defect.outline_px or [(defect.x_px, defect.y_px)]).astype(np.int32)
    outline = outline.clip(0, (zone.shape[1] - 1, zone.shape[0] - 1)).astype(np.int32)
    left, top, width, height = cv2.boundingRect(outline)
    covered = np.zeros((height, width), np.uint8)
    cv2.fillPoly(covered, [outline], (1,), offset=(-left, -top))
    return bool(zone[top : top + height, left : left + width][covered > 0].any())
