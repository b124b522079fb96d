"""What luma and chroma processing share: the pyramid, masking, and the way from responses to a JND map."""

from collections.abc import Sequence
from functools import reduce

import cv2
import numpy as np

from instrument.vision.colour import Array
from instrument.vision.sarnoff.constants import CROSS_MASKING, SUM_SHARE, Constants

Levels = list[list[Array]]
"""The channels of each pyramid level, from the finest."""

LOCAL_MEAN = np.array([1, 2, 1], np.float32) / 4
FINEST_SMOOTHING = np.array([1, 2.3, 1], np.float32) / 4.3
"""Leaves about as much of alternate lines, 17 c/deg, as the eye sees."""


def pyramid(image: Array, levels: int) -> list[Array]:
    """Burt and Adelson's Gaussian pyramid."""
    images = [image]
    while len(images) < levels:
        images.append(cv2.pyrDown(images[-1]))
    return images


def smooth_pyramid(image: Array, levels: int) -> list[Array]:
    """The pyramid with each level smoothed once more.

    A level's finest pattern is sampled at its peaks or its zeros by chance. Left in, it lets a rating
    double when the picture moves by one pixel.
    """
    kernels = [FINEST_SMOOTHING] + [LOCAL_MEAN] * (levels - 1)
    return [
        cv2.sepFilter2D(level, -1, k, k) for level, k in zip(pyramid(image, levels), kernels, strict=True)
    ]


def expand(coarse: Array, like: Array) -> Array:
    """One level up the pyramid."""
    return cv2.pyrUp(coarse, dstsize=like.shape[::-1])


def positive_part(image: Array) -> Array:
    """Negative values become zero. OpenCV is several times faster than NumPy at this, as at powers."""
    return cv2.threshold(image, 0, 0, cv2.THRESH_TOZERO)[1]


def masked(contrast: Array, luma_activity: Array, constants: Constants) -> Array:
    """A contrast, with its sign, divided by a function of itself and of all luma contrast near it."""
    pool: Array = cv2.scaleAdd(luma_activity, CROSS_MASKING, np.abs(contrast))
    pool *= constants.masking_gain
    pool *= pool
    pool += 1
    cv2.log(pool, pool)
    pool *= -constants.masking_exponent / 2
    cv2.exp(pool, pool)
    pool *= contrast
    return pool


def jnd_map(test: Levels, reference: Levels) -> Array:
    """Rectify, pool, subtract and combine all channels. The map has half the resolution of the field."""
    total = largest = None
    for ours, theirs in zip(reversed(test), reversed(reference), strict=True):
        differences = [d for pair in zip(ours, theirs, strict=True) for d in _pooled_differences(*pair)]
        like = differences[0]
        total = sum(differences, np.zeros_like(like) if total is None else expand(total, like))
        largest = reduce(cv2.max, differences if largest is None else [*differences, expand(largest, like)])
    assert total is not None and largest is not None
    return np.asarray(SUM_SHARE * total + (1 - SUM_SHARE) * largest)


def blend(luma: Array | float, chroma: Array | float) -> Array:
    """The report's stand-in for a Minkowski norm: part sum, part maximum."""
    return np.asarray(SUM_SHARE * (luma + chroma) + (1 - SUM_SHARE) * np.maximum(luma, chroma))


def _pooled_differences(test: Array, reference: Array) -> Sequence[Array]:
    # Pooling is linear, so it can follow the subtraction and run once.
    positive = cv2.pyrDown(positive_part(test) - positive_part(reference))
    return np.abs(positive), np.abs(cv2.pyrDown(test - reference) - positive)
