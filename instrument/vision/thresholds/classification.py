"""Which blocks are plain, which hold an edge, and which hold texture."""

import cv2
import numpy as np
from numpy.typing import NDArray

from instrument.vision.thresholds.blocks import Floats, split

PLAIN, EDGE, TEXTURE = range(3)
Classes = NDArray[np.int_]

TEXTURE_DENSITY = 0.2

# The low, middle and high frequency groups of Fig. 2.6.
_GROUPS = np.array(
    [list(row) for row in ("-LLMMMMH", "LLMHHHHH", "LMMHHHHH", "MHHMHHHH", *["MHHHHHHH"] * 3, "HHHHHHHH")]
)
LOW, MIDDLE, HIGH = (np.isin(_GROUPS, group) for group in "LMH")


def group_sum(coefficients: Floats, group: NDArray[np.bool_]) -> Floats:
    """The sum of magnitudes over a group, of shape (rows, columns, 1, 1)."""
    return np.asarray(np.abs(coefficients[..., group]).sum(axis=-1)[..., None, None])


def by_spectrum(coefficients: Floats) -> Classes:
    """Zhang's classifier of 8 x 8 DCT blocks (Eq. 2.27 and Table 2.1)."""
    activity = group_sum(coefficients, MIDDLE | HIGH)
    low, middle, high = (group_sum(coefficients, group) / int(group.sum()) for group in (LOW, MIDDLE, HIGH))
    # The floor turns a division by an empty group into a large ratio.
    over_high, over_middle = (low + middle) / np.maximum(high, 1e-6), low / np.maximum(middle, 1e-6)
    scale = np.where(activity > 900, 0.1, 1)
    edge = (over_high >= 16) | (
        (np.maximum(over_high, over_middle) >= 7 * scale) & (np.minimum(over_high, over_middle) >= 5 * scale)
    )
    return np.select([activity <= 125, edge, activity <= 290], [PLAIN, EDGE, PLAIN], TEXTURE)


def edge_pixels(grey: Floats) -> Floats:
    """Canny's edges as 1 and 0. The thresholds are fixed, so a region is judged alike in any picture."""
    smooth = cv2.GaussianBlur(grey, (7, 7), 1.0, borderType=cv2.BORDER_REPLICATE)
    # Canny takes 16-bit gradients. A Sobel filter has a gain of 8, so 128 units are one level a pixel.
    dx, dy = (
        np.rint(cv2.Sobel(smooth, cv2.CV_32F, *order, scale=16, borderType=cv2.BORDER_REPLICATE))
        for order in ((1, 0), (0, 1))
    )
    edges = cv2.Canny(dx.astype(np.int16), dy.astype(np.int16), 1.6 * 128, 4 * 128, L2gradient=True)
    # A slanting edge comes as a staircase, whose corners would double its density and make it texture.
    on = np.pad(edges > 0, 1)
    corner = on[2:, 1:-1] & ~on[:-2, 1:-1] & (on[1:-1, :-2] ^ on[1:-1, 2:])
    return np.asarray(on[1:-1, 1:-1] & ~corner, np.float32)


def by_edge_density(grey: Floats, size: int) -> Classes:
    """Wei and Ngan's classifier (Eq. 2.30)."""
    density = split(edge_pixels(grey), size).mean(axis=(2, 3), keepdims=True)
    return np.select([density <= 0.1, density <= TEXTURE_DENSITY], [PLAIN, EDGE], TEXTURE)
