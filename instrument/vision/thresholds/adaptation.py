"""Luminance adaptation: how a threshold follows the local mean grey level (a block's DC over its size)."""

import numpy as np

from instrument.vision.thresholds.blocks import Floats
from instrument.vision.thresholds.display import MID_GREY


def watson(grey: Floats) -> Floats:
    """Eq. 2.16. It would give black a threshold of zero, so the darkest blocks count as level 8."""
    return np.asarray((np.maximum(grey, 8) / MID_GREY) ** 0.649)


def zhang(grey: Floats) -> Floats:
    """Eq. 2.17."""
    above: Floats = grey / MID_GREY - 1
    return np.where(above <= 0, 1 - 2 * above**3, 1 + 0.8 * above**2)


def wei_ngan(grey: Floats) -> Floats:
    """Eq. 2.18."""
    return np.asarray(1 + np.maximum(60 - grey, 0) / 150 + np.maximum(grey - 170, 0) / 425)


def chou_li(grey: Floats) -> Floats:
    """Eq. 2.19. This one is a threshold in grey levels, where the others are factors."""
    return np.where(grey <= 127, 17 * (1 - np.sqrt(grey / 127)) + 3, 3 / 128 * (grey - 127) + 3)
