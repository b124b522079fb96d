"""How long a display takes to show a pattern, and at what rate it pulses: learning both, and waiting.

Time is spent by taking frames, and is counted in frames, in exposure and by the clock. So a wait is long
enough for a real display, and for a stand-in whose time passes only with frames.
"""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from calibration.sensor.frame import WHOLE
from calibration.sensor.mosaic import Array
from calibration.sensor.pulses import Strips, find_rate, is_pulsed
from calibration.sensor.shutter import ExposureSteps, Shutter, sample
from drivers.displays.patterns import flat_field
from drivers.errors import NotRecordedError, UntrustedError
from drivers.interfaces import Display, Panel, Rig

_GREY, _DARK_GREY, _LIGHT_GREY = 64, 24, 160
"""The first is dark enough for dynamic contrast to act, and for many pulses to fit in one exposure."""
_SHORTEST_PROBE_S = 0.02
"""A grey that needs less is too bright to hold two periods of 100 Hz."""
_LEAST_LIGHT = 0.02
"""Of the usable range, above black. With less, no panel is in view."""
_SETTLED = 0.002
"""Relative distance from the final luminance: a fifth of the 1 % that a luminance may be off."""
_STEADY_S, _STEADY_PROBES = 2.0, 6
"""A picture must stay as it is for this long, and for as long again as it took to get there."""
_LONGEST_WATCH_S, _MOST_FRAMES = 60.0, 300
"""A picture that still changes after either is refused: every pattern would need so long a wait."""
_MARGIN = 1.3
"""On the time that was seen. Other pairs of patterns are further apart than those that were watched."""
_SAME_RATE = 0.05
"""A rate that the user gives is the measured one if it is this near: data sheets round it."""


class Wait(BaseModel):
    """A time that has passed once all three of its measures have."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    frames: int = Field(default=0, ge=0, le=2 * _MOST_FRAMES)
    exposure_s: float = Field(default=0.0, ge=0, le=3600)
    clock_s: float = Field(default=0.0, ge=0, le=3600)

    def spend(self, shutter: Shutter) -> None:
        if not self.frames:
            return
        end = time.monotonic() + self.clock_s
        shutter = replace(shutter, flicker_hz=None)
        each_s = shutter.allowed(self.exposure_s / self.frames)
        for _ in range(max(self.frames, min(round(self.exposure_s / each_s), _MOST_FRAMES))):
            shutter.grab(each_s)
        time.sleep(max(end - time.monotonic(), 0))

    def or_longer(self, other: "Wait") -> "Wait":
        return Wait(**{name: max(value, getattr(other, name)) for name, value in self})


_PATIENT = Wait(frames=14, exposure_s=1.0)
"""Before the lag is known: five times that of a slow television, or as many frames at 60 Hz."""
_MOST_HOLDS = 4
"""More waits for a grey to go. A display that is later still has a fault."""
_UNTIL_SLOW = Wait(frames=16, exposure_s=4.0)
"""After this, what is left of dynamic contrast is a slow drift."""


class Timing(BaseModel):
    """A product's timing, as one camera saw it. The default is a prompt display with steady light."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    flicker_hz: float | None = Field(default=None, gt=0)
    given_hz: float | None = Field(default=None, gt=0)
    """The rate that the user had given when this one was measured."""
    steps: ExposureSteps | None = None
    settling: Wait = Wait()

    def applied_to(self, shutter: Shutter) -> Shutter:
        """With the measured rate, unless the user has since given quite another."""
        given, found = shutter.flicker_hz, self.flicker_hz
        if found and (not given or given == self.given_hz or abs(given / found - 1) < _SAME_RATE):
            return replace(shutter, flicker_hz=found, steps=self.steps)
        return shutter

    def pace(self, rig: Rig, shutter: Shutter) -> tuple[Rig, Shutter]:
        """The rig with a display that waits, and the shutter in step with its pulses."""
        shutter = self.applied_to(shutter)
        return replace(rig, display=SettledDisplay(rig.display, shutter, self.settling)), shutter

    def explains_more_than(self, other: "Timing") -> bool:
        """Whether a capture that failed with the other timing could succeed with this one."""
        return self.flicker_hz not in (None, other.flicker_hz) or self.settling.frames > 0


class SettledDisplay:
    """A display whose `show` and `switch` return only when the picture has settled."""

    def __init__(self, display: Display, shutter: Shutter, settling: Wait) -> None:
        self._display, self._shutter, self._settling = display, shutter, settling

    @property
    def panel(self) -> Panel:
        return self._display.panel

    def show(self, image: Array) -> None:
        self._display.show(image)
        self._settling.spend(self._shutter)

    def __getattr__(self, name: str) -> Any:
        # Optional abilities must be missing here when the display lacks them.
        ability = getattr(self._display, name)
        if name != "switch" or not callable(ability):
            return ability

        def switch(on: bool) -> None:
            ability(on)
            self._settling.spend(self._shutter)

        return switch


def learn_timing(shutter: Shutter, display: Display) -> Timing | None:
    """Watch the panel change between flat fields. None if there is no panel, or a recording lacks them."""
    try:
        return _learn(shutter, display)
    except NotRecordedError:
        return None


def _learn(shutter: Shutter, display: Display) -> Timing | None:
    free = replace(shutter, flicker_hz=None)
    for grey in (_GREY, _DARK_GREY):
        lit = _look_at(free, display, grey)
        if lit and lit[0] >= _SHORTEST_PROBE_S:
            break
    if lit is None:
        return None
    grey_s, strips = lit
    dark, bright = (_brightness(free, exposure_s) for exposure_s in (0.0, 0.6 * grey_s))
    least = (bright - dark) / 4
    # Fast pulses show only in white's short exposure, and some panels pulse only when they are dim.
    pulsed = is_pulsed(free, strips, grey_s / 3)
    if not pulsed:
        _hold(free, display, 255, _PATIENT)
        pulsed = is_pulsed(free, strips, 0.6 * grey_s * (grey / 255) ** 2.2)
    timing = Timing()
    for level in (grey, _LIGHT_GREY) if pulsed else ():
        lit = _look_at(free, display, level, _UNTIL_SLOW)
        if lit and (found := find_rate(free, lit[1], lit[0])):
            timing = Timing(flicker_hz=found[0], given_hz=shutter.flicker_hz, steps=found[1])
            shutter = timing.applied_to(shutter)
            break
    settling = Wait()
    for before in (255, 0):
        _hold(free, display, before, settling.or_longer(_PATIENT))
        for _ in range(_MOST_HOLDS):
            if not dark + least < _brightness(free, 0.6 * grey_s) < 1:
                break
            _PATIENT.spend(free)
        display.show(flat_field(display.panel, grey))
        settling = settling.or_longer(_watch(shutter, 0.6 * grey_s, dark, least))
    return timing.model_copy(update={"settling": settling})


def _brightness(shutter: Shutter, exposure_s: float) -> float:
    counts = sample(shutter.grab(exposure_s).counts, [WHOLE])[shutter.sensor.mosaic.greens[0]]
    return float(np.percentile(shutter.sensor.response[counts], 95 if exposure_s else 30))


def _hold(shutter: Shutter, display: Display, level: int, wait: Wait) -> None:
    SettledDisplay(display, shutter, wait).show(flat_field(display.panel, level))


def _look_at(
    shutter: Shutter, display: Display, level: int, wait: Wait = _PATIENT
) -> tuple[float, Strips] | None:
    """The exposure for a grey, and where it is lit."""
    _hold(shutter, display, level, wait)
    plane = shutter.sensor.mosaic.greens[0]
    black = float(np.median(sample(shutter.grab(0).counts, [WHOLE])[plane]))
    exposure_s = shutter.allowed(0.05)
    # Hot pixels and lamps may clip, as only the bulk of the panel is read.
    for _ in range(12):
        frame = shutter.grab(exposure_s)
        bright = np.percentile(sample(frame.counts, [WHOLE])[plane], 98)
        fill = (bright - black) / (shutter.sensor.saturation_dn - black)
        wanted = shutter.allowed(exposure_s * (0.3 if fill > 0.9 else 0.65 / max(fill, 0.05)))
        if 0.45 < fill <= 0.9 or wanted == exposure_s:
            return (exposure_s, Strips.across(frame, plane)) if _LEAST_LIGHT < fill <= 0.9 else None
        exposure_s = wanted
    return None


def _watch(shutter: Shutter, probe_s: float, dark: float, least: float) -> Wait:
    """How long the picture, which was just asked for, takes to settle.

    `dark` is a frame's linear offset, and `least` what the grey must add to it.
    """
    start, frames, spent_s = time.monotonic(), 0, 0.0
    plane = shutter.sensor.mosaic.greens[0]
    began: list[tuple[int, float, float]] = []
    lights: list[float] = []
    arrival = 0
    while spent_s < _LONGEST_WATCH_S or len(lights) < 4 * _STEADY_PROBES:
        began.append((frames, spent_s, time.monotonic() - start))
        frame = shutter.grab(probe_s)
        seen = shutter.sensor.response[sample(frame.counts, [WHOLE])[plane]]
        lights.append(float(seen.mean()) - dark)
        bright = float(np.percentile(seen, 95))
        frames, spent_s = frames + 1, spent_s + frame.exposure_s
        # A white or a black that lingers is steady too, but it is not the grey.
        if not dark + least < bright < 1:
            arrival = len(lights)
        # The first probes of the grey may still hold some of the pattern before it.
        if len(lights) - arrival >= _STEADY_PROBES + 2:
            first = arrival + _first_settled(np.array(lights[arrival:]))
            waited, exposure_s, clock_s = began[min(first, len(began) - 1)]
            long_enough = spent_s - exposure_s >= max(_STEADY_S, exposure_s) or frames >= _MOST_FRAMES
            if long_enough and len(lights) - first >= max(_STEADY_PROBES, first / 4) and frames >= 2 * waited:
                return Wait(
                    frames=math.ceil(_MARGIN * waited),
                    exposure_s=_MARGIN * exposure_s,
                    clock_s=round(_MARGIN * clock_s, 3) if waited else 0.0,
                )
        if frames >= _MOST_FRAMES:
            break
        # Pauses grow, so that a slow display costs few frames.
        if (pause_s := min(spent_s / 3, 0.5)) > 2 * probe_s:
            frames, spent_s = frames + 1, spent_s + shutter.grab(pause_s).exposure_s
    raise UntrustedError(
        "stability",
        f"the picture still changes {spent_s:.0f} s after it was asked for: let the panel warm up, and "
        "switch off its dynamic contrast and automatic brightness",
    )


def _first_settled(lights: Array) -> int:
    """The index from which all probes agree with the last few."""
    tail = lights[-max(_STEADY_PROBES, len(lights) // 3) :]
    # Second differences hold the noise and any flicker, but no drift.
    noise = float(np.sqrt(np.mean(np.diff(tail, 2) ** 2) / 6))
    final = float(np.median(tail))
    away = np.flatnonzero(np.abs(lights - final) > max(_SETTLED * abs(final), 5 * noise))
    return int(away[-1]) + 1 if len(away) else 0
