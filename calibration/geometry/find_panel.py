"""Finding the lit panel in a photograph that also shows its surroundings, and squaring it up."""

from contextlib import suppress
from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import polynomial

from calibration.geometry.edges import (
    PROFILES,
    axes_of,
    consensus_line,
    corners_between,
    fit_edges,
    homogeneous_line,
    not_found,
    profiles_across,
)
from calibration.sensor.mosaic import Array
from drivers.errors import InputError

_COARSE_PX = 500
_BEZEL = 0.35
"""A bezel gives less than this share of the screen's luminance, even when it is thin and blurred."""
_BRIGHT_BEZEL = 1.2
"""A step in luminance of this ratio, within the lens's blur, is an object's edge. Edge leaks fade gently."""
_WIDEST_BEZEL = 0.25
"""Of the device's width or height. An old phone's takes 15 % at each end."""
_RIVAL = 0.25
"""A second framed rectangle with this share of the largest one's area could as well be the panel."""
_SAME_AREA = 1.15
"""Thresholds cut a blurred edge at different places, which changes one rectangle's area by up to this."""
_DIMMEST_EDGE = 0.1
"""A rectangle whose rim has under this share of its centre's luminance is the bezel, not the screen."""
_THRESHOLDS = 16
_SCENE_STEP = 1.3
"""The ratio of luminance across an object's edge. Mura changes more gently."""
_SCENE_SPAN, _SCENE_SHARE = 0.3, 0.08
"""A scene has an edge that spans this much of both width and height, or edges on this share of it."""
_CAMERA_DIAGONALS = 2.0
"""The camera's distance in panel diagonals, as with a portrait lens. It turns keystone into tilt."""
_MOST_FORESHORTENING = 0.03
"""That of a tilt of 14°. A larger allowance would let a wide dead band through."""
_LAMP = 2.0
"""Something small that is this much brighter than any large area is a lamp."""
_SEARCH = 0.06
"""An edge is looked for this share of the panel's shorter side to either side of the rough outline."""
_DARK_RIM, _SOME_RIM = 0.1, 0.3
"""No fall-off is this dark against the middle, along over one side of the picture."""
_BLACK_RIM, _ALL_RIM = 0.02, 0.9
"""The same for a panel that is off the middle: against the brightest part, nearly all round."""
_SECOND_AREA = 0.1
"""Of the largest lit area. A lamp or a reflection is smaller."""
_SHAPE_MISFIT = 0.1
"""Between the lit area and its four sides. Corners and a notch take under 5 %, and a disc 21 %."""
_SAME_LIGHT = 0.25
"""Light within this share of the panel's own is taken for panel: a bezel is far darker."""


@dataclass(frozen=True, eq=False)
class Outline:
    corners: Array
    """(x, y) of the top left, top right, bottom right and bottom left corner, in the photograph's pixels."""
    margin_px: int
    """The rim that the lens's blur mixes with the surroundings, and that `rectify` leaves off."""
    bow_px: float = 0.0
    """How far the lens bends an edge."""

    @property
    def size_px(self) -> tuple[int, int]:
        """Width and height with the rim, at the photograph's own scale."""
        top, right, bottom, left = np.linalg.norm(np.roll(self.corners, -1, axis=0) - self.corners, axis=1)
        return round((top + bottom) / 2), round((left + right) / 2)

    @property
    def shape_uncertainty(self) -> float:
        """The share by which rounding, distortion and tilt may change the ratio of width to height."""
        top, right, bottom, left = np.linalg.norm(np.roll(self.corners, -1, axis=0) - self.corners, axis=1)
        width, height = self.size_px
        keystone = max(abs(top - bottom), abs(left - right)) / (width * height)
        sine = keystone * _CAMERA_DIAGONALS * np.hypot(width, height)
        return float(min(sine**2 / 2, _MOST_FORESHORTENING) + (1 + 2 * self.bow_px) / min(width, height))


def looks_uncropped(luminance: Array) -> bool:
    """Whether much of the picture's rim is far darker than its middle, or than its bright part."""
    sample = luminance[:: max(1, len(luminance) // 100), :: max(1, luminance.shape[1] // 100)]
    height, width = sample.shape
    middle = np.median(np.nan_to_num(sample[height // 3 : -height // 3, width // 3 : -width // 3]))
    rim = np.concatenate([luminance[0], luminance[-1], luminance[:, 0], luminance[:, -1]])
    bright = np.percentile(np.nan_to_num(sample), 97)
    return bool(
        np.mean(rim < _DARK_RIM * middle) > _SOME_RIM
        or (np.mean(rim < _BLACK_RIM * bright) > _ALL_RIM and bright > 0)
    )


def find_panel(luminance: Array) -> Outline | None:
    """The outline of a panel in dark surroundings or in a bezel; None if the picture is all panel."""
    outline = _lit_rectangle(luminance)
    return outline and _within_bright_bezel(luminance, outline)


def _within_bright_bezel(luminance: Array, outline: Outline) -> Outline:
    """A lit white bezel outshines a dim screen. It shows as a sharp step down, inside all four sides."""
    whole = np.nan_to_num(rectify(luminance, replace(outline, margin_px=0)))
    margin, run = outline.margin_px, max(2, round(outline.margin_px - outline.bow_px))
    depths = []
    for turned in (whole, whole.T[::-1], whole[::-1], whole.T):
        third = turned.shape[1] // 3
        profile = np.median(turned[: round(_WIDEST_BEZEL * len(turned)), third:-third], axis=1)
        outer, inner = profile[: -2 * run], profile[2 * run :]
        steps = np.flatnonzero(outer > _BRIGHT_BEZEL * inner)
        # A dark line has the same light on both sides, and a frame does not.
        if not steps.size or profile[: steps[0] + 2 * run].max() < _BRIGHT_BEZEL * profile[-1]:
            return outline
        # The screen begins at the last sharp change: a black mask may lie between it and the bezel.
        last = np.flatnonzero((outer > _BRIGHT_BEZEL * inner) | (inner > _BRIGHT_BEZEL * outer))[-1]
        change = np.abs(np.diff(profile))[last : last + 2 * run]
        middle = last + int(change.argmax())
        near = np.arange(max(middle - run, 0), min(middle + run + 1, len(profile) - 1))
        depths.append(np.average(near + 1, weights=np.diff(profile)[near] ** 2))
    (width, height), (top, right, bottom, left) = outline.size_px, depths
    outer_box = np.array([(0, 0), (width, 0), (width, height), (0, height)], np.float32)
    box = outer_box + np.array([(left, top), (-right, top), (-right, -bottom), (left, -bottom)])
    to_photo = cv2.getPerspectiveTransform(outer_box, outline.corners.astype(np.float32))
    corners = cv2.perspectiveTransform(box[None], to_photo)[0]
    return Outline(corners, margin + 1 + round(outline.bow_px), outline.bow_px)


def _lit_rectangle(luminance: Array) -> Outline | None:
    uncropped = looks_uncropped(luminance)
    luminance = np.nan_to_num(
        luminance, nan=0 if uncropped else np.nanmedian(luminance[::8, ::8]), posinf=0, neginf=0
    )
    small = _reduced(luminance)
    framed = [_enlarged(corners, small, luminance) for corners in _framed_rectangles(small)]
    if uncropped:
        try:
            outline = _refine(luminance, _enlarged(_lit_corners(small), small, luminance), in_bezel=False)
        except InputError:
            if not framed:
                raise
        else:
            _refuse_rivals(outline.corners, framed)
            return outline
    if framed:
        _refuse_rivals(framed[0], framed)
        try:
            return _refine(luminance, framed[0], in_bezel=True)
        except InputError:
            # The largest may be a narrow white bezel, with a black mask between it and the screen.
            largest = _area(framed[0])
            inner = [other for other in framed if largest / 2 < _area(other) < largest / _SAME_AREA]
            if not inner:
                raise
            return _refine(luminance, inner[0], in_bezel=True)
    if _is_scene(small):
        raise InputError(
            "no panel was found: the picture shows objects, but no lit rectangle with a dark frame all round "
            "it. Choose the area with --crop, or leave out --find-panel if the picture is all panel"
        )
    return None


def _refine(luminance: Array, rough: Array, *, in_bezel: bool) -> Outline:
    shorter = float(np.linalg.norm(np.roll(rough, -1, axis=0) - rough, axis=1).min())
    reach = max(8, round(_SEARCH * shorter))
    corners, edges = fit_edges(luminance, rough, reach, in_bezel=in_bezel)
    margin_px = min(max(edge.blur_px + edge.bow_px for edge in edges), reach)
    return Outline(corners, int(np.ceil(1 + margin_px)), max(edge.bow_px for edge in edges))


def rectify(image: Array, outline: Outline) -> Array:
    """The panel as an upright rectangle, without its blurred rim."""
    (width, height), margin = outline.size_px, outline.margin_px
    rectangle = np.array([(0, 0), (width, 0), (width, height), (0, height)]) - 0.5 - margin
    transform = cv2.getPerspectiveTransform(outline.corners.astype(np.float32), rectangle.astype(np.float32))
    size = (width - 2 * margin, height - 2 * margin)
    return cv2.warpPerspective(image, transform, size, flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)


def rim_unevenness_px(luminance: Array, outline: Outline, cut_out: Array | None) -> dict[str, float]:
    """For each side, the most light that the rim lacks or has in excess, as a depth of lit panel.

    `cut_out` has the panel's size with its rim, and is True where nothing is examined.
    """
    # The blur spreads some of the rim's light beyond the outline, so one more pixel is taken in.
    margin = outline.margin_px + 1
    whole = rectify(luminance, replace(outline, margin_px=-1))
    if cut_out is not None:
        whole[np.pad(cut_out, 1, mode="edge")] = np.nan
    found = {}
    for side, turned in each_side_up(whole).items():
        # Averaging along the edge quiets noise and the staircase of a slanted edge.
        strip = sliding_window_view(turned[: margin + 2, margin:-margin], 7, axis=1).mean(axis=2)
        level = strip[margin:].mean(axis=0)
        places = np.flatnonzero(np.isfinite(strip).all(axis=0))
        if len(places) < PROFILES / 4 or np.median(level[places]) <= 0:
            continue
        # Where the inside is dark too, the rim is compared with the rest of its side.
        level = np.maximum(level[places], np.median(level[places]) / 2)
        depth = strip[:margin, places].sum(axis=0) / level
        # A lens bows the edge, which a parabola follows. No blur makes the rim brighter than the panel.
        bowed = polynomial.polyval(places, polynomial.polyfit(places, depth, 2))
        found[side] = float(max(np.abs(depth - bowed).max(), np.median(depth) - outline.margin_px))
    return found


def overrun_sides(luminance: Array, outline: Outline) -> list[str]:
    """The sides that the panel's light crosses unbroken, as where an edge was fitted to a dead area."""
    margin = outline.margin_px
    wide = rectify(luminance, replace(outline, margin_px=-2 * margin))
    level = np.nanmedian(wide[3 * margin : -3 * margin : 4, 3 * margin : -3 * margin : 4])
    found = []
    for side, turned in each_side_up(wide).items():
        strip = sliding_window_view(turned[: 3 * margin + 1, 3 * margin : -3 * margin], 3, axis=1).mean(
            axis=2
        )
        within = strip[-1]
        unbroken = (np.abs(strip - within) < _SAME_LIGHT * within).all(axis=0) & (within > level / 3)
        if unbroken.sum() >= max(3, len(within) / 50):
            found.append(side)
    return found


def each_side_up(image: Array) -> dict[str, Array]:
    """Views of the image, each with the named side as its first row."""
    return {"top": image, "bottom": image[::-1], "left": image.T, "right": image.T[::-1]}


def inside(outline: Outline, shape: tuple[int, ...]) -> Array:
    """True for the photograph's pixels that show the panel."""
    area = np.zeros(shape[:2], np.uint8)
    cv2.fillConvexPoly(area, np.rint(outline.corners).astype(np.int32), (1,))
    return area > 0


def _reduced(luminance: Array) -> Array:
    """A small copy, in the cube root of luminance, whose steps look about even."""
    height, width = luminance.shape
    step = max(1, max(height, width) // _COARSE_PX)
    size = (max(1, width // step), max(1, height // step))
    small: Array = np.cbrt(np.maximum(cv2.resize(luminance, size, interpolation=cv2.INTER_AREA), 0))
    return small


def _enlarged(corners: Array, small: Array, luminance: Array) -> Array:
    scaled: Array = (corners + 0.5) * np.divide(luminance.shape, small.shape)[::-1] - 0.5
    return scaled


def _area(corners: Array) -> float:
    return cv2.contourArea(corners.astype(np.float32))


def _contains(corners: Array, other: Array) -> bool:
    centred = cv2.pointPolygonTest(corners.astype(np.float32), other.mean(axis=0).tolist(), False) > 0
    return centred and _area(other) < _SAME_AREA * _area(corners)


def _least_area(small: Array) -> float:
    """A hundredth of the picture, and 20 pixels square: less has too short an edge to fit."""
    return max(0.01 * small.size, 400)


def _refuse_rivals(chosen: Array, framed: list[Array]) -> None:
    if any(_area(other) > _RIVAL * _area(chosen) and not _contains(chosen, other) for other in framed):
        raise not_found("more than one large area is lit")


def _framed_rectangles(small: Array) -> list[Array]:
    """The corners of each rectangle with something dark all round it, largest first.

    The wall may be darker or brighter than the screen, so every level is tried as a threshold.
    """
    height, width = small.shape
    found = []
    darkest, brightest = np.percentile(small, [0.1, 99])
    for threshold in np.linspace(darkest, brightest, _THRESHOLDS + 2)[1:-1]:
        lit = cv2.morphologyEx(
            (small > threshold).astype(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8)
        )
        contours, family = cv2.findContours(lit, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_NONE)
        for index, contour in enumerate(contours):
            left, top, wide, high = cv2.boundingRect(contour)
            in_view = left > 0 and top > 0 and left + wide < width and top + high < height
            is_hole = family[0, index, 3] >= 0
            if is_hole or not in_view or cv2.contourArea(contour) < _least_area(small):
                continue
            with suppress(InputError):
                if _has_bezel(small, corners := _quadrilateral(contour), threshold):
                    found.append(corners)
    return sorted(found, key=_area, reverse=True)


def _has_bezel(small: Array, corners: Array, threshold: float) -> bool:
    """Whether each side is dark just outside, and `threshold` is high enough to have met the true edge."""
    reach = 6
    x, y = np.rint(corners.mean(axis=0)).astype(int)
    centre = np.median(small[max(y - reach, 0) : y + reach, max(x - reach, 0) : x + reach]) ** 3
    for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        profile = np.median(profiles_across(small, start, end, reach), axis=0) ** 3
        level = profile[:2].mean()
        if level < _DIMMEST_EDGE * centre:
            return False
        if profile[reach - 1 :].min() > _BEZEL * level or threshold**3 < _BEZEL / 4 * level:
            return False
    return True


def _is_scene(small: Array) -> bool:
    smooth, kernel = cv2.blur(small, (3, 3)), np.ones((5, 5), np.uint8)
    edges = cv2.dilate(smooth, kernel) > _SCENE_STEP ** (1 / 3) * cv2.erode(smooth, kernel)
    boxes = cv2.connectedComponentsWithStats(edges.astype(np.uint8))[2][1:]
    spans = boxes[:, 2:4] / small.shape[::-1]
    return bool(edges.mean() > _SCENE_SHARE or (spans > _SCENE_SPAN).all(axis=1).any())


def _lit_corners(small: Array) -> Array:
    """Of the one lit area in dark surroundings."""
    # The opening removes lamps and reflections. The closing then bridges dead lines.
    kernel = np.ones((max(small.shape) // 100 * 2 + 3,) * 2, np.uint8)
    lamps = small > _LAMP ** (1 / 3) * cv2.morphologyEx(small, cv2.MORPH_OPEN, kernel).max()
    small = cv2.morphologyEx(np.where(lamps, 0, small), cv2.MORPH_OPEN, kernel)
    levels = (255 * small / max(float(small.max()), 1e-30)).astype(np.uint8)
    lit = cv2.threshold(levels, 0, 1, cv2.THRESH_OTSU)[1]
    lit = cv2.morphologyEx(np.pad(lit, len(kernel)), cv2.MORPH_CLOSE, kernel)
    contours = cv2.findContours(lit, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE, offset=(-len(kernel),) * 2)[0]
    contours = sorted(contours, key=cv2.contourArea, reverse=True)
    if not contours or cv2.contourArea(contours[0]) < _least_area(small):
        raise not_found("nothing large enough is lit")
    area = cv2.contourArea(contours[0])
    if len(contours) > 1 and cv2.contourArea(contours[1]) > _SECOND_AREA * area:
        raise not_found("more than one large area is lit")
    return _quadrilateral(contours[0])


def _quadrilateral(contour: Array) -> Array:
    points = contour[:, 0].astype(np.float32)
    box = cv2.boxPoints(cv2.minAreaRect(points))
    x, y = (box - box.mean(axis=0)).T
    box = box[np.argsort(np.arctan2(y, x))]
    top = np.argmax(
        (np.roll(box, -1, axis=0) - box)[:, 0] / np.linalg.norm(np.roll(box, -1, 0) - box, axis=1)
    )
    box = np.roll(box, -top, axis=0)
    corners = corners_between([_side(points, box[side], box[(side + 1) % 4]) for side in range(4)])
    if abs(cv2.contourArea(contour) / max(_area(corners), 1) - 1) >= _SHAPE_MISFIT:
        raise not_found("the lit area has no four straight edges")
    return corners


def _side(points: Array, start: Array, end: Array) -> Array:
    """The line through those of the outline's points that run along one side of its bounding box."""
    along, outward, length = axes_of(start, end)
    position, depth = (points - start) @ along, (points - start) @ outward
    near = (np.abs(position / length - 0.5) < 0.35) & (depth > depth.min() / 2)
    if np.count_nonzero(near) < 4:
        raise not_found("the lit area has no four straight edges")
    return homogeneous_line(start, along, outward, *consensus_line(position[near], depth[near], 1.0)[:2])
