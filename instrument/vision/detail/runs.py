"""The longest straight run of pixels in every feature at once."""

import math

import numpy as np
from numpy.typing import NDArray

from instrument.vision.detail.segmentation import Labels


def longest_runs(labels: Labels, count: int, angle_deg: float) -> NDArray[np.int32]:
    """For features 1 to `count`: the most pixels in a row on a line at this angle, anticlockwise from x."""
    right, down = math.cos(math.radians(angle_deg)), -math.sin(math.radians(angle_deg))
    if abs(down) > abs(right):
        labels, right, down = np.ascontiguousarray(labels.T), down, right
    height, width = labels.shape

    # Shearing the columns makes each such line a row. A line that leaves the picture comes back in on
    # the other side, where a new run must start.
    drop = np.floor(np.arange(width) * (down / right) + 0.5).astype(np.int32)
    lap, row = np.divmod(np.arange(height, dtype=np.int32)[:, None] + drop, height)
    lines = np.take_along_axis(labels, row, axis=0)
    is_start = np.ones(lines.shape, bool)
    is_start[:, 1:] = (lines[:, 1:] != lines[:, :-1]) | (lap[:, 1:] != lap[:, :-1])

    starts = np.flatnonzero(is_start)
    longest = np.zeros(count + 1, np.int32)
    np.maximum.at(longest, lines.ravel()[starts], np.diff(starts, append=lines.size).astype(np.int32))
    return longest[1:]
