"""Luma processing (section 2.2 of the report): compression, pyramid, contrast in space and time, masking."""

import math
from collections.abc import Sequence
from functools import reduce

import cv2
import numpy as np

from instrument.vision.colour import Array
from instrument.vision.sarnoff.channels import LOCAL_MEAN, Levels, expand, masked, smooth_pyramid
from instrument.vision.sarnoff.constants import PPD, Constants
from instrument.vision.sarnoff.front_end import luminance_plane

LEVELS = 4
STAGES = 4


class Lag:
    """A chain of equal first-order lags, solved exactly for a picture that is held through each field."""

    def __init__(self, start: Array, time_constant_s: float, field_s: float) -> None:
        steps = field_s / time_constant_s
        poisson = [math.exp(-steps) * steps**k / math.factorial(k) for k in range(STAGES)]
        kept = np.sum([share * np.eye(STAGES, k=-k) for k, share in enumerate(poisson)], axis=0)
        self._step = np.column_stack([kept, 1 - kept.sum(axis=1)]).astype(np.float32)
        # A row for each stage and one for the picture, twice over: each step writes into the other copy.
        self._now, self._next = np.tile(start.ravel(), (2, STAGES + 1, 1))

    def __call__(self, image: Array) -> Array:
        self._now[STAGES] = image.ravel()
        np.matmul(self._step, self._now, out=self._next[:STAGES])
        self._now, self._next = self._next, self._now
        return np.asarray(self._now[STAGES - 1].reshape(image.shape))


class Luma:
    """The luma responses to one stream of fields. It starts adapted to the mean of `opening`."""

    def __init__(self, opening: Sequence[Array], field_s: float | None, constants: Constants) -> None:
        self._constants = constants
        self._early: list[Lag] = []
        self._late: Lag | None = None
        if field_s is not None:
            start = smooth_pyramid(np.mean([self._compress(field) for field in opening], axis=0), LEVELS)
            self._early = [Lag(level, constants.early_s, field_s) for level in start]
            self._late = Lag(start[-1], constants.late_s, field_s)

    def __call__(self, light: Array) -> tuple[Levels, list[Array]]:
        """The masked responses to the next field, and at each level the sum of all contrast."""
        levels = smooth_pyramid(self._compress(light), LEVELS)
        late = levels[-1]
        if self._late is not None:
            late = self._late(late)
            levels = [lag(level) for lag, level in zip(self._early, levels, strict=True)]
        contrasts = [_oriented_contrast(level) for level in levels[:-1]]
        contrasts.append([self._temporal_contrast(levels[-1], late)])
        gains = self._constants.luma_gains
        for gain, level in zip(gains, contrasts, strict=True):
            for contrast in level:
                contrast *= gain
        activity = _activity(contrasts)
        responses = [
            [masked(c, near, self._constants) for c in level]
            for level, near in zip(contrasts, activity, strict=True)
        ]
        return responses, activity

    def _compress(self, light: Array) -> Array:
        compressed = cv2.pow(luminance_plane(light), self._constants.luma_exponent)
        compressed += self._constants.luma_dark_cd_m2**self._constants.luma_exponent
        return compressed

    def _temporal_contrast(self, early: Array, late: Array) -> Array:
        """The centre now against its surround a moment ago: sees flicker, and coarse detail in a still."""
        surround = cv2.GaussianBlur(late, (0, 0), self._constants.surround_deg * PPD / 2 ** (LEVELS - 1))
        return np.asarray((early - surround) / (early + surround))


def _oriented_contrast(level: Array) -> list[Array]:
    """A line against its two neighbours, as difference over sum: for columns, then for rows."""
    means = (cv2.filter2D(level, -1, kernel) for kernel in (LOCAL_MEAN[None], LOCAL_MEAN[:, None]))
    return [(level - mean) / mean for mean in means]


def _activity(contrasts: Levels) -> list[Array]:
    """The absolute contrast of all channels of all levels, summed on the grid of each level."""
    own = [reduce(np.add, map(np.abs, level)) for level in contrasts]
    activity = own[:1]
    for level in own[1:]:
        activity.append(level + cv2.pyrDown(activity[-1]))
    coarser = np.zeros_like(own[-1])
    for k in reversed(range(LEVELS - 1)):
        coarser = expand(coarser + own[k + 1], own[k])
        activity[k] = activity[k] + coarser
    return activity
