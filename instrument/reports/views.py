"""Pictures as a page shows them: with their true shape, their scale, and the window that they cover."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drivers.files.pages.false_colour import (
    JND_TICKS,
    SIDE_PX,
    Array,
    jnd_picture,
    luminance_picture,
    luminance_span,
    scale_picture,
)
from drivers.files.pages.shell import data_uri, significant
from instrument.measurements.defects.defect import Defect
from instrument.measurements.report import Report
from instrument.vision.viewing import Viewing

_CLOSE_UP_PX = 200
_CROWDED_CLOSE_UP_PX, _CROWD = 120, 20
"""Among many defects the close-ups are smaller, so that noisy ones leave room in the page."""


@dataclass(frozen=True)
class View:
    uri: str
    window: tuple[int, int, int, int]
    """Left, top, width and height, in pixels of the image."""
    aspect: float
    """Width over height as the viewer sees it: pixels may be oblong."""
    scale_uri: str = ""
    ticks: tuple[str, ...] = ()
    span: tuple[float, float] = (0.0, 1.0)
    """Of a luminance map: the values at the two ends of its colours."""


def jnd_view(jnd_map: Array, mask: Array | None, viewing: Viewing | None, side_px: int = SIDE_PX) -> View:
    ticks = (*(f"{tick:g}" for tick in JND_TICKS[:-1]), f"≥{JND_TICKS[-1]}")
    return _whole(jnd_picture(jnd_map, mask, side_px), jnd_map, viewing, "jnd", ticks)


def luminance_view(
    luminance: Array, mask: Array | None, viewing: Viewing | None, side_px: int = SIDE_PX
) -> View:
    span = luminance_span(luminance, mask, side_px=side_px)
    digits = 3 if span[1] - span[0] > 0.2 * span[1] else 4
    ticks = tuple(significant(tick, digits) for tick in np.linspace(*span, 5))
    picture = luminance_picture(luminance, mask, span, "viridis", side_px)
    return replace(_whole(picture, luminance, viewing, "viridis", ticks), span=span)


def photo_view(luminance: Array, white: float, viewing: Viewing | None) -> View:
    """In greys, about as it looks."""
    greys = (np.maximum(luminance, 0) / white) ** (1 / 2.2)
    return _whole(luminance_picture(greys, None, (0, 1), "grey", 800), luminance, viewing, "grey", ())


def close_up(report: Report, defect: Defect) -> View:
    """A square around a defect, in greys stretched to its contrast. Of a line or grain it shows a part."""
    ppd = np.array(report.viewing.ppd)
    centre = np.array([defect.x_px, defect.y_px])
    extent_deg = np.ptp(np.array(defect.outline_px or [centre]), axis=0) / ppd
    side_deg = min(2 * extent_deg.max(), max(8 * extent_deg.min(), 96 / ppd.min()))
    if defect.kind == "grain":
        side_deg = 96 / ppd.min()
    full = np.array(report.luminance.shape[::-1])
    size = np.minimum(np.round(max(side_deg, 32 / ppd.min()) * ppd), full).astype(int)
    left, top = np.clip(np.round(centre - (size - 1) / 2).astype(int), 0, full - size).tolist()
    width, height = size.tolist()
    part = np.s_[top : top + height, left : left + width]
    luminance, mask = report.luminance[part], None if report.mask is None else report.mask[part]
    side_px = _CROWDED_CLOSE_UP_PX if len(report.defects) > _CROWD else _CLOSE_UP_PX
    low, high = luminance_span(luminance, mask, 0, side_px)
    # A stronger neighbour must not take up the whole range of greys.
    middle = float(np.median(luminance[::3, ::3] if mask is None or not mask.any() else luminance[mask]))
    swing = 3 * max(abs(defect.contrast_percent), 1) / 100 * middle or high - low
    span = max(low, middle - swing), min(high, middle + swing)
    picture = luminance_picture(luminance, mask, span if span[0] < span[1] else (low, high), "grey", side_px)
    return View(data_uri(picture), (left, top, width, height), _aspect(width, height, report.viewing))


def pins(report: Report, defects: Sequence[Defect]) -> list[tuple[float, float]]:
    """Where to put each defect's number: beside it, on the map, and clear of the others where possible."""
    ppd = np.array(report.viewing.ppd)
    size_deg = report.luminance.shape[::-1] / ppd
    gap = size_deg.max() / 21  # a pin's width, at the map's usual size
    angles = np.radians([-45, 45, -135, 135, 0, 180, -90, 90])
    around = np.concatenate([ring * gap * np.c_[np.cos(angles), np.sin(angles)] for ring in (1.1, 1.9)])
    taken = [np.array([defect.x_px, defect.y_px]) / ppd for defect in defects]
    inset = np.minimum(gap, size_deg) / 2
    for centre in taken.copy():
        trials = np.clip(centre + around, inset, size_deg - inset)
        room = np.linalg.norm(trials[:, None] - np.array(taken), axis=2).min(axis=1)
        taken.append(trials[np.minimum(room, 0.9 * gap).argmax()])
    return [(float(x), float(y)) for x, y in (pin * ppd for pin in taken[len(defects) :])]


def _whole(
    picture: bytes, image: Array, viewing: Viewing | None, colours: str, ticks: tuple[str, ...]
) -> View:
    height, width = image.shape
    aspect = _aspect(width, height, viewing)
    return View(data_uri(picture), (0, 0, width, height), aspect, data_uri(scale_picture(colours)), ticks)


def _aspect(width: int, height: int, viewing: Viewing | None) -> float:
    return width / height * (viewing.ppd[1] / viewing.ppd[0] if viewing else 1)
