"""Viewing angle: how a panel's light changes off its axis, and the angles at which an eye sees it."""

from collections import defaultdict
from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, PositiveFloat, model_validator

from calibration.geometry.pose import Pose
from calibration.photometry.tone import ToneCurve
from calibration.sensor.correction import Sensor
from calibration.sensor.mosaic import Array
from drivers.errors import InputError
from drivers.files.tables.angles import read_angle_rows
from drivers.files.text import PathLike

_GRID, _BENT_GRID = 33, 161
"""Points along a side at which angles are worked out: more along a bend, which may be a narrow one."""
_LEAST_REACH_DEG = 5
"""A table that ends sooner says nothing, and is likely to be in radians."""
_MOST_RATIO, _RATIO_REACH_DEG = 50, 45
"""Of the luminance to the head-on one, within this angle. A TN panel's black reaches about 20."""
_LEAST_VIGNETTING, _MOST_OFF_CENTRE = 0.08, 0.06
"""The loss in the corners that outweighs a source's own slope, and the most that a lens's axis lies from the
sensor's centre, in half diagonals."""


class AngleCurve(BaseModel):
    """One level's luminance, from head-on outwards."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    level: int = Field(ge=0, le=255)
    angles_deg: tuple[NonNegativeFloat, ...] = Field(min_length=2)
    cd_m2: tuple[PositiveFloat, ...]
    lopsided: NonNegativeFloat = 0.0
    """How far readings at one angle, such as left and right, lie from their mean: a share of its change."""

    @model_validator(mode="after")
    def _rises_from_zero(self) -> Self:
        angles = self.angles_deg
        if len(angles) != len(self.cd_m2) or angles[0] or any(a >= b for a, b in pairwise(angles)):
            raise ValueError("a curve needs a luminance for each angle, and angles that rise from 0")
        return self

    def at(self, angle_deg: Array) -> Array:
        """Beyond the last angle, it goes on as over the last step."""
        from scipy.interpolate import PchipInterpolator

        # A panel is level at its axis, so against the angle's square its logarithm is nearly straight.
        known, logs, wanted = np.square(self.angles_deg), np.log(self.cd_m2), np.square(angle_deg)
        slope = (logs[-1] - logs[-2]) / (known[-1] - known[-2])
        beyond = np.clip(slope * np.maximum(wanted - known[-1], 0), -2, 2)
        return np.asarray(np.exp(PchipInterpolator(known, logs)(np.minimum(wanted, known[-1])) + beyond))


class AngleTable(BaseModel):
    """A product's change of luminance with angle, taken to be the same in every direction."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    curves: tuple[AngleCurve, ...] = Field(min_length=1)
    """From the darkest level up."""

    @classmethod
    def from_file(cls, path: PathLike) -> Self:
        levels: dict[int, dict[float, list[float]]] = defaultdict(lambda: defaultdict(list))
        for angle_deg, level, cd_m2 in read_angle_rows(path):
            levels[level][abs(angle_deg)].append(cd_m2)
        curves = [_curve(path, level, levels[level]) for level in sorted(levels)]
        if not any(curves):
            raise InputError(f"{path} has no level that gives light: add readings of white")
        return cls(curves=tuple(curve for curve in curves if curve))

    @property
    def reach_deg(self) -> float:
        return min(curve.angles_deg[-1] for curve in self.curves)

    def around(self, level: int) -> tuple[AngleCurve, AngleCurve]:
        """The curves on either side of a level. They are the same at a level of the table, and beyond it."""
        below = [curve for curve in self.curves if curve.level <= level] or [self.curves[0]]
        above = [curve for curve in self.curves if curve.level >= level] or [self.curves[-1]]
        return below[-1], above[0]

    def factor(self, level: int, tone: ToneCurve, angle_deg: Array) -> Array:
        """Luminance at these angles, over that head-on."""
        below, above = self.around(level)
        low, own, high = tone.luminance(np.array([below.level, level, above.level]) / 255)
        # Between two levels, a panel gives the darker one's light and a share of the rest.
        share = float(np.clip((own - low) / (high - low), 0, 1)) if high > low else 0.0
        mixed = (1 - share) * below.at(angle_deg) + share * above.at(angle_deg)
        return np.asarray(mixed / ((1 - share) * below.cd_m2[0] + share * above.cd_m2[0]))


def _curve(path: PathLike, level: int, readings: dict[float, list[float]]) -> AngleCurve | None:
    """None for a level that gives no light, such as an OLED's black."""
    angles = sorted(readings)
    if angles[0] != 0 or angles[-1] < _LEAST_REACH_DEG:
        raise InputError(
            f"{path}: level {level} has angles from {angles[0]:g}° to {angles[-1]:g}°. Give each level a "
            "reading at 0°, and others in degrees out to the angle of the panel's corners"
        )
    if min(readings[0]) == 0:
        return None
    angles = [angle for angle in angles if angle <= _RATIO_REACH_DEG or min(readings[angle]) > 0]
    means = np.array([np.mean(readings[angle]) for angle in angles])
    for angle, mean in zip(angles, means, strict=True):
        if len(angles) < 2 or (
            angle <= _RATIO_REACH_DEG and not 1 / _MOST_RATIO < mean / means[0] < _MOST_RATIO
        ):
            raise InputError(
                f"{path}: level {level} gives {means[0]:g} cd/m² at 0° and {mean:g} at {angle:g}°, which no "
                "panel does: check those rows and their decimal marks"
            )
    spread = np.linalg.norm([np.std(readings[angle]) for angle in angles] / means)
    change = np.linalg.norm(np.log(means / means[0]))
    lopsided = float(spread) / max(float(change), float(spread), 1e-9)
    return AngleCurve(level=level, angles_deg=tuple(angles), cd_m2=tuple(means), lopsided=lopsided)


def vignetting_centre_px(sensor: Sensor) -> tuple[float, float] | None:
    """The optical axis, from a uniform source's flat field. None if the vignetting does not show it."""
    plane = sensor.mosaic.greens[0]
    size = np.array(sensor.gain.shape[:0:-1])
    stride = max(1, int(size.max()) // 80)
    gain = sensor.gain[plane, ::stride, ::stride]
    rows, columns = np.nonzero(gain > 0)
    half_diagonal = np.hypot(*size) / 2
    points = (stride * np.column_stack([columns, rows]) - (size - 1) / 2) / half_diagonal
    loss, centre = np.log(gain[rows, columns]), np.zeros(2)
    for _ in range(4):
        squares = np.sum((points - centre) ** 2, axis=1)
        terms = np.column_stack([points - centre, np.ones(len(loss)), squares, squares**2])
        x, y, _, second, fourth = np.linalg.lstsq(terms, loss)[0]
        if (curvature := second + fourth) < _LEAST_VIGNETTING:
            return None
        centre = centre - np.array([x, y]) / (2 * curvature)
    if np.hypot(*centre) > _MOST_OFF_CENTRE:
        return None
    x, y = (centre * half_diagonal + (size - 1) / 2) * sensor.mosaic.step + sensor.mosaic.origins[plane]
    return float(x), float(y)


def camera_place_mm(pose: Pose, distance_mm: float, axis_px: tuple[float, float] | None = None) -> Array:
    """The lens's x, y and height, from the panel's centre. The perspective of the dots tells its tilt."""
    (x_mm, y_mm), (u, v) = pose.panel.pitch_xy_mm, axis_px or pose.distortion.centre_px
    from_mm = np.array([[1 / x_mm, 0, pose.centre[0]], [0, 1 / y_mm, pose.centre[1]], [0, 0, 1]])
    view = np.array([[1, 0, -u], [0, 1, -v], [0, 0, 1]]) @ pose.homography @ from_mm
    view /= view[2, 2]
    depth_mm = distance_mm
    for _ in range(4):
        # The panel's two axes have unit length, which fixes the focal length.
        upright = max(2 - depth_mm**2 * float(np.sum(view[2, :2] ** 2)), 1.0)
        focal_px = depth_mm * np.sqrt(np.sum(view[:2, :2] ** 2) / upright)
        rays = view / np.array([[focal_px], [focal_px], [1]])
        depth_mm = distance_mm / float(np.linalg.norm(rays[:, 2]))
    x, y = -(depth_mm**2) * rays[:, 2] @ rays[:, :2]
    return np.array([x, y, np.sqrt(max(distance_mm**2 - x**2 - y**2, (distance_mm / 10) ** 2))])


def angles_deg(pose: Pose, eye_mm: Array) -> Array:
    """On a grid from corner to corner: the angle from the panel's normal at which an eye sees it."""
    half_x, half_y = pose.centre * pose.panel.pitch_xy_mm
    across, down = (_BENT_GRID if pose.surface and pose.surface.axis == axis else _GRID for axis in (0, 1))
    x, y = np.meshgrid(np.linspace(-half_x, half_x, across), np.linspace(-half_y, half_y, down))
    to_eye = eye_mm - np.stack([x, y, np.zeros_like(x)], axis=-1)
    if pose.surface:
        to_eye = pose.surface.towards(pose.panel, np.stack([x, y], axis=-1), eye_mm)
    return np.asarray(np.degrees(np.arctan2(np.hypot(to_eye[..., 0], to_eye[..., 1]), to_eye[..., 2])))
