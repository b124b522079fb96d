"""The dot pattern in a photo. The screen's resolution is not known, so any full, even grid is accepted."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial import KDTree

from calibration.sensor.mosaic import Array

_FEWEST, _MOST = 25, 3000
_FEWEST_ACROSS = 5
_OFF_GRID = 0.3
"""Of the spacing: as far as a lens may move a dot from its place in an even grid."""
_LINKED = 1.7
"""Dots this many spacings apart belong together. Lamps and glints in the room lie further off."""


@dataclass(frozen=True, eq=False)
class DotGrid:
    places: Array
    """(n, 2), from 0 to 1 between the corner dots."""
    seen_px: Array
    corners_px: Array


def find_dot_grid(image: Array) -> DotGrid | None:
    points = _largest_cluster(_blobs(image))
    if len(points) < _FEWEST:
        return None
    hull = cv2.convexHull(points.astype(np.float32))
    corners = cv2.approxPolyDP(hull, 0.04 * cv2.arcLength(hull, True), True)[:, 0]
    if len(corners) != 4:
        return None
    square = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], np.float32)
    places = cv2.perspectiveTransform(points[None], cv2.getPerspectiveTransform(corners, square))[0]
    for columns in range(_FEWEST_ACROSS, len(points) // _FEWEST_ACROSS + 1):
        steps = np.array([columns, len(points) // columns]) - 1
        index = np.rint(places * steps)
        full = len(np.unique(index, axis=0)) == len(points) == np.prod(steps + 1)
        if full and np.abs(places * steps - index).max() < _OFF_GRID:
            return DotGrid(index / steps, points, corners.astype(float))
    return None


def _blobs(image: Array) -> Array:
    """Centres of small things that are far brighter than their surroundings."""
    size = max(image.shape) // 25 | 1
    smooth = cv2.GaussianBlur(image, (0, 0), 1)
    ground = cv2.morphologyEx(smooth, cv2.MORPH_OPEN, np.ones((size, size), np.uint8))
    peaks = smooth - ground
    lit = (peaks > 0.3 * np.percentile(peaks[::2, ::2], 99.9)) & (peaks > ground)
    count, labels, stats, _ = cv2.connectedComponentsWithStats(lit.view(np.uint8))
    if not _FEWEST < count < _MOST:
        return np.empty((0, 2))
    y, x = np.nonzero(lit)
    sums = [np.bincount(labels[y, x], peaks[y, x] * value, count)[1:] for value in (x, y, 1)]
    compact = (stats[1:, 2:4].max(axis=1) < size) & (stats[1:, cv2.CC_STAT_AREA] >= 4)
    return np.asarray((np.column_stack(sums[:2]) / sums[2][:, None])[compact])


def _largest_cluster(points: Array) -> Array:
    from scipy.sparse.csgraph import connected_components

    if len(points) < _FEWEST:
        return points
    tree = KDTree(points)
    spacing = np.median(tree.query(points, 2)[0][:, 1])
    labels = connected_components(tree.sparse_distance_matrix(tree, _LINKED * spacing))[1]
    return np.asarray(points[labels == np.bincount(labels).argmax()])
