"""From a step response to the edge that a tracking eye sees (Watson 2006, Eq. 7), with its checks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import uniform_filter1d

from drivers.errors import InputError
from instrument.measurements.motion.clipping import check_pulses, refuse_full_scale, refuse_held_extreme

Array = NDArray[Any]

_MOST_FRAMES = 1000
_UNSETTLED = 0.015
"""Share of the step still to come at the end, past which a trace is refused."""
_NO_STEP = "the trace holds no single clear step: record from before one change until it settles"
_CUT_OFF = "the trace is cut off before the light has settled: record for longer"
_FEWEST_SAMPLES = 7.99
"""In a frame: 8, less rounding. The quickest edge then spans six samples."""
_LEAST_STEP, _LEAST_CONTRAST = 0.2, 0.002
"""Of the trace's range, which overdrive may widen fivefold, and of its level: a quarter of a grey step."""
_FALLEN_BACK = 0.3
"""Of the step. Ringing after overdrive stays above this, and a second step does not."""
_MOST_SCATTER = 0.08
"""Of the step. More would cross the 10 % line, from which times are taken, by chance."""


@dataclass(frozen=True, eq=False)
class Edge:
    """Curves that go from 0 to 1, rising or falling alike. Time is zero where the light starts to change."""

    time_s: Array
    step: Array
    apparent: Array
    """The step's mean over one frame, centred."""
    tail: Array | None
    """The settled end of the step; None for pulsed light, of which only the mean over a frame settles."""
    start: float
    end: float
    warnings: tuple[str, ...]


def apparent_edge(
    time_s: ArrayLike, luminance: ArrayLike, frame_s: float, duty: float = 1.0, *, needs_lead_in: bool = True
) -> Edge:
    """With `duty` below 1, as it would be with a backlight lit only for that last share of each frame."""
    times, values = _checked(time_s, luminance, frame_s)
    refuse_full_scale(values)
    light, frame = _per_frame(times, values, frame_s)
    means = _running_mean(light, frame) if light.size > 2 * frame else None
    pulsed = _is_pulsed(light, frame)
    if not pulsed:
        try:
            levels = _levels(light, frame, None if needs_lead_in else values[0])
        except InputError as refusal:
            # Flicker can hide a step that is plain in the mean over a frame.
            try:
                levels, pulsed = _levels(means, frame, None), True
            except InputError:
                raise refusal from None
    else:
        levels = _levels(means, frame, None)
    refuse_held_extreme(values)
    clipping = check_pulses(light, frame, values)

    start, end, onset, settled, warnings = levels
    step = (light - start) / (end - start)
    tail = step[-settled:]
    if pulsed:
        if duty < 1:
            raise InputError("the light is already pulsed, so a strobe cannot be added: leave the duty at 1")
        apparent = _apparent(step, frame)
        onset += frame
    else:
        step = np.pad(step, 2 * frame, constant_values=(0, 1))
        onset += 2 * frame
        gate = np.clip((np.arange(step.size) - onset) % frame + 1 - (1 - duty) * frame, 0, 1) / duty
        apparent = _apparent(step * gate, frame)
    return Edge(
        (np.arange(step.size) - onset) * frame_s / frame,
        step,
        apparent,
        None if pulsed else tail,
        start,
        end,
        warnings + clipping,
    )


def crossings(curve: Array) -> tuple[float, float]:
    """Fractional indices: where a curve first reaches 0.9, and where it last passed 0.1 before that."""
    high = int(np.argmax(curve >= 0.9))
    below = np.flatnonzero(curve[:high] <= 0.1)
    if not below.size:
        raise InputError(_NO_STEP)
    low = int(below[-1])
    return (
        low + float((0.1 - curve[low]) / (curve[low + 1] - curve[low])),
        high - float((curve[high] - 0.9) / (curve[high] - curve[high - 1])),
    )


def cell_means(places: Array, values: Array, borders: Array) -> Array:
    """The mean of a sampled curve between each two borders. Beyond its ends it holds its last value."""
    area = np.concatenate([[0], np.cumsum(np.diff(places) * (values[1:] + values[:-1]) / 2)])
    nearest = np.clip(np.searchsorted(places, borders) - 1, 0, places.size - 1)
    within = np.clip(borders, places[0], places[-1])
    here = np.interp(within, places, values)
    total = (
        area[nearest] + (within - places[nearest]) * (values[nearest] + here) / 2 + (borders - within) * here
    )
    return np.asarray(np.diff(total) / np.diff(borders))


def _checked(time_s: ArrayLike, luminance: ArrayLike, frame_s: float) -> tuple[Array, Array]:
    try:
        times, values = np.asarray(time_s, float), np.asarray(luminance, float)
    except (TypeError, ValueError):
        raise InputError("a trace's time and luminance must be numbers") from None
    if times.ndim != 1 or times.shape != values.shape or times.size < 16:
        raise InputError(
            f"a trace needs 16 or more times, and a luminance for each; got {times.shape} and {values.shape}"
        )
    if not (np.isfinite(times).all() and np.isfinite(values).all()):
        raise InputError("the trace has values that are not finite: record it again within range")
    gaps = np.diff(times)
    if gaps.min() <= 0:
        raise InputError(f"time does not advance at sample {np.argmax(gaps <= 0) + 2}: save more digits")
    if gaps.max() > frame_s / _FEWEST_SAMPLES:
        raise InputError(
            f"samples are up to {1000 * gaps.max():g} ms apart, "
            f"and a frame of {1000 * frame_s:.3g} ms needs 8: check the unit of time, or sample faster"
        )
    if not 0.5 <= (frames := (times[-1] - times[0]) / frame_s) <= _MOST_FRAMES:
        raise InputError(
            f"the trace lasts {frames:.3g} frames, not 0.5 to {_MOST_FRAMES}: "
            "check the unit of time and the refresh rate"
        )
    return times, values


def _per_frame(times: Array, values: Array, frame_s: float) -> tuple[Array, int]:
    """Evenly sampled, with a whole, even number of samples in a frame."""
    frame = 32 * int(np.clip(frame_s / np.median(np.diff(times)) / 32, 16, 64))
    count = int((times[-1] - times[0]) / frame_s * frame)
    return cell_means(times - times[0], values, np.arange(count + 1) * frame_s / frame), frame


def _running_mean(signal: Array, length: int) -> Array:
    total = np.concatenate([[0], np.cumsum(signal)])
    return np.asarray((total[length:] - total[:-length]) / length)


def _apparent(step: Array, frame: int) -> Array:
    return np.pad(_running_mean(step, frame), frame // 2, constant_values=(0, 1))[:-1]


def _is_pulsed(light: Array, frame: int) -> bool:
    """Whether the light swings across its range again and again, which overdrive does not."""
    smooth = uniform_filter1d(light, frame // 12)
    low, high = smooth.min() + np.array([0.3, 0.7]) * np.ptp(smooth)
    sides = (smooth > high)[(smooth > high) | (smooth < low)]
    return bool(np.count_nonzero(np.diff(sides)) >= 3)


def _levels(
    signal: Array | None, frame: int, first: float | None
) -> tuple[float, float, int, int, tuple[str, ...]]:
    """The levels before and after, the sample where the change begins, how many are settled, and doubts.

    `first` is the level to start from if the trace opens on the change; None refuses such a trace.
    """
    if signal is None:
        raise InputError(f"{_NO_STEP}. Pulsed light needs over a frame on each side")
    glimpse = frame // 16
    start, end = float(signal[:glimpse].mean()), float(signal[-glimpse:].mean())
    smooth = uniform_filter1d(signal, frame // 32, mode="nearest")
    if abs(end - start) <= max(_LEAST_STEP * np.ptp(smooth), _LEAST_CONTRAST * abs(end)):
        raise InputError(_NO_STEP)
    progress = (smooth - start) / (end - start)
    low, high = crossings(progress)
    rise = high - low
    if (progress[int(high) + 1 :] < _FALLEN_BACK).any():
        raise InputError(
            "the trace holds more than one step, or too much noise: keep one clean change of level"
        )

    warnings = []
    onset = int(np.flatnonzero(np.append(0, progress[: int(low) + 1]) <= 0.01)[-1])
    lead_in = signal[: onset * 3 // 4]
    if onset >= max(glimpse, min(rise / 20, frame / 4)):
        start = float(_whole_frames(lead_in, frame).mean())
        # Smoothing moved the onset of a quick change forward.
        onset += int(np.argmax((signal[onset:] - start) / (end - start) > 0.01))
    elif first is None:
        raise InputError("the trace is cut off at its start, so the first level is unknown: trigger earlier")
    else:
        start, onset, lead_in = float(first), 0, signal[:1]
        warnings.append("the trace opens on the change, so its first sample is taken as the starting level")

    after = signal.size - high
    if after < max(rise, frame / 4):
        raise InputError(_CUT_OFF)
    half = _whole_frames(signal[-int(min(after / 4, max(rise / 2, 2 * frame))) :], frame).size
    tail = signal[-2 * half :]
    end = float(tail[half:].mean())
    size = abs(end - start)
    blocks = np.array([block.mean() for block in np.array_split(tail, 8)])
    scatter = float(np.std(np.diff(blocks)))
    if max(scatter, float(np.std(uniform_filter1d(lead_in, frame // 2)))) > _MOST_SCATTER * size:
        raise InputError(_NO_STEP)
    # An exponential has its slope times its time constant, rise / 2.2, still to go.
    to_come = (abs(end - tail[:half].mean()) - 2 * scatter) * max(1, rise / 2.2 / half) / size
    if to_come > _UNSETTLED:
        raise InputError(_CUT_OFF)
    if to_come > _UNSETTLED / 3:
        warnings.append(
            f"the light still drifts by {100 * to_come:.1f} % of the step at the end, "
            "so times may be a few percent out"
        )
    return start, end, onset, tail.size, tuple(warnings)


def _whole_frames(part: Array, frame: int) -> Array:
    """Ripple cancels over whole frames."""
    return part[: part.size // frame * frame] if part.size >= frame else part
