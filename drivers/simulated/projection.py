"""Where the panel lands on the sensor: a pinhole camera, then radial distortion."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.simulated.defects import Image
from drivers.simulated.effects.surface import Surface
from drivers.simulated.specs import LensSpec, PanelSpec, SensorSpec

Doubles = NDArray[np.float64]

_FRAME_FILLED = 0.84


@dataclass(frozen=True)
class Seat:
    """How the panel lies in its fixture: turned about its centre, then moved."""

    x_mm: float = 0.0
    y_mm: float = 0.0
    rotation_deg: float = 0.0


def _rotation(degrees: float, first: int, second: int) -> Doubles:
    """Turns the axis `first` towards the axis `second`."""
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    matrix = np.eye(3)
    matrix[np.ix_([first, second], [first, second])] = [[cos, -sin], [sin, cos]]
    return matrix


def footprint_px(panel: PanelSpec, rotation_deg: float) -> Doubles:
    """Width and height of the box around the turned panel, at a sampling of 1."""
    size = np.array(panel.size_mm) / panel.panel.pitch_xy_mm[0]
    return np.asarray(np.abs(_rotation(rotation_deg, 0, 1)[:2, :2]) @ size, np.float64)


class Projection:
    """Pixel centres are at whole numbers, on the panel and on the sensor."""

    def __init__(self, panel: PanelSpec, lens: LensSpec, sensor: SensorSpec) -> None:
        self._panel, self._lens = panel, lens
        self._frame = np.array([sensor.width, sensor.height])
        fitting = _FRAME_FILLED * float(min(self._frame / footprint_px(panel, lens.rotation_deg)))
        self.sampling = lens.sampling or fitting
        self._half_diagonal = math.hypot(sensor.width, sensor.height) / 2
        self._axis = (self._frame - 1) / 2 + lens.principal_offset_px
        self.surface = Surface(panel)
        self._pitch_mm = panel.panel.pitch_xy_mm
        self._centre_px = (panel.width_px - 1) / 2, (panel.height_px - 1) / 2
        px_per_mm = self.sampling / self._pitch_mm[0]
        self._focal = 2 * lens.focal_ratio
        if lens.distance_mm is not None:
            self._focal = lens.distance_mm * px_per_mm / self._half_diagonal
        aim = _rotation(lens.rotation_deg, 0, 1) @ np.diag([-1.0 if lens.mirrored else 1.0, 1, 1])
        self._aim = aim @ _rotation(lens.tilt_deg[0], 1, 2) @ _rotation(lens.tilt_deg[1], 2, 0)
        across_px = np.subtract(lens.offset_px, lens.principal_offset_px)
        self._fixture_mm = np.append(across_px, self._focal * self._half_diagonal) / px_per_mm

    def eye_mm(self, pose: Seat) -> Doubles:
        """Where the lens is, from the centre of the panel and along its axes."""
        in_fixture = -self._aim.T @ self._fixture_mm - (pose.x_mm, pose.y_mm, 0)
        return np.asarray(_rotation(-pose.rotation_deg, 0, 1) @ in_fixture, np.float64)

    def _over_surface(
        self,
        move: Callable[[Doubles, Doubles, Doubles], tuple[Doubles, Doubles]],
        pose: Seat,
        u: ArrayLike,
        v: ArrayLike,
    ) -> tuple[Doubles, Doubles]:
        """One of the surface's two mappings, in panel pixels."""
        (u0, v0), (dx, dy) = self._centre_px, self._pitch_mm
        x, y = move(
            (np.asarray(u, np.float64) - u0) * dx, (np.asarray(v, np.float64) - v0) * dy, self.eye_mm(pose)
        )
        return x / dx + u0, y / dy + v0

    def _homography(self, pose: Seat) -> Doubles:
        """From panel pixels to undistorted half diagonals from the axis."""
        panel = self._panel
        pitch_x, pitch_y = panel.panel.pitch_xy_mm
        to_mm = np.diag([pitch_x, pitch_y, 1.0])
        to_mm[:2, 2] = -pitch_x * (panel.width_px - 1) / 2, -pitch_y * (panel.height_px - 1) / 2
        seated = _rotation(pose.rotation_deg, 0, 1)
        seated[:2, 2] = pose.x_mm, pose.y_mm
        # The panel is the plane z = 0, so the third column is free for the camera's position.
        camera, focal = np.column_stack([self._aim[:, :2], self._fixture_mm]), self._focal
        return np.asarray(np.diag([focal, focal, 1]) @ camera @ seated @ to_mm, np.float64)

    def _stretch(self, radius_squared: Doubles) -> Doubles:
        k1, k2 = self._lens.distortion
        return 1 + radius_squared * (k1 + k2 * radius_squared)

    def to_sensor(self, pose: Seat, x_px: ArrayLike, y_px: ArrayLike) -> tuple[Doubles, Doubles]:
        u, v = np.asarray(x_px, np.float64), np.asarray(y_px, np.float64)
        if not self.surface.flat:
            u, v = self._over_surface(self.surface.onto_plane, pose, u, v)
        x, y, depth = (a * u + b * v + c for a, b, c in self._homography(pose))
        x, y = x / depth, y / depth
        scale = self._stretch(x * x + y * y) * self._half_diagonal
        return self._axis[0] + x * scale, self._axis[1] + y * scale

    def in_view(self, pose: Seat, margin_px: float) -> bool:
        along = np.linspace(0, 1, 9)
        x, y = self.to_sensor(
            pose, along[None, :] * self._panel.width_px - 0.5, along[:, None] * self._panel.height_px - 0.5
        )
        room = min(x.min(), y.min(), self._frame[0] - 1 - x.max(), self._frame[1] - 1 - y.max())
        return bool(room >= margin_px)

    def from_axis(self) -> tuple[Image, Image]:
        """A row of x and a column of y: each sensor pixel, in half diagonals from the axis."""
        x, y = ((np.arange(self._frame[i]) - self._axis[i]) / self._half_diagonal for i in (0, 1))
        return x[None, :].astype(np.float32), y[:, None].astype(np.float32)

    @cached_property
    def _rays(self) -> tuple[Image, Image]:
        """Each sensor pixel with the distortion undone."""
        x, y = self.from_axis()
        ideal = np.linspace(0, 2, 4096) ** 2
        stretch = self._stretch(ideal)
        seen = np.maximum.accumulate(ideal * stretch**2)
        undo = 1 / np.maximum(stretch, 0.1)
        shrink = np.empty((y.size, x.size), np.float32)
        for row, height in zip(shrink, y, strict=True):
            row[:] = np.interp(x[0] ** 2 + height**2, seen, undo)
        return x * shrink, y * shrink

    def to_panel(self, pose: Seat) -> tuple[Image, Image]:
        """The place on the panel, in its pixels, that each sensor pixel looks at."""
        x, y = self._rays
        inverse = np.linalg.inv(self._homography(pose))
        u, v, depth = (a * x + b * y + c for a, b, c in (inverse / inverse[2, 2]).astype(np.float32))
        # Rays that pass the panel's horizon must land far away, not behind the camera.
        np.maximum(depth, 1e-2, out=depth)
        u /= depth
        v /= depth
        if not self.surface.flat:
            u[:], v[:] = self._over_surface(self.surface.from_plane, pose, u, v)
        return u, v
