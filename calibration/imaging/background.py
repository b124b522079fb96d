"""What the camera sees with the panel switched off: room light, lamps, and a dark signal that has drifted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibration.imaging.imager import Average, Imager
from calibration.imaging.resampling import block_means
from calibration.sensor.dark import switched_off
from calibration.sensor.mosaic import Array
from calibration.sensor.shutter import Shutter, sample
from drivers.displays.patterns import flat_field
from drivers.errors import NotRecordedError, UntrustedError
from drivers.interfaces import Display, can_switch

OFF_FRAMES = 2
"""The fewest: the second shows that the light had gone out in the first."""
_REUSED_NOISE = 0.5
"""Of a capture's own noise. An earlier off frame that is this clean adds 12 % to it at most."""
_STILL_LIT, _LONGEST_WAIT_S, _MOST_WAIT_FRAMES = 0.98, 1.0, 60
"""A share of the lit signal, and how long it may last. A monitor's backlight lags by about 0.2 s."""
_FADING, _MOST_FADING_FRAMES = 0.002, 5
"""An off frame that is brighter than the next by this share of the lit signal caught the light going out."""
MOST_ROOM_LIGHT = 0.02
"""Of white. A panel reflects about 5 %, so an office's 500 lux gives this much on a white of 400 cd/m²."""
_FAINT_LEVEL = 0.01
"""Of the sensor's range. Noise relative to so little light means nothing, so the sensor's model stands in."""
_MOST_UNLIT_FRAMES = 16
"""Of a panel that is as dark on as off."""
_LAMP_BLOCK_PX, _LAMP_SHARE = 8, 0.4
"""A lamp's shot noise is local, so the observer pools only about this share of its variance."""


@dataclass(frozen=True, eq=False)
class _OffFrame:
    planes: list[Array]
    surround: list[float]
    exposure_s: float
    noise: float
    """Signal per second, in one panel pixel."""
    lamp: float
    """The signal above the typical one whose shot noise counts in the noise floor."""
    mean_error: float


class Background:
    """Subtracts the off frame from captures of one registered panel. With no switch, it changes nothing."""

    def __init__(self, imager: Imager, shutter: Shutter, display: Display) -> None:
        self._imager, self._shutter, self._display = imager, shutter, display
        self._off: _OffFrame | None = None
        self._switch_works = False
        self._shared = 0.0, math.inf

    def share(self, exposure_s: float, dimmest: float) -> None:
        """Make the next off frame good for patterns up to this exposure, and down to this signal."""
        self._shared = exposure_s, dimmest

    def remove(self, lit: Average) -> Average:
        """The panel's own light. It uses up `lit`, and may leave another pattern on the panel."""
        if not can_switch(self._display):
            return lit
        plane = int(np.argmax(lit.typical))
        total, exposure_s = max(lit.typical[plane], 1e-12), lit.exposures_s[-1]
        off, lit_noise, lit_error = self._off, lit.noise * total, lit.mean_error * total
        if lit.level < _FAINT_LEVEL or not math.isfinite(lit_noise + lit_error):
            lit_noise, lit_error = self._noise(total, exposure_s) / lit.frames**0.5, 0.0
        # An offset that has drifted does not grow with the exposure, so a shorter off frame cannot stand in.
        if not (off and off.exposure_s >= 0.9 * exposure_s and off.noise <= _REUSED_NOISE * lit_noise):
            try:
                off = self._off = self._take(lit, plane)
            except NotRecordedError:
                return lit
        for image, dark in zip(lit.planes, off.planes, strict=True):
            image -= dark
        net = replace(lit, surround=np.subtract(lit.surround, off.surround).tolist())
        own = max(*net.typical, 1e-12)
        at_lamp = self._noise(off.lamp, exposure_s) ** 2 - self._noise(0, exposure_s) ** 2
        noise = math.sqrt(off.noise**2 + at_lamp / lit.frames)
        return replace(
            net,
            noise=math.hypot(lit_noise, noise) / own,
            mean_error=math.hypot(lit_error, off.mean_error) / own,
            background=lit.typical[plane] - net.typical[plane],
        )

    def _take(self, lit: Average, plane: int) -> _OffFrame:
        (shared_s, dimmest), self._shared = self._shared, (0.0, math.inf)
        exposures_s, total = lit.exposures_s, lit.typical[plane]
        if shared_s > exposures_s[-1]:
            exposures_s = (*exposures_s, shared_s)
        exposure_s = exposures_s[-1]
        with switched_off(self._display):
            first, second = self._first_two(exposures_s, plane, total, min(abs(total), dimmest))
            typical = max(second.typical[plane], 0.0)
            if typical > max(MOST_ROOM_LIGHT * self._imager.registration.white, total / 2):
                raise UntrustedError(
                    "room-light",
                    f"with the panel switched off, the camera still sees {100 * typical / total:.0f} % of "
                    "its light: check that the display's switch works, and darken the room",
                )
            peak = float(block_means(second.planes[plane], _LAMP_BLOCK_PX).max())
            lamp = _LAMP_SHARE * max(peak - typical, 0)
            noise = self._noise(typical + lamp, exposure_s)
            # For a given time, the difference is cleanest with frames in proportion to each side's noise.
            wanted = lit.frames * noise / max(self._noise(total + lamp, exposure_s), 1e-12)
            went_out = typical < _STILL_LIT * total and lit.level >= _FAINT_LEVEL
            count = max(
                OFF_FRAMES, min(math.ceil(wanted), lit.frames, lit.frames if went_out else _MOST_UNLIT_FRAMES)
            )
            means, sums = [_mean(first, plane)], first.planes
            for done in range(1, count):
                shot = second if done == 1 else one_shot(self._imager, self._shutter, exposures_s)
                means.append(_mean(shot, plane))
                for image, more in zip(sums, shot.planes, strict=True):
                    image += more
        if not (went_out or self._switch_works):
            self._try_switch(exposure_s)
        self._switch_works = True
        for image in sums:
            image /= count
        spread = float(np.std(means, ddof=1))
        return _OffFrame(sums, second.surround, exposure_s, noise / count**0.5, lamp, spread / count**0.5)

    def _try_switch(self, exposure_s: float) -> None:
        """A switch that does nothing would subtract a black's flaws from themselves, so try it on white."""
        display, windows = self._display, self._imager.resampler.windows
        display.show(flat_field(display.panel, 255))
        with switched_off(display):
            for _ in range(2):
                frame = self._shutter.grab(min(exposure_s, _LONGEST_WAIT_S))
        display.show(flat_field(display.panel, 0))
        sensor = self._imager.sensor
        typical = sensor.response[int(np.median(sample(frame.counts, windows)))]
        if typical >= min(1, self._imager.registration.white * frame.exposure_s / 2):
            raise UntrustedError(
                "room-light", "the panel stays lit when it is switched off: check the display's switch"
            )

    def _first_two(
        self, exposures_s: Sequence[float], plane: int, lit: float, dimmest: float
    ) -> tuple[Average, Average]:
        """Two shots from after the light has gone out."""

        def shoot() -> Average:
            return one_shot(self._imager, self._shutter, exposures_s)

        first = shoot()
        for _ in range(min(int(_LONGEST_WAIT_S / sum(exposures_s)), _MOST_WAIT_FRAMES)):
            if first.typical[plane] < _STILL_LIT * lit:
                break
            first = shoot()
        second = shoot()
        for _ in range(_MOST_FADING_FRAMES):
            if _mean(first, plane) - _mean(second, plane) <= _FADING * dimmest:
                break
            first, second = second, shoot()
        return first, second

    def _noise(self, signal: float, exposure_s: float) -> float:
        """Of one panel pixel in one frame, as signal per second."""
        sensor = self._imager.sensor
        dark = max(sensor.mean_dark_per_s, 0.0)
        return sensor.noise((signal + dark) * exposure_s) / exposure_s / self._imager.pixels_across


def one_shot(imager: Imager, shutter: Shutter, exposures_s: Sequence[float]) -> Average:
    """One frame at the last and longest exposure, merged with the shorter ones as far as it clips."""
    # A camera may round a whole number of flicker periods down, which must not lose a period here.
    slack = 0.5 / shutter.flicker_hz if shutter.flicker_hz else 0.0
    shot = []
    for exposure_s in reversed(exposures_s):
        shot.append(shutter.grab(exposure_s + slack).kept())
        if shot[-1].peak_dn(imager.resampler.windows) < imager.sensor.saturation_dn:
            break
    return imager.average([shot[::-1]])


def _mean(shot: Average, plane: int) -> float:
    return float(shot.planes[plane].mean(dtype=float))
