"""Locating a lit panel by its four edges, for a frame that has no registration dots."""

import cv2
import numpy as np

from calibration.frame import Exposed
from calibration.geometry import Pose, corners_of
from calibration.mosaic import Array
from calibration.sensor import Sensor
from drivers.errors import UntrustedError

_PROBES = 40
_STEP_PX = 0.25
_SMOOTHING_PX = 0.6
"""Sigma, in panel pixels, that removes their structure."""
_REACH = 0.08
"""How far from its expected place an edge is sought, as a share of the panel's shorter side."""


def pose_from_edges(frame: Exposed, sensor: Sensor, expected: Pose) -> tuple[Pose, float, float]:
    """The pose, the edges' RMS distance from straight lines in sensor pixels, and their blur.

    The blur is a sigma in panel pixels.
    """
    mosaic, panel = sensor.mosaic, expected.panel
    plane = mosaic.greens[0]
    smoothing_px = _SMOOTHING_PX * expected.sampling / mosaic.step
    light = cv2.GaussianBlur(sensor.signal([frame], plane), (0, 0), smoothing_px)
    corners = corners_of(panel)
    reach = max(_REACH * min(panel.width_px, panel.height_px), 12)
    depths = np.arange(-reach, reach, _STEP_PX)
    inner = round(4 / _STEP_PX)
    lines, misfits, slopes = [], [], []
    for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        along = (end - start) / np.linalg.norm(end - start)
        inward = np.array([-along[1], along[0]])
        feet = start + np.linspace(0.15, 0.85, _PROBES)[:, None] * (end - start)
        x, y = mosaic.to_plane(expected.to_sensor(feet[:, None] + depths[:, None] * inward), plane).T
        profiles = cv2.remap(light, x.T.astype(np.float32), y.T.astype(np.float32), cv2.INTER_LINEAR)
        points = []
        for foot, profile in zip(feet, profiles, strict=True):
            rough = int(np.argmax(profile > 0.5 * np.median(profile[-inner:])))
            if inner <= rough < len(profile) - 2 * inner:
                dark, lit = profile[rough - inner], profile[rough + inner : rough + 2 * inner].mean()
                if dark < 0.3 * lit:
                    # The edge lies where a sharp step would hold as much light as the blurred one.
                    share = (profile[rough - inner : rough + inner] - dark) / (lit - dark)
                    points.append(foot + (depths[rough + inner] - _STEP_PX * (share.sum() + 0.5)) * inward)
                    slopes.append((share[2:] - share[:-2]).max() / (2 * _STEP_PX))
        if len(points) < 0.4 * _PROBES:
            raise _not_found()
        line, misfit = _fit_line(expected.distortion.remove(expected.to_sensor(np.array(points))))
        lines.append(line)
        misfits.append(misfit)
    meeting = np.cross(np.roll(lines, 1, axis=0), lines)
    seen = expected.distortion.apply(meeting[:, :2] / meeting[:, 2:])
    rms = float(np.sqrt(np.mean(np.square(misfits))))
    if not rms < max(0.5, 0.4 * expected.sampling):
        raise _not_found()
    pose = Pose.fit(panel, corners, seen, expected.distortion)
    # A dead band along one side would move that edge, and the panel's shape with it.
    stretch = np.linalg.svd(np.linalg.solve(expected.jacobian(pose.centre), pose.jacobian(pose.centre)))[1]
    if stretch[0] / stretch[1] > 1.005:
        raise _not_found()
    # A Gaussian blur gives an edge this steepest slope.
    variance = 1 / (2 * np.pi * np.median(slopes) ** 2) - _SMOOTHING_PX**2
    return pose, rms, float(max(variance, 0) ** 0.5)


def _fit_line(points: Array) -> tuple[Array, float]:
    """a x + b y + c = 0 through most of the points, passing over a notch; and their RMS distance."""
    dx, dy, x, y = cv2.fitLine(points.astype(np.float32), cv2.DIST_L1, 0, 1e-3, 1e-5).ravel().astype(float)
    line = np.array([-dy, dx, dy * x - dx * y])
    return line, 1.48 * float(np.median(np.abs(points @ line[:2] + line[2])))


def _not_found() -> UntrustedError:
    return UntrustedError(
        "panel",
        "the frame shows no evenly lit panel of the calibrated shape near the calibrated place: "
        "capture a flat grey or white field, or use `photometer measure`",
    )
