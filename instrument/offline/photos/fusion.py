"""What several views of one thing have in common.

Each view is cut into overlapping tiles, and each tile into spatial frequencies. Moiré fills few of these,
and other ones in each view, so each frequency is taken from the views that agree on it. The weights depend
only on differences between views: what all of them show comes through unchanged.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from calibration.sensor.mosaic import Array

_STANDS_OUT = 4.0
"""In power, over the variance: two standard errors. Less than this is not told from chance."""
_USUAL_NOISE = 4.0
"""In power, over the median of the best view: the range of a noisy estimate of it."""
_NARROW_PEAK = 30.0
"""In power, over the tile's median variance. White noise never reaches it, and moiré does."""
_LOWEST_STRIPES = 2.5
"""Cycles a tile. Anything slower is not a pattern of stripes."""


@dataclass(frozen=True, eq=False)
class Fused:
    common: Array
    without_stripes: Array
    """Less the stripes that every view has, but in another phase or strength: moiré that did not move off."""
    error: Array
    """An image with the statistics of the error in `without_stripes`."""


def fuse(views: Array, tile_px: int) -> Fused:
    """`views` is (N, H, W), about zero."""
    return Fused(*_by_tiles(views, tile_px, certain_only=False))


def certain_part(views: Array, tile_px: int) -> Array:
    """Only what the views have in common beyond chance."""
    return np.asarray(_by_tiles(views, tile_px, certain_only=True)[0])


def _by_tiles(views: Array, tile_px: int, *, certain_only: bool) -> Array:
    height, width = views.shape[1:]
    half = tile_px // 2
    rows, columns = -(-height // half) + 1, -(-width // half) + 1
    padding = ((0, 0), (half, rows * half - height), (half, columns * half - width))
    padded = np.pad(views.astype(np.float32, copy=False), padding, "reflect")
    # The squares of this window, half a tile apart, add up to one.
    taper = np.sin(np.pi * (np.arange(tile_px, dtype=np.float32) + 0.5) / tile_px)
    window = np.outer(taper, taper)
    cycles = np.hypot(fft.fftfreq(tile_px)[:, None], fft.rfftfreq(tile_px)) * tile_px
    out = np.zeros((1 if certain_only else 3, (rows + 1) * half, columns + 1, half), np.float32)
    random = np.random.default_rng(0)
    for row in range(rows):
        strip = padded[:, row * half : row * half + tile_px]
        tiles = sliding_window_view(strip, tile_px, axis=2)[:, :, ::half].swapaxes(1, 2)
        mean, variance = _consensus(fft.rfft2(tiles * window))
        ratio = np.minimum(_STANDS_OUT * variance / (_smooth(_power(mean)) + 1e-20), 1e3)
        keep = 1 / (1 + ratio**3)
        if certain_only:
            spectra = [mean * keep]
        else:
            floor = np.median(variance[:, ::2, ::2], axis=(1, 2), keepdims=True)
            keep[(variance < _NARROW_PEAK * floor) | (cycles < _LOWEST_STRIPES)] = 1
            noise = fft.rfft2(random.standard_normal((columns, tile_px, tile_px), np.float32)) / tile_px
            # Random tiles do not add up in step as true ones do, which loses a factor of two.
            spectra = [mean, mean * keep, 2 * noise * np.sqrt(variance) * keep]
        back = (fft.irfft2(np.array(spectra)) * window).swapaxes(1, 2)
        out[:, row * half : row * half + tile_px, :-1] += back[..., :half]
        out[:, row * half : row * half + tile_px, 1:] += back[..., half:]
    return out.reshape(*out.shape[:2], -1)[:, half : half + height, half : half + width]


def _consensus(spectra: Array) -> tuple[Array, Array]:
    """The weighted mean over the first axis, and its variance."""
    count = len(spectra)
    apart = np.zeros((count, *spectra.shape), np.float32)
    for first in range(count):
        for second in range(first):
            apart[first, second] = apart[second, first] = _smooth(_power(spectra[first] - spectra[second]))
    # A clean view is near the other clean ones, however far off the rest are. The nearest is itself.
    own = np.sort(apart, axis=1)[:, 1 : max(2, (count + 1) // 2)].mean(axis=1)
    # Views that differ by no more than the usual noise count alike, since a plain mean is then the best.
    own = np.maximum(own, _USUAL_NOISE * np.median(own.min(axis=0), axis=0) + 1e-12)
    weights = (own.min(axis=0) / own) ** 2
    weights /= weights.sum(axis=0)
    squares = (weights**2).sum(axis=0)
    scatter = ((apart * weights).sum(axis=1) * weights).sum(axis=0) / 2 / np.maximum(1 - squares, 1e-3)
    return (weights * spectra).sum(axis=0), scatter * squares


def _power(spectrum: Array) -> Array:
    return np.asarray(spectrum.real**2 + spectrum.imag**2)


def _smooth(power: Array) -> Array:
    """Over neighbouring frequencies. The rows of a spectrum go round in a circle."""
    power = 2 * power + np.roll(power, 1, axis=-2) + np.roll(power, -1, axis=-2)
    padded = np.concatenate([power[..., :1], power, power[..., -1:]], axis=-1)
    return np.asarray((2 * power + padded[..., :-2] + padded[..., 2:]) / 16)
