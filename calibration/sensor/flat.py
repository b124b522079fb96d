"""The flat field and dead pixels, from a uniform source."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from calibration.sensor.correction import Sensor
from calibration.sensor.dark import MOST_BAD_PIXELS
from calibration.sensor.frame import WHOLE
from calibration.sensor.mosaic import Array
from calibration.sensor.shutter import Shutter, Tick, sample, saturation_error
from drivers.errors import UntrustedError

_DIMMEST = 0.15
"""Where the lens passes less than this share of the centre's light, nothing is measured."""
_LEAST_EVENNESS = 0.1
"""The median over the peak. No lens vignettes this much, so the source is too small."""
_LEAST_LEVEL = 0.03
"""Of the usable range. Below it, errors of the dark maps would enter the flat field."""
_MOST_CLIPPED = 1e-3
"""Of the pixels, beside the known bad ones: room for hot pixels that were missed."""
_DEAD_CHANGE = 0.3
"""From the neighbours' median. Sound pixels differ by about 1 %, and dust is smooth."""
_FEWEST_FRAMES, _MOST_FRAMES = 64, 160
"""The flat field's noise is in every capture, so it gets at least the frames that a capture usually may."""
_LEAST_COVERED = 0.75
"""Of the frame. A round image that just fills a square frame's width covers 79 %."""


@dataclass(frozen=True, eq=False)
class Flat:
    field: Array
    """Relative sensitivity of each pixel; zero where it is unknown."""
    dead: Array
    noise: float
    """Relative error at one pixel."""
    shading_error: float
    """Relative standard error of the smooth part."""


def take_flat(shutter: Shutter, wanted_noise: float, frames: int | None, tick: Tick) -> Flat:
    sensor = shutter.sensor
    request, frame = shutter.expose(0.01)
    level = float(np.median(sensor.response[sample(frame.counts, [WHOLE])[sensor.mosaic.greens]]))
    if level < _LEAST_EVENNESS * sensor.response[frame.peak_dn([WHOLE])] or level < _LEAST_LEVEL:
        raise UntrustedError("flat", "the uniform source does not fill the camera's view, or is too dim")
    noise = sensor.noise(level) / level
    frames = frames or int(np.clip(np.ceil((noise / wanted_noise) ** 2), _FEWEST_FRAMES, _MOST_FRAMES))
    field = np.zeros(sensor.gain.shape, np.float32)
    for done in range(frames):
        tick(done / frames)
        frame = shutter.grab(request)
        if (sample(frame.counts, [WHOLE]) >= sensor.saturation_dn).mean() > _MOST_CLIPPED + len(
            sensor.bad
        ) / field.size:
            raise saturation_error(frame, sensor, [WHOLE], "because the source brightened: let it warm up")
        for p, plane in enumerate(field):
            plane += sensor.signal([frame], p)

    dead = np.zeros(field.shape, bool)
    for p, plane in enumerate(field):
        h, w = plane.shape
        plane /= np.median(plane[h * 2 // 5 : h * 3 // 5, w * 2 // 5 : w * 3 // 5])
        local = cv2.medianBlur(plane, 5)
        dead[p] = (np.abs(plane - local) > _DEAD_CHANGE * local) & (local > _DIMMEST)
        plane[~(local > _DIMMEST)] = 0
    if (field > 0).mean() < _LEAST_COVERED or dead.mean() > MOST_BAD_PIXELS:
        raise UntrustedError("flat", "the source is not uniform, or does not fill the camera's view")
    return Flat(field, np.flatnonzero(dead), noise / frames**0.5, 0.0)


def with_flat(sensor: Sensor, flat: Flat) -> Sensor:
    sensor = replace(sensor, bad=np.union1d(sensor.bad, flat.dead), flat_noise=flat.noise)
    field = sensor.repair(flat.field.copy())
    gain = np.divide(1, field, out=np.zeros_like(field), where=field > 0)
    return replace(sensor, gain=gain)
