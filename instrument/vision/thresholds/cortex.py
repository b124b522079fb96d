"""Daly's cortex filters, and how much of each DCT coefficient lies in each of them.

Frequency is a fraction of the Nyquist frequency.
"""

import numpy as np
from numpy.typing import NDArray

Doubles = NDArray[np.float64]

RINGS = 6
FANS = 6
_SUB_BINS = 16


def mesa(frequency: Doubles, half: float) -> Doubles:
    """A low-pass filter that is one half at `half` (Eq. 2.1)."""
    width = 2 * half / 3
    return np.asarray((1 + np.cos(np.pi * np.clip((frequency - half) / width + 0.5, 0, 1))) / 2)


def fan(index: int, angle_deg: Doubles) -> Doubles:
    """Eq. 2.3 and 2.4. Orientations repeat every 180°."""
    width = 180 / FANS
    centre = (index - 1) * width - 90
    away = np.abs((angle_deg - centre + 90) % 180 - 90)
    return np.asarray((1 + np.cos(np.pi * np.minimum(away / width, 1))) / 2)


def base(frequency: Doubles) -> Doubles:
    """The lowest band, a truncated Gaussian (Eq. 2.6)."""
    edge = 2.0**-RINGS * 4 / 3
    return np.where(frequency < edge, np.exp(-0.5 * (3 * frequency / edge) ** 2), 0)


def bank(across: Doubles, down: Doubles) -> Doubles:
    """All 31 filters (Eq. 2.2 and 2.5) along a new first axis: ring by ring from the finest, then the base.

    The lowest ring reaches down to the base and not to a further mesa, so that the bank sums to one.
    """
    frequency, angle_deg = np.hypot(across, down), np.degrees(np.arctan2(down, across))
    low_passes = np.stack([*(mesa(frequency, 2.0**-ring) for ring in range(RINGS - 1)), base(frequency)])
    fans = [fan(index, angle_deg) for index in range(FANS)]
    rings = -np.diff(low_passes, axis=0)
    return np.stack([*(ring * wedge for ring in rings for wedge in fans), low_passes[-1]])


def overlap(size: int) -> Doubles:
    """The share of each coefficient that lies in each filter (Eq. 2.7), as (filter, size, size)."""
    centres = (np.arange(size * _SUB_BINS) + 0.5) / (size * _SUB_BINS)
    filters = bank(centres[None, :], centres[:, None])
    return np.asarray(filters.reshape(-1, size, _SUB_BINS, size, _SUB_BINS).mean(axis=(2, 4)))
