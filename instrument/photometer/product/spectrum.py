"""Whether a panel's light is that of its profile. A camera is no eye, so another spectrum reads wrongly."""

from dataclasses import replace

import numpy as np

from calibration.geometry.registration import Registration
from calibration.record import Calibration
from instrument.measurements.acquisition import Capture
from instrument.measurements.verdict import Doubt
from instrument.photometer.checks import DARKEST_NEUTRAL, is_calibrated_product

_WORST_ERROR = 0.08
"""Of luminance, from another backlight: 2 to 8 % over 52 measured cameras and three panels."""
_SAME_WHITE, _SAME_XY = 0.015, 0.003
"""What the dots' white repeats to, and what a colour matrix errs by on its own panel."""
_ERROR_PER_XY = 5.0
"""Luminance error for each unit of x or y that a colour camera sees: 5 % comes with 0.01 or more."""
_ROOM = 1.25
"""On a change of white, lest an error that is all of it lie at the very end of the interval."""


def allow_for_spectrum(calibration: Calibration, found: Registration, capture: Capture) -> Capture:
    """Widen the luminance's interval by what the camera cannot tell from another spectrum, and say so."""
    change = found.white / calibration.manifest.geometry.dot_signal - 1
    shift = _colour_shift(calibration, capture)
    if not is_calibrated_product(calibration, found):
        error, finding = _WORST_ERROR, "this is not the product that was calibrated"
    elif shift is not None and shift > _SAME_XY:
        error = max(_ERROR_PER_XY * shift, _ROOM * abs(change))
        finding = f"grey is {shift:.3f} in x or y from the calibration panel's"
    elif abs(change) > _SAME_WHITE and (shift is None or shift > _SAME_XY / 3):
        error = _ROOM * abs(change)
        finding = f"white reads {100 * change:+.1f} % from the calibration panel's"
    else:
        return capture
    percent = 100 * min(error, max(_WORST_ERROR, _ROOM * min(abs(change), 2 * _WORST_ERROR)))
    message = (
        f"{finding}, so its spectrum may differ and luminance is {percent:.1f} % less certain: if it has "
        "another backlight, make its own profile with `photometer calibrate --camera`"
    )
    # A spectrum scales the whole field, which hides no flaw.
    acquisition = replace(
        capture.acquisition,
        luminance_uncertainty_percent=float(
            np.hypot(capture.acquisition.luminance_uncertainty_percent, percent)
        ),
        doubts=(*capture.doubts, Doubt("spectrum", message, 0.0)),
    )
    return replace(capture, acquisition=acquisition, warnings=(*capture.warnings, message))


def _colour_shift(calibration: Calibration, capture: Capture) -> float | None:
    """From the calibration's nearest grey, at the centre. None if the camera or the pattern cannot tell."""
    level = capture.acquisition.level
    greys = [p for p in calibration.manifest.photometry.patches if p.camera_xy and len(set(p.level)) == 1]
    if capture.image.ndim == 2 or len(set(level)) > 1 or level[0] < DARKEST_NEUTRAL or not greys:
        return None
    h, w, _ = capture.image.shape
    xyz = capture.image[2 * h // 5 : 3 * h // 5, 2 * w // 5 : 3 * w // 5].mean(axis=(0, 1), dtype=float)
    nearest = min(greys, key=lambda patch: abs(patch.level[0] - level[0]))
    return float(np.abs(xyz[:2] / max(xyz.sum(), 1e-12) - np.array(nearest.camera_xy)).max())
