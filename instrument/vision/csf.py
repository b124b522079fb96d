"""The contrast sensitivity filter (Eq. 9 to 12)."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft

from instrument.vision.grid import Image
from instrument.vision.parameters import Parameters
from instrument.vision.strips import WORKERS
from instrument.vision.viewing import Pair, Viewing

_WRAP_DEG = 1.25
"""The filter has under 1 % of its weight beyond this distance."""


def sensitivity(fx_cpd: Any, fy_cpd: Any, p: Parameters) -> Image:
    """Contrast sensitivity at horizontal and vertical frequencies, which broadcast."""
    fx2, fy2 = np.square(fx_cpd), np.square(fy_cpd)
    f2 = fx2 + fy2
    f = np.sqrt(f2)
    radial = p.gain * (_sech((f / p.f0_cpd) ** p.csf_exponent) - p.loss * _sech(f / p.f1_cpd))
    diagonality = 4 * fx2 * fy2 / np.maximum(f2, 1e-12) ** 2  # sin² 2θ
    oblique_loss = -np.expm1(-np.maximum(f - p.oblique_corner_cpd, 0) / p.oblique_slope_cpd)
    return np.asarray(radial * (1 - oblique_loss * diagonality))


def apply_csf(contrast: Image, viewing: Viewing, p: Parameters) -> Image:
    """Eq. 9: filter a contrast image, cyclically. The result is a new float32 array."""
    height, width = contrast.shape
    rows, columns = _fast_length(height, viewing.ppd[1]), _fast_length(width, viewing.ppd[0])
    top, left = (rows - height) // 2, (columns - width) // 2
    padded = np.asarray(contrast, np.float32)
    if (rows, columns) != contrast.shape:
        padded = np.pad(padded, ((top, rows - height - top), (left, columns - width - left)), "wrap")
    spectrum = fft.rfft2(padded, workers=WORKERS)
    quadrant = _quadrant(rows, columns, viewing.ppd, p)
    spectrum[: len(quadrant)] *= quadrant
    spectrum[len(quadrant) :] *= quadrant[(rows - 1) // 2 : 0 : -1]
    filtered: Image = fft.irfft2(spectrum, (rows, columns), workers=WORKERS, overwrite_x=True)
    return filtered[top : top + height, left : left + width]


def _fast_length(size: int, ppd: float) -> int:
    """The transform's length. An awkward size is continued cyclically, which keeps the result of Eq. 9."""
    rest = size
    for prime in (2, 3, 5, 7, 11, 13, 17, 19):
        while rest % prime == 0:
            rest //= prime
    margins = 2 * max(math.ceil(_WRAP_DEG * ppd), 16)
    return size if rest == 1 or margins > size / 2 else int(fft.next_fast_len(size + margins, real=True))


@lru_cache(maxsize=8)
def _quadrant(rows: int, columns: int, ppd: Pair, p: Parameters) -> Image:
    """The filter at the non-negative frequencies; the rest mirror them."""
    fy = fft.rfftfreq(rows, 1 / ppd[1]).astype(np.float32)
    fx = fft.rfftfreq(columns, 1 / ppd[0]).astype(np.float32)
    quadrant = np.empty((fy.size, fx.size), np.float32)
    for top in range(0, fy.size, 64):
        quadrant[top : top + 64] = sensitivity(fx, fy[top : top + 64, None], p)
    quadrant.flags.writeable = False
    return quadrant


def _sech(x: Any) -> Any:
    # The cap keeps the result, and its products, clear of the slow denormal numbers.
    return 1 / np.cosh(np.minimum(x, 25))
