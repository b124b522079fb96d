"""The contrast sensitivity filter (Eq. 9 to 12)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import cv2
import numpy as np
from scipy import fft

from drivers.strips import each_strip, share_out
from instrument.vision.grid import Image
from instrument.vision.parameters import Parameters
from instrument.vision.viewing import Pair, Viewing

Response = Callable[[Image, Image], Image]

_INVERSE = cv2.DFT_ROWS | cv2.DFT_INVERSE | cv2.DFT_REAL_OUTPUT | cv2.DFT_SCALE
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


def apply_csf(contrast: Image, viewing: Viewing, p: Parameters, *, overwrite: bool = False) -> Image:
    """Eq. 9: filter a contrast image, cyclically. With `overwrite`, a float32 `contrast` takes the result."""
    return apply_filter(contrast, viewing, _Csf(p), overwrite=overwrite)


def apply_filter(image: Image, viewing: Viewing, response: Response, *, overwrite: bool = False) -> Image:
    """Filter cyclically by `response(fx_cpd, fy_cpd)`, which is even in both, and hashable for the cache."""
    height, width = image.shape
    rows, columns = _fast_length(height, viewing.ppd[1]), _fast_length(width, viewing.ppd[0])
    top, left = (rows - height) // 2, (columns - width) // 2
    gains = _gains(rows, columns, viewing.ppd, response)
    image = np.asarray(image, np.float32)
    filtered = image if overwrite and image.flags.c_contiguous else np.empty(image.shape, np.float32)
    # OpenCV packs a real row's spectrum into as many real numbers. The filter is even, so the columns of
    # those can be filtered as real data too, and all of it happens in place.
    packed = filtered if columns == width else np.empty((height, columns), np.float32)

    def transform_rows(strip: slice) -> None:
        cv2.dft(_continued(image[strip], columns), packed[strip], cv2.DFT_ROWS)

    def filter_columns(strip: slice) -> None:
        block = cv2.dft(_continued(cv2.transpose(packed[:, strip]), rows), flags=cv2.DFT_ROWS)
        block *= gains[_packed_order(columns)[strip]]
        cv2.transpose(cv2.dft(block, flags=_INVERSE)[:, top : top + height], packed[:, strip])

    each_strip(image.shape, transform_rows, 8)
    each_strip((columns, 2 * height), filter_columns, 32)
    each_strip(image.shape, partial(_restore_rows, packed, filtered, left), 8)
    return filtered


class Spectrum:
    """An image transformed once, to be filtered several times as `apply_filter` would."""

    def __init__(self, image: Image, viewing: Viewing) -> None:
        height, width = image.shape
        rows, columns = _fast_length(height, viewing.ppd[1]), _fast_length(width, viewing.ppd[0])
        self.lengths = rows, columns
        packed = self._packed = np.empty((height, columns), np.float32)
        each_strip(
            image.shape, lambda run: cv2.dft(_continued(image[run], columns), packed[run], cv2.DFT_ROWS), 8
        )

        def transform_columns(strip: slice) -> tuple[slice, Image]:
            block = _continued(cv2.transpose(packed[:, strip]), rows)
            return strip, cv2.dft(block, flags=cv2.DFT_ROWS)

        self._blocks = each_strip((columns, 2 * height), transform_columns, 32)

    def filtered(self, gains: Callable[[slice], Image], out: Image) -> Image:
        """Into `out`, of the image's size. `gains` gives a run of the rows of a `gain_table`."""
        (height, width), (rows, columns), packed = out.shape, self.lengths, self._packed
        top, left = (rows - height) // 2, (columns - width) // 2

        def filter_columns(part: tuple[slice, Image]) -> None:
            strip, spectrum = part
            order = _packed_order(columns)[strip]
            block = gains(slice(order[0], order[-1] + 1))[order - order[0]]
            block *= spectrum
            cv2.transpose(cv2.dft(block, flags=_INVERSE)[:, top : top + height], packed[:, strip])

        share_out(out.shape, filter_columns, self._blocks)
        each_strip(out.shape, partial(_restore_rows, packed, out, left), 8)
        return out


def _restore_rows(packed: Image, filtered: Image, left: int, strip: slice) -> None:
    if packed.shape == filtered.shape:
        cv2.dft(packed[strip], filtered[strip], _INVERSE)
    else:
        filtered[strip] = cv2.dft(packed[strip], flags=_INVERSE)[:, left : left + filtered.shape[1]]


@dataclass(frozen=True)
class _Csf:
    p: Parameters

    def __call__(self, fx_cpd: Image, fy_cpd: Image) -> Image:
        return sensitivity(fx_cpd, fy_cpd, self.p)


def _continued(image: Image, length: int) -> Image:
    """The image, with its rows repeated at both ends up to `length`."""
    size = image.shape[1]
    if length == size:
        return image
    before = (length - size) // 2
    return np.hstack([image[:, size - before :], image, image[:, : length - size - before]])


@lru_cache(maxsize=16)
def _packed_order(length: int) -> Image:
    """The frequency index of each number in a packed spectrum."""
    return np.arange(1, length + 1) // 2


def _fast_length(size: int, ppd: float) -> int:
    """The transform's length. An awkward size is continued cyclically, which keeps the result of Eq. 9."""
    rest = size
    for prime in (2, 3, 5, 7, 11, 13, 17, 19):
        while rest % prime == 0:
            rest //= prime
    margins = 2 * max(math.ceil(_WRAP_DEG * ppd), 16)
    return size if rest == 1 or margins > size / 2 else int(fft.next_fast_len(size + margins, real=True))


def gain_table(rows: int, columns: int, ppd: Pair, response: Response) -> Image:
    """The filter: a row for each horizontal frequency, with the vertical ones in packed order."""
    fy = fft.rfftfreq(rows, 1 / ppd[1]).astype(np.float32)
    fx = fft.rfftfreq(columns, 1 / ppd[0]).astype(np.float32)
    gains = np.empty((fx.size, rows), np.float32)
    for first in range(0, fx.size, 64):
        gains[first : first + 64] = response(fx[first : first + 64], fy[:, None]).T[:, _packed_order(rows)]
    gains.flags.writeable = False
    return gains


_gains = lru_cache(maxsize=12)(gain_table)


def _sech(x: Any) -> Any:
    # The cap keeps the result, and its products, clear of the slow denormal numbers.
    return 1 / np.cosh(np.minimum(x, 25))
