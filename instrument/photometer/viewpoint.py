"""From the light that the camera saw to the light that the viewer sees, or how far the two may differ."""

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from calibration.geometry.pose import Pose
from calibration.photometry.angles import AngleTable, angles_deg, camera_place_mm, vignetting_centre_px
from calibration.record import Calibration
from calibration.sensor.mosaic import Array
from instrument.measurements.verdict import NOTABLE_JND, Doubt

_AT_DEG, _WHITE_CHANGE, _BLACK_CHANGE = 30.0, 0.45, 1.5
"""The most that ln(luminance) is taken to change by this angle. A VA panel's white keeps 0.65 there, and
its black grows about fourfold."""
_OWN_FALLOFF = 0.02
"""A panel's own rise or fall towards its corners can hide this much of the change with angle."""
_USUAL_FIELD_DEG, _WIDEST_FIELD_DEG = 18.0, 35.0
"""From the axis to the sensor's corner, for focal lengths of 1.5 and 0.7 diagonals."""
_AIM_ERROR_DEG, _ROUGH_AIM_ERROR_DEG = 0.12, 0.55
"""Standard error of the camera's direction on simulated benches, with the optical axis taken from the
vignetting, and from the distortion."""
_TABLE_ERROR = 0.02
"""Standard error of a change that was read from the table, as a share: distance, interpolation, readings."""
_BETWEEN_LEVELS, _BEYOND_TABLE = 0.15, 0.3
"""The same for the change from the nearest level in the table, and for that beyond its last angle."""
_COVERED = 0.97
"""The share of the panel's area that an allowance must cover."""
_BEND_ERROR, _BEND_JND = 4.0, 60.0
"""On simulated phones, the most error of luminance on a bent edge, per square of the change of ln(luminance)
across the blurred rim; and the JND that an error there reads, per unit of its contrast."""


@dataclass(frozen=True, eq=False)
class Viewpoint:
    """What the viewing angle does to one capture."""

    factor: Array | None
    """On a grid from corner to corner: the viewer's luminance over the camera's. None without a table."""
    error: float
    """Relative standard error of local luminance."""
    false_slope: float
    """The most change from centre to corner that the camera may see and the viewer does not."""
    missed_slope: float
    """The same for a change that the viewer may see and the camera does not."""
    assumption: str
    doubts: tuple[Doubt, ...] = ()
    viewer_factor: Array | None = None
    """On the grid of `factor`: the viewer's luminance over that head-on."""
    bend_jnd: float = 0.0
    """The most that a JND is misread by on a bent edge."""

    def to_head_on(self, planes: list[Array]) -> None:
        """In place. It comes before the rim is mended, which takes the light there to be level."""
        if self.factor is not None and self.viewer_factor is not None:
            factor = _enlarged(self.factor / self.viewer_factor, planes[0].shape)
            for plane in planes:
                plane *= factor

    def to_viewer(self, image: Array) -> Array:
        """In place, on head-on luminance or XYZ."""
        if self.viewer_factor is not None:
            factor = _enlarged(self.viewer_factor, image.shape)
            image *= factor if image.ndim == 2 else factor[..., None]
        return image


def find_viewpoint(
    calibration: Calibration,
    pose: Pose,
    level: int,
    luminance: Array | None,
    camera_mm: float | None,
    viewer_mm: float,
) -> Viewpoint:
    """The viewer faces the panel's centre. `luminance` is a flat field at this grey, if there is one."""
    manifest = calibration.manifest
    if camera_mm is None and manifest.camera_distance_mm:
        camera_mm = manifest.camera_distance_mm * _px_per_mm(calibration.pose) / _px_per_mm(pose)
    viewer = angles_deg(pose, np.array([0, 0, viewer_mm]))
    axis_px = None
    if manifest.angles and manifest.sensor.flat_method == "source":
        axis_px = vignetting_centre_px(calibration.sensor)
    if camera_mm is None:
        half_mm = math.hypot(manifest.camera.width, manifest.camera.height) / 2 / _px_per_mm(pose)
        camera = angles_deg(pose, np.array([0, 0, half_mm / math.tan(math.radians(_USUAL_FIELD_DEG))]))
    else:
        camera = angles_deg(pose, camera_place_mm(pose, camera_mm, axis_px))
    if manifest.angles and camera_mm and pose.panel == manifest.panel:
        aim_deg = _AIM_ERROR_DEG if axis_px else _ROUGH_AIM_ERROR_DEG
        viewpoint = _from_table(calibration, manifest.angles, level, camera, viewer, viewer_mm, aim_deg)
        if viewpoint.factor is not None and manifest.sensor.flat_method == "source":
            # The meter was head-on, so the fit to it has made up for the camera's angle at the centre.
            then = camera_place_mm(calibration.pose, manifest.camera_distance_mm or camera_mm, axis_px)
            tilt_deg = np.degrees(np.arctan2(np.hypot(*then[:2]), then[2]))
            viewpoint.factor[:] *= manifest.angles.factor(255, manifest.photometry.tone, tilt_deg)
        return viewpoint

    # A change with angle would show in the image as a rise or fall towards the corners.
    slope = _most_slope(calibration, level)
    false = slope * camera**2
    if luminance is not None and manifest.sensor.flat_method == "source":
        shown = abs(_trend(luminance, camera**2)) + _OWN_FALLOFF / camera.max() ** 2
        # A camera at an unknown distance may be much nearer than is usual.
        nearer = 1 if camera_mm else (_WIDEST_FIELD_DEG / _USUAL_FIELD_DEG) ** 2
        false, slope = min(nearer * slope, shown) * camera**2, min(slope, shown)
    # A flat field from the moved panel holds white's change with angle, and a distant camera sees none.
    missed = slope * (viewer**2 if manifest.sensor.flat_method == "panel" else viewer**2 - camera**2)
    where = (
        f"{camera_mm:.0f} mm, at up to {camera.max():.0f}°" if camera_mm else "a distance that was not given"
    )
    return Viewpoint(
        None,
        math.expm1(float(np.quantile(np.maximum(false, missed), _COVERED))) / 1.96,
        float(false.max()),
        float(max(missed.max(), 0)),
        f"the panel is as the camera saw it from {where}. The intervals allow for another viewing angle: "
        "to correct for it, calibrate with camera_distance_mm and a table of angles",
    )


def allow_for_bend(
    viewpoint: Viewpoint, calibration: Calibration, pose: Pose, level: int, viewer_mm: float, rim_px: int
) -> Viewpoint:
    """The rim's light is carried out from further in. On a tight bend, that is only as good as its slope."""
    if pose.surface is None:
        return viewpoint
    if viewpoint.viewer_factor is None:
        logs = _most_slope(calibration, level) * angles_deg(pose, np.array([0, 0, viewer_mm])) ** 2
    else:
        logs = np.log(viewpoint.viewer_factor)
    across = logs.mean(axis=pose.surface.axis)
    pixels = (pose.panel.width_px, pose.panel.height_px)[pose.surface.axis]
    profile = np.interp(np.arange(pixels), np.linspace(0, pixels - 1, len(across)), across)
    span = int(np.clip(rim_px, 1, pixels - 1))
    most = min(_BEND_ERROR * float(np.abs(profile[span:] - profile[:-span]).max()) ** 2, 1.0)
    jnd, doubts = _BEND_JND * most, viewpoint.doubts
    if jnd >= NOTABLE_JND:
        message = (
            f"the panel's edges bend too tightly for this camera, so their light may be {100 * most:.0f} % "
            "off: fill more of the camera's view with the panel, or use a camera with more pixels"
        )
        doubts += (Doubt("angle", message, jnd),)
    return replace(viewpoint, error=math.hypot(viewpoint.error, most / 1.96), bend_jnd=jnd, doubts=doubts)


def _from_table(
    calibration: Calibration,
    table: AngleTable,
    level: int,
    camera: Array,
    viewer: Array,
    viewer_mm: float,
    aim_deg: float,
) -> Viewpoint:
    tone = calibration.manifest.photometry.tone
    in_flat = calibration.manifest.sensor.flat_method == "panel"

    def change(grey: int, camera_deg: Array, viewer_deg: Array) -> Array:
        seen = table.factor(grey, tone, camera_deg) / (table.factor(255, tone, camera_deg) if in_flat else 1)
        return np.asarray(np.log(table.factor(grey, tone, viewer_deg) / seen))

    wanted, reach = change(level, camera, viewer), table.reach_deg
    below, above = table.around(level)
    beyond = wanted - change(level, np.minimum(camera, reach), np.minimum(viewer, reach))
    # Beyond the table's levels, as much of the light as is the panel's leak may go its own way.
    unlisted = abs(_most_slope(calibration, level) - _most_slope(calibration, below.level)) * (below is above)
    errors = [
        math.hypot(_TABLE_ERROR, below.lopsided, above.lopsided * (above is not below)) * wanted,
        (change(level, camera + aim_deg, viewer) - wanted),
        _BETWEEN_LEVELS * min((wanted - change(c.level, camera, viewer) for c in (below, above)), key=_rms),
        _BEYOND_TABLE * beyond,
        unlisted * (camera**2 - viewer**2) / 1.96,
    ]
    error = math.hypot(*map(_rms, errors))
    doubts = []
    if (widest := max(camera.max(), viewer.max())) > reach + 1:
        message = (
            f"the panel's corners are seen at {widest:.0f}°, and the table of angles ends at {reach:g}°, so "
            "it was extrapolated: add wider angles, and calibrate again"
        )
        doubts.append(Doubt("angle", message, 0.0))
    return Viewpoint(
        np.exp(wanted),
        error,
        2 * 1.96 * error,
        0.0,
        f"the panel is as a viewer sees it from {viewer_mm:g} mm, by the calibration's table of angles",
        tuple(doubts),
        table.factor(level, tone, viewer),
    )


def _most_slope(calibration: Calibration, level: int) -> float:
    """Of ln(luminance), per square degree."""
    tone = calibration.manifest.photometry.tone
    leak = min(tone.black_cd_m2 / max(float(tone.luminance(level / 255)), 1e-9), 1) if level else 1
    return (_WHITE_CHANGE + leak * (_BLACK_CHANGE - _WHITE_CHANGE)) / _AT_DEG**2


def _trend(luminance: Array, squares: Array) -> float:
    """The slope of ln(luminance) against `squares`. The outermost cells may hold cut-outs, and are left."""
    stride = max(1, min(np.array(luminance.shape) // squares.shape) // 4)
    cells = cv2.resize(luminance[::stride, ::stride], squares.shape[::-1], interpolation=cv2.INTER_AREA)[
        1:-1, 1:-1
    ]
    lit = cells > max(np.median(cells), 0) / 4
    return float(np.polyfit(squares[1:-1, 1:-1][lit], np.log(cells[lit]), 1)[0]) if lit.sum() > 2 else np.inf


def _enlarged(grid: Array, shape: tuple[int, ...]) -> Array:
    """Smoothly, because the observer would see the kinks of straight pieces."""
    from scipy.interpolate import CubicSpline

    down, across = (
        CubicSpline(np.linspace(0, pixels - 1, n), np.eye(n))(np.arange(pixels)).astype(np.float32)
        for n, pixels in zip(grid.shape, shape[:2], strict=True)
    )
    return np.asarray(down @ grid.astype(np.float32) @ across.T)


def _px_per_mm(pose: Pose) -> float:
    return pose.sampling / math.sqrt(math.prod(pose.panel.pitch_xy_mm))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
