"""Ahumada and Peterson's base threshold of each DCT coefficient."""

import numpy as np

from instrument.vision.thresholds.blocks import Floats
from instrument.vision.thresholds.display import WHITE, Display
from instrument.vision.viewing import Viewing


def luminance_threshold(cpd: Floats, obliqueness: Floats, luminance: Floats) -> Floats:
    """The just-visible amplitude in cd/m² (Eq. 2.8 to 2.11). `obliqueness` is sin θ."""
    lowest = np.where(luminance <= 13.45, 0.0263 * luminance**0.649, 0.0106 * luminance)
    steepness = np.where(luminance <= 300, 2.0891 * luminance**0.0706, 3.125)
    # The parabola is too steep below 1 c/deg, and far beyond acuity it would overflow.
    rise = np.minimum(steepness * np.log10(np.maximum(cpd, 1) / best_cpd(luminance)) ** 2, 6)
    return np.asarray(lowest / (1 - 0.3 * obliqueness**2) * 10**rise, np.float32)


def best_cpd(luminance: Floats) -> Floats:
    """The frequency at which the threshold is lowest (Eq. 2.10)."""
    return np.where(luminance <= 300, 2.401 * luminance**0.182, 6.78)


def base_threshold(grey: Floats, size: int, viewing: Viewing, display: Display) -> Floats:
    """Eq. 2.14, for blocks adapted to the levels `grey`, of shape (rows, columns, 1, 1)."""
    cycles_per_px = np.arange(size, dtype=np.float32) / (2 * size)
    across, down = np.meshgrid(cycles_per_px * viewing.ppd[0], cycles_per_px * viewing.ppd[1])
    cpd = np.hypot(across, down)
    cpd[0, 0] = 1  # DC has its own rule, below
    obliqueness = 2 * (across / cpd) * (down / cpd)
    luminance = display.adapting_luminance(grey)
    threshold = luminance_threshold(cpd, obliqueness, luminance)

    # DC takes the lower threshold of its two neighbours. It also carries every frequency below theirs,
    # so when the blocks are so small that this includes the eye's best, it takes that one.
    first = np.minimum(np.array([cpd[0, 1], cpd[1, 0]]), best_cpd(luminance))
    threshold[..., 0, 0] = luminance_threshold(first, np.zeros_like(first), luminance).min(axis=(2, 3))

    alpha = np.sqrt(np.where(cycles_per_px > 0, 2, 1) / size).astype(np.float32)
    return np.asarray(display.levels_to_add(grey, threshold) / np.outer(alpha, alpha)).clip(max=WHITE * size)
