"""The lines in a trace's spectrum, and its waveform without the sensor's noise."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize_scalar

from instrument.measurements.flicker.samples import Array

FEWEST_PERIODS = 1.9
"""Two periods, less the error of their count. A rate cannot be told from fewer."""
_FALSE_LINES = 1e-3
"""The chance that noise alone gives a line."""
_LEAST_AMPLITUDE = 1e-6
"""Of the mean. Less is the rounding of a file's digits."""
_NEARLY_STRONGEST = 0.7
"""The harmonics of short pulses are about as strong as their rate's own line."""
_STRONG, _HARMONIC = 0.4, 0.1
"""A weaker line is still the rate if the strong one is its harmonic, to within this part of an order."""
_CROWDED_PERIODS = 6
"""With fewer, the window runs neighbouring harmonics together."""
_LEAST_LIKENESS = 0.2
"""Correlation with the next period: 1 for light that repeats, and about 0 or less for one event."""
_NOISE_SHARE, _WIDEST_SMOOTHING = 0.003, 1 / 16
"""Noise is smoothed to this share of the swing, over at most this part of a period: a sine loses 0.6 %."""
_NOISE_PEAK = 6.0
"""Standard deviations that white noise does not reach."""
_REAL_PULSE = 8.0
"""The same for an oscilloscope's noise, which has longer tails. What stands out further is not smoothed."""
_MOMENTS_HZ = 30.0
"""Independent values a second in noise that the eye's sensitivity has weighted: about its bandwidth."""
_EYE_RATE_HZ, _MEANS = 1600.0, 4
"""Samples a second that hold all that the eye sees, and the running means that keep aliases out of them."""
_LEARNED_MEMORIES = 8
"""The stretch at each end of a trace from which it is continued, in lengths of the continuation."""
_UNFILTERED_BAND = 1 / 16
"""Of the sampling rate: the part that an amplifier which suits that rate passes in full."""
_POOL_GROWTH = 4
"""Each pool has this many times the periods of the one before."""
_USUAL_PEAK = 2.5
"""Standard deviations by which the highest of a hundred noisy values is too high."""


class Line(NamedTuple):
    frequency_hz: float
    amplitude: float
    """Of a sine, as a share of the mean light."""


class Peak(NamedTuple):
    read: float
    likely: float
    """Without what noise usually adds."""
    sure: float
    """Without the most that noise can add."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    frequency_hz: Array
    amplitude: Array
    lines: list[Line]
    """Lowest first."""
    slow: float
    """The amplitude of what changes too slowly to show two periods."""

    @property
    def main(self) -> Line | None:
        strongest = max((line.amplitude for line in self.lines), default=0.0)
        strong = [line for line in self.lines if line.amplitude >= _STRONG * strongest]
        if not strong:
            return None
        top_hz = next(hz for hz, size in strong if size >= _NEARLY_STRONGEST * strongest)
        return next(line for line in strong if abs((top_hz / line.frequency_hz + 0.5) % 1 - 0.5) < _HARMONIC)


def noise_of(light: Array) -> float:
    """The standard deviation of white noise. Lines spoil one estimate, and edges the other."""
    bends = np.sort(np.diff(light, 2) ** 2)
    # The lowest nine tenths of a normal variable's squares have 0.623 of its variance.
    in_time = math.sqrt(bends[: max(1, int(0.9 * len(bends)))].mean() / 0.623 / 6)
    in_spectrum = float(np.median(_amplitudes(light))) / math.sqrt(6 / len(light) * math.log(2))
    return min(in_time, in_spectrum)


def filtered_noise_of(light: Array, period: float) -> float:
    """As `noise_of`, for noise that an amplifier has smoothed, in light that repeats every `period` samples.

    A second rate, irregular periods and fast lines each spoil some of its three estimates.
    """
    shift, lag = round(period), round(1 / (4 * _UNFILTERED_BAND))
    if max(shift, 2 * lag) >= len(light):
        return 0.0
    steps = light[lag:] - light[:-lag]
    changes = (light[shift:] - light[:-shift]) / math.sqrt(2), (steps[lag:] - steps[:-lag]) / math.sqrt(6)
    # A normal variable's median size is 0.6745 standard deviations.
    in_time = min(float(np.median(np.abs(change))) for change in changes) / 0.6745
    slow = _amplitudes(light)[: max(round(_UNFILTERED_BAND * len(light)), 1)]
    return min(in_time, float(np.median(slow)) / math.sqrt(6 / len(light) * math.log(2)))


def find_lines(light: Array, rate_hz: float, noise: float, periods: int | None = None) -> Spectrum:
    """`light` has a mean of 1. If `periods` is given, it holds just so many of its main line."""
    count, amplitude = len(light), _amplitudes(light)
    least = max(noise * math.sqrt(6 / count * math.log(count / _FALSE_LINES)), _LEAST_AMPLITUDE)
    found, rest = [], amplitude
    if periods and periods < _CROWDED_PERIODS:
        bins = rfft(light)
        found = [(float(k), 2 * abs(bins[k]) / count) for k in range(periods, len(bins), periods)]
        bins[::periods] = 0
        rest = _amplitudes(irfft(bins, count))
    padded = np.r_[rest, 0.0]
    peaks = 2 + np.flatnonzero((rest[2:] > rest[1:-1]) & (rest[2:] >= padded[3:]) & (rest[2:] > least))
    below, at, above = (padded[peaks + side] for side in (-1, 0, 1))
    # Exact for one sine under a Hann window.
    shift = np.clip(2 * (above - below) / (below + 2 * at + above), -0.5, 0.5)
    found += zip(peaks + shift, at * (1 - shift**2) / np.sinc(shift), strict=True)
    lines = [Line(float(k * rate_hz / count), float(size)) for k, size in sorted(found) if size > least]
    slow = float(rest[1]) if rest[1] > max(least, rest[2]) else 0.0
    return Spectrum(np.arange(len(amplitude)) * rate_hz / count, amplitude, lines, slow)


def count_periods(light: Array, rough: float) -> float:
    """The periods in a trace. Where there are few, the count whose harmonics fit it best."""
    if rough > 4 * _CROWDED_PERIODS:
        return rough
    block = max(1, len(light) // 1500)
    means = light[: len(light) // block * block].reshape(-1, block).mean(axis=1)
    place = np.arange(len(means)) * block / len(light)
    orders = np.arange(1, int(np.clip(len(means) / rough / 3, 1, 12)) + 1)

    def misfit(periods: float) -> float:
        phases = 2 * np.pi * periods * np.outer(place, orders)
        terms = np.column_stack([np.ones(len(means)), np.cos(phases), np.sin(phases)])
        return float(np.sum((means - terms @ np.linalg.lstsq(terms, means)[0]) ** 2))

    return float(minimize_scalar(misfit, bounds=(rough - 0.25, rough + 0.25), options={"xatol": 1e-4}).x)


def repeats(light: Array, periods: float) -> bool:
    """Whether a trace of few periods looks like itself one period later. A lone pulse has lines too."""
    if periods > _CROWDED_PERIODS:
        return True
    shift = round(len(light) / periods)
    change = uniform_filter1d(light - light.mean(), max(1, round(_WIDEST_SMOOTHING * shift)))
    return bool(np.mean(change[shift:] * change[:-shift]) > _LEAST_LIKENESS * np.mean(change**2))


def without_noise(light: Array, noise: float, period: float) -> tuple[Array, int]:
    """The waveform, and the samples that each of its points averages. `period` is in samples."""
    swing = max(float(np.ptp(light)) - _NOISE_PEAK * noise, noise, 1e-12)
    width = int(np.clip((noise / (_NOISE_SHARE * swing)) ** 2, 1, max(_WIDEST_SMOOTHING * period, 1)))
    smooth = _between_edges(light, noise, width)
    if noise / math.sqrt(width) < 2 * _NOISE_SHARE * swing:
        return smooth, width
    # Faint flicker stands out only in the spectrum. That will do if nothing but noise is left over.
    bins = rfft(light)
    bins[np.abs(bins) < noise * math.sqrt(len(light) * math.log(len(light) / _FALSE_LINES))] = 0
    lines: Array = irfft(bins, len(light))
    # The two ends do not meet exactly, and ring.
    ringing = round(2 * period) if len(light) > _CROWDED_PERIODS * period else 0
    inner = slice(ringing, len(light) - ringing)
    lines = np.clip(lines, lines[inner].min(), lines[inner].max())
    if np.abs(light - lines)[inner].max() < _NOISE_PEAK * noise and np.ptp(lines) < np.ptp(smooth):
        return lines, 1
    return smooth, width


def pooled_peak(light: Array, noise: float, period: float) -> Peak:
    """The highest level of the light.

    A short pulse has too few samples to smooth, so those at the same phase of nearby periods are pooled.
    Of all pools and widths, the one whose peak stands highest without its noise is taken. Thus a flash that
    comes once keeps its height.
    """
    turns, swing = np.arange(len(light)) / period, float(np.ptp(light))
    enough = (_REAL_PULSE * noise / (_NOISE_SHARE * swing)) ** 2
    found, periods = [(float(light.max()), noise)], 1
    while enough > 1 and periods < _POOL_GROWTH * turns[-1]:
        pooled = light[np.argsort(turns // periods + turns % 1, kind="stable")]
        widest = min(_WIDEST_SMOOTHING * min(periods * period, len(light)), 2 * enough)
        for width in 2 ** np.arange(1, int(math.log2(max(widest, 1))) + 1):
            found.append(
                (float(uniform_filter1d(pooled, width, mode="wrap").max()), noise / math.sqrt(width))
            )
        periods *= _POOL_GROWTH
    peak, error = max(found, key=lambda pair: pair[0] - _REAL_PULSE * pair[1])
    return Peak(peak, peak - _USUAL_PEAK * error, peak - _REAL_PULSE * error)


def _between_edges(light: Array, noise: float, width: int) -> Array:
    """A running mean that stops at each edge, so that a pulse keeps its height and still loses its noise."""
    if width == 1:
        return light
    edge = np.abs(np.diff(light)) > _REAL_PULSE * math.sqrt(2) * noise
    starts = np.r_[0, np.flatnonzero(edge) + 1, len(light)]
    part, place = np.r_[0, np.cumsum(edge)], np.arange(len(light))
    first = np.maximum(np.minimum(place - width // 2, starts[part + 1] - width), starts[part])
    last = np.minimum(first + width, starts[part + 1])
    total = np.r_[0, np.cumsum(light)]
    smooth = (total[last] - total[first]) / (last - first)
    return np.where(np.abs(light - smooth) > _REAL_PULSE * noise, light, smooth)


def smoothed_away(light: Array, waveform: Array, width: int) -> float:
    """By how much the light surely goes beyond the range of a waveform that averages `width` samples."""
    finer = uniform_filter1d(light, max(width // 3, 1))
    # A normal variable's median size is 0.6745 standard deviations. This holds for coloured noise too.
    noise = float(np.median(np.abs(finer - waveform))) / 0.6745
    beyond = max(finer.max() - waveform.max(), waveform.min() - finer.min())
    return max(float(beyond) - _NOISE_PEAK * noise, 0.0)


def weighted_noise(noise: float, rate_hz: float, at_hz: Array, weights: Array, duration_s: float) -> float:
    """What `weighted_peak` reads for white noise alone, over this time."""
    power = np.trapezoid(np.where(at_hz < rate_hz / 2, weights, 0) ** 2, at_hz)
    deviations = math.sqrt(2 * math.log(max(_MOMENTS_HZ * duration_s, 2)))
    return deviations * noise * math.sqrt(2 * power / rate_hz)


def weighted_peak(
    light: Array, rate_hz: float, at_hz: Array, weights: Array, memory_s: float
) -> float | None:
    """The highest excursion once each frequency is weighted; None for a trace of under three memories."""
    if len(light) <= 3 * round(memory_s * rate_hz):
        return None
    change, block = light - light.mean(), max(int(rate_hz / _EYE_RATE_HZ), 1)
    if block > 1:
        for _ in range(_MEANS):
            change = uniform_filter1d(change, block)
        change = change[_MEANS * block // 2 : -_MEANS * block // 2 : block]
    # A cut end would ring like a flash, and a faded one would hide a flash. So the trace is continued.
    margin = round(memory_s * rate_hz / block)
    before, after = (
        _continued(part[-_LEARNED_MEMORIES * margin :], margin) for part in (change[::-1], change)
    )
    count = next_fast_len(len(change) + 3 * margin, real=True)
    bins = rfft(np.r_[before[::-1], change, after], count)
    hz = np.arange(len(bins)) * rate_hz / block / count
    kept = (np.sinc(hz * block / rate_hz) / np.sinc(hz / rate_hz)) ** _MEANS
    bins *= np.interp(hz, at_hz, weights, left=0, right=0) / kept
    return float(np.abs(irfft(bins, count)[margin : margin + len(change)]).max())


def _continued(change: Array, count: int) -> Array:
    """The next samples of whatever repeats, by Burg's linear prediction. Their second half fades out."""
    # Without any noise, the prediction would follow the errors of arithmetic.
    change = change + np.random.default_rng(0).normal(0, _LEAST_AMPLITUDE, len(change))
    ahead, behind, taps = change, change, np.ones(1)
    for _ in range(count):
        ahead, behind = ahead[1:], behind[:-1]
        reflection = -2 * (ahead @ behind) / (ahead @ ahead + behind @ behind)
        ahead, behind = ahead + reflection * behind, behind + reflection * ahead
        taps = np.append(taps, 0.0)
        taps = taps + reflection * taps[::-1]
    samples = np.r_[change[-count:], np.zeros(count)]
    for index in range(count):
        samples[count + index] = -taps[:0:-1] @ samples[index : count + index]
    return np.asarray(samples[count:] * np.sin(np.pi * np.minimum(np.linspace(1, 0, count), 0.5)) ** 2)


def _amplitudes(light: Array) -> Array:
    window = np.hanning(len(light) + 1)[:-1]
    return np.asarray(2 * np.abs(rfft((light - np.average(light, weights=window)) * window)) / window.sum())
