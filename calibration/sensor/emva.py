"""A linear sensor's figures by the photon transfer method of EMVA 1288."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files.emva_descriptor import Descriptor, Step

Doubles = NDArray[np.float64]

# The standard's ranges, as shares of the signal at saturation.
_GAIN_RANGE = 0.7
_LINEARITY_RANGE = 0.05, 0.95
"""Shares of saturation, as in EMVA 1288."""
_LEAST_DARK_VARIANCE = 0.24  # Below this, in counts squared, rounding hides the noise.
_ROUNDING_VARIANCE = 1 / 12
_MOSAIC_SPREAD = 0.05
"""Between the four Bayer sites, over the signal. A mono sensor's sites differ by under 1 %."""
_CLIPPED_SHARE = 0.005
"""Of the pixels. Clipping more of them than this lowers the variance by over 1 %."""
_BENT_TRANSFER = 0.1
"""Of the highest variance. A linear sensor stays within a few percent of its line."""
_CLEAR_SLOPE = 5  # Standard errors. Over short exposures the offset drifts more than any dark current adds.
_CLEAR_GROWTH = 0.2  # Of the dark variance. A camera's warming up changes it by less.
_PRNU_RANGE = 0.1, 0.9
"""Shares of saturation. EMVA 1288 asks for a half; outside these, noise or clipping dominates."""


@dataclass(frozen=True)
class SensorFigures:
    """DN are counts and e are electrons. None is a figure that these frames do not give."""

    gain_dn_per_e: float
    dark_noise_dn: float
    dark_noise_e: float
    dsnu_dn: float | None
    dsnu_e: float | None
    prnu_percent: float | None
    linearity_error_min_percent: float | None
    linearity_error_max_percent: float | None
    quantum_efficiency_percent: float
    saturation_e: float | None
    dynamic_range_db: float | None
    dark_current_e_s: float | None
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Moments:
    step: Step
    mean: float
    temporal_variance: float
    spatial_variance: float
    """Of the mean frame, less what temporal noise leaves in it."""
    mosaic: float
    """How far apart the means of the four sites of a 2 x 2 cell are."""
    at_zero: float
    at_top: float


def measure_sensor(
    descriptor: Descriptor, *, bayer_site: int | None = None, advance: Callable[[], object] = lambda: None
) -> SensorFigures:
    """`bayer_site` keeps one pixel of each 2 x 2 cell: 1 to 4, by rows. `advance` follows each step."""
    moments = []
    for step in descriptor.steps:
        moments.append(_moments(descriptor, step, bayer_site))
        advance()
    pairs = _with_darks([m for m in moments if len(m.step.frames) == 2])
    stacks = _with_darks([m for m in moments if len(m.step.frames) > 2])
    if len(pairs) < 4:
        raise InputError(f"the gain needs pairs of lit frames at 4 or more exposures, got {len(pairs)}")
    photons = np.array([lit.step.photons for lit, _ in pairs])
    signal = np.array([lit.mean - dark.mean for lit, dark in pairs])
    variance = np.array([lit.temporal_variance - dark.temporal_variance for lit, dark in pairs])

    # Noise grows with the signal until pixels begin to clip.
    top = int(variance.argmax())
    saturates, warnings = top < len(pairs) - 1, []
    if pairs[top][0].mosaic > _MOSAIC_SPREAD * signal[top] > 0 and bayer_site is None:
        raise InputError(
            "the frames show a colour mosaic: measure one colour at a time, with --bayer-site 1 to 4"
        )
    if not saturates:
        warnings.append(
            "the series does not pass saturation: its brightest step stands in for it in the fits"
        )
    below = np.arange(len(pairs)) <= top
    fitted = below & (signal <= _GAIN_RANGE * signal[top])
    gain = _gain(signal[fitted], variance[fitted], warnings)
    if not photons[fitted].any():
        raise InputError("the b lines give no photons: add the mean number that reach a pixel")
    efficiency = _slope(photons[fitted], signal[fitted]) / gain
    if efficiency > 1:
        warnings.append("the quantum efficiency is over 100 %: the photon counts or the gain are wrong")

    # The standard measures dark current with dark frames of their own, longer than any lit one.
    darks = [m for m in moments if m.step.photons is None]
    unclipped = [dark for dark in darks if dark.at_top <= _CLIPPED_SHARE]
    dark_noise = _dark_noise([dark for _, dark in pairs], unclipped, warnings)
    dark_current = _dark_current_e_s(unclipped, gain, warnings)
    if dark_current is None and _exposures(darks) - _exposures([lit for lit, _ in pairs + stacks]):
        warnings.append(
            "the dark-only exposures give no dark current: it needs three or more exposures, "
            "long enough to show a steady growth and short enough not to clip"
        )
    dsnu, prnu = _fixed_patterns(stacks, signal[top], warnings)
    low, high = (share * signal[top] for share in _LINEARITY_RANGE)
    linear = below & (signal >= low) & (signal <= high)
    errors = _linearity_errors(photons[linear], signal[linear])
    saturation_e = float(efficiency * photons[top])
    return SensorFigures(
        gain_dn_per_e=gain,
        dark_noise_dn=dark_noise,
        dark_noise_e=math.sqrt(dark_noise**2 - _ROUNDING_VARIANCE) / gain,
        dsnu_dn=dsnu,
        dsnu_e=None if dsnu is None else dsnu / gain,
        prnu_percent=prnu,
        linearity_error_min_percent=min(errors, default=None),
        linearity_error_max_percent=max(errors, default=None),
        quantum_efficiency_percent=100 * efficiency,
        saturation_e=saturation_e if saturates else None,
        dynamic_range_db=20 * math.log10(saturation_e / (dark_noise / gain + 0.5)) if saturates else None,
        dark_current_e_s=dark_current,
        warnings=tuple(warnings),
    )


def _moments(descriptor: Descriptor, step: Step, bayer_site: int | None) -> _Moments:
    """One frame at a time, so that a stack of any length fits in memory."""
    row, column = divmod((bayer_site or 1) - 1, 2)
    kept = np.s_[row::2, column::2] if bayer_site else np.s_[:, :]
    total, squares, means = np.zeros(()), 0.0, []
    for path in step.frames:
        frame = descriptor.read_frame(path)[kept].astype(np.float64)
        at_zero, at_top = float(np.mean(frame <= 0)), float(np.mean(frame >= 2**descriptor.bits - 1))
        # Each frame's own mean is taken off, so that an unsteady lamp does not count as noise.
        means.append(float(frame.mean()))
        frame -= means[-1]
        total = total + frame
        squares += float(np.mean(frame**2))
    if min(total.shape) < 4:
        raise InputError(f"{step.frames[0]} has too few pixels for statistics: use larger frames")
    count = len(means)
    pattern = total / count
    temporal = max((squares - count * float(np.mean(pattern**2))) / (count - 1), 0)
    if temporal < 1e-12 * pattern.var() and not at_top and step.photons is None and pattern.std() > 0.5:
        raise InputError(f"the frames after line {step.line} are copies of one another: take each anew")
    sites = [pattern[y::2, x::2].mean() for y in (0, 1) for x in (0, 1)]
    spatial = float(pattern.var(ddof=1)) - temporal / count
    return _Moments(step, float(np.mean(means)), temporal, spatial, float(np.ptp(sites)), at_zero, at_top)


def _with_darks(moments: list[_Moments]) -> list[tuple[_Moments, _Moments]]:
    """Each lit step with the dark one of its exposure, dimmest first."""
    darks = {m.step.exposure_s: m for m in moments if m.step.photons is None}
    lit = sorted((m for m in moments if m.step.photons is not None), key=lambda m: m.step.photons or 0)
    for step in (m.step for m in lit if m.step.exposure_s not in darks):
        raise InputError(
            f"the step on line {step.line} has no dark {'pair' if len(step.frames) == 2 else 'stack'} "
            f"at its exposure: add 'd {step.exposure_s * 1e9:.10g}' and its frames"
        )
    return [(m, darks[m.step.exposure_s]) for m in lit]


def _slope(x: Doubles, y: Doubles) -> float:
    """Of the best line through the origin."""
    return float(x @ y / (x @ x))


def _gain(signal: Doubles, variance: Doubles, warnings: list[str]) -> float:
    if len(signal) < 2 or signal.max() <= 0 or (gain := _slope(signal, variance)) <= 0:
        raise InputError(
            "the noise does not grow with the light over two or more steps under 70 % of saturation: "
            "add dimmer steps, and turn off noise reduction and gamma in the camera"
        )
    if np.abs(variance - gain * signal).max() > _BENT_TRANSFER * variance.max():
        warnings.append(
            "the noise is not in proportion to the signal, so the gain is doubtful: "
            "turn off gamma and noise reduction, and use a steady light"
        )
    return gain


def _exposures(moments: list[_Moments]) -> set[float]:
    return {m.step.exposure_s for m in moments}


def _dark_current_e_s(darks: list[_Moments], gain: float, warnings: list[str]) -> float | None:
    """From the growth of the mean; or of the variance, for a camera that holds its black level steady."""
    if len(_exposures(darks)) < 3:
        return None
    exposures_s = [dark.step.exposure_s for dark in darks]
    variances = [dark.temporal_variance for dark in darks]
    if mean_slope := _clear_slope(exposures_s, [dark.mean for dark in darks]):
        return mean_slope / gain
    variance_slope = _clear_slope(exposures_s, variances)
    if variance_slope is None or variance_slope * max(exposures_s) < _CLEAR_GROWTH * min(variances):
        return None
    warnings.append("the dark mean does not grow steadily, so dark current is from the growth of the noise")
    return variance_slope / gain**2


def _clear_slope(x: list[float], y: list[float]) -> float | None:
    (slope, _), spread = np.polyfit(x, y, 1, cov=True)
    # The second test keeps the rounding of a constant series from counting as growth.
    return float(slope) if slope > _CLEAR_SLOPE * math.sqrt(spread[0, 0]) and np.ptp(y) > 0 else None


def _dark_noise(darks: list[_Moments], every_dark: list[_Moments], warnings: list[str]) -> float:
    """Noise at zero exposure, from the `darks` of the lit pairs if their exposures are enough for a line."""
    variance = darks[0].temporal_variance
    series = darks if len(_exposures(darks)) > 2 else every_dark
    if len(_exposures(series)) > 2:
        variances = np.array([dark.temporal_variance for dark in series])
        # The error of a variance grows with it, so long dark-only exposures count for less.
        weights = None if series is darks else 1 / np.maximum(variances, _LEAST_DARK_VARIANCE)
        variance = float(np.polyfit([dark.step.exposure_s for dark in series], variances, 1, w=weights)[1])
    if variance < _LEAST_DARK_VARIANCE:
        warnings.append("rounding to whole counts hides the dark noise: the figure is an upper limit")
    if max(dark.at_zero for dark in darks) > _CLIPPED_SHARE:
        warnings.append(
            "dark frames are clipped at 0, so dark noise and DSNU read low: raise the black offset"
        )
    return math.sqrt(max(variance, _LEAST_DARK_VARIANCE))


def _fixed_patterns(
    stacks: list[tuple[_Moments, _Moments]], saturation_dn: float, warnings: list[str]
) -> tuple[float | None, float | None]:
    """DSNU in counts and PRNU in percent, from the stack nearest to half of saturation."""
    if not stacks:
        warnings.append(
            "DSNU and PRNU need a lit and a dark stack of three or more frames, and there is none"
        )
        return None, None
    lit, dark = min(stacks, key=lambda pair: abs(pair[0].mean - pair[1].mean - saturation_dn / 2))
    signal, excess = lit.mean - dark.mean, lit.spatial_variance - dark.spatial_variance
    dsnu = math.sqrt(dark.spatial_variance) if dark.spatial_variance > 0 else None
    if not _PRNU_RANGE[0] < signal / saturation_dn < _PRNU_RANGE[1] or lit.at_top > _CLIPPED_SHARE:
        warnings.append("PRNU is left out: take the lit stack at about half of saturation")
        return dsnu, None
    if dsnu is None or excess <= 0:
        warnings.append("a fixed pattern is too faint to show through the noise: use longer stacks")
    return dsnu, 100 * math.sqrt(excess) / signal if excess > 0 else None


def _linearity_errors(photons: Doubles, signal: Doubles) -> list[float]:
    """Percent from the line that has the least relative error."""
    if len(set(photons)) < 3:
        return []
    line = np.polyval(np.polyfit(photons, signal, 1, w=1 / signal), photons)
    return [float(error) for error in 100 * (signal / line - 1)]
