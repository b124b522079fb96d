"""A product's outline: the rounded corners, notches and holes of the calibration panel."""

import cv2
import numpy as np
from scipy.special import ndtr

from calibration.sensor.mosaic import Array

_WIDEST, _LARGEST, _DEEPEST = 0.7, 0.08, 0.2
"""A cut-out's most width, area and gap to an edge, as shares of the panel's: twice those of a wide notch."""
_UNLIT, _LIT = 0.6, 0.9
"""Shares of the panel's light: a cut-out's mean is under the first, and a lit pixel is over the second."""
_EDGE_LEVEL, _BRIGHTEST_AROUND = 0.5, 1.2
"""A blurred edge lies at half of the light around it. That light counts up to the second, over the panel's
typical light, so that a bright leak does not make its neighbours look unlit."""
_CORNER_LEVEL = 0.7
"""A rounded corner that takes only one pixel is blurred to about 0.55 of the light around it."""


def find_cutouts(image: Array, blur_px: float) -> Array:
    """True where a flat field has a corner, notch or hole.

    A dead patch is just as dark, so this is only for a panel that the user vouches for.
    """
    h, w = image.shape
    down, across = (ndtr((np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5) / blur_px) for n in (h, w))
    level = image / np.outer(down, across).astype(np.float32)
    coarse = cv2.dilate(cv2.resize(level, (12, 12), interpolation=cv2.INTER_AREA), np.ones((3, 3), np.uint8))
    ceiling = _BRIGHTEST_AROUND * np.median(coarse)
    around = cv2.resize(np.minimum(coarse, ceiling), (w, h), interpolation=cv2.INTER_LINEAR)
    unlit, at_corners = level < _EDGE_LEVEL * around, ([0, 0, -1, -1], [0, -1, 0, -1])
    unlit[at_corners] = level[at_corners] < _CORNER_LEVEL * around[at_corners]
    count, labels, stats, _ = cv2.connectedComponentsWithStats(unlit.astype(np.uint8))
    thick = set(
        np.unique(labels[cv2.erode(unlit.astype(np.uint8), np.ones((4, 4), np.uint8), borderValue=0) > 0])
    )
    # A shallow notch is two or three pixels deep, and reaches the edge.
    shallow = set(labels[[1, -2]].ravel()) | set(labels[:, [1, -2]].ravel())
    corners = set(labels[at_corners])
    keep = np.zeros(count, bool)
    for label in (thick | shallow | corners) - {0}:
        x, y, width, height, area = stats[label]
        gap = min(x, y, w - x - width, h - y - height)
        small = max(width / w, height / h) <= _WIDEST and area <= _LARGEST * h * w
        keep[label] = small and gap <= (_DEEPEST * min(h, w) if label in thick else 0)
    return np.asarray(keep[labels])


def still_unlit(cutouts: Array | None, image: Array) -> Array:
    """The known cut-outs that this panel has too; a lit area must not go unexamined."""
    if cutouts is None or cutouts.shape != image.shape or not cutouts.any():
        return np.zeros(image.shape, bool)
    count, labels = cv2.connectedComponents(cutouts.astype(np.uint8))
    index, typical = labels[cutouts], np.median(image[::8, ::8])
    means = np.bincount(index, image[cutouts], count) / np.maximum(np.bincount(index, minlength=count), 1)
    return np.asarray(cutouts & (means < _UNLIT * typical)[labels] & (image < _LIT * typical))
