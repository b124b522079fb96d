"""The figures of flicker, from a trace of light against time."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from drivers.errors import InputError, UntrustedError
from instrument.measurements.flicker.samples import (
    TIME_UNIT_HINT,
    Array,
    check_flat_ends,
    check_rate,
    check_zero,
    evenly_timed,
    require_positive,
    require_unclipped,
)
from instrument.measurements.flicker.spectrum import (
    FEWEST_PERIODS,
    Line,
    Spectrum,
    count_periods,
    filtered_noise_of,
    find_lines,
    noise_of,
    pooled_peak,
    repeats,
    smoothed_away,
    weighted_noise,
    weighted_peak,
    without_noise,
)
from instrument.measurements.verdict import NOTABLE_JND, Doubt
from instrument.vision.flicker import Field, flicker_sensitivity

_JEITA_HZ, _JEITA_WEIGHTS = (20, 30, 40, 50, 60), (1, 0.708, 0.501, 0.251, 0.010)
_VESA_DB = 20 * math.log10(math.sqrt(2))
_SVM_TOP_HZ, _SVM_POOLING = 2000, 3.7
_SEEN_HZ = np.geomspace(0.5, 400, 200)
"""Slower change is drift. The eye's sensitivity to anything faster is nil."""
_EYE_MEMORY_S = 0.25
"""The eye's response to a flash has died away by then."""
_DRIFT_FROM_S = 0.5
"""In a shorter trace, a slow change may be part of a period of flicker that the eye sees well."""
_NOTABLE_AMPLITUDE = 0.002
"""Of the mean: about the least flicker that anyone sees."""
_MOST_VISIBLE_HZ = 10.0
_MOST_SMOOTHED_AWAY = 0.03
"""Of the swing: five times what smoothing takes from a sine."""
_NOISY_RANGE = 0.05
"""Of percent flicker: half of the tenth within which it should hold."""
_NOISY_PEAK = 0.25
"""Of the peak JND. Noise adds most of its own peak to that of repeated flicker."""
_FEWEST_SAMPLES_A_PERIOD, _ENOUGH_SAMPLES_A_PERIOD = 3.0, 8.0
"""Under the first, the line is as likely an alias. Under the second, a sine's peaks may be missed by 8 %."""
_FEWEST_SAMPLES_A_PULSE = 2.0
"""At half its height. A shorter pulse need not reach its full height in any sample."""
_UNRESOLVED_EDGE, _FASTEST_PULSES_HZ = 0.8, 4000.0
"""A jump between two samples, as a share of the swing; and the fastest pulsed dimming in common use."""
_MOST_EXPOSED_PERIODS = 0.6
"""An exposure of more periods leaves under half of a line, and at 1 it leaves none."""


@dataclass(frozen=True)
class Sight:
    """What the viewer sees. Without a size, a monitor of 24 inches is assumed."""

    luminance_cd_m2: float | None = None
    panel_mm: tuple[float, float] | None = None
    distance_mm: float = 500.0

    def __post_init__(self) -> None:
        width_mm, height_mm = self.size_mm
        require_positive(
            luminance_cd_m2=self.luminance_cd_m2,
            distance_mm=self.distance_mm,
            panel_mm=min(width_mm, height_mm),
        )
        require_positive(panel_mm=width_mm * height_mm)

    @property
    def cd_m2(self) -> float:
        return self.luminance_cd_m2 or 100.0

    @property
    def size_mm(self) -> tuple[float, float]:
        return self.panel_mm or (531.0, 299.0)

    @property
    def assumptions(self) -> list[str]:
        assumed = {
            f"the luminance is {self.cd_m2:g} cd/m² (--luminance-cd-m2)": self.luminance_cd_m2,
            "the panel is {:g} x {:g} mm (--panel-mm)".format(*self.size_mm): self.panel_mm,
        }
        return [f"for the JND, {text}" for text, given in assumed.items() if given is None]


@dataclass(frozen=True, eq=False)
class Flicker:
    """How a light flickers. A figure that needs a line in the spectrum is None where there is none."""

    frequency_hz: float | None
    """Of the strongest line, or of a lower one that is nearly as strong."""
    modulation_percent: float | None
    """That line's amplitude, over the mean."""
    percent_flicker: float
    flicker_index: float
    contrast_percent: float
    """Peak to peak, over the mean."""
    jeita_db: float | None
    vesa_db: float | None
    svm: float
    jnd: float
    """Of the most visible line."""
    jnd_frequency_hz: float | None
    peak_jnd: float | None
    """Of the worst moment, noise included. None for a trace under 0.75 s."""
    lines: tuple[Line, ...]
    sight: Sight
    sample_rate_hz: float | None
    """None where a camera saw steady light, which gives no scale of time."""
    waveform: Array
    """Over its mean, with the noise smoothed."""
    spectrum: Spectrum
    threshold: Array
    """Rows of a frequency in Hz, and the amplitude that is just visible there."""
    assumptions: tuple[str, ...]
    doubts: tuple[Doubt, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(doubt.message for doubt in self.doubts)


def measure_flicker(
    time_s: ArrayLike,
    values: ArrayLike,
    sight: Sight | None = None,
    *,
    dark: float | None = None,
    exposure_s: float = 0.0,
) -> Flicker:
    """`values` are in proportion to the light, plus `dark`. Each is a mean over `exposure_s`.

    Raises UntrustedError for a trace that is clipped, too short, aliased or below zero.
    """
    sight = sight or Sight()
    if dark is not None and not math.isfinite(dark):
        raise InputError(f"dark must be a finite number, got {dark}")
    rate_hz, light, doubts = evenly_timed(np.asarray(time_s, float), np.asarray(values, float))
    doubts += check_rate(rate_hz)
    light = light - (dark or 0.0)
    require_unclipped(light)
    noise = noise_of(light)
    smooth, width = without_noise(light, noise, len(light) / 16)
    zero, about_zero = check_zero(light, noise, smooth, width, dark)
    light, spectrum, drift = _without_drift((light - zero) / np.mean(light - zero), rate_hz)
    doubts += about_zero + drift
    noise, period, duration_s = noise_of(light), len(light) / 2, len(light) / rate_hz
    uncut = light

    if main := spectrum.main:
        periods = count_periods(light, main.frequency_hz * duration_s)
        once = not repeats(light, periods)
        if main.amplitude > _NOTABLE_AMPLITUDE and (
            periods < FEWEST_PERIODS or (once and duration_s < _DRIFT_FROM_S)
        ):
            raise _too_short(duration_s)
        if once:
            message = "the light's main change does not repeat, so it has no frequency: record for longer"
            doubts.append(Doubt("duration", message))
            main = None
    if main:
        period, whole = len(light) / periods, max(math.floor(periods + 2 - FEWEST_PERIODS), 1)
        # A part of a period would shift the mean, and leak into every line.
        if (count := round(whole * period)) > len(light) + 1 and whole > 2:
            whole, count = whole - 1, round((whole - 1) * period)
        light = light[:count] / light[:count].mean()
        spectrum = find_lines(light, rate_hz, noise, whole if whole > 1 else None)
    lines = [
        Line(hz, size / float(np.sinc(hz * exposure_s)))
        for hz, size in spectrum.lines
        if hz >= _SEEN_HZ[0] and hz * exposure_s < _MOST_EXPOSED_PERIODS
    ]
    main = min(lines, key=lambda line: abs(line.frequency_hz - rate_hz / period)) if main and lines else None
    waveform, width = without_noise(light, noise, period)
    all_noise = max(noise, filtered_noise_of(light, period)) if main else noise
    low, high, about_range = _range(light, waveform, width, all_noise, period)
    doubts += about_range
    # A camera's clipping is checked in its frames, and its exposure gives square pulses straight sides.
    if main and main.amplitude > _NOTABLE_AMPLITUDE and not exposure_s:
        doubts += check_flat_ends(waveform, low, high)

    hz, size = np.array(lines).reshape(-1, 2).T
    sensitivity = flicker_sensitivity(_SEEN_HZ, sight.cd_m2, Field.panel(sight.size_mm, sight.distance_mm))
    sensitivity = np.maximum(sensitivity, 1e-12)
    jnds = size * np.exp(np.interp(hz, _SEEN_HZ, np.log(sensitivity), right=-np.inf))
    seen = lines[int(jnds.argmax())] if jnds.any() else None
    jeita_db = jeita(hz, size) if lines else None
    doubts += _check_sampling(waveform, rate_hz, main, seen)
    if (slowest_hz := 2 / duration_s) > _MOST_VISIBLE_HZ:
        message = (
            f"the trace lasts {1000 * duration_s:.3g} ms and cannot show flicker under {slowest_hz:.0f} Hz, "
            "so JEITA, VESA and the JND may be too low: record a photodiode for a second or more"
        )
        doubts.append(Doubt("duration", message))
    peak_jnd = weighted_peak(uncut, rate_hz, _SEEN_HZ, sensitivity, _EYE_MEMORY_S)
    noise_jnd = weighted_noise(noise, rate_hz, _SEEN_HZ, sensitivity, duration_s)
    doubts += _check_peak(peak_jnd, noise_jnd)
    assumptions = [
        *(["the sensor reads 0 without light (--dark)"] if dark is None else []),
        *([f"noise is smoothed over {1000 * width / rate_hz:.2g} ms for the waveform"] if width > 1 else []),
        *sight.assumptions,
    ]
    return Flicker(
        frequency_hz=rate_hz / period if main else None,
        modulation_percent=100 * main.amplitude if main else None,
        percent_flicker=100 * (high - low) / (high + low),
        flicker_index=float(np.maximum(waveform / waveform.mean() - 1, 0).mean()),
        contrast_percent=100 * (high - low),
        jeita_db=jeita_db,
        vesa_db=None if jeita_db is None else jeita_db + _VESA_DB,
        svm=svm(hz, size),
        jnd=float(jnds.max(initial=0)),
        jnd_frequency_hz=seen.frequency_hz if seen else None,
        peak_jnd=peak_jnd,
        lines=tuple(lines),
        sight=sight,
        sample_rate_hz=rate_hz,
        waveform=waveform,
        spectrum=spectrum,
        threshold=np.column_stack([_SEEN_HZ, 1 / sensitivity]),
        assumptions=tuple(assumptions),
        doubts=tuple(doubts),
    )


def jeita(frequency_hz: Array, amplitude: Array) -> float:
    """In dB. The weight of 60 Hz is kept for all that is faster."""
    weighted = np.interp(frequency_hz, _JEITA_HZ, _JEITA_WEIGHTS) * amplitude
    return 20 * math.log10(weighted.max() / math.sqrt(2))


def svm(frequency_hz: Array, amplitude: Array) -> float:
    """The stroboscopic visibility measure, after CIE TN 006."""
    # A line at the very limit must not drop out by the error of its frequency.
    hz, size = (part[frequency_hz <= 1.001 * _SVM_TOP_HZ] for part in (frequency_hz, amplitude))
    threshold = 1 / (1 + np.exp(-0.00518 * (hz - 306.6))) + 20 * np.exp(-hz / 10)
    return float(np.sum((size / threshold) ** _SVM_POOLING) ** (1 / _SVM_POOLING))


def _without_drift(light: Array, rate_hz: float) -> tuple[Array, Spectrum, list[Doubt]]:
    duration_s, doubts = len(light) / rate_hz, []
    spectrum = find_lines(light, rate_hz, noise_of(light))
    if spectrum.slow > _NOTABLE_AMPLITUDE / 2 and duration_s >= _DRIFT_FROM_S:
        place = np.linspace(-1, 1, len(light))
        trend = np.polyval(np.polyfit(place, light, 2, w=1 - place**2), place)
        # No lamp or panel halves its light by drift alone.
        if trend.min() > trend.max() / 2:
            light = light / trend
            spectrum = find_lines(light, rate_hz, noise_of(light))
            message = (
                f"a slow change of {100 * np.ptp(trend):.2g} % was divided out as drift: let the light "
                "settle, or record for longer if it repeats"
            )
            doubts.append(Doubt("drift", message))
    strongest = max((line.amplitude for line in spectrum.lines), default=0.0)
    if spectrum.slow > max(strongest, _NOTABLE_AMPLITUDE) and 1 / duration_s >= _SEEN_HZ[0]:
        raise _too_short(duration_s)
    strongest_hz = next((hz for hz, size in spectrum.lines if size == strongest), math.inf)
    if strongest > _NOTABLE_AMPLITUDE and strongest_hz < _SEEN_HZ[0]:
        message = (
            f"the light's main change, of {100 * strongest:.2g} % at {strongest_hz:.2g} Hz, is too slow "
            f"for flicker, and is left out of the frequency, JEITA, VESA, SVM and the JND. {TIME_UNIT_HINT}"
        )
        doubts.append(Doubt("drift", message))
    fast = [line for line in spectrum.lines if line.frequency_hz >= _SEEN_HZ[0]]
    return light, Spectrum(spectrum.frequency_hz, spectrum.amplitude, fast, spectrum.slow), doubts


def _range(
    light: Array, waveform: Array, width: int, noise: float, period: float
) -> tuple[float, float, list[Doubt]]:
    """The lowest and the highest light, without the noise that is left in the waveform."""
    ends, likely, missed = [], [], smoothed_away(light, waveform, width)
    for sign in (-1, 1):
        smoothed, pooled = float(np.max(sign * waveform)), pooled_peak(sign * light, noise, period)
        ends.append(max(sign * min(smoothed, pooled.read), 0.0))
        likely.append(max(sign * (pooled.likely if pooled.read <= smoothed else smoothed), 0.0))
        missed = max(missed, pooled.sure - smoothed)
    (low, high), least = ends, max(likely[1] - likely[0], 0.0) / sum(likely)
    if missed > _MOST_SMOOTHED_AWAY * (high - low):
        finding = (
            "short pulses or dips were smoothed with the noise, so percent flicker and contrast may read low"
        )
    elif least < (1 - _NOISY_RANGE) * (high - low) / (high + low):
        finding = (
            f"noise raises percent flicker and contrast, and the first may be as low as {100 * least:.3g}"
        )
    else:
        return low, high, []
    return low, high, [Doubt("noise", f"{finding}: give the sensor more light", 0.0)]


def _too_short(duration_s: float) -> UntrustedError:
    return UntrustedError(
        "duration",
        f"the trace is too short: its {1000 * duration_s:.3g} ms hold fewer than two periods of the light's "
        "change. Record for a second or more, once the light has settled",
    )


def _check_peak(peak_jnd: float | None, noise_jnd: float) -> list[Doubt]:
    if peak_jnd is None or noise_jnd < max(NOTABLE_JND, _NOISY_PEAK * peak_jnd):
        return []
    message = (
        f"the sensor's noise alone gives a peak of about {noise_jnd:.2g} JND, so the worst moment reads too "
        "high: give the sensor more light, or sample faster"
    )
    return [Doubt("noise", message, 0.0)]


def _check_sampling(waveform: Array, rate_hz: float, main: Line | None, seen: Line | None) -> list[Doubt]:
    if main is None or main.amplitude < _NOTABLE_AMPLITUDE:
        return []
    samples, swing = rate_hz / main.frequency_hz, float(np.ptp(waveform))
    finding = f"a period of {main.frequency_hz:.4g} Hz has only {samples:.1f} samples"
    if samples < _FEWEST_SAMPLES_A_PERIOD:
        raise UntrustedError(
            "aliasing", f"{finding}, so it may be aliased from a higher rate: sample ten times as fast"
        )
    if samples < _ENOUGH_SAMPLES_A_PERIOD:
        return [Doubt("aliasing", f"{finding}, so it may be aliased and its peaks missed: sample faster")]
    above = float(np.mean(waveform > waveform.min() + swing / 2))
    if min(above, 1 - above) * samples < _FEWEST_SAMPLES_A_PULSE:
        message = "the pulses are too short for the samples, so percent flicker may read low: sample faster"
        return [Doubt("aliasing", message)]
    if np.abs(np.diff(waveform)).max() < _UNRESOLVED_EDGE * swing:
        return []
    finding = "the light jumps between one sample and the next"
    if rate_hz < _FASTEST_PULSES_HZ:
        return [Doubt("aliasing", f"{finding}, so the pulses may be faster ones, aliased: sample faster")]
    # The harmonic of a pulse that lies at the sampling rate is at most this strong.
    folded = 2 * swing / (np.pi * (samples - 1))
    if seen and seen.frequency_hz < main.frequency_hz / 2 and seen.amplitude < folded:
        message = (
            f"{finding}, so the line at {seen.frequency_hz:.3g} Hz may be an aliased harmonic, and JEITA, "
            "VESA and the JND too high: sample faster, or filter the signal"
        )
        return [Doubt("aliasing", message)]
    return []
