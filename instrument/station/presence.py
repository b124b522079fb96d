"""Telling an empty fixture from a panel that is lit but broken, when the registration dots are not found."""

import cv2
import numpy as np

from calibration.sensor.mosaic import Array
from drivers.displays.patterns import flat_field
from drivers.errors import UntrustedError
from instrument.photometer import Photometer
from instrument.station.record import StationError

# Both are shares of the sensor's range at the calibrated exposure, where a good panel's white is about 0.7.
_RESPONDS = 0.02
"""A rise from black to white that is well above the noise. Room light does not follow the pattern."""
_GLOWS = 0.1
"""Light that is too bright to be room light on the fixture, as from a panel stuck at mid grey."""
_LEAST_LIT_SHARE = 0.005
"""Of the panel's area. Less than this may be a glint or an indicator lamp."""
_WHOLE_SHARE = 0.9
"""Notches and rounded corners leave more than this of the panel's rectangle lit."""


def explain_missing_panel(photometer: Photometer, error: UntrustedError) -> StationError:
    """The fault for a failed "panel" check. Shows black and white, and looks at how much lights up."""
    calibration = photometer.calibration
    black, white = _light(photometer, 0), _light(photometer, 255)
    lit = (white - black > _RESPONDS) | (white > _GLOWS)
    outline = calibration.pose.outline() / calibration.sensor.mosaic.step
    panel_px = cv2.contourArea(outline.astype(np.float32))
    if lit.sum() < _LEAST_LIT_SHARE * panel_px:
        return StationError(
            "no_panel",
            "the camera sees no light from a panel: check that one is in the fixture, that it is connected "
            "and has power, and that patterns go to that screen",
        )
    # Counted at half of the lit level, so that stray light on a dead area is not taken for its own.
    share = (white > np.percentile(white[lit], 90) / 2).sum() / panel_px
    if share < _WHOLE_SHARE:
        return StationError(
            "untrusted",
            f"only about {100 * share:.0f} % of the panel lights up on white: reject it, unless it is "
            "covered, badly connected or partly out of view",
        )
    return StationError("untrusted", f"the panel is lit, but {error}")


def _light(photometer: Photometer, level: int) -> Array:
    calibration = photometer.calibration
    rig, shutter = calibration.manifest.timing.pace(photometer.rig, calibration.shutter(photometer.rig))
    rig.display.show(flat_field(rig.display.panel, level))
    frame = shutter.grab(calibration.manifest.geometry.dot_exposure_s)
    sensor = calibration.sensor
    return np.asarray(cv2.blur(frame.look_up(sensor.response, sensor.mosaic.greens[0]), (5, 5)))
