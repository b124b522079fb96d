"""One frame's counts, read where the camera left them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from calibration.sensor.mosaic import Array
from drivers.strips import share_out

Window = tuple[slice, slice]
WHOLE: Window = (slice(None), slice(None))
_STRIP_PIXELS = 1_000_000


def through_table(counts: Array, table: Array) -> Array:
    """16-bit counts, passed through a table of 65536 values."""
    try:
        return cv2.LUT(counts, table)
    except cv2.error:  # OpenCV 4.10 looks up 8 bits only. NumPy gives the same, more slowly.
        return table.take(counts)


def squares(image: Array, corners: Array, side: int) -> Array:
    """Squares from their top left (x, y), one below the other."""
    return np.asarray(
        sliding_window_view(image, (side, side))[corners[:, 1], corners[:, 0]].reshape(-1, side)
    )


@dataclass(eq=False)
class Exposed:
    """Planes of counts. They may be the camera's memory, so bad pixels are mended on reading."""

    counts: Array
    exposure_s: float
    bad: Array = field(default_factory=lambda: np.empty(0, np.int64))
    """Flat indices, in order."""
    mended: Array = field(default_factory=lambda: np.empty(0, np.uint16))
    """What those pixels should read."""
    _peak: tuple[Sequence[Window], int] = ((), 0)

    def look_up(self, table: Array, plane: int, window: Window = WHOLE) -> Array:
        """A window's counts, passed through a table of 65536 values."""
        values = through_table(self.counts[plane][window], table)
        y, x, counts = self._mended_in(plane, window)
        values[y, x] = table[counts]
        return values

    def look_up_squares(self, table: Array, plane: int, corners: Array, side: int) -> Array:
        values = through_table(squares(self.counts[plane], corners, side), table)
        for top in np.unique(corners[:, 1] // side) * side:
            band = np.flatnonzero(corners[:, 1] // side * side == top)
            y, x, counts = self._mended_in(plane, (slice(top, top + 2 * side), slice(None)))
            down, across = y + top - corners[band, 1:], x - corners[band, :1]
            square, k = np.nonzero((down >= 0) & (down < side) & (across >= 0) & (across < side))
            values[band[square] * side + down[square, k], across[square, k]] = table[counts[k]]
        return values

    def peak_dn(self, windows: Sequence[Window]) -> int:
        if self._peak[0] is not windows:
            planes, h, w = self.counts.shape
            rows = max(1, _STRIP_PIXELS // w)
            strips = [
                (plane, (slice(top, min(top + rows, down.indices(h)[1])), across))
                for plane in range(planes)
                for down, across in windows
                for top in range(*down.indices(h)[:2], rows)
            ]
            self._peak = windows, max(share_out((planes * h, w), lambda s: self._highest(*s), strips))
        return self._peak[1]

    def kept(self) -> Self:
        """A copy that outlasts the next frame, for which a camera may use the same memory."""
        return replace(self, counts=self.counts.copy())

    def _highest(self, plane: int, window: Window) -> int:
        part = self.counts[plane][window]
        highest = int(cv2.norm(part, cv2.NORM_INF))
        y, x, counts = self._mended_in(plane, window)
        if (part[y, x] == highest).any():
            part = part.copy()
            part[y, x] = counts
            return int(part.max())
        return highest

    def _mended_in(self, plane: int, window: Window) -> tuple[Array, Array, Array]:
        """Rows and columns of the bad pixels within the window, and their counts."""
        _, h, w = self.counts.shape
        (top, bottom, _), (left, right, _) = window[0].indices(h), window[1].indices(w)
        first, last = self.bad.searchsorted([(plane * h + top) * w, (plane * h + bottom) * w])
        y, x = np.divmod(self.bad[first:last] - (plane * h + top) * w, w)
        inside = (left <= x) & (x < right)
        return y[inside], x[inside] - left, self.mended[first:last][inside]
