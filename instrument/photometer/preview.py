"""A live look at the bench: exposure, focus and alignment."""

from dataclasses import dataclass

import cv2
import numpy as np

from calibration.geometry.registration import locate, require_in_view
from calibration.geometry.survey import surface_for
from calibration.geometry.target import Target
from calibration.record import Calibration
from calibration.sensor.frame import WHOLE
from calibration.sensor.mosaic import Array
from calibration.sensor.shutter import Shutter
from drivers.displays.patterns import flat_field
from drivers.errors import UntrustedError
from drivers.interfaces import Display, shows_full_fields_only
from instrument.photometer.checks import check_panel

_WIDTH_PX = 960


@dataclass(frozen=True, eq=False)
class Preview:
    image: Array
    """8-bit grey, at most 960 pixels wide."""
    exposure_s: float
    peak_fraction: float
    """The brightest pixel's share of the usable range."""
    blur_px: float | None
    """Sigma, in panel pixels; None when no panel was found."""
    corners: tuple[tuple[float, float], ...] | None
    """The panel's, in the pixels of `image`, clockwise from its top left."""
    rotation_deg: float | None
    problem: str | None
    """Why a measurement would be refused."""
    failed_check: str | None = None
    """Its short name, such as "focus"."""


def take_preview(shutter: Shutter, display: Display, calibration: Calibration) -> Preview:
    sensor, geometry = calibration.sensor, calibration.manifest.geometry
    target, by_edges = Target.on(display.panel), geometry.by_edges or shows_full_fields_only(display)
    display.show(flat_field(display.panel, 255) if by_edges else target.image())
    # The calibrated exposure, so that a changed aperture shows.
    frame = shutter.grab(geometry.dot_exposure_s)
    light = frame.look_up(sensor.response, sensor.mosaic.greens[0])
    zoom = min(1.0, _WIDTH_PX / light.shape[1])
    light = cv2.resize(light, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
    found = problem = failed_check = None
    peak_fraction = float(sensor.response[frame.peak_dn([WHOLE])])
    try:
        if by_edges:
            found = calibration.register(shutter, display)
        else:
            lens, surface = geometry.distortion, surface_for(display.panel, calibration.pose)
            found = locate(frame, sensor, shutter.info, target, lens, geometry.dot_offset_px, surface)
        require_in_view(found.pose, sensor, shutter.info)
        check_panel(calibration, found)
    except UntrustedError as error:
        problem, failed_check = str(error), error.check
    return Preview(
        image=(255 * np.clip(light, 0, 1) ** (1 / 2.2)).astype(np.uint8),
        exposure_s=frame.exposure_s,
        peak_fraction=peak_fraction,
        blur_px=max(found.blur_px) if found else None,
        corners=tuple(map(tuple, (found.pose.outline(1) * zoom / sensor.mosaic.step).tolist()))
        if found
        else None,
        rotation_deg=found.pose.rotation_deg if found else None,
        problem=problem,
        failed_check=failed_check,
    )
