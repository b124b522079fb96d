"""Growing a peak of the residual into the area that belongs to it."""

import math

import cv2
import numpy as np

from instrument.measurements.cells.flat_field import (
    Box,
    distance_from,
)
from instrument.vision.grid import Image

_SIGMAS = 5.3
"""Standard deviations of the noise by which a peak must stand out, unless it is a long, thin ridge."""


class RegionGrower:
    """Gives each peak the samples around it that no higher peak has taken."""

    def __init__(self, rise: Image, full: Image, widest: float) -> None:
        self._image, self._full, self._widest = rise, full, widest
        self._mask = np.zeros((rise.shape[0] + 2, rise.shape[1] + 2), np.uint8)
        self._claimed = np.zeros(rise.shape, bool)

    def claim(self, y: int, x: int, noise: float) -> tuple[Box, Image] | None:
        """The support of a peak; None if it is noise, or part of another."""
        if self._claimed[y, x]:
            return None
        height = float(self._image[y, x])
        for share in (0.3, 0.5, 0.7):
            box, region = self._above(max(share * height, 2 * noise), y, x)
            if (self._claimed[box] & region).any():
                continue
            faint = height < _SIGMAS * noise
            if faint and max(region.shape) < 12:
                return None
            if (radius := inner_radius(region, box, self._image.shape)) >= self._widest:
                continue
            # Noise makes no long, thin, straight ridges.
            if faint and (
                1 in self._image.shape or np.count_nonzero(region) > 3.5 * math.hypot(*region.shape)
            ):
                return None
            if max(region.shape) >= 6 * radius and 1 not in self._image.shape:
                # A stroke may fade along its length, and is followed as long as it stays narrow.
                longer = self._above(max(0.4 * share * height, 2 * noise), y, x)
                free = not (self._claimed[longer[0]] & longer[1]).any()
                if free and inner_radius(longer[1], longer[0], self._image.shape) < radius + 1.5:
                    box, region = longer
            else:
                # The near median bites into a flat top.
                region |= self._full[box] > 0.7 * height
            self._claimed[box] |= region
            return box, region
        return None

    def _above(self, level: float, y: int, x: int) -> tuple[Box, Image]:
        flags = 8 | cv2.FLOODFILL_FIXED_RANGE | cv2.FLOODFILL_MASK_ONLY | 1 << 8
        drop = float(self._image[y, x]) - level
        *_, (left, top, width, height) = cv2.floodFill(
            self._image, self._mask, (x, y), (0,), (drop,), (1e9,), flags
        )
        box = np.s_[top : top + height, left : left + width]
        filled = self._mask[1:-1, 1:-1][box]
        region = filled > 0
        filled[:] = 0
        return box, region


def inner_radius(region: Image, box: Box, shape: tuple[int, ...]) -> float:
    """Of the largest disc inside. At the image's edge the region counts as mirrored."""
    top, bottom, left, right = (
        int(room) for run, size in zip(box, shape, strict=True) for room in (run.start > 0, run.stop < size)
    )
    outside = cv2.copyMakeBorder(
        (~region).view(np.uint8), top, bottom, left, right, cv2.BORDER_CONSTANT, value=(1,)
    )
    return min(float(distance_from(outside.view(bool)).max()), max(shape))
