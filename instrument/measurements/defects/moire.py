"""Telling a regular pattern, such as moiré, from grain and from single flaws."""

import cv2
import numpy as np
from scipy import fft

from instrument.measurements.cells.flat_field import shrink
from instrument.vision.grid import Image
from instrument.vision.viewing import Viewing

_SAMPLES = 128
_SAMPLES_PER_DEG = (48, 12)
"""Two windows, of about 3° and 11°, which hold four periods or more of anything that the observer sees."""
_REPEATS = 0.7
"""The autocorrelation of n like flaws in a row is (n - 1) / n, so this takes four. Grain stays under 0.4."""
_UNRELATED = 0.2
"""The autocorrelation must fall to this before it rises again; along a single line it never does."""
_KEPT_POWER = 0.3
"""A coarse window that keeps less of the power has averaged away what causes the JND."""


def is_regular(difference: Image, viewing: Viewing, row: int, column: int) -> bool:
    """Whether the observer's filtered difference repeats itself around a pixel."""
    for density in _SAMPLES_PER_DEG:
        steps = [max(1, round(ppd / density)) for ppd in viewing.ppd[::-1]]
        rows, columns = (
            _window(at, size, step)
            for at, size, step in zip((row, column), difference.shape, steps, strict=True)
        )
        pixels = difference[rows, columns]
        shape = pixels.shape[0] // steps[0], pixels.shape[1] // steps[1]
        if min(shape) < 8:
            continue
        samples = shrink(pixels, shape)
        if samples.var() > _KEPT_POWER * pixels[::3, ::3].var() and _repetition(samples) >= _REPEATS:
            return True
    return False


def _window(centre: int, size: int, step: int) -> slice:
    length = min(_SAMPLES, size // step) * step
    start = min(max(centre - length // 2, 0), size - length)
    return slice(start, start + length)


def _repetition(samples: Image) -> float:
    """The highest autocorrelation outside the central lobe."""
    down, across = (size // 3 for size in samples.shape)
    padded = [fft.next_fast_len(size + size // 3, real=True) for size in samples.shape]
    power = np.abs(fft.rfft2((samples - samples.mean()) / samples.std(), padded)) ** 2
    sums = np.roll(fft.irfft2(power, padded), (down, across), (0, 1))[: 2 * down + 1, : 2 * across + 1]
    correlation = sums / sums[down, across]
    _, lobes = cv2.connectedComponents((correlation > _UNRELATED).view(np.uint8))
    return float(correlation[lobes != lobes[down, across]].max(initial=0))
