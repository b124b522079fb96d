"""The response curve and the noise model, from an exposure series of a steady scene.

Light is proportional to exposure, so the curve g must satisfy g(counts) = brightness x exposure for every
group of equally bright pixels. That holds for a gamma-encoded camera as well as for a linear one.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from calibration.sensor.frame import WHOLE
from calibration.sensor.mosaic import Array
from calibration.sensor.shutter import Shutter, sample
from drivers.errors import UntrustedError

_GROUPS = 12
_WORST_FIT = 0.01
"""Relative RMS. A curve this wrong would alone use up the 1 % that a luminance may be off."""
_LEAST_LIGHT = 0.05
"""Of full scale, at half the best exposure: an eighth of what a lit scene gives."""
_FEWEST_EXPOSURES, _LEAST_SPAN = 4, 4
"""The count, and longest over shortest, that a curve with one bend needs."""
_CLIPPED_LEVEL, _MOST_CLIPPED = 0.98, 0.002
"""A group is left out when over this share of it is this near the ceiling, which lowers its mean."""
_FEWEST_COUNTS, _DARKEST_USED = 3, 0.008
"""Nearer to black than these counts or this share, rounding and the offset's error take over."""


@dataclass(frozen=True, eq=False)
class Response:
    table: Array
    saturation_dn: int
    read_variance: float
    shot_variance: float
    points: Array
    """Rows of counts and the fit's relative error there."""


def take_response(shutter: Shutter, black_dn: float) -> Response:
    def counts(request_s: float) -> tuple[Array, float]:
        frame = shutter.grab(request_s)
        return sample(frame.counts, [WHOLE], 40_000).ravel(), frame.exposure_s

    base_s, _ = shutter.expose(0.01)
    # A full well below full scale looks like a good exposure, so the grouping frames stay well under it.
    brightness = np.mean([counts(base_s / 2)[0] for _ in range(3)], axis=0) - black_dn
    brightest = np.percentile(brightness, 99)
    if brightest < _LEAST_LIGHT * shutter.info.full_scale:
        raise UntrustedError("response", "the camera sees too little light: uncover the lens")
    order = np.argsort(brightness)
    order = order[(brightness[order] > 0.25 * brightest) & (brightness[order] <= brightest)]
    groups = order[: len(order) // _GROUPS * _GROUPS].reshape(_GROUPS, -1)

    factors = [*np.geomspace(0.008, 0.2, 8), *np.linspace(0.3, 1.5, 11), 2.0, 4.0, 8.0]
    pairs, times = [], []
    for request in sorted({shutter.allowed(base_s * factor) for factor in factors}):
        (first, exposure_s), (second, _) = counts(request), counts(request)
        pairs.append([first[groups], second[groups]])
        times.append(exposure_s)
    return fit_response(np.array(pairs), np.array(times), black_dn, shutter.info.full_scale)


def fit_response(pairs: Array, times_s: Array, black_dn: float, full_scale: int) -> Response:
    """From counts shaped (exposure, 2 frames, group, pixel), in order of exposure."""
    means = pairs.mean(axis=(1, 3))
    ceiling = min(float(np.median(pairs[-1, :, -1])), full_scale)
    top = black_dn + 0.95 * (ceiling - black_dn)
    clipped = (pairs >= black_dn + _CLIPPED_LEVEL * (ceiling - black_dn)).mean(axis=(1, 3)) > _MOST_CLIPPED
    used = ~clipped & (means - black_dn > max(_FEWEST_COUNTS, _DARKEST_USED * (ceiling - black_dn)))
    used &= used.sum(axis=0) >= 2
    span = times_s[used.any(axis=1)]
    if len(np.unique(span)) < _FEWEST_EXPOSURES or span.max() < _LEAST_SPAN * span.min():
        raise UntrustedError(
            "response",
            "too few exposures lie between black and saturation: check that the camera obeys its exposure "
            "setting, and dim the source if it saturates early",
        )
    exposure, group = np.nonzero(used)
    dn = means[used]
    # The curve is not trusted far beyond the highest counts that were seen.
    top = int(min(top, black_dn + 1.05 * (dn.max() - black_dn)))
    curve, errors = _fit_curve((dn - black_dn) / (top - black_dn), times_s[exposure], group)
    # Without noise to dither them, counts are only good to a half.
    rms = float(np.sqrt(np.mean(np.maximum(np.abs(errors) - 0.5 / (dn - black_dn), 0) ** 2)))
    table = _tabulate(curve, black_dn, dn.min(), top)
    if not rms < _WORST_FIT or (np.diff(table[: top + 1]) < 0).any():
        raise UntrustedError(
            "response",
            f"counts do not follow exposure ({100 * rms:.1f} % RMS from a smooth curve): switch off "
            "automatic gain, and use a source that does not flicker",
        )
    read, shot = _fit_noise(table[pairs[exposure, :, group]])
    return Response(table, top, read, shot, np.column_stack([dn, errors]))


def _fit_curve(z: Array, times_s: Array, group: Array) -> tuple[Array, Array]:
    """The polynomial of lowest degree that explains the series, and its relative errors."""
    _, group = np.unique(group, return_inverse=True)
    member = np.eye(group.max() + 1)[group]
    # Dim points carry the rounding and offset errors, so they count for less.
    weight = z / (z + 0.05)
    fits = []
    for degree in range(1, min(9, len(np.unique(times_s)) - 1)):
        basis = chebyshev.chebvander(2 * z - 1, degree) / times_s[:, None]
        design = np.hstack([basis, -member[:, :-1]]) * weight[:, None]
        solution = np.linalg.lstsq(design, member[:, -1] * weight)[0]
        curve = solution[: degree + 1]
        errors = basis @ curve / np.append(solution[degree + 1 :], 1.0)[group] - 1
        fits.append((float(np.sqrt(np.mean((errors * weight) ** 2))), curve, errors))
    best = min(rms for rms, _, _ in fits)
    return next((curve, errors) for rms, curve, errors in fits if rms <= 1.15 * best + 2e-5)


def _tabulate(curve: Array, black_dn: float, lowest_dn: float, top_dn: int) -> Array:
    curve = curve / curve.sum()
    z = (np.arange(65536) - black_dn) / (top_dn - black_dn)
    low = (lowest_dn - black_dn) / (top_dn - black_dn)
    slope = 2 * chebyshev.chebder(curve)
    at_low = chebyshev.chebval(2 * low - 1, curve)
    # Below the data, a power law that meets the curve smoothly; a linear sensor stays linear.
    power = low * chebyshev.chebval(2 * low - 1, slope) / at_low
    power = 1.0 if not power > 1.3 else min(power, 3.0)
    table = np.where(
        z < low,
        at_low * np.sign(z) * np.abs(z / low) ** power,
        chebyshev.chebval(2 * np.minimum(z, 1) - 1, curve) + np.maximum(z - 1, 0) * slope.sum(),
    )
    return np.asarray(table, np.float32)


def _fit_noise(pairs: Array) -> tuple[float, float]:
    """Variance = read + shot x signal, from linear values shaped (point, 2 frames, pixel)."""
    from scipy.optimize import nnls

    mean = pairs.mean(axis=(1, 2))
    variance = np.maximum(np.var(pairs[:, 0] - pairs[:, 1], axis=1) / 2, 1e-12)
    read, shot = nnls(np.column_stack([1 / variance, mean / variance]), np.ones(len(mean)))[0]
    return float(read), float(shot)
