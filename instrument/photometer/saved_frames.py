"""A raw frame of a flat field, saved earlier, developed with a calibration."""

from datetime import datetime

import numpy as np

from calibration.geometry.edge_registration import pose_from_edges
from calibration.geometry.registration import Registration, require_in_view
from calibration.imaging.imager import Average, Imager
from calibration.record import Calibration
from calibration.sensor.shutter import to_planes
from drivers.errors import DeviceError, InputError
from drivers.interfaces import Frame
from instrument.measurements.acquisition import Capture
from instrument.measurements.verdict import Doubt
from instrument.photometer.capability import find_capability
from instrument.photometer.checks import check_focus, check_placement
from instrument.photometer.developing import develop
from instrument.photometer.true_black import typical_cd_m2
from instrument.vision.viewing import Viewing

_UNCHECKED = Doubt(
    "saved",
    "a saved frame cannot show flicker, the pattern asked for or a dead outermost line, so none was checked",
    0.0,
)
_LONGEST_EXPOSURE = 1.05
"""Of the calibration's longest: a camera's exposure steps may pass it by this much."""


def develop_frame(
    calibration: Calibration, frame: Frame, distance_mm: float, taken_utc: datetime | None = None
) -> tuple[Capture, Viewing]:
    """The panel is found by its lit edges, near its calibrated place. The field is taken to be grey."""
    sensor, geometry = calibration.sensor, calibration.manifest.geometry
    viewing = Viewing.from_pitch(calibration.panel.pitch_xy_mm, distance_mm)
    calibration.require_current(taken_utc)
    try:
        exposed = to_planes(frame, calibration.camera, sensor)
    except DeviceError as error:
        raise InputError(f"{error}, as calibration {calibration.id} expects") from None
    if exposed.exposure_s > _LONGEST_EXPOSURE * sensor.longest_s:
        raise InputError(f"the exposure is beyond the {sensor.longest_s:g} s that the calibration covers")
    pose, rms_px, blur_px = pose_from_edges(exposed, sensor, calibration.pose)
    require_in_view(pose, sensor, calibration.camera)
    check_focus(calibration, blur_px * pose.sampling, pose.sampling)
    found = Registration(
        pose,
        rms_px,
        geometry.blur_px,
        geometry.worst_blur_px,
        geometry.dot_signal,
        exposed.exposure_s,
        np.empty((0, 4)),
    )
    imager = Imager(sensor, found)
    average = imager.average([[exposed]])
    doubts = [_UNCHECKED, *check_placement(calibration, found)]
    level, checks = (_grey_level(calibration, average),) * 3, ("framing", "geometry", "focus")
    return develop(
        calibration, imager, average, level, find_capability(imager, viewing), checks, doubts
    ), viewing


def _grey_level(calibration: Calibration, average: Average) -> int:
    """A frame does not record its level, so the grey that gives its luminance stands for it."""
    tone, luminance = calibration.manifest.photometry.tone, typical_cd_m2(calibration, average, (255,) * 3)
    return int(np.abs(tone.luminance(np.arange(256) / 255) - luminance).argmin())
