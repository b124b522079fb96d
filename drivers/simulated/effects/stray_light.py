"""Light that is not the panel's own, or not where the panel put it. Images are on the sensor's pixels."""

import math

import cv2
import numpy as np

from drivers.simulated.defects import Image
from drivers.simulated.specs import LensSpec, PanelSpec

ROOM_TINT = (1.3, 0.95, 0.55)
"""A warm lamp, in the panel's primaries."""
POWER_LAMP_TINT = (0.0, 1.0, 0.0)
CLEAN_GLASS_CD_M2, OPAQUE_DIRT_CD_M2 = 0.2, 40.0
"""What each scatters of the side light."""

_GLARE_GRID_PX = 128
_EVEN_VEIL = 0.3  # The share of the glare that covers the frame evenly. The rest is a halo.


def with_glare(plane: Image, lens: LensSpec) -> Image:
    """The halo falls as (1 + r² / r0²) to the power -1.5. What it carries out of the frame is lost."""
    if not lens.glare:
        return plane
    height, width = plane.shape
    shrink = max(1.0, max(width, height) / _GLARE_GRID_PX)
    columns, rows = round(width / shrink), round(height / shrink)
    small = cv2.resize(plane, (columns, rows), interpolation=cv2.INTER_AREA).astype(np.float64)
    core_px = lens.glare_radius * math.hypot(width, height) / 2
    dx, dy = width / columns / core_px, height / rows / core_px
    y, x = np.ogrid[1 - rows : rows, 1 - columns : columns]
    halo = (1 + (x * dx) ** 2 + (y * dy) ** 2) ** -1.5 * (dx * dy / (2 * math.pi))
    spread = cv2.filter2D(small, -1, halo, borderType=cv2.BORDER_CONSTANT)
    veil = lens.glare * ((1 - _EVEN_VEIL) * np.maximum(spread, 0) + _EVEN_VEIL * small.mean())
    return np.asarray(
        plane * (1 - lens.glare) + cv2.resize(veil.astype(np.float32), (width, height)), np.float32
    )


def room_reflection(x: Image, y: Image) -> Image:
    """A slope and the soft image of a lamp, 1 on the axis. It stays with the camera when the panel moves.

    `x` and `y` are in half diagonals from the axis.
    """
    lamp = np.exp(-0.5 * (((x - 0.33) / 0.09) ** 2 + ((y + 0.16) / 0.06) ** 2).clip(max=60))
    return np.asarray(1 + 0.35 * x - 0.25 * y + 0.8 * lamp, np.float32)


def power_lamp(u: Image, v: Image, panel: PanelSpec) -> Image:
    """A lamp in the bezel under the bottom right corner, 1 at its peak. `u` and `v` are panel pixels."""
    sigma = max(0.004 * panel.width_px, 0.8)
    distance = np.hypot(u - 0.9 * panel.width_px, v - (panel.height_px + 6 * sigma)) / sigma
    return np.asarray(np.exp(-0.5 * np.minimum(distance, 11) ** 2), np.float32)
