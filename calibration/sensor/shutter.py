"""Taking frames: checked against the camera's own description, at an exposure that suits the scene."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibration.sensor.correction import Sensor
from calibration.sensor.frame import WHOLE, Exposed, Window
from calibration.sensor.mosaic import Array
from drivers.errors import DeviceError, InputError, UntrustedError
from drivers.interfaces import Camera, CameraInfo, Frame

PEAK = 0.8
"""The brightest pixel's share of the usable range that automatic exposure aims at."""
_ACCEPTED_PEAK = 0.55
"""A frame this full is kept: another would gain under a fifth in signal to noise."""


Tick = Callable[[float], None]
"""Told what fraction of a long series is done."""
_NEARLY_SATURATED = 0.95
"""Of the usable range. Above it, noise would clip some pixels in the next frame."""
_WHOLE_ENOUGH, _SHORTEST_SHARE = 1e-4, 0.6
"""An exposure this near to whole periods leaves bands under 0.03 %. It is worth 40 % of the light."""
_PULSE_CREST = 4.4
"""RMS over mean of pulses with a duty of 5 %, the shortest in use."""


def silent(fraction: float) -> None:
    """A `Tick` for when nobody is watching."""


def to_planes(frame: Frame, info: CameraInfo, sensor: Sensor) -> Exposed:
    """A frame as planes, once it is known to be what the camera said it would send."""
    pixels = np.asarray(frame.pixels)
    expected = (info.height, info.width, 3) if info.layout == "rgb" else (info.height, info.width)
    if pixels.shape != expected:
        raise DeviceError(f"the frame has shape {pixels.shape}, but {info.model} should give {expected}")
    if not 0 < frame.exposure_s < math.inf:
        raise DeviceError(f"{info.model} reports an exposure of {frame.exposure_s} s")
    # A wrong pixel format shows in any rows. One stray 16-bit count needs no search: it reads as saturated.
    tried = pixels[:: max(1, len(pixels) // 40)] if np.can_cast(pixels.dtype, np.uint16) else pixels
    if not 0 <= tried.min() <= tried.max() <= info.full_scale:
        raise DeviceError(
            f"the frame has counts outside 0 to {info.full_scale}: check the pixel format of {info.model}"
        )
    planes = sensor.mosaic.split(np.rint(pixels) if pixels.dtype.kind == "f" else pixels)
    return sensor.exposed(planes, float(frame.exposure_s))


def sample(planes: Array, windows: Sequence[Window], count: int = 20_000) -> Array:
    """About `count` evenly spread pixels of each plane, as (planes, n)."""
    parts = [planes[:, rows, columns] for rows, columns in windows]
    stride = max(1, math.isqrt(sum(part[0].size for part in parts) // count))
    return np.hstack([part[:, ::stride, ::stride].reshape(len(planes), -1) for part in parts])


def pulse_ripple(exposure_s: float, flicker_hz: float | None) -> float:
    """The most that pulses can change a frame, as relative RMS, when its exposure misses whole periods."""
    if flicker_hz is None:
        return 0.0
    periods = exposure_s * flicker_hz
    return _PULSE_CREST * abs(periods - round(periods)) / periods


def saturation_error(frame: Exposed, sensor: Sensor, windows: Sequence[Window], when: str) -> UntrustedError:
    share = float((sample(frame.counts, windows) >= sensor.saturation_dn).mean())
    amount = f"{100 * share:.0f} % of the image is" if share >= 0.01 else "a small bright area is"
    return UntrustedError("saturation", f"{amount} saturated {when}")


@dataclass(frozen=True)
class ExposureSteps:
    """The exposures that a camera can really take: `origin_s` plus whole steps."""

    step_s: float
    origin_s: float
    surplus_s: float
    """The mean of what is asked for less what is used: half a step if the camera rounds down."""

    def __post_init__(self) -> None:
        if not self.step_s > 0:
            raise ValueError("an exposure step must be above zero")

    def nearest(self, exposure_s: float) -> float:
        return self.origin_s + round((exposure_s - self.origin_s) / self.step_s) * self.step_s


@dataclass(frozen=True)
class Shutter:
    """A camera, with the exposures that this calibration and this panel allow."""

    camera: Camera
    info: CameraInfo
    sensor: Sensor
    flicker_hz: float | None = None
    steps: ExposureSteps | None = None
    most_s: float = math.inf

    def __post_init__(self) -> None:
        if self.flicker_hz is not None and not 1 / self._limit_s <= self.flicker_hz < math.inf:
            raise InputError(
                f"flicker_hz must be at least {1 / self._limit_s:g}, so that a period fits in the longest "
                f"exposure; got {self.flicker_hz}"
            )

    @property
    def _limit_s(self) -> float:
        return min(self.info.exposure_range_s[1], self.sensor.longest_s, self.most_s)

    def up_to(self, exposure_s: float) -> "Shutter":
        """The same, but that it never exposes for longer, even if the sensor is far from full."""
        return replace(self, most_s=max(exposure_s, 1 / self.flicker_hz if self.flicker_hz else 0.0))

    def allowed(self, exposure_s: float) -> float:
        """The nearest exposure that can be used, rounded down to whole flicker periods."""
        shortest = max(self.info.exposure_range_s[0], 1e-6)
        exposure_s = min(max(exposure_s, shortest), self._limit_s)
        if self.flicker_hz is None:
            return exposure_s
        periods = max(math.floor(exposure_s * self.flicker_hz + 1e-6), math.ceil(shortest * self.flicker_hz))
        if self.steps:
            # A few periods less may fit the camera's exposure steps much better.
            for fewer in range(
                periods, math.ceil(max(_SHORTEST_SHARE * periods, shortest * self.flicker_hz)) - 1, -1
            ):
                whole_s = fewer / self.flicker_hz
                if abs(self.steps.nearest(whole_s) - whole_s) <= _WHOLE_ENOUGH * whole_s:
                    periods = fewer
                    break
        return min(periods / self.flicker_hz, self.info.exposure_range_s[1])

    def grab(self, exposure_s: float) -> Exposed:
        request = self.allowed(exposure_s)
        if self.flicker_hz and self.steps:
            shortest, longest = self.info.exposure_range_s
            request = min(max(self.steps.nearest(request) + self.steps.surplus_s, shortest), longest)
        return to_planes(self.camera.grab(request), self.info, self.sensor)

    def expose(
        self, guess_s: float, windows: Sequence[Window] = (WHOLE,), first: Exposed | None = None
    ) -> tuple[float, Exposed]:
        """The longest exposure that saturates nothing in the windows: what to ask for, and its frame.

        `first` is a frame that was just taken at `guess_s`.
        """
        request, too_long = self.allowed(guess_s), math.inf
        best = None
        for _ in range(16):
            frame, first = first or self.grab(request), None
            top = frame.peak_dn(windows)
            peak = float(self.sensor.response[top])
            if peak < _NEARLY_SATURATED:
                wanted = self.allowed(min(frame.exposure_s * PEAK / max(peak, 0.02), 0.85 * too_long))
                if peak >= _ACCEPTED_PEAK or wanted < 1.1 * request:
                    return request, frame
                best = request, frame.kept()
            else:
                too_long = request
                wanted = self.allowed(request * (0.75 if top < self.sensor.saturation_dn else 0.25))
                if best and wanted <= best[0]:
                    # Guards against a camera whose exposure steps are coarser than the accepted range.
                    if request < 2.5 * best[0]:
                        return best
                    wanted = self.allowed(math.sqrt(best[0] * request))
                if wanted >= request:
                    limit = "one flicker period" if self.flicker_hz else "the shortest exposure"
                    when = f"at {limit}: close the aperture or add a neutral filter, then calibrate again"
                    raise saturation_error(frame, self.sensor, windows, when)
            request = wanted
        raise UntrustedError(
            "stability", "no exposure suits the scene: the light is unsteady, or the camera ignores exposure"
        )
