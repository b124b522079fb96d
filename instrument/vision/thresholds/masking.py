"""Contrast masking: the factors by which a picture's own content raises a coefficient's threshold."""

import numpy as np

from instrument.vision.thresholds import cortex
from instrument.vision.thresholds.blocks import Floats
from instrument.vision.thresholds.classification import (
    EDGE,
    HIGH,
    LOW,
    MIDDLE,
    TEXTURE,
    by_edge_density,
    by_spectrum,
    group_sum,
)


def within_band(masker: Floats, threshold: Floats, exponent: float) -> Floats:
    """The power law shared by Eq. 2.24 to 2.26, 2.29 and 2.32. DC masks nothing."""
    elevation: Floats = np.maximum(np.abs(masker) / threshold, 1) ** exponent
    elevation[..., 0, 0] = 1
    return elevation


def texture_energy(coefficients: Floats, threshold: Floats, exponent: float) -> Floats:
    """Safranek and Johnston's masking between sub-bands (Eq. 2.22 and 2.23)."""
    # Scaled so that the lowest sub-band is the picture in grey levels.
    bands = coefficients / coefficients.shape[-1]
    energy = bands**2
    lowest = np.pad(bands[..., 0, 0], ((0, 1), (0, 1)), mode="edge")
    energy[..., 0, 0] = np.var([lowest[:-1, :-1], lowest[1:, :-1], lowest[:-1, 1:], lowest[1:, 1:]], axis=0)
    sensitivity = threshold.min(axis=(2, 3), keepdims=True) / threshold
    return np.asarray(np.maximum((sensitivity * energy).sum(axis=(2, 3), keepdims=True), 1) ** exponent)


def zhang(coefficients: Floats, threshold: Floats) -> Floats:
    """Eq. 2.28 times Eq. 2.29."""
    classes = by_spectrum(coefficients)
    texture = 1 + (group_sum(coefficients, MIDDLE | HIGH) - 290) / 1208
    edge = np.where(group_sum(coefficients, LOW | MIDDLE) > 400, 1.25, 1.125)
    between = np.select([classes == TEXTURE, classes == EDGE], [texture, edge], 1).astype(np.float32)
    within = np.where((classes == EDGE) & ~HIGH, 1, within_band(coefficients, threshold, 0.36))
    return np.asarray(between * within)


def wei_ngan(coefficients: Floats, threshold: Floats, grey: Floats) -> Floats:
    """Eq. 2.31 times Eq. 2.32."""
    size = coefficients.shape[-1]
    texture = by_edge_density(grey, size) == TEXTURE
    low = np.add.outer(np.arange(size) ** 2, np.arange(size) ** 2) <= 16
    between = np.where(texture, np.where(low, 2.25, 1.25).astype(np.float32), 1)
    return between * np.where(low & ~texture, 1, np.minimum(within_band(coefficients, threshold, 0.36), 4))


def within_cortex_band(coefficients: Floats, threshold: Floats) -> Floats:
    """The power law of Eq. 2.25, with all that shares a cortex band with a coefficient as its masker."""
    size = coefficients.shape[-1]
    shares = cortex.overlap(size).reshape(-1, size * size).astype(np.float32)
    shares[:, 0] = 0  # DC neither masks nor is masked
    energy = ((coefficients / threshold) ** 2).reshape(-1, size * size) @ shares.T
    rise = np.maximum(np.sqrt(energy), 1) ** 0.36 - 1
    return np.asarray(1 + rise @ shares).reshape(coefficients.shape)
