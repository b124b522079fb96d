"""The least light that brings a capture's noise down to a given level."""

from typing import NamedTuple

import numpy as np

from calibration.imaging.imager import Imager
from calibration.sensor.shutter import Shutter

_FRAME_COST_S = 0.5
"""A frame is taken to cost as much as this much exposure: a line allows about 20 frames and 10 seconds."""
_BRIEFEST_S = 0.1
"""An exposure under this saves less time than a large frame takes to read out."""
_LEAST_LEVEL = 0.05
"""Of the sensor's range. Lower down, a drift of the offset by one count of 12 bits is over 0.5 % of it."""
_USUAL_FALL_OFF = 0.85
"""The signal of a typical pixel over that of one on the lens's axis."""


class Light(NamedTuple):
    exposure_s: float
    frames: int


def least_light(
    imager: Imager, shutter: Shutter, signal: float, full_s: float, noise: float, fewest: int, off_frames: int
) -> Light | None:
    """The quickest way to a contrast of `noise` in each panel pixel. None if full precision is as quick.

    `signal` is per second, `full_s` fills the sensor, and `off_frames` more of the same length will follow.
    """
    sensor, longest_s = imager.sensor, shutter.allowed(full_s)
    signal = max(signal * _USUAL_FALL_OFF, 1e-9)
    shortest_s = min(longest_s, max(_BRIEFEST_S, _LEAST_LEVEL / signal))
    ways = []
    for exposure_s in {shutter.allowed(float(each)) for each in np.geomspace(shortest_s, longest_s, 24)}:
        level = signal * exposure_s
        room = (noise * imager.pixels_across) ** 2 - sensor.flat_noise**2 - (sensor.dark_noise / level) ** 2
        if room > 0:
            frames = max(int(np.ceil((sensor.noise(level) / level) ** 2 / room)), fewest)
            if frames <= imager.most_frames(exposure_s):
                ways.append(Light(exposure_s, frames))
    return min(
        ways, key=lambda way: (way.frames + off_frames) * (way.exposure_s + _FRAME_COST_S), default=None
    )
