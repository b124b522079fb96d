"""The two treatments of a panel's edge (Eq. 22 to 24), which cut-outs get as well."""

import math

import cv2
import numpy as np

from instrument.vision.grid import Grid, Image
from instrument.vision.parameters import Parameters
from instrument.vision.viewing import Viewing

_REACH = 1.6
"""Border scales from the edge beyond which the aperture is within 3e-4 of one."""


def aperture(distance_deg: Image, p: Parameters) -> Image:
    """Eq. 23, from the distance to the outermost pixel."""
    scales = np.clip(distance_deg / p.border_scale_deg, 0, 3).astype(np.float32)
    return np.asarray(1 - np.float32(p.border_gain) * np.exp(np.float32(-np.pi) * scales**2))


def apply_aperture(contrast: Image, viewing: Viewing, p: Parameters, valid: Image | None = None) -> None:
    """Eq. 22, in place. Contrast in the cut-outs, where `valid` is False, is removed whatever the border."""
    if valid is not None:
        np.copyto(contrast, 0, where=~valid)
    if p.border != "aperture":
        return
    height, width = contrast.shape
    down = _edge_aperture(np.arange(height), height, viewing.ppd[1], p)
    across = _edge_aperture(np.arange(width), width, viewing.ppd[0], p)
    reach_x, reach_y = (math.ceil(_REACH * p.border_scale_deg * ppd) for ppd in viewing.ppd)
    redone = []
    for box in [] if valid is None else _around_cut_outs(valid, reach_x, reach_y):
        assert valid is not None
        nearest = np.minimum(aperture(_distance_deg(valid[box], viewing), p), across[box[1]])
        redone.append((box, contrast[box] * np.minimum(nearest, down[box[0], None])))
    top, left = min(reach_y, height // 2), min(reach_x, width // 2)
    bottom, right = max(height - reach_y, top), max(width - reach_x, left)
    for rows in (slice(0, top), slice(bottom, height)):
        contrast[rows] *= np.minimum(down[rows, None], across)
    for columns in (slice(0, left), slice(right, width)):
        contrast[top:bottom, columns] *= across[columns]
    for box, faded in redone:
        # Boxes overlap, and the nearest edge, which fades most, is the one that counts.
        np.copyto(contrast[box], faded, where=np.abs(faded) < np.abs(contrast[box]))


def node_aperture(grid: Grid, p: Parameters, valid: Image | None = None) -> Image:
    """Eq. 23 at a grid's nodes; zero off the image and in cut-outs."""
    (height, width), rows, columns = grid.shape, grid.positions(0), grid.positions(1)
    inside = np.outer((rows >= 0) & (rows < height), (columns >= 0) & (columns < width))
    down = _edge_aperture(rows, height, grid.viewing.ppd[1], p)
    fade = np.minimum(down[:, None], _edge_aperture(columns, width, grid.viewing.ppd[0], p))
    if valid is not None:
        lit = valid[rows.clip(0, height - 1)][:, columns.clip(0, width - 1)]
        inside &= lit
        # On average the true edge lies half a step beyond the last valid node.
        distance_deg = _distance_deg(lit, grid.node_viewing) + min(grid.node_viewing.pixel_deg) / 2
        fade = np.minimum(fade, aperture(distance_deg, p))
    return np.asarray(np.where(inside, fade if p.border == "aperture" else 1, 0), np.float32)


def enlarge(
    image: Image, surround: float, viewing: Viewing, p: Parameters, valid: Image | None = None
) -> tuple[Image, tuple[slice, slice]]:
    """Eq. 24: the image with some of its surround, and where the original lies in it."""
    columns, rows = (round(2 * p.mask_scale_deg * ppd) for ppd in viewing.ppd)
    top, left = rows // 2, columns // 2
    lit = image if valid is None else np.where(valid, image, np.float32(surround))
    enlarged = np.pad(lit, ((top, rows - top), (left, columns - left)), constant_values=surround)
    return enlarged, (slice(top, top + image.shape[0]), slice(left, left + image.shape[1]))


def _edge_aperture(positions: Image, size: int, ppd: float, p: Parameters) -> Image:
    return aperture(np.minimum(positions, size - 1 - positions) / ppd, p)


def _around_cut_outs(valid: Image, reach_x: int, reach_y: int) -> list[tuple[slice, slice]]:
    outlines, _ = cv2.findContours((~valid).view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    boxes = [
        (slice(max(y - reach_y, 0), y + h + reach_y), slice(max(x - reach_x, 0), x + w + reach_x))
        for x, y, w, h in map(cv2.boundingRect, outlines)
    ]
    return boxes if sum(valid[box].size for box in boxes) < valid.size else [(slice(None), slice(None))]


def _distance_deg(valid: Image, viewing: Viewing) -> Image:
    """Distance from the outermost valid pixels, which have 0 as in Eq. 23."""
    width_deg, height_deg = viewing.pixel_deg
    if math.isclose(width_deg, height_deg, rel_tol=0.02):
        pixels = cv2.distanceTransform(valid.astype(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_5)
        return np.asarray((np.minimum(pixels, 1e6) - 1) * width_deg)
    from scipy.ndimage import distance_transform_edt

    if valid.all():
        return np.full(valid.shape, np.inf)
    return np.asarray(distance_transform_edt(valid, (height_deg, width_deg)) - min(viewing.pixel_deg))
