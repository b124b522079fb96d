"""Reasons not to trust a capture. Each check refuses with `UntrustedError`, or returns its warnings."""

import numpy as np

from calibration.exposure import sample
from calibration.geometry import corners_of
from calibration.imager import Average, Imager
from calibration.patches import name
from calibration.record import Calibration
from calibration.registration import Registration
from calibration.target import Level, Target
from drivers.errors import UntrustedError

WORST_NOISE_JND = 1.0
_WORST_LINE_ERROR = 0.3


def check_panel(calibration: Calibration, found: Registration) -> list[str]:
    """Focus, and whether the bench still is as it was calibrated."""
    geometry, then = calibration.manifest.geometry, calibration.pose.sampling
    now_px, then_px = found.worst_blur_px * found.pose.sampling, geometry.worst_blur_px * then
    panel = found.pose.panel
    same_product = (panel.width_px, panel.height_px) == (
        calibration.panel.width_px,
        calibration.panel.height_px,
    )
    # The measured blur includes the panel's own pixel, which is larger on a coarser panel.
    aperture_px = max(found.pose.sampling**2 - then**2, 0) ** 0.5 * 0.3
    if now_px > np.hypot(1.4 * then_px + 0.3, aperture_px):
        raise UntrustedError(
            "focus",
            f"the image is out of focus: its blur is {now_px:.1f} sensor pixels, against {then_px:.1f} at "
            "calibration. Refocus, or put the panel back at the calibrated distance",
        )
    warnings = []
    corners = found.pose.jacobian(corners_of(panel))
    drift = np.abs(corners - np.rint(corners)).max() * max(panel.width_px, panel.height_px)
    if drift < 0.5 and found.worst_blur_px * found.pose.sampling < 0.3 * found.pose.sampling + 0.4:
        warnings.append(
            "panel and sensor pixels are in step, so moiré would scale the whole image unseen: "
            "turn the camera a few degrees"
        )
    if not same_product:
        warnings.append("the calibration was made on another type of panel, whose spectrum may differ")
    if abs((change := found.white / geometry.dot_signal) - 1) > 0.2:
        warnings.append(
            f"white reads {100 * change:.0f} % of the calibration panel's: if the panel is not the cause, "
            "the aperture has changed; run `photometer verify`"
        )
    return warnings


def check_sharpness(line_error: float) -> list[str]:
    finding = f"a one-pixel line would be misread by {100 * line_error:.0f} %"
    advice = "focus the lens, or fill more of the camera's view with the panel"
    if line_error > _WORST_LINE_ERROR:
        raise UntrustedError("focus", f"the image is too soft for this viewing distance: {finding}; {advice}")
    return [f"{finding}: {advice}"] if line_error > 0.05 else []


def check_signal(average: Average, floor_jnd: float) -> list[str]:
    finding = f"noise alone reads {floor_jnd:.2g} JND" if floor_jnd < 100 else "the panel gives no light"
    if not floor_jnd <= WORST_NOISE_JND:
        raise UntrustedError(
            "signal",
            f"too little signal: {finding} after {average.frames} frames of {average.exposures_s[-1]:.3g} s. "
            "Show a brighter level, average more frames, or open the aperture and calibrate again",
        )
    return [f"{finding}: average more frames to see faint mura"] if floor_jnd > 0.4 else []


def check_pattern(calibration: Calibration, imager: Imager, average: Average, level: Level) -> list[str]:
    """Whether the flat field that was asked for is what the camera saw."""
    photometry, mosaic, found = (
        calibration.manifest.photometry,
        calibration.sensor.mosaic,
        imager.registration,
    )
    way_out = "check the display's connection, its settling time, and that nothing else is on the screen"
    target, green = Target.on(found.pose.panel), mosaic.greens[0]
    x, y = target.centres.astype(int).T
    on_dots = float(np.median(average.planes[green][y, x]))
    if on_dots > 1.25 * max(average.typical[green], 0) + 1e-4 * found.white:
        raise UntrustedError("pattern", f"the registration dots are still on the screen: {way_out}")

    h, w = average.planes[0].shape
    third = slice(h // 3, 2 * h // 3), slice(w // 3, 2 * w // 3)
    middle = np.array([np.median(sample(p[None], [third], 2000)) for p in average.planes])
    signals = np.bincount(mosaic.channels, middle) / np.bincount(mosaic.channels)
    seen, expected = photometry.luminance(signals, level), photometry.expected_cd_m2(level)
    # Panels differ in white, in black and a little in gamma. The dots tell this panel's white.
    white = found.white / calibration.manifest.geometry.dot_signal
    black = photometry.tone.black_cd_m2
    low = photometry.expected_cd_m2(np.array(level) - 5) / 1.2 * min(white, 1) - black
    high = photometry.expected_cd_m2(np.array(level) + 5) * 1.2 * max(white, 1) + 3 * black
    finding = (
        f"level {name(level)} should give about {expected * white:.3g} cd/m², but the panel gives {seen:.3g}"
    )
    if not low <= seen <= high + 1e-4 * photometry.tone.white_cd_m2:
        raise UntrustedError("pattern", f"the pattern asked for is not on the screen: {finding}; {way_out}")
    if len(photometry.matrix) == 3 and len(set(level)) == 1 and level[0] >= 32:
        xyz, grey_xy = np.array(photometry.matrix) @ signals, photometry.patches[0].camera_xy
        if grey_xy and np.abs(xyz[:2] / xyz.sum() - grey_xy).max() > 0.08:
            raise UntrustedError("pattern", f"grey was asked for, but the screen is coloured: {way_out}")
    near = any(abs(seen - expected * scale) <= 0.12 * expected * scale + black for scale in (1, white))
    return [] if near else [f"{finding}: its tone curve differs from the calibration panel's"]
