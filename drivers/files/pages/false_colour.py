"""False-colour pictures of luminance and JND. Their size is bounded, whatever the image's."""

import io
import math
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image

Array = NDArray[Any]

SIDE_PX = 1100
JND_TICKS = (0, 0.5, 1, 2, 4, 8, 16, 32)
"""The fixed scale: these values are evenly spaced in colour."""

_MASKED = 255
_STEPS = 252  # a whole number of steps between ticks, so that the colour changes at exactly 1 JND
# Cool and pale below 1 JND; warm and ever darker above, so that the order survives a grey print.
_JND_COLOURS = ("f7fafd", "d9e8f3", "a9cbe4"), ("fdd35c", "f7963a", "dd4a38", "9c1c5b", "4d1369", "140b30")


def jnd_picture(jnd_map: Array, mask: Array | None = None, side_px: int = SIDE_PX) -> bytes:
    step = math.ceil(max(jnd_map.shape) / side_px)
    # The highest of each block, so that shrinking never hides a peak.
    block = np.ones((step, step), np.uint8)
    small = cv2.dilate(np.asarray(jnd_map, np.float32), block, anchor=(0, 0))[::step, ::step]
    shade = np.interp(small, JND_TICKS, np.linspace(0, 1, len(JND_TICKS)))
    return _png(shade, None if mask is None else mask[::step, ::step], "jnd")


def luminance_picture(
    luminance: Array, mask: Array | None, span: tuple[float, float], colours: str, side_px: int = SIDE_PX
) -> bytes:
    """`span` is the luminance at the two ends of `colours`: "viridis" or "grey"."""
    small, lit = _shrunk(luminance, mask, side_px)
    return _png((small - span[0]) / (span[1] - span[0]), lit, colours)


def luminance_span(
    luminance: Array, mask: Array | None, tail_percent: float = 0.5, side_px: int = SIDE_PX
) -> tuple[float, float]:
    """The range of the picture without its tails, and at least 2 % wide so that noise stays faint."""
    small, lit = _shrunk(luminance, mask, side_px)
    values = small if lit is None or not lit.any() else small[lit]
    low, high = (float(value) for value in np.percentile(values, (tail_percent, 100 - tail_percent)))
    spare = max((0.02 * abs(high) or 1.0) - (high - low), 0) / 2
    return low - spare, high + spare


def scale_picture(colours: str) -> bytes:
    """A strip of all the colours, lowest at the left."""
    return _png((np.arange(_STEPS)[None] + 0.5) / _STEPS, None, colours)


def _shrunk(image: Array, mask: Array | None, side_px: int) -> tuple[Array, Array | None]:
    image = np.asarray(image, np.float32)
    factor = side_px / max(image.shape)
    if factor >= 1:
        return image, mask
    size = [max(1, round(length * factor)) for length in image.shape[::-1]]
    if mask is None:
        return cv2.resize(image, size, interpolation=cv2.INTER_AREA), None
    total, cover = (
        cv2.resize(layer, size, interpolation=cv2.INTER_AREA)
        for layer in (np.where(mask, image, 0), mask.astype(np.float32))
    )
    return total / np.maximum(cover, 1e-6), cover >= 0.5


def _png(shade: Array, mask: Array | None, colours: str) -> bytes:
    """`shade` from 0 to 1 in `colours`, and clear where masked."""
    index = np.clip(np.nan_to_num(shade) * _STEPS, 0, _STEPS - 1).astype(np.uint8)
    if mask is not None:
        index[~mask] = _MASKED
    picture = Image.fromarray(index)
    picture.putpalette(palette(colours).tobytes().ljust(3 * 256, b"\x80"))
    stream = io.BytesIO()
    picture.save(stream, "png", transparency=_MASKED, compress_level=4)
    return stream.getvalue()


def palette(colours: str) -> Array:
    ramp = np.linspace(0, 255, _STEPS).astype(np.uint8)
    if colours == "grey":
        return ramp.repeat(3)
    if colours == "viridis":
        return cv2.applyColorMap(ramp, cv2.COLORMAP_VIRIDIS)[..., ::-1]
    stops = [np.array([list(bytes.fromhex(colour)) for colour in run]) for run in _JND_COLOURS]
    steps = _STEPS // (len(JND_TICKS) - 1)
    return np.concatenate(
        [np.linspace(run[i], run[i + 1], steps) for run in stops for i in range(len(run) - 1)]
    ).astype(np.uint8)
