"""Reasons not to trust a capture. Each check refuses with `UntrustedError`, or returns its doubts."""

import numpy as np

from calibration.geometry.pose import corners_of
from calibration.geometry.registration import Registration
from calibration.geometry.target import Target
from calibration.imaging.background import MOST_ROOM_LIGHT
from calibration.imaging.imager import Average, Imager
from calibration.photometry.patches import name
from calibration.record import Calibration
from calibration.sensor.shutter import sample
from drivers.displays.patterns import Level
from drivers.errors import UntrustedError
from instrument.measurements.verdict import Doubt
from instrument.photometer.budget import unmeasured_cd_m2
from instrument.photometer.capability import FULL_READING, Capability
from instrument.photometer.full_fields import UNCHECKED, check_lit_shape

WORST_NOISE_JND = 1.0
"""Noise that is visible itself cannot be told from mura."""
_WORST_LINE_ERROR = 0.3
"""Beyond this, the error's own estimate is too rough to put in an interval."""
_WORST_COARSE_ERROR = 0.85
"""With so little left of a line, even a dead one could read under a usual limit."""
_SIZE_TOLERANCE = 0.02
"""A panel that is seated 10 mm nearer to a camera 500 mm away looks this much larger."""
_MOST_TURN_DEG = 45
"""Halfway to the next way of lying in a fixture."""
_NOTABLE_WHITE_CHANGE, _DIMMEST_WHITE = 0.2, 0.7
"""Of the calibration panel's white. Data sheets allow a white 15 to 20 % under the typical one."""
_NOTABLE_NOISE_JND = 0.4
"""Noise that adds 8 % to a defect of 1 JND."""
_FOCUS_FACTOR, _FOCUS_SLACK_PX = 1.4, 0.3
"""Blur may double in variance, which deconvolution follows, plus the scatter of its estimate."""
_PIXEL_SIGMA = 0.3
"""Of a square pixel's own blur, in its widths: the root of 1/12."""
_SHARP_LENS_PX = 0.4
"""Sigma in sensor pixels. A softer lens passes less than 4.3 % of the panel's pixel structure."""
_IN_STEP_PX = 0.5
"""Sensor pixels by which the two grids slip across the whole panel. Less shows under half a beat of moiré."""
_DOTS_LEFT = 1.25
"""The dots' places over the rest. Mura does not follow the grid, so it never moves their median so far."""
_STRAY_LIGHT = 1e-4
"""Of white: what a room may add to an OLED's black."""
_LEVEL_SLACK, _TONE_SLACK, _BLACK_SLACK = 5, 1.2, 3
"""Levels, a factor, and blacks by which a panel may differ: gamma 2.2 ± 0.2, or a quarter of the contrast."""
_NOTABLE_TONE_CHANGE = 0.12
"""At mid grey, a gamma that differs by 0.17."""
DARKEST_NEUTRAL, _COLOURED_XY = 32, 0.08
"""Darker greys take the tint of the backlight's leak. Whites from 5000 to 9300 K differ by 0.06."""


def check_focus(calibration: Calibration, now_px: float, sampling: float) -> None:
    """`now_px` is the blur in sensor pixels, of which there are `sampling` to a panel pixel."""
    then = calibration.pose.sampling
    then_px = calibration.manifest.geometry.worst_blur_px * then
    # The measured blur includes the panel's own pixel, which is larger on a coarser panel.
    aperture_px = max(sampling**2 - then**2, 0) ** 0.5 * _PIXEL_SIGMA
    if now_px > np.hypot(_FOCUS_FACTOR * then_px + _FOCUS_SLACK_PX, aperture_px):
        raise UntrustedError(
            "focus",
            f"the image is out of focus: its blur is {now_px:.1f} sensor pixels, against {then_px:.1f} at "
            "calibration. Refocus, or put the panel back at the calibrated distance",
        )


def check_panel(calibration: Calibration, found: Registration) -> list[Doubt]:
    """Focus, and whether the bench still is as it was calibrated."""
    geometry, panel = calibration.manifest.geometry, found.pose.panel
    check_focus(calibration, found.worst_blur_px * found.pose.sampling, found.pose.sampling)
    doubts = [UNCHECKED] if found.by_edges else []
    corners = found.pose.jacobian(corners_of(panel))
    drift = np.abs(corners - np.rint(corners)).max() * max(panel.width_px, panel.height_px)
    if (
        drift < _IN_STEP_PX
        and found.worst_blur_px * found.pose.sampling < _PIXEL_SIGMA * found.pose.sampling + _SHARP_LENS_PX
    ):
        message = (
            "panel and sensor pixels are in step, so moiré would scale the whole image unseen: "
            "turn the camera a few degrees"
        )
        doubts.append(Doubt("moire", message, 0.0))
    if same_product := is_calibrated_product(calibration, found):
        doubts += check_placement(calibration, found)
        doubts += check_lit_shape(calibration.pose, found.pose) if found.by_edges else []
    else:
        message = "the calibration was made on another type of panel, whose spectrum may differ"
        doubts.append(Doubt("product", message, 0.0))
    if abs((change := found.white / geometry.dot_signal) - 1) > _NOTABLE_WHITE_CHANGE:
        message = (
            f"white reads {100 * change:.0f} % of the calibration panel's: if the panel is not the cause, "
            "the aperture has changed; run `photometer verify`"
        )
        gross = same_product and not _DIMMEST_WHITE <= change <= 1 / _DIMMEST_WHITE
        doubts.append(Doubt("brightness", message, None if gross else 0.0))
    return doubts


def is_calibrated_product(calibration: Calibration, found: Registration) -> bool:
    now, then = found.pose.panel, calibration.panel
    return (now.width_px, now.height_px) == (then.width_px, then.height_px)


def check_placement(calibration: Calibration, found: Registration) -> list[Doubt]:
    """Whether the picture has the size and orientation of the calibration panel's."""
    centre = found.pose.centre
    change = np.linalg.solve(calibration.pose.jacobian(centre), found.pose.jacobian(centre))
    size = max(np.linalg.svd(change, compute_uv=False), key=lambda scale: abs(scale - 1))
    turn_deg = np.degrees(np.arctan2(change[1, 0] - change[0, 1], np.trace(change)))
    if np.linalg.det(change) < 0:
        message = (
            "the picture is mirrored, and the calibration panel's was not: check the panel's scan direction"
        )
    elif abs(turn_deg) > _MOST_TURN_DEG:
        message = (
            f"the picture is turned by {abs(turn_deg):.0f}° from the calibration panel's: "
            "seat the panel as at calibration, and check its scan direction"
        )
    elif abs(size - 1) > _SIZE_TOLERANCE:
        message = (
            f"the picture has {100 * size:.0f} % of the calibration panel's size: check that this is the "
            "right product, that it shows patterns pixel for pixel, and that it is at the calibrated distance"
        )
    else:
        return []
    return [Doubt("placement", message)]


def check_sharpness(capability: Capability) -> list[Doubt]:
    line_error = capability.line_error
    finding = f"a one-pixel line would be misread by {100 * line_error:.0f} %"
    if capability.coarse:
        if line_error > _WORST_COARSE_ERROR:
            raise UntrustedError(
                "resolution",
                f"the camera has too few pixels for this panel at this viewing distance: {finding}; "
                "fill more of its view with the panel, or use a camera with more pixels",
            )
        return []
    advice = "focus the lens, or fill more of the camera's view with the panel"
    if line_error > _WORST_LINE_ERROR:
        raise UntrustedError("focus", f"the image is too soft for this viewing distance: {finding}; {advice}")
    # The JND's interval already allows for this error.
    return [Doubt("focus", f"{finding}: {advice}", 0.0)] if line_error > FULL_READING else []


def check_signal(average: Average, floor_jnd: float, flat_jnd: float = 0.0) -> list[Doubt]:
    """`flat_jnd` is the part of the floor that is the flat field's, which no more frames can lower."""
    finding = f"noise alone reads {floor_jnd:.2g} JND" if floor_jnd < 100 else "the panel gives no light"
    if flat_jnd > max(floor_jnd / 2**0.5, _NOTABLE_NOISE_JND):
        message = (
            f"{finding}, most of it from the calibration's flat field: calibrate again with more frames, "
            "or fill more of the camera's view with the panel"
        )
        if floor_jnd > WORST_NOISE_JND:
            raise UntrustedError("signal", message)
        return [Doubt("signal", message, 0.0)]
    if not floor_jnd <= WORST_NOISE_JND:
        if (average.background or 0) > max(average.typical) / 2 > 0 and floor_jnd < 100:
            finding = f"with the noise of the room's light, {finding}"
        raise UntrustedError(
            "signal",
            f"too little signal: {finding} after {average.frames} frames of {average.exposures_s[-1]:.3g} s. "
            "Show a brighter level, average more frames, or open the aperture and calibrate again",
        )
    # Noise only adds to a JND, so it hides nothing from a limit.
    return (
        [Doubt("signal", f"{finding}: average more frames to see faint mura", 0.0)]
        if floor_jnd > _NOTABLE_NOISE_JND
        else []
    )


def check_pattern(calibration: Calibration, imager: Imager, average: Average, level: Level) -> list[Doubt]:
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
    if on_dots > _DOTS_LEFT * max(average.typical[green], 0) + _STRAY_LIGHT * found.white:
        raise UntrustedError("pattern", f"the registration dots are still on the screen: {way_out}")

    h, w = average.planes[0].shape
    third = slice(h // 3, 2 * h // 3), slice(w // 3, 2 * w // 3)
    middle = np.array([np.median(sample(p[None], [third], 2000)) for p in average.planes])
    signals = mosaic.by_channel(middle)
    seen, expected = photometry.luminance(signals, level), photometry.expected_cd_m2(level)
    # Panels differ in white, in black and a little in gamma. The dots tell this panel's white.
    white = found.white / calibration.manifest.geometry.dot_signal
    black, stray = photometry.tone.black_cd_m2, _STRAY_LIGHT * photometry.tone.white_cd_m2
    if average.background is None:
        stray = max(stray, unmeasured_cd_m2(calibration))
    low = photometry.expected_cd_m2(np.array(level) - _LEVEL_SLACK) / _TONE_SLACK * min(white, 1) - black
    high = (
        photometry.expected_cd_m2(np.array(level) + _LEVEL_SLACK) * _TONE_SLACK * max(white, 1)
        + _BLACK_SLACK * black
    )
    finding = (
        f"level {name(level)} should give about {expected * white:.3g} cd/m², but the panel gives {seen:.3g}"
    )
    if not low <= max(seen, 0) <= high + stray:
        if len(set(level)) > 1:
            way_out += ". If it is, the panel has other primaries, and needs a calibration of its own"
        elif average.background is None and 0 < seen - high < MOST_ROOM_LIGHT * photometry.tone.white_cd_m2:
            raise UntrustedError(
                "pattern",
                f"{finding}, so room light falls on it, its black is very poor, or the pattern asked for is "
                f"not on the screen: darken the room or give the display a switch, and {way_out}",
            )
        raise UntrustedError("pattern", f"the pattern asked for is not on the screen: {finding}; {way_out}")
    if len(photometry.matrix) == 3 and len(set(level)) == 1 and level[0] >= DARKEST_NEUTRAL:
        xyz, grey_xy = np.array(photometry.matrix) @ signals, photometry.patches[0].camera_xy
        if grey_xy and np.abs(xyz[:2] / xyz.sum() - grey_xy).max() > _COLOURED_XY:
            raise UntrustedError("pattern", f"grey was asked for, but the screen is coloured: {way_out}")
    near = any(
        abs(seen - expected * scale) <= _NOTABLE_TONE_CHANGE * expected * scale + max(black, stray)
        for scale in (1, white)
    )
    return (
        []
        if near
        else [Doubt("pattern", f"{finding}: its tone curve differs from the calibration panel's", 0.0)]
    )
