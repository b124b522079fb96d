"""A pattern as the 8-bit pixels that a display is sent."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.interfaces import Panel

SETTLE_S = 0.5
"""Enough for an LCD and the picture processing in front of it."""


def drive_levels(image: NDArray[Any], panel: Panel) -> NDArray[np.uint8]:
    image = np.asarray(image)
    if image.shape != (shape := (panel.height_px, panel.width_px, 3)):
        raise InputError(f"a pattern for this panel has the shape {shape}, not {image.shape}")
    if not (image.min() >= -1e-6 and image.max() <= 1 + 1e-6):
        raise InputError(f"a pattern runs from 0 to 1, not from {image.min():g} to {image.max():g}")
    return np.ascontiguousarray(np.rint(image * 255.0), dtype=np.uint8)
