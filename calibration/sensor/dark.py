"""Offset, dark current and hot pixels, from frames with the lens covered or the panel switched off."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import cv2
import numpy as np

from calibration.sensor.correction import Sensor
from calibration.sensor.frame import WHOLE
from calibration.sensor.mosaic import Array
from calibration.sensor.shutter import Shutter, Tick, sample, silent
from drivers.displays.patterns import flat_field
from drivers.errors import UntrustedError
from drivers.interfaces import Display

MOST_BAD_PIXELS = 0.02
"""A share. A sound sensor has far fewer, so more means stray light or a failing sensor."""
_MOST_LEAK, _DARK_DRIFT = 0.002, 0.03
"""Two covered frames differ by less: shares of full scale (offset) and of the dark signal (warming)."""
_MOST_DARK = 0.6
"""Of full scale. A dark signal above this leaves too little range for the panel."""
_HOT_SIGMAS, _LEAST_HOT = 10, 0.02
"""A hot pixel stands this far above the rest: clear of the pattern noise, and 2 % of the range."""
_ROOM_PATTERN = 2.0
"""Of the room's light near a pixel: the most that the peak of a small lamp stands out from its median."""
_DARKEST_SHARE = 0.02
"""Of the view. It reflects so little of the room that it stands for the dark current."""


@dataclass(frozen=True, eq=False)
class Darks:
    """Mean counts at a short and a long exposure."""

    short: Array
    short_s: float
    long: Array
    long_s: float
    frames: int
    clipped: float
    """The share of one short frame that reads zero."""
    covered: bool = True
    """False if the frames show the room, with the panel switched off."""

    @property
    def black_dn(self) -> float:
        return float(np.median(sample(self.short, [WHOLE])))


@contextmanager
def switched_off(display: Display) -> Iterator[None]:
    """For a display that `can_switch`. The panel is switched on again, whatever happens."""
    switch = display.switch  # type: ignore[attr-defined]
    try:
        switch(False)
        yield
    finally:
        switch(True)


def take_uncovered_darks(shutter: Shutter, display: Display, frames: int, tick: Tick = silent) -> Darks:
    """With the panel switched off, for a lens that cannot be covered."""
    long_s, most = shutter.sensor.longest_s, _MOST_DARK * shutter.info.full_scale
    display.show(flat_field(display.panel, 255))
    with switched_off(display):
        # The first frame may catch the light going out.
        shutter.grab(long_s)
        # Room light may rule out the longest exposure, but what needs under a tenth of it is no dark room.
        for exposure_s in (long_s, long_s / 3, long_s / 10):
            if np.quantile(sample(shutter.grab(exposure_s).counts, [WHOLE]), 0.9) < most:
                break
        else:
            raise UntrustedError(
                "dark",
                "with the panel switched off, the camera still sees light: check that the display's switch "
                "works, and darken the room or cover the lens",
            )
        short, short_s = _mean(shutter, 0.0, frames, silent)
        long, long_s = _mean(shutter, exposure_s, frames, tick)
        clipped = float((shutter.grab(0.0).counts == 0).mean())
    return Darks(short, short_s, long, long_s, frames, clipped, covered=False)


def take_darks(shutter: Shutter, display: Display, frames: int, tick: Tick = silent) -> Darks:
    short, short_s = _mean(shutter, 0.0, frames, silent)
    black, full_scale = float(short.mean()), shutter.info.full_scale
    long_s = shutter.sensor.longest_s
    # Light that gets past the cover follows the panel; dark current does not.
    levels = []
    for drive in (255, 0):
        display.show(flat_field(display.panel, drive))
        levels.append(float(shutter.grab(long_s).counts.mean()))
    if levels[0] - levels[1] > _MOST_LEAK * full_scale + _DARK_DRIFT * (levels[1] - black):
        raise UntrustedError("dark", "the camera still sees the panel: cover the lens")
    long, long_s = _mean(shutter, long_s, frames, tick)
    if long.mean() > _MOST_DARK * full_scale:
        raise UntrustedError(
            "dark",
            f"dark frames of {long_s:g} s are {100 * long.mean() / full_scale:.0f} % of full scale: "
            "cover the lens, or lower the longest exposure if the sensor is warm",
        )
    return Darks(short, short_s, long, long_s, frames, float((shutter.grab(0.0).counts == 0).mean()))


def with_darks(sensor: Sensor, darks: Darks) -> Sensor:
    """Add the dark maps and hot pixels to a sensor that has its response."""
    short, long = (_linear(sensor, counts) for counts in (darks.short, darks.long))
    if darks.covered:
        hot = _stands_out(short) | _stands_out(long) | (darks.long >= sensor.saturation_dn)
    else:
        # The room is smooth, and the sensor's own pattern is not. Each panel's off frame measures the room.
        smooth = np.array([cv2.medianBlur(plane, 5) for plane in (long - short).astype(np.float32)])
        room = smooth - np.quantile(sample(smooth, [WHOLE]), _DARKEST_SHARE).astype(np.float32)
        long = long - room
        hot = _stands_out(short) | _stands_out(long - _ROOM_PATTERN * _spread_peaks(room))
    if hot.mean() > MOST_BAD_PIXELS:
        raise UntrustedError(
            "dark",
            f"{100 * hot.mean():.1f} % of the pixels are hot at {darks.long_s:g} s: "
            "cover the lens fully, cool the camera, or lower the longest exposure",
        )
    rate = (long - short) / np.float32(max(darks.long_s - darks.short_s, 1e-6))
    sensor = replace(
        sensor,
        offset=short - rate * np.float32(darks.short_s),
        dark_per_s=rate,
        bad=np.flatnonzero(hot),
        dark_noise=sensor.noise(float(long.mean())) / darks.frames**0.5,
    )
    sensor.repair(sensor.offset)
    sensor.repair(sensor.dark_per_s)
    return sensor


def _mean(shutter: Shutter, exposure_s: float, frames: int, tick: Tick) -> tuple[Array, float]:
    total = np.zeros(shutter.sensor.gain.shape, np.float32)
    for done in range(frames):
        tick(done / frames)
        frame = shutter.grab(exposure_s)
        total += frame.counts
    total /= frames
    return total, frame.exposure_s


def _linear(sensor: Sensor, mean_counts: Array) -> Array:
    below = np.minimum(mean_counts, 65534).astype(np.uint16)
    return np.asarray(sensor.response[below] + (mean_counts - below) * np.diff(sensor.response)[below])


def _spread_peaks(room: Array) -> Array:
    """The highest value near each pixel."""
    return np.array([cv2.dilate(np.maximum(plane, 0), np.ones((5, 5), np.uint8)) for plane in room])


def _stands_out(dark: Array) -> Array:
    values = sample(dark, [WHOLE])
    centre = np.median(values)
    spread = 1.48 * np.median(np.abs(values - centre))
    return np.asarray(dark > centre + max(_HOT_SIGMAS * spread, _LEAST_HOT))
