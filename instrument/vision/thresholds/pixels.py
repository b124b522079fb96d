"""Thresholds of single pixels: Chou and Li's, and Yang's."""

import cv2
import numpy as np
from scipy import ndimage

from instrument.vision.thresholds import adaptation
from instrument.vision.thresholds.blocks import Floats
from instrument.vision.thresholds.classification import TEXTURE_DENSITY, edge_pixels

# Fig. 2.5
_BACKGROUND = np.array([[1, 1, 1, 1, 1], [1, 2, 2, 2, 1], [1, 2, 0, 2, 1], [1, 2, 2, 2, 1], [1, 1, 1, 1, 1]])
# G1 and G2 of Fig. 2.7; G4 is the first transposed and G3 the second mirrored.
_STRAIGHT = np.outer([0, 1, 0, -1, 0], [1, 3, 8, 3, 1])
_DIAGONAL = np.array(
    [[0, 0, 1, 0, 0], [0, 8, 3, 0, 0], [1, 3, 0, -3, -1], [0, 0, -3, -8, 0], [0, 0, -1, 0, 0]]
)


def chou_li(grey: Floats) -> Floats:
    """The larger of the two effects."""
    return np.maximum(*_adaptation_and_masking(grey))


def yang(grey: Floats) -> Floats:
    """An edge masks a third as much as texture, and the two effects add up, less their overlap."""
    adapted, masked = _adaptation_and_masking(grey)
    edges = edge_pixels(grey)
    # Canny fires in texture too, but densely. An edge raises the gradient two pixels to either side.
    lone = edges * (ndimage.uniform_filter(edges, 8) <= TEXTURE_DENSITY)
    weight = 1 - 2 / 3 * ndimage.maximum_filter(lone, 5)
    masked = np.maximum(masked, 0) * weight
    return np.asarray(adapted + masked - 0.3 * np.minimum(adapted, masked))


def _adaptation_and_masking(grey: Floats) -> tuple[Floats, Floats]:
    """Eq. 2.19 and 2.33."""
    background = _weighted(grey, _BACKGROUND / 32)
    gradient = np.zeros_like(grey)
    for operator in (_STRAIGHT, _DIAGONAL, np.fliplr(_DIAGONAL), _STRAIGHT.T):
        np.maximum(gradient, np.abs(_weighted(grey, operator / 16)), out=gradient)
    masking = 0.01 * background * (0.01 * gradient - 1) + 0.115 * gradient + 0.5
    return adaptation.chou_li(background), masking


def _weighted(grey: Floats, weights: np.ndarray) -> Floats:
    return np.asarray(cv2.filter2D(grey, -1, weights, borderType=cv2.BORDER_REPLICATE), np.float32)
