"""Pixels without a value. Cut-outs are edges of the panel; thin gaps in the data are filled."""

from typing import Any

import cv2
import numpy as np

from drivers.errors import InputError
from instrument.vision.grid import Image
from instrument.vision.inputs import SMALLEST_PX
from instrument.vision.viewing import Viewing

_THINNEST_CUT_OUT_DEG = 0.08


def as_mask(mask: Any, image: Any, shape: tuple[int, ...]) -> Image | None:
    """A boolean copy of `mask`, less what a masked array `image` hides; None when every pixel is valid."""
    valid: Image | None = None
    if mask is not None:
        given = np.asarray(mask)
        if given.shape != shape[:2]:
            raise InputError(f"the mask has shape {given.shape} and the image {shape[:2]}: they must match")
        if given.dtype != bool and (given.dtype.kind not in "fiu" or not np.isin(given, (0, 1, 255)).all()):
            raise InputError(
                "the mask must be True (or 1) where the image is valid and False (or 0) elsewhere"
            )
        valid = np.array(given, bool, order="C")
    if np.ma.isMaskedArray(image):
        shown = np.asarray(~np.atleast_3d(np.ma.getmaskarray(image)).any(axis=2))
        valid = shown if valid is None else valid & shown
    if valid is None or (count := np.count_nonzero(valid)) == valid.size:
        return None
    if count < SMALLEST_PX**2:
        raise InputError(
            f"the mask leaves {count} pixels, which is too few: True marks the pixels to analyse"
        )
    return valid


def fill_gaps(image: Image, valid: Image, viewing: Viewing) -> Image | None:
    """Fill thin gaps from their neighbours and blacken the cut-outs, in place.

    Returns False for the cut-outs and True elsewhere, or None when there is no cut-out.
    """
    missing = ~valid
    image[missing] = 0
    width, height = (max(3, int(min(_THINNEST_CUT_OUT_DEG * ppd, 30)) | 1) for ppd in viewing.ppd)
    cut = cv2.morphologyEx(missing.view(np.uint8), cv2.MORPH_OPEN, np.ones((height, width), np.uint8)).view(
        bool
    )
    y, x = np.divmod(np.flatnonzero(missing ^ cut), valid.shape[1])
    known = valid.copy()
    planes = np.atleast_3d(image)
    while y.size:
        total, count = np.zeros((y.size, planes.shape[2])), np.zeros(y.size)
        for dy, dx in ((-1, 0), (1, 0), (0, -1), (0, 1)):
            beside = (y + dy).clip(0, valid.shape[0] - 1), (x + dx).clip(0, valid.shape[1] - 1)
            total += planes[beside]
            count += known[beside]
        if not (ready := count > 0).any():
            break
        planes[y[ready], x[ready]] = total[ready] / count[ready, None]
        known[y[ready], x[ready]] = True
        y, x = y[~ready], x[~ready]
    return None if known.all() else known
