"""Finding the lit panel in a photograph that also shows its dark surroundings, and squaring it up."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from drivers.errors import InputError

Array = NDArray[Any]

_COARSE_PX = 500
_SURROUND = 0.2
"""Surroundings give less than this share of the panel's luminance."""
_LAMP = 2.0
"""Something small that is this much brighter than any large area is a lamp."""
_SEARCH = 0.06
"""An edge is looked for this share of the panel's shorter side to either side of the rough outline."""
_PROFILES = 96
_DEEPEST_CUT_OUT = 0.2


@dataclass(frozen=True, eq=False)
class Outline:
    corners: Array
    """(x, y) of the top left, top right, bottom right and bottom left corner, in the photograph's pixels."""
    margin_px: int
    """The rim that the lens's blur mixes with the surroundings, and that `rectify` leaves off."""

    @property
    def size_px(self) -> tuple[int, int]:
        """Width and height with the rim, at the photograph's own scale."""
        top, right, bottom, left = np.linalg.norm(np.roll(self.corners, -1, axis=0) - self.corners, axis=1)
        return round((top + bottom) / 2), round((left + right) / 2)


def looks_uncropped(luminance: Array) -> bool:
    """Whether much of the picture's rim is far darker than its middle, or than its bright part."""
    sample = luminance[:: max(1, len(luminance) // 100), :: max(1, luminance.shape[1] // 100)]
    height, width = sample.shape
    middle = np.median(np.nan_to_num(sample[height // 3 : -height // 3, width // 3 : -width // 3]))
    rim = np.concatenate([luminance[0], luminance[-1], luminance[:, 0], luminance[:, -1]])
    bright = np.percentile(np.nan_to_num(sample), 97)
    return bool(np.mean(rim < 0.1 * middle) > 0.3 or (np.mean(rim < 0.02 * bright) > 0.9 and bright > 0))


def find_panel(luminance: Array) -> Outline | None:
    """The panel's outline; None if there are no dark surroundings, so that the picture is all panel."""
    if not looks_uncropped(luminance):
        return None
    luminance = np.nan_to_num(luminance, posinf=0, neginf=0)
    rough = _rough_corners(luminance)
    shorter = float(np.linalg.norm(np.roll(rough, -1, axis=0) - rough, axis=1).min())
    reach = max(8, round(_SEARCH * shorter))
    edges = [_edge(luminance, rough[side], rough[(side + 1) % 4], reach) for side in range(4)]
    corners = _corners([line for line, _ in edges])
    if np.abs(corners - rough).max() > 3 * reach:
        raise _not_found("the lit area has no four straight edges")
    return Outline(corners, int(np.ceil(1 + min(max(rim for _, rim in edges), reach))))


def rectify(image: Array, outline: Outline) -> Array:
    """The panel as an upright rectangle, without its blurred rim."""
    (width, height), margin = outline.size_px, outline.margin_px
    rectangle = np.array([(0, 0), (width, 0), (width, height), (0, height)]) - 0.5 - margin
    transform = cv2.getPerspectiveTransform(outline.corners.astype(np.float32), rectangle.astype(np.float32))
    size = (width - 2 * margin, height - 2 * margin)
    return cv2.warpPerspective(image, transform, size, flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)


def cut_outs(luminance: Array, margin_px: int) -> Array | None:
    """True in the unlit, rounded corners and notches of a rectified panel; None if it has none."""
    dark = (luminance < _SURROUND / 2 * np.nanmedian(luminance[::8, ::8])).astype(np.uint8)
    # Resampling leaves single dark pixels beside anything very bright.
    dark = cv2.morphologyEx(dark, cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
    if not dark.any():
        return None
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(dark)
    left, top, wide, high = boxes[:, :4].T
    height, width = dark.shape
    deepest = _DEEPEST_CUT_OUT * min(height, width)
    # A dead line or block also touches the edge, but it is a defect: it reaches far in.
    chosen = ((top == 0) | (top + high == height)) & (high < deepest) & (wide < width / 2)
    chosen |= ((left == 0) | (left + wide == width)) & (wide < deepest) & (high < height / 2)
    chosen[0] = False
    if not chosen.any():
        return None
    grown = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (4 * margin_px + 1,) * 2)
    return cv2.dilate(chosen[labels].astype(np.uint8), grown) > 0


def inside(outline: Outline, shape: tuple[int, ...]) -> Array:
    """True for the photograph's pixels that show the panel."""
    area = np.zeros(shape[:2], np.uint8)
    cv2.fillConvexPoly(area, np.rint(outline.corners).astype(np.int32), (1,))
    return area > 0


def _not_found(cause: str) -> InputError:
    return InputError(f"no panel was found: {cause}. Choose the area with --crop in place of --find-panel")


def _rough_corners(luminance: Array) -> Array:
    height, width = luminance.shape
    step = max(1, max(height, width) // _COARSE_PX)
    size = (max(1, width // step), max(1, height // step))
    small = np.cbrt(np.maximum(cv2.resize(luminance, size, interpolation=cv2.INTER_AREA), 0))
    # The opening removes lamps and reflections. The closing then bridges dead lines.
    kernel = np.ones((max(size) // 100 * 2 + 3,) * 2, np.uint8)
    lamps = small > _LAMP ** (1 / 3) * cv2.morphologyEx(small, cv2.MORPH_OPEN, kernel).max()
    small = cv2.morphologyEx(np.where(lamps, 0, small), cv2.MORPH_OPEN, kernel)
    levels = (255 * small / max(float(small.max()), 1e-30)).astype(np.uint8)
    lit = cv2.threshold(levels, 0, 1, cv2.THRESH_OTSU)[1]
    lit = cv2.morphologyEx(np.pad(lit, len(kernel)), cv2.MORPH_CLOSE, kernel)
    contours = cv2.findContours(lit, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE, offset=(-len(kernel),) * 2)[0]
    contours = sorted(contours, key=cv2.contourArea, reverse=True)
    if not contours or cv2.contourArea(contours[0]) < max(0.01 * small.size, 400):
        raise _not_found("nothing large enough is lit")
    area = cv2.contourArea(contours[0])
    if len(contours) > 1 and cv2.contourArea(contours[1]) > 0.1 * area:
        raise _not_found("more than one large area is lit")
    points = contours[0][:, 0].astype(np.float32)
    box = cv2.boxPoints(cv2.minAreaRect(points))
    x, y = (box - box.mean(axis=0)).T
    box = box[np.argsort(np.arctan2(y, x))]
    top = np.argmax(
        (np.roll(box, -1, axis=0) - box)[:, 0] / np.linalg.norm(np.roll(box, -1, 0) - box, axis=1)
    )
    box = np.roll(box, -top, axis=0)
    corners = _corners([_side(points, box[side], box[(side + 1) % 4]) for side in range(4)])
    if not 0.9 < area / max(cv2.contourArea(corners.astype(np.float32)), 1) < 1.1:
        raise _not_found("the lit area has no four straight edges")
    scaled: Array = (corners + 0.5) * (width / size[0], height / size[1]) - 0.5
    return scaled


def _side(points: Array, start: Array, end: Array) -> Array:
    """The line through those of the outline's points that run along one side of its bounding box."""
    along, outward, length = _axes(start, end)
    position, depth = (points - start) @ along, (points - start) @ outward
    near = (np.abs(position / length - 0.5) < 0.35) & (depth > depth.min() / 2)
    if np.count_nonzero(near) < 4:
        raise _not_found("the lit area has no four straight edges")
    return _line(start, along, outward, *_consensus(position[near], depth[near], 1.0)[:2])


def _edge(luminance: Array, start: Array, end: Array, reach: int) -> tuple[Array, float]:
    """The line at which the light falls to half, and how far inside it the surroundings still show."""
    along, outward, length = _axes(start, end)
    origin = start + 0.1 * length * along - reach * outward
    size = (2 * reach, round(0.8 * length))
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    band = cv2.warpAffine(luminance, np.column_stack([outward, along, origin]), size, flags=flags)
    count = min(_PROFILES, size[1])
    profiles = cv2.resize(band, (size[0], count), interpolation=cv2.INTER_AREA)
    positions = 0.1 * length + (np.arange(count) + 0.5) * size[1] / count - 0.5
    falls = np.array([_fall(profile, max(3, reach // 8)) for profile in profiles])
    seen = np.isfinite(falls[:, 0])
    if np.count_nonzero(seen) < count / 4:
        raise _not_found("one of its edges is not distinct")
    x, y, tolerance = positions[seen], falls[seen, 0] - reach, max(1.0, length / 1000)
    agree = _consensus(x, y, tolerance)[2]
    if np.count_nonzero(agree) < count / 5:
        raise _not_found("one of its edges is not straight")
    offset, slope = polynomial.polyfit(x[agree], y[agree], 1)
    # A lens bows the edge. Follow the curve outwards from the straight part, to see how far in it comes.
    for _ in range(5):
        curve = polynomial.polyfit(x[agree], y[agree], 2)
        agree |= np.abs(y - polynomial.polyval(x, curve)) <= tolerance
    bow = 0.0
    if np.count_nonzero(agree) > 0.7 * count:
        offset, slope = polynomial.polyfit(x[agree], y[agree], 1)
        places = np.linspace(0, length, 9)
        bow = float(np.max(offset + slope * places - polynomial.polyval(places, curve)))
    blur = min(float(np.median(falls[seen, 1][agree])), reach / 3)
    return _line(start, along, outward, offset, slope), blur + bow


def _fall(profile: Array, run: int) -> tuple[float, float]:
    """Where a profile from inside to outside leaves the panel, and the reach of its blur."""
    level = float(np.median(profile[: len(profile) // 4]))
    # Past a dead line the panel's own level comes back; past the edge, lamps and clamps have other levels.
    alike = np.convolve(np.abs(profile - level) < 0.2 * level, np.ones(run), "valid") == run
    last = int(np.flatnonzero(alike)[-1]) + run - 1 if alike.any() else len(profile)
    below = np.flatnonzero(profile[last:] < level / 2)
    if not below.size:
        return np.nan, np.nan
    after = last + int(below[0])
    half = after - (level / 2 - profile[after]) / (profile[after - 1] - profile[after])
    steepest = float(-np.diff(profile[max(after - 2, 0) : after + 2]).min())
    # For a Gaussian blur the steepest step is 0.4 level / sigma, and three sigmas clear it.
    return float(half), 1.2 * level / steepest


def _axes(start: Array, end: Array) -> tuple[Array, Array, float]:
    length = float(np.linalg.norm(end - start))
    along = (end - start) / length
    return along, np.array([along[1], -along[0]]), length


def _consensus(x: Array, y: Array, tolerance: float) -> tuple[float, float, Array]:
    """Offset and slope of the line that most points agree with, and which points do."""
    order = np.argsort(x)[:: max(1, len(x) // 40)]
    first, second = (order[index] for index in np.triu_indices(len(order), len(order) // 4 or 1))
    slopes = (y[second] - y[first]) / np.maximum(x[second] - x[first], 1e-6)
    misses = np.abs(y - y[first, None] - slopes[:, None] * (x - x[first, None]))
    agree = misses[np.minimum(misses, tolerance).sum(axis=1).argmin()] <= tolerance
    (offset, slope), *_ = np.linalg.lstsq(np.column_stack([x**0, x])[agree], y[agree], rcond=None)
    return float(offset), float(slope), agree


def _line(start: Array, along: Array, outward: Array, offset: float, slope: float) -> Array:
    """In homogeneous coordinates."""
    point = start + offset * outward
    return np.cross([*point, 1.0], [*(along + slope * outward), 0.0])


def _corners(lines: list[Array]) -> Array:
    crossings = np.cross(np.roll(lines, 1, axis=0), lines)
    if np.abs(crossings[:, 2]).min() < 0.3:
        raise _not_found("the lit area has no four straight edges")
    corners: Array = crossings[:, :2] / crossings[:, 2:]
    return corners
