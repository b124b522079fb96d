"""Chroma processing (section 2.3 of the report): u* and v*, averaged in time, in seven levels, masked."""

from collections import deque
from collections.abc import Sequence

import cv2
import numpy as np

from instrument.vision.colour import Array, neutral_xyz, xyz_to_luv
from instrument.vision.sarnoff.channels import Levels, masked, pyramid, smooth_pyramid
from instrument.vision.sarnoff.constants import Constants

LEVELS = 7
AVERAGE_S = 4 / 60
"""Four fields at 50 or 60 a second; as long a time at other rates."""

_LAPLACIAN = np.array([[-1, -2, -1], [-2, 12, -2], [-1, -2, -1]], np.float32) / 16


class Chroma:
    """The chroma responses to one stream of fields. It starts adapted to the mean of `opening`."""

    def __init__(self, opening: Sequence[Array], field_s: float | None, constants: Constants) -> None:
        self._constants = constants
        self._recent: deque[Array] | None = None
        if field_s is not None:
            count = max(4, round(AVERAGE_S / field_s))
            self._recent = deque([np.mean([self._uv(field) for field in opening], axis=0)] * count, count)

    def __call__(self, light: Array, luma_activity: list[Array]) -> Levels:
        """The masked responses to the next field."""
        uv = self._uv(light)
        if self._recent is not None:
            self._recent.append(uv)
            uv = np.zeros_like(uv)
            for field in self._recent:
                uv += field
            uv /= len(self._recent)
        activity = luma_activity[:-1] + pyramid(luma_activity[-1], LEVELS + 1 - len(luma_activity))
        responses: Levels = [[] for _ in range(LEVELS)]
        for plane, gains in zip(uv, (self._constants.u_gains, self._constants.v_gains), strict=True):
            levels = smooth_pyramid(plane, LEVELS)
            for channels, level, gain, near in zip(responses, levels, gains, activity, strict=True):
                channels.append(masked(cv2.filter2D(level, -1, gain * _LAPLACIAN), near, self._constants))
            # No Laplacian sees a tint over the whole picture, which the report means the model to see.
            responses[-1].append(self._constants.tint_gain * levels[-1])
        return responses

    def _uv(self, light: Array) -> Array:
        luv = xyz_to_luv(np.moveaxis(light, 0, -1), neutral_xyz(self._constants.chroma_white_cd_m2))
        return np.ascontiguousarray(np.moveaxis(luv, -1, 0)[1:])
