"""What the frames of one capture say about each other: noise, drift and flicker."""

from typing import NamedTuple

import numpy as np

from calibration.sensor.mosaic import Array
from drivers.errors import UntrustedError

_MOST_CHANGE = 0.004
"""Relative RMS of the mean between frames: over four frames it leaves an error of 0.2 %."""
_MOST_BANDING = 0.001
"""RMS contrast of moving bands: about 0.2 JND where the eye is most sensitive."""
_TYPICAL_SAMPLES = 4000
_LEAST_LIT = 0.3
"""Of the typical block. Darker ones are cut-outs or dead, and their relative noise says nothing."""
_STEADY_DRIFT = 0.95
"""Correlation with time. Flicker reaches it by chance in one capture of four frames in twenty."""
_MOST_RIPPLE = 0.03
"""From exposures that miss whole periods. The most frames that are averaged bring it down to 0.4 %."""


class TemporalNoise(NamedTuple):
    """Relative RMS in one frame."""

    block: float
    """Of one block, bands included."""
    whole: float
    rows: float
    """The part of the bands that the sensor's row noise can explain."""


def temporal_noise(
    blocks: Array, inside: Array, flicker_hz: float | None, row_noise: float = 0.0, ripple: float = 0.0
) -> TemporalNoise:
    """The noise of a capture; refuses unsteady light.

    `blocks` is (frame, row, column) of mean signal; `inside` marks those on the panel. Bands up to
    `row_noise` may be the sensor's, and changes up to `ripple` may come from its exposure steps. Both
    average out, so they count as noise.
    """
    frames = len(blocks)
    mean = blocks.mean(axis=0)
    lit = mean[inside]
    typical = float(np.median(lit[:: lit.size // _TYPICAL_SAMPLES + 1]))
    if typical <= 0:
        return TemporalNoise(np.inf, np.inf, 0.0)
    inside = inside & (mean > _LEAST_LIT * typical)
    change = (blocks - mean) * np.divide(1, mean, out=np.zeros_like(mean), where=inside)
    per_row, row_sums = inside.sum(axis=1), change.sum(axis=2).astype(np.float64)
    whole, row_means = row_sums.sum(axis=1) / per_row.sum(), row_sums / np.maximum(per_row, 1)
    rows = (row_means - whole[:, None]) * (per_row > 0)
    change -= row_means[..., None].astype(change.dtype)
    change *= inside
    noise = float(np.sqrt(np.square(change, out=change).sum() / (frames - 1) / per_row.sum()))

    long_rows = per_row >= per_row.max() / 2
    band_variance = rows[:, long_rows].var(axis=0, ddof=1).mean()
    chance = noise**2 * np.mean(1 / per_row[long_rows])
    banding = float(np.sqrt(max(band_variance - 3 * chance, 0)))
    spread = float(whole.std(ddof=1))
    excused = min(ripple, _MOST_RIPPLE)
    if banding > _MOST_BANDING + row_noise + excused:
        raise _flicker(f"bands of {100 * banding:.1f} % move from frame to frame", flicker_hz, ripple)
    by_chance = 4 * noise / np.sqrt(inside.sum()) + 2 * row_noise / np.sqrt(long_rows.sum())
    if spread > _MOST_CHANGE + by_chance + excused:
        if frames > 2 and abs(np.corrcoef(np.arange(frames), whole)[0, 1]) > _STEADY_DRIFT:
            raise UntrustedError(
                "stability",
                f"the luminance drifted by {100 * (whole[-1] - whole[0]):+.1f} % during the capture: "
                "let the panel warm up and settle",
            )
        raise _flicker(
            f"the luminance varies by {100 * spread:.1f} % from frame to frame", flicker_hz, ripple
        )
    rows_alone = min(float(np.sqrt(max(band_variance - chance, 0))), row_noise)
    return TemporalNoise(float(np.sqrt(noise**2 + band_variance)), spread, rows_alone)


def _flicker(finding: str, flicker_hz: float | None, ripple: float) -> UntrustedError:
    if ripple > _MOST_RIPPLE:
        return UntrustedError(
            "flicker",
            f"{finding}, as the camera's exposure steps do not fit the panel's pulses of {flicker_hz:g} Hz: "
            "close the aperture for a longer exposure, and calibrate again",
        )
    if flicker_hz is None:
        return UntrustedError(
            "flicker",
            f"{finding}, so the light flickers: give its rate as flicker_hz, "
            "or if it has no steady rate, check the panel's power supply",
        )
    return UntrustedError("flicker", f"{finding}: check that the panel's rate really is {flicker_hz:g} Hz")
