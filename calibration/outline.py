"""The lit part of a panel: its straight edge, rounded corners, notches and holes."""

import cv2
import numpy as np
from scipy.special import ndtr

from calibration.mosaic import Array


def edge_width_px(blur_px: float) -> int:
    """Pixels beside an edge that the blur darkens by more than 0.2 %."""
    return int(np.ceil(2.9 * blur_px - 0.4))


def find_cutouts(image: Array, blur_px: float, symmetric_only: bool) -> Array:
    """True where a flat field has a corner, notch or hole.

    A dead patch is just as dark. So on a panel that nobody vouches for, `symmetric_only` accepts nothing
    but shapes on the edge whose mirror image is there too.
    """
    h, w = image.shape
    down, across = (ndtr((np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5) / blur_px) for n in (h, w))
    level = image / np.outer(down, across).astype(np.float32)
    coarse = cv2.dilate(cv2.resize(level, (12, 12), interpolation=cv2.INTER_AREA), np.ones((3, 3), np.uint8))
    ceiling = 1.2 * np.median(coarse)
    unlit = level < 0.5 * cv2.resize(np.minimum(coarse, ceiling), (w, h), interpolation=cv2.INTER_LINEAR)
    count, labels, stats, _ = cv2.connectedComponentsWithStats(unlit.astype(np.uint8))
    thick = set(
        np.unique(labels[cv2.erode(unlit.astype(np.uint8), np.ones((4, 4), np.uint8), borderValue=0) > 0])
    )
    corners = set(labels[[0, 0, -1, -1], [0, -1, 0, -1]])
    keep = np.zeros(count, bool)
    for label in (thick | corners) - {0}:
        x, y, width, height, area = stats[label]
        gap = min(x, y, w - x - width, h - y - height)
        window = np.s_[y : y + height, x : x + width]
        part = labels[window] == label
        if width > 0.7 * w or height > 0.7 * h or area > 0.08 * h * w or gap > 0.2 * min(h, w):
            continue
        mirrored = max(unlit[:, ::-1][window][part].mean(), unlit[::-1][window][part].mean())
        black = label not in thick or level[window][part].min() < 0.05 * ceiling
        keep[label] = not symmetric_only or (gap == 0 and mirrored > 0.7 and black)
    return np.asarray(keep[labels])


def still_unlit(cutouts: Array, image: Array) -> Array:
    """The known cut-outs that this panel has too; a lit area must not go unexamined."""
    count, labels = cv2.connectedComponents(cutouts.astype(np.uint8))
    index = labels[cutouts]
    means = np.bincount(index, image[cutouts], count) / np.maximum(np.bincount(index, minlength=count), 1)
    return np.asarray(cutouts & (means < 0.6 * np.median(image[::8, ::8]))[labels])


def lit_area(cutouts: Array, edge_px: int) -> Array | None:
    """True where the panel can be measured; None when that is everywhere."""
    if not cutouts.any():
        return None
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * edge_px + 3,) * 2)
    return np.asarray(cv2.dilate(cutouts.astype(np.uint8), disc) == 0)


def extend_edges(image: Array, edge_px: int, lit: Array | None) -> None:
    """Carry the nearest trusted values into the darkened rim and the cut-outs, in place."""
    if lit is None:
        image[:edge_px], image[-edge_px:] = image[edge_px], image[-edge_px - 1]
        image[:, :edge_px], image[:, -edge_px:] = image[:, edge_px, None], image[:, -edge_px - 1, None]
        return
    unknown = np.ones(lit.shape, np.uint8)
    inner = np.s_[edge_px:-edge_px, edge_px:-edge_px]
    unknown[inner] = ~lit[inner]
    _, nearest = cv2.distanceTransformWithLabels(unknown, cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL)
    gaps = unknown > 0
    image[gaps] = image[~gaps][nearest[gaps].astype(int) - 1]
