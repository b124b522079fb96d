"""The sensor's hot pixels, found as specks that keep their place in photos between which the screen moved."""

from collections.abc import Sequence

import cv2
import numpy as np

from calibration.geometry.find_panel import inside
from instrument.offline.photos.photo import Photo

_STANDS_OUT = 2.0
"""Times the 90th percentile of the screen's fine detail: over three sigmas of noise, in every photo."""
_LARGEST_PX = 12
"""Interpolation spreads one pixel over nine. More may be a line, along which the camera moved."""


def fill_hot_pixels(photos: Sequence[Photo]) -> None:
    """In place. On a dark grey they are far too strong for the other photos to outvote them cleanly."""
    always = np.ones(photos[0].image.shape, bool)
    for photo in photos:
        assert photo.outline
        detail = photo.image - cv2.medianBlur(photo.image, 5)
        screen = inside(photo.outline, detail.shape)[::3, ::3]
        always &= detail > _STANDS_OUT * np.percentile(np.abs(detail[::3, ::3][screen]), 90)
    _, labels, stats, _ = cv2.connectedComponentsWithStats(always.view(np.uint8))
    specks = always & (stats[:, cv2.CC_STAT_AREA] <= _LARGEST_PX)[np.asarray(labels, np.int32)]
    specks = cv2.dilate(specks.view(np.uint8), np.ones((3, 3), np.uint8)).view(bool)
    for photo in photos:
        np.copyto(photo.image, cv2.medianBlur(photo.image, 5), where=specks)
