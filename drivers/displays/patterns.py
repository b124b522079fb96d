"""Flat fields, and any pattern as the 8-bit pixels that a display is sent."""

import io
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.interfaces import Panel

Level = tuple[int, int, int]
"""The drive of red, green and blue, from 0 to 255."""

SETTLE_S = 0.5
"""Enough for an LCD and the picture processing in front of it."""


def drive_levels(image: NDArray[Any], panel: Panel) -> NDArray[np.uint8]:
    image = np.asarray(image)
    if image.shape != (shape := (panel.height_px, panel.width_px, 3)):
        raise InputError(f"a pattern for this panel has the shape {shape}, not {image.shape}")
    if not (image.min() >= -1e-6 and image.max() <= 1 + 1e-6):
        raise InputError(f"a pattern runs from 0 to 1, not from {image.min():g} to {image.max():g}")
    return np.ascontiguousarray(np.rint(image * 255.0), dtype=np.uint8)


def flat_field(panel: Panel, level: int | Level) -> NDArray[Any]:
    """The whole panel at one drive, 0 to 255. Read-only, since every panel of a size shares it."""
    return _filled(panel.width_px, panel.height_px, level)


@lru_cache(maxsize=6)
def _filled(width_px: int, height_px: int, level: int | Level) -> NDArray[Any]:
    image = np.empty((height_px, width_px, 3), np.float32)
    image[0] = np.asarray(level) / 255
    image[1:] = image[0]
    image.flags.writeable = False
    return image


def as_png(levels: NDArray[np.uint8]) -> bytes:
    """With no colour profile, so that nothing asks a viewer to change the levels."""
    from PIL import Image

    stream = io.BytesIO()
    Image.fromarray(levels).save(stream, "PNG", compress_level=3)
    return stream.getvalue()
