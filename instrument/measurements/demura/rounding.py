"""Rounding drive levels to 8 bits, so that the error is one that the eye hardly sees.

One step at level 32 is 7 % of the light. Each pixel therefore takes the mix of nearby red, green and blue
steps that is nearest in luminance, and passes its error to its neighbours (Floyd and Steinberg, 1976).
What is left is fine, and mostly colour, and the eye is poor at fine colour.
"""

import itertools

import numpy as np

from drivers.files.images.light import DEFAULT_GAMMA
from instrument.vision.grid import Image

_COLOUR_WEIGHT = 0.01
"""The cost of one primary's squared error, beside that of luminance. The extended JND is least here."""
_MOST_CARRIED = 4.0
"""In steps. Black and clipped areas cannot use up an error, and it must not pile up across them."""
_WHOLE = 1e-3
"""A drive this near a whole step is that step: the rest is the error of single precision."""
_CHOICES = np.array(list(itertools.product((-1, 0, 1, 2), (0, 1), (-1, 0, 1, 2))), np.float32)
"""Steps above the rounded-down drive. Red and blue may go one further, to make up for a step of green."""
_EVEN_FROM = 8
"""Under this drive, one step differs too much from the next for red and blue to go further."""


def round_unseen(drive: Image, shares: tuple[float, float, float]) -> Image:
    """Whole steps for (H, W, 3) drives from 0 to 255. `shares` are the primaries' parts of white's luminance.

    Each value moves by less than two steps, and a whole one stays as it is.
    """
    height, width = drive.shape[:2]
    low = np.floor(drive + np.float32(_WHOLE))
    # Neighbours mix as light, and not as drive.
    step = (low + 1) ** DEFAULT_GAMMA - low**DEFAULT_GAMMA
    free = drive - low > _WHOLE
    part = (drive**DEFAULT_GAMMA - low**DEFAULT_GAMMA) / step * free
    weight = step * np.array(shares, np.float32)
    weight /= weight.sum(axis=2, keepdims=True)

    # With a margin all round, each neighbour is a fixed distance away in the flattened picture.
    row = width + 3
    further = free & (low >= _EVEN_FROM) & (low < 254)
    layers = part, weight, free, -further.astype(np.int8), free.astype(np.int8) + further
    wanted, weights, movable, least, most = (
        np.pad(layer, ((0, 1), (1, 2), (0, 0))).reshape(-1, 3) for layer in layers
    )
    risen = np.zeros(wanted.shape, np.float32)
    squares = (_CHOICES**2).sum(axis=1)
    spread = ((1, 7 / 16), (row - 1, 3 / 16), (row, 5 / 16), (row + 1, 1 / 16))
    # Pixels with the same x + 2y do not depend on each other, so they are rounded together.
    for front in range(width + 2 * height - 2):
        first, last = max(0, (front - width + 2) // 2), min(height - 1, front // 2)
        start, stop = front + 1 + first * (row - 2), front + 2 + last * (row - 2)
        at = slice(start, stop, row - 2)
        value, share = wanted[at], weights[at]
        luminance = (share * value).sum(axis=1, keepdims=True) - (share * movable[at]) @ _CHOICES.T
        colour = squares - 2 * value @ _CHOICES.T
        best = _CHOICES[(luminance**2 + _COLOUR_WEIGHT * colour).argmin(axis=1)]
        risen[at] = np.minimum(np.maximum(best, least[at]), most[at])
        error = np.minimum(np.maximum(value - risen[at], -_MOST_CARRIED), _MOST_CARRIED)
        for offset, amount in spread:
            wanted[start + offset : stop + offset : row - 2] += amount * error
    return np.asarray(low + risen.reshape(height + 1, row, 3)[:height, 1:-2])
