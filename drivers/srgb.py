"""The sRGB colour space (IEC 61966-2-1)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

D65 = (0.3127 / 0.3290, 1.0, (1 - 0.3127 - 0.3290) / 0.3290)
"""XYZ of its white, at a luminance of 1."""

SRGB_PRIMARIES = ((0.64, 0.33), (0.30, 0.60), (0.15, 0.06))
"""Chromaticities (x, y) of red, green and blue; those of ITU-R BT.709 too."""


def srgb_to_linear(encoded: ArrayLike) -> NDArray[Any]:
    """Undo the tone curve: values from 0 to 1 become fractions of full light."""
    v = np.asarray(encoded)
    return np.asarray(np.where(v <= 0.04045, v / 12.92, ((np.maximum(v, 0.04045) + 0.055) / 1.055) ** 2.4))


def xyz_matrix(primaries: ArrayLike = SRGB_PRIMARIES) -> NDArray[Any]:
    """From linear RGB to XYZ, such that (1, 1, 1) is D65 at a luminance of 1."""
    x, y = np.asarray(primaries, float).T
    directions = np.array([x, y, 1 - x - y])
    return np.asarray(directions * np.linalg.solve(directions, D65))


SRGB_TO_XYZ = xyz_matrix().astype(np.float32)
