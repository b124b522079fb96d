"""Whether a trace's samples can be trusted: their timing, clipping and zero."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from drivers.errors import InputError, UntrustedError
from instrument.measurements.verdict import Doubt

Array = NDArray[Any]

_FEWEST_SAMPLES = 16
_LONGEST_GAP = 4.0
"""In usual intervals. A logger's jitter stays under it; more is lost data."""
_SLOWEST_RATE_HZ, _SLOW_RATE_HZ = 30.0, 200.0
"""Samples a second. The first gives three to the most visible flicker, and the second two to the fastest."""
TIME_UNIT_HINT = "If the file's times are not seconds, give --time-unit"
_PILED_SHARE, _PILED_RATIO = 0.02, 4.0
"""Samples at the very end of the range, of all and over those at the next value. A sine's ratio is 2.4."""
_FEWEST_LEVELS = 6
"""With fewer values than this, any of them holds many samples."""
_NOISY_TURNS = 0.25
"""The share of samples at which the trace turns. White noise gives 2/3, and a smooth curve nearly none."""
_CUT_SLOPE, _SLOPING_SHARE = 0.1, 0.2
"""A cut curve meets its flat part at over this share of its steepest slope, and slopes much of the time."""
_FLAT_DEPTH, _CORNER = 0.05, 1.65
"""Of the swing; and the time spent from two to four such depths under a peak, over that from one to two.
It is 2 under a corner, 1.45 under a sine's crest, and 1 where the light settles."""
_CUT_SHARE = 0.15
"""Of the time. A sine that is flat for less has lost under 6 % of its swing."""
_MOST_BELOW_ZERO = 0.05
"""Of the peak. An 8-bit oscilloscope's zero is off by up to 2 % of its range."""
_NEAR_ZERO, _FLAT_SHARE = 0.01, 0.1
"""Of the peak, a level that counts as no light; and the share of time that makes a level a pause."""
_NOISE_SPAN = 5.0
"""Standard deviations from the lowest hundredth of noisy samples to the highest."""
_PULSE_DEPTH = 0.3
"""Of the peak. Shallower steps are the panel's refresh, and not light that is switched off."""


def evenly_timed(time_s: Array, values: Array) -> tuple[float, Array, list[Doubt]]:
    """The samples per second, and the values at even steps of time."""
    if time_s.ndim != 1 or time_s.shape != values.shape or len(values) < _FEWEST_SAMPLES:
        raise InputError(f"a trace needs {_FEWEST_SAMPLES} or more samples, each with its time")
    if not (np.isfinite(time_s).all() and np.isfinite(values).all()):
        raise InputError("the trace has samples that are not numbers: record or save it again")
    if time_s[0] > time_s[-1]:
        time_s, values = time_s[::-1], values[::-1]
    steps = np.diff(time_s)
    if steps.min() < 0 or steps.max() == 0:
        raise InputError(f"time does not advance at sample {steps.argmin() + 2}: save one sweep, in order")
    usual_s = float(np.median(steps[steps > 0]))
    if steps.max() > _LONGEST_GAP * usual_s:
        raise UntrustedError(
            "timing",
            f"the trace has a gap of {steps.max():.3g} s after sample {steps.argmax() + 1}: record it again, "
            "or save the times with more digits",
        )
    even = np.linspace(time_s[0], time_s[-1], len(time_s))
    rate_hz = (len(even) - 1) / float(even[-1] - even[0])
    # Times that were saved with few digits stray by their rounding, and may repeat.
    if np.abs(time_s - even).max() <= (steps.max() if steps.min() == 0 else usual_s / 2):
        return rate_hz, values, []
    doubt = Doubt("timing", "the samples are unevenly timed and were interpolated, so fast flicker reads low")
    return rate_hz, np.interp(even, time_s, values), [doubt]


def check_rate(rate_hz: float) -> list[Doubt]:
    """Too few samples a second would make any light look steady."""
    finding = f"the trace has only {rate_hz:.3g} samples a second"
    way_out = f"sample faster. {TIME_UNIT_HINT}"
    if rate_hz < 0.999 * _SLOWEST_RATE_HZ:
        raise UntrustedError("timing", f"{finding}, which cannot show flicker: {way_out}")
    if rate_hz < 0.999 * _SLOW_RATE_HZ:
        return [Doubt("timing", f"{finding}, so it cannot show flicker over {rate_hz / 2:.3g} Hz: {way_out}")]
    return []


def require_unclipped(light: Array) -> None:
    """`light` is the trace less its dark level."""
    if not np.ptp(light):
        raise UntrustedError(
            "saturation",
            "every sample is the same, without even noise, so the sensor is clipped or not connected: "
            "check it, and its range",
        )
    # Light that is off may rest on the bottom of a converter's range.
    ends = {"top": light} | ({"bottom": -light} if light.min() > _NEAR_ZERO * light.max() else {})
    for end, values in ends.items():
        if _is_cut(values):
            raise UntrustedError(
                "saturation",
                f"the trace is clipped: {100 * np.mean(values == values.max()):.0f} % of its samples lie at "
                f"the very {end}. Lower the gain or widen the range, and record it again",
            )


def _is_cut(values: Array) -> bool:
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < _FEWEST_LEVELS or counts[-1] < max(
        _PILED_SHARE * len(values), _PILED_RATIO * counts[-2]
    ):
        return False
    piled, steps = values == levels[-1], np.diff(values)
    free = ~(piled[:-2] | piled[1:-1] | piled[2:])
    if free.any() and np.mean((steps[:-1] * steps[1:] < 0)[free]) > _NOISY_TURNS:
        return True  # There is noise everywhere but here.
    # The step that meets the flat part is cut short itself, in each period alike if the rates are locked.
    arrival = np.median(maximum_filter1d(np.abs(steps), 3)[piled[:-1] != piled[1:]])
    moving = np.mean(~piled & (values != levels[0]))
    # A curve that settles also ends in one step of the converter.
    sudden = arrival > max(_CUT_SLOPE * np.abs(steps).max(), 1.5 * np.diff(levels).min())
    return bool(sudden and moving > _SLOPING_SHARE)


def check_flat_ends(waveform: Array, low: float, high: float) -> list[Doubt]:
    """An amplifier that clips leaves the converter's noise on the flat part, so no samples pile up.

    A regulated lamp can have the same shape, and one trace cannot tell which it is.
    """
    depth = _FLAT_DEPTH * (high - low)
    if np.mean((waveform > low + 2 * depth) & (waveform < high - 2 * depth)) < _SLOPING_SHARE:
        return []
    ends = {"top": high - waveform} | ({"bottom": waveform - low} if low > _NEAR_ZERO * high else {})
    for end, under in ends.items():
        one, two, four = (float(np.mean(under < n * depth)) for n in (1, 2, 4))
        if (flat := 2 * one - two) > _CUT_SHARE and four - two > _CORNER * (two - one):
            message = (
                f"the trace is cut flat at the {end} for {100 * flat:.0f} % of the time. If the sensor "
                "clips there, every figure is too low: record it again at another gain, and compare"
            )
            return [Doubt("saturation", message)]
    return []


def check_zero(
    light: Array, noise: float, smooth: Array, width: int, dark: float | None
) -> tuple[float, list[Doubt]]:
    """What must still be subtracted from a trace, and the doubts about its zero.

    `smooth` is `light` with its noise averaged over `width` samples, except at pulses.
    """
    high, noise_left = float(smooth.max()), noise / math.sqrt(width)
    # Samples near a pulse keep all their noise in `smooth`, so its lowest values are no level of the light.
    low = float(np.percentile(uniform_filter1d(light, width), 1))
    resting = light[light < np.percentile(light, 1) + max(2 * _NEAR_ZERO * high, _NOISE_SPAN * noise)]
    rest = float(np.median(resting)) if resting.size else low
    if high <= 0 or min(low, rest) < -_MOST_BELOW_ZERO * high - _NOISE_SPAN / 2 * noise_left:
        cause = (
            f"--dark {dark:g} is too high, or the input is AC coupled"
            if dark
            else "it has a dark offset, or the input is AC coupled or inverted"
        )
        raise UntrustedError(
            "dark",
            f"the trace falls below zero, which light cannot: {cause}. Record with DC coupling, and give the "
            "covered sensor's reading as --dark",
        )
    if high < _NOISE_SPAN / 2 * noise_left or smooth.mean() <= 0:
        raise UntrustedError(
            "signal", "the trace holds only noise: aim the sensor at the light, or raise its gain"
        )
    if rest < -_NEAR_ZERO * high / 2 - _NOISE_SPAN / 2 * noise / math.sqrt(resting.size):
        message = (
            f"the trace dips {-100 * rest / high:.1f} % of its peak below zero, so it has a dark offset. "
            "Its lowest level is taken as no light: give --dark"
        )
        return rest, [Doubt("dark", message)]
    paused = (
        len(resting) > _FLAT_SHARE * len(smooth)
        and np.mean(np.abs(smooth - (rest + high) / 2) < (high - rest) / 4) < _FLAT_SHARE
    )
    if dark is None and paused and _NEAR_ZERO * high < rest < (1 - _PULSE_DEPTH) * high:
        message = (
            f"between pulses the trace rests at {rest:.4g}, not at zero. If the light is off there, that is "
            "a dark offset and every figure is too low: give --dark"
        )
        return 0.0, [Doubt("dark", message)]
    return 0.0, []


def require_positive(**numbers: float | None) -> None:
    for name, value in numbers.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} must be a finite number above zero, got {value}")
