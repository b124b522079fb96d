"""Signs that a trace of light met the ceiling of its sensor, amplifier or converter.

A noisy ceiling that is not a converter's full scale is not recognised under steady light, or under square
pulses that fall from it or reach it within two pulses. Smoothing a trace hides a held extreme.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, minimum_filter1d, uniform_filter1d

from drivers.errors import InputError

Array = NDArray[Any]

CEILING_WITHIN = 0.01
"""A level within this share of a ceiling is on it. OSRTT sets its white 2 to 3 % under full scale."""
_HELD_SAMPLES = 12  # More than a spike, or than noise repeats by chance.
_CONVERTER_BITS = 10, 12, 14, 16
_MEAN_SHORTFALL = 0.05  # Of the step. Half of the 10 % at which times are read.
_SIGMAS = 5  # Scatter alone goes so far less than once in a million.
# An exponential that keeps this share of its speed from pulse to pulse has 2 more pulses' rise to come.
_STEADY_SPEED = 0.7, 1.05
_WAY_OUT = "lower the gain or the brightness"
_NOISY_TURNS = 0.2
"""Noise changes direction at two samples in three, and a smooth curve hardly ever."""


class ClippedPulsesError(InputError):
    """Carries the ceiling, because other traces of the run may reach it with no sign of their own."""

    def __init__(self, ceiling: float) -> None:
        super().__init__(f"the trace is clipped: its pulses stop at a ceiling near {ceiling:.2g}; {_WAY_OUT}")
        self.ceiling = ceiling


def peak_level(values: Array) -> float:
    """The highest level that is more than a spike."""
    return float(np.median(np.sort(values)[-4 * _HELD_SAMPLES :]))


def refuse_full_scale(values: Array, highest: float = 2**16 - 1) -> None:
    """Counts that stay at the top of a converter's range are clipped, even with noise on top.

    `highest` is the largest value in the run. The range is the smallest usual one that holds it.
    """
    top = next((2**bits - 1 for bits in _CONVERTER_BITS if max(highest, values.max()) < 2**bits), None)
    if top is None or (values % 1).any():
        return
    near = values > (1 - CEILING_WITHIN) * top
    # A modelled step may end at full scale. It has no noise, and arrives only once.
    measured = _is_noisy(values) or np.count_nonzero(np.diff(near)) > 2
    if measured and np.count_nonzero(near) >= _HELD_SAMPLES:
        refuse_held_extreme(values)
        raise InputError(f"the trace is clipped near the sensor's full scale of {top}: {_WAY_OUT}")


def refuse_held_extreme(values: Array) -> None:
    """A noisy signal never holds its very highest or lowest value, unless the converter ran out of range."""
    for extreme in (values.max(), values.min()):
        held = values == extreme
        # No light at all is a true floor.
        if (
            extreme != 0
            and _is_noisy(values[~held])
            and minimum_filter1d(held, _HELD_SAMPLES, mode="constant").any()
        ):
            raise InputError(f"the trace is clipped at {extreme:g}: {_WAY_OUT}")


def _is_noisy(values: Array) -> bool:
    changes = np.diff(values)
    return bool(np.count_nonzero(changes[1:] * changes[:-1] < 0) > _NOISY_TURNS * changes.size > 4)


def check_pulses(light: Array, frame: int, values: Array) -> tuple[str, ...]:
    """Refuse pulses whose peaks stop at a ceiling of any height, or return a warning if they may.

    `light` is the trace `values`, evenly sampled with `frame` samples in a frame.
    """
    period = _pulse_period(light, frame)
    starts = np.arange(0, light.size, period).astype(int)
    peaks = np.maximum.reduceat(light, starts)[:-1]
    means = np.add.reduceat(light, starts)[:-1] / np.diff(starts)
    settled = max(4, round(frame / period))
    if peaks.size < 2 * settled:
        return ()
    rising = means[-settled:].mean() > means[:settled].mean()
    if not rising:
        peaks, means = peaks[::-1], means[::-1]
    low, top, scatter = np.median(peaks[:settled]), np.median(peaks[-settled:]), peaks[-settled:].std()
    margin = max(3 * scatter, CEILING_WITHIN * (top - low))
    # Peaks that hardly change, or that overshoot their last level, show no ceiling there.
    if top - low <= 2 * _SIGMAS * scatter or median_filter(peaks, 3).max() > top + margin:
        return ()
    arrival = int(np.argmax(peaks >= top - margin))

    # A pulse keeps its shape at every level, so its mean settles when its peak does.
    step = means[-settled:].mean() - means[:settled].mean()
    next_means = means[arrival + 1 : arrival + 4]
    allowed = (_MEAN_SHORTFALL + 2 * margin / (top - low)) * step + _SIGMAS * means[-settled:].std() / 3**0.5
    if next_means.size == 3 and means[-settled:].mean() - next_means.mean() > allowed:
        raise ClippedPulsesError(peak_level(values))

    # Square pulses keep their shape when clipped. But liquid crystal slows down before it arrives.
    climb = peaks[:arrival][peaks[:arrival] > low + margin]
    gains = np.diff(climb)[-3:]
    if not rising or gains.size < 2 or gains.min() < 2 * margin:
        return ()
    ratios = gains[1:] / gains[:-1]
    if ratios.min() < _STEADY_SPEED[0] or ratios.max() > _STEADY_SPEED[1]:
        return ()
    # Exact overdrive also stops abruptly, at the end of a frame; and three pulses say little of a shape.
    if gains.size < 3 or (climb.size + 2) * period >= frame:
        return (f"the pulses stop rising abruptly, so the trace may be clipped: to check, {_WAY_OUT}",)
    raise ClippedPulsesError(peak_level(values))


def _pulse_period(light: Array, frame: int) -> float:
    """In samples: that of the strongest ripple which repeats within a frame."""
    size = 8 * light.size
    spectrum = np.abs(np.fft.rfft(light - uniform_filter1d(light, frame), size))
    slowest = int(0.9 * size / frame)
    return size / (slowest + int(spectrum[slowest:].argmax()))
