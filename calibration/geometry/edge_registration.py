"""Registering a lit panel by its four edges, for a frame that has no dots."""

from dataclasses import replace

import cv2
import numpy as np

from calibration.geometry.edges import fit_edges
from calibration.geometry.pose import Pose, corners_of
from calibration.sensor.correction import Sensor
from calibration.sensor.frame import Exposed
from drivers.errors import InputError, UntrustedError
from drivers.interfaces import Panel

_SMOOTHING_PX = 0.6
"""Sigma, in panel pixels, that removes their structure."""
_REACH = 0.16
"""Of the panel's shorter side. An edge is found within half of this from its expected place."""
_SMALL_PANEL_PX = 600
"""A panel with a shorter side than this is sampled twice as finely."""
_WORST_RMS_PX, _WORST_RMS_PANEL_PX = 0.5, 0.4
"""An edge's scatter, in sensor or panel pixels, beyond which it is not straight. Noise gives a tenth."""
_MOST_STRETCH = 1.005
"""Of one side against the other: a tilt of 6°, or a dead band of 0.5 %."""


def pose_from_edges(frame: Exposed, sensor: Sensor, expected: Pose) -> tuple[Pose, float, float]:
    """The pose, the edges' RMS distance from straight lines in sensor pixels, and their blur.

    The blur is a sigma in panel pixels.
    """
    mosaic, panel, plane = sensor.mosaic, expected.panel, sensor.mosaic.greens[0]
    smoothing_px = _SMOOTHING_PX * expected.sampling / mosaic.step
    light = cv2.GaussianBlur(sensor.signal([frame], plane), (0, 0), smoothing_px)

    # Seen through the expected pose, with a margin, the edges are straight whatever the lens.
    shorter = min(panel.width_px, panel.height_px)
    zoom, margin = 2 if shorter < _SMALL_PANEL_PX else 1, max(round(_REACH * shorter), 24)
    width, height = (zoom * (n + 2 * margin) for n in (panel.width_px, panel.height_px))
    to_panel = np.array([[1 / zoom, 0, -margin], [0, 1 / zoom, -margin], [0, 0, 1]])
    view = replace(expected, panel=Panel(width, height, 1), homography=expected.homography @ to_panel)
    image = cv2.remap(light, *view.maps(np.array(mosaic.origins[plane]), mosaic.step), cv2.INTER_LINEAR)
    corners = corners_of(panel)
    try:
        found, edges = fit_edges(image, zoom * (corners + margin), zoom * margin, in_bezel=False)
    except InputError:
        raise _not_found() from None

    rms_px = float(np.sqrt(np.mean([edge.rms_px**2 for edge in edges]))) / zoom * expected.sampling
    pose = Pose.fit(panel, corners, view.to_sensor(found), expected.distortion)
    # A dead band along one side would move that edge, and the panel's shape with it.
    stretch = np.linalg.svd(np.linalg.solve(expected.jacobian(pose.centre), pose.jacobian(pose.centre)))[1]
    straight = rms_px < max(_WORST_RMS_PX, _WORST_RMS_PANEL_PX * expected.sampling)
    if not straight or stretch[0] / stretch[1] > _MOST_STRETCH:
        raise _not_found()
    variance = (np.median([edge.blur_px for edge in edges]) / 3 / zoom) ** 2 - _SMOOTHING_PX**2
    return pose, rms_px, float(max(variance, 0) ** 0.5)


def _not_found() -> UntrustedError:
    return UntrustedError(
        "panel",
        "the frame shows no evenly lit panel of the calibrated shape near the calibrated place: "
        "capture a flat grey or white field, or use `photometer measure`",
    )
