"""Exposure times: none is ever clamped, since a clamped exposure is a wrong luminance."""

import numpy as np

from drivers.errors import DeviceError
from drivers.interfaces import Camera, Frame

_ROUNDING = 1e-6
_BRIGHT_PERCENTILE = 99.9  # not the maximum, which is a hot pixel


def checked_exposure(exposure_s: float, range_s: tuple[float, float]) -> float:
    low, high = range_s
    if not low * (1 - _ROUNDING) <= exposure_s <= high * (1 + _ROUNDING):
        raise DeviceError(f"it cannot expose for {exposure_s:g} s: choose from {low:g} to {high:g} s")
    return min(max(float(exposure_s), low), high)


def brightest_fraction(frame: Frame, full_scale: int) -> float:
    """How near the bright parts of a frame are to full scale."""
    step = 1 + 2 * (min(frame.pixels.shape[:2]) // 1000)  # odd, to visit every colour of a mosaic
    return float(np.percentile(frame.pixels[::step, ::step], _BRIGHT_PERCENTILE)) / full_scale


def well_exposed_frame(camera: Camera) -> Frame:
    """A frame of whatever is in view, with its bright parts at 40 to 90 % of full scale if they can be."""
    info = camera.info
    low, high = info.exposure_range_s
    high = max(low, min(high, 2.0))  # nobody wants to wait a minute to learn that the lens cap is on
    exposure_s = min(max(0.01, low), high)
    for _ in range(12):
        frame = camera.grab(exposure_s)
        level = brightest_fraction(frame, info.full_scale)
        factor = 0.2 if level > 0.9 else 0.65 / max(level, 0.065)
        wanted_s = min(max(exposure_s * factor, low), high)
        if 0.4 <= level <= 0.9 or wanted_s == exposure_s:
            break
        exposure_s = wanted_s
    return frame
