"""Finding the target's dots in a frame, and telling which is which."""

from itertools import combinations, permutations

import cv2
import numpy as np

from calibration.geometry.pose import project
from calibration.geometry.target import Target
from calibration.sensor.correction import Sensor
from calibration.sensor.frame import Exposed, through_table
from calibration.sensor.mosaic import Array
from drivers.errors import UntrustedError

_MOST_BLOBS = 3000
"""Four times the dots of the densest target: more than that is a scene or noise."""
_MARK_AREA = 1.4
"""Over the median dot's. A mark has about 3.5 times the area, which a soft lens reduces."""
_LEAST_FOUND = 0.6
"""Of the dots. More than half must match, or a shifted grid could fit as well."""


def find_dots(frame: Exposed, sensor: Sensor, target: Target) -> tuple[Array, Array]:
    """Indices into the target, and each dot's sensor position to about a pixel."""
    points, areas = find_blobs(frame, sensor, target)
    wanted = len(target.centres)
    if wanted / 2 <= len(points) <= _MOST_BLOBS:
        largest = np.argsort(-areas)[:6]
        largest = largest[areas[largest] > _MARK_AREA * np.median(areas)]
        for trio in combinations(largest, 3):
            index, seen = _grow(target, _as_l(points[list(trio)], target), points)
            if len(index) >= _LEAST_FOUND * wanted:
                return index, seen
    raise UntrustedError(
        "panel",
        f"the camera does not see the {wanted} registration dots: check that a panel is in the fixture, "
        "lit all over, in view and in focus, and that patterns go to that screen",
    )


def find_blobs(frame: Exposed, sensor: Sensor, target: Target) -> tuple[Array, Array]:
    """The sensor position and the area of all that could be a dot."""
    mosaic = sensor.mosaic
    counts = frame.counts[mosaic.greens[0]]
    # Shrunk as far as leaves a dot over two pixels wide on a panel that fills half the view.
    short = min(target.panel.width_px, target.panel.height_px)
    shrink = max(1, int(min(counts.shape) / short * target.side_px / 4.5))
    h, w = (n // shrink for n in counts.shape)
    small = counts[: h * shrink, : w * shrink]
    if shrink >= 4:
        # Reads 16 pixels of each cell, which is plenty, and much quicker than all of them.
        small = cv2.resize(small, (2 * w, 2 * h), interpolation=cv2.INTER_LINEAR)
    small = cv2.resize(small, (w, h), interpolation=cv2.INTER_AREA)
    light: Array = cv2.GaussianBlur(through_table(small, sensor.response), (0, 0), 1.0)
    floor = float(np.median(light[::8, ::8]))
    # The rank that the dots would reach if they covered very little, so that a glint does not set it.
    peak = float(np.percentile(light[::3, ::3], 99.8))
    lit = (light > floor + max(0.3 * (peak - floor), 0.01)).astype(np.uint8)
    _, _, stats, centres = cv2.connectedComponentsWithStats(lit)
    areas = stats[1:, cv2.CC_STAT_AREA]
    keep = areas >= 4
    points = (centres[1:][keep] + 0.5) * shrink - 0.5
    return points * mosaic.step + mosaic.origins[mosaic.greens[0]], areas[keep]


def _as_l(trio: Array, target: Target) -> Array:
    """Three blobs in the order of the target's marks: the one whose triangle has the same shape."""

    def shape(triangle: Array) -> Array:
        sides = np.linalg.norm(triangle - np.roll(triangle, 1, axis=0), axis=1)
        return np.asarray(sides / sides.sum())

    wanted = shape(target.centres[target.marks] * target.panel.pitch_xy_mm)
    return min(
        (trio[list(order)] for order in permutations(range(3))), key=lambda t: abs(shape(t) - wanted).sum()
    )


def _grow(target: Target, marks: Array, points: Array) -> tuple[Array, Array]:
    """Match outwards from the marks, refitting at each ring, so that distortion cannot skip a dot."""
    shown = target.centres
    affine = cv2.getAffineTransform(shown[target.marks].astype(np.float32), marks.astype(np.float32))
    expected = project(np.vstack([affine, [0, 0, 1]]), shown)
    tolerance = 0.3 * target.spacing_px * np.linalg.svd(affine[:, :2], compute_uv=False)[-1]
    offsets = (shown - shown[target.marks].mean(axis=0)) / target.spacing_px
    rings = np.abs(offsets).max(axis=1)
    x, y = (offsets / rings.max()).T
    cubic = np.column_stack([x**i * y**j for i in range(4) for j in range(4 - i)])
    for reach in (2.0, 3.2, *np.arange(5, rings.max() + 2, 2)):
        squared = sum((expected[:, axis, None] - points[:, axis]) ** 2 for axis in (0, 1))
        index = np.flatnonzero((rings <= reach) & (np.min(squared, axis=1) < tolerance**2))
        seen = points[np.argmin(squared, axis=1)[index]]
        homography = cv2.findHomography(shown[index], seen)[0] if len(index) >= 8 else None
        if homography is None:
            return index[:0], seen[:0]
        expected = project(homography, shown)
        if len(index) >= 35:
            expected += cubic @ np.linalg.lstsq(cubic[index], seen - expected[index])[0]
    return index, seen
