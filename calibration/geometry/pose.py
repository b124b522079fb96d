"""Panel pixels to sensor pixels: the panel's surface, a homography for the pose, then the lens."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Self

import cv2
import numpy as np
from pydantic import BaseModel, ConfigDict, PositiveFloat

from calibration.geometry.lens import load_lens
from calibration.geometry.surface import Surface
from calibration.sensor.mosaic import Array
from drivers.errors import InputError
from drivers.interfaces import CameraInfo, Panel

LENS_SPREAD = np.array([0.05, 0.05, 1.0, 0.2, 0.003, 0.003, 0.02])
"""How far lenses differ in their centre, in half diagonals, and in each coefficient."""
PRIOR_PX = 0.03
"""What a parameter costs at one spread from its usual value: about one dot's own error."""


class Distortion(BaseModel):
    """Brown's model, with coefficients in OpenCV's order: k1, k2, p1, p2, k3."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    centre_px: tuple[float, float]
    scale_px: tuple[PositiveFloat, PositiveFloat]
    coefficients: tuple[float, float, float, float, float]

    @classmethod
    def from_file(cls, path: str | PathLike[str], info: CameraInfo) -> Self:
        """From a file that `photometer lens` wrote for this camera."""
        lens = load_lens(path)
        if (lens.width, lens.height) != (info.width, info.height):
            raise InputError(
                f"{path} is for frames of {lens.width} x {lens.height}, but {info.model} gives "
                f"{info.width} x {info.height}: run `photometer lens` on this camera's photos"
            )
        return cls(centre_px=lens.principal_point_px, scale_px=lens.focal_px, coefficients=lens.distortion)

    @classmethod
    def none(cls, sensor_px: tuple[int, int]) -> Self:
        """A perfect lens, from which to fit a real one."""
        x, y = (np.array(sensor_px) - 1) / 2
        return cls(centre_px=(x, y), scale_px=(np.hypot(x, y),) * 2, coefficients=(0, 0, 0, 0, 0))

    def apply(self, points: Array) -> Array:
        return distort(points, np.array(self.centre_px), np.array(self.scale_px), np.array(self.coefficients))

    def remove(self, points: Array) -> Array:
        ideal = points.copy()
        for _ in range(30):
            error = points - self.apply(ideal)
            ideal += error
            if np.abs(error).max() < 1e-5:
                break
        return ideal


@dataclass(frozen=True, eq=False)
class Pose:
    """Where one panel lies in the camera's view. Both sides count pixels from the first one's centre."""

    panel: Panel
    homography: Array
    distortion: Distortion
    surface: Surface | None = None
    """None for a flat panel."""

    @classmethod
    def fit(
        cls, panel: Panel, shown: Array, seen: Array, distortion: Distortion, surface: Surface | None = None
    ) -> Self:
        flat = surface.flatten(panel, shown) if surface else shown
        return cls(panel, cv2.findHomography(flat, distortion.remove(seen))[0], distortion, surface)

    @classmethod
    def fit_with_lens(cls, panel: Panel, shown: Array, seen: Array, sensor_px: tuple[int, int]) -> Self:
        """The pose and the distortion together, from one view."""
        from scipy.optimize import least_squares

        middle = (np.array(sensor_px) - 1) / 2
        scale = np.full(2, np.hypot(*middle))
        start = cv2.findHomography(shown, seen)[0]
        to_sensor = np.array([[scale[0], 0, middle[0]], [0, scale[1], middle[1]], [0, 0, 1]])
        start = np.linalg.solve(to_sensor, start)
        # One view cannot tell the centre from the tangential terms; weak priors keep both plausible.
        prior = PRIOR_PX / LENS_SPREAD

        def parts(v: Array) -> tuple[Array, Array, Array]:
            nudge = np.eye(3) + np.append(v[7:], 0).reshape(3, 3)
            return to_sensor @ nudge @ start, middle + v[:2] * scale, v[2:7]

        def misfit(v: Array) -> Array:
            homography, centre, coefficients = parts(v)
            error = distort(project(homography, shown), centre, scale, coefficients) - seen
            return np.concatenate([error.ravel(), prior * v[:7]])

        def solve(terms: list[int], guess: Array) -> tuple[float, Array]:
            free = np.eye(15)[:, [*terms, *range(7, 15)]]
            result = least_squares(lambda v: misfit(free @ v), guess @ free, method="lm", ftol=1e-4)
            return float(result.cost), free @ result.x

        # Terms that only follow the dots' own errors would bend the corners, so each must earn its place.
        fits = [solve([], np.zeros(15))]
        for terms in ([0, 1, 2], [0, 1, 2, 3], list(range(7))):
            fits.append(solve(terms, fits[-1][1]))
        homography, centre, coefficients = parts(next(v for cost, v in fits if cost <= 1.15 * fits[-1][0]))
        lens = Distortion(centre_px=tuple(centre), scale_px=tuple(scale), coefficients=tuple(coefficients))
        return cls(panel, homography, lens)

    def to_sensor(self, points: Array) -> Array:
        """(..., 2) panel pixels to sensor pixels."""
        return self.distortion.apply(project(self.homography, self.flattened(points)))

    def flattened(self, points: Array) -> Array:
        """Panel pixels as the homography takes them."""
        return self.surface.flatten(self.panel, points) if self.surface else points

    def jacobian(self, points: Array) -> Array:
        """(..., 2, 2): sensor pixels (rows) per panel pixel (columns)."""
        return np.stack([self.to_sensor(points + d) - self.to_sensor(points - d) for d in np.eye(2) / 2], -1)

    @property
    def centre(self) -> Array:
        return np.array([(self.panel.width_px - 1) / 2, (self.panel.height_px - 1) / 2])

    @cached_property
    def sampling(self) -> float:
        """Sensor pixels per panel pixel at the panel's centre."""
        return float(np.sqrt(abs(np.linalg.det(self.jacobian(self.centre)))))

    @property
    def rotation_deg(self) -> float:
        """Direction of the panel's rows in the image, clockwise."""
        dx, dy = self.jacobian(self.centre)[:, 0]
        return float(np.degrees(np.arctan2(dy, dx)))

    def outline(self, per_side: int = 16) -> Array:
        """The panel's edge in sensor pixels, clockwise from its top left corner."""
        corners = corners_of(self.panel)
        sides = np.linspace(corners, np.roll(corners, -1, axis=0), per_side, endpoint=False, axis=1)
        return self.to_sensor(sides.reshape(-1, 2))

    def maps(
        self, origin: Array, step: float, size: tuple[int, int] | None = None, to_panel: Array | None = None
    ) -> tuple[Array, Array]:
        """(sensor position - origin) / step of every panel pixel: x and y, each (H, W).

        For another grid than the panel's, give its `size` and the homography `to_panel`.
        """
        # The mapping is smooth, so a large panel's is interpolated from about 128 rows, or more if bent.
        w, h = size or (self.panel.width_px, self.panel.height_px)
        cell = max(1, min(w, h) // (256 if self.surface else 128))
        xs, ys = ((np.arange(-1, n // cell + 2) + 0.5) * cell - 0.5 for n in (w, h))
        grid = np.stack(np.meshgrid(xs, ys), axis=-1)
        grid = grid if to_panel is None else project(to_panel, grid)
        exact = ((self.to_sensor(grid) - origin) / step).astype(np.float32)
        x, y = (
            cv2.resize(exact[..., axis], None, fx=cell, fy=cell)[cell : cell + h, cell : cell + w]
            for axis in (0, 1)
        )
        return x, y


def project(homography: Array, points: Array) -> Array:
    mapped = points @ homography[:, :2].T + homography[:, 2]
    return np.asarray(mapped[..., :2] / mapped[..., 2:])


def corners_of(panel: Panel) -> Array:
    right, bottom = panel.width_px - 0.5, panel.height_px - 0.5
    return np.array([[-0.5, -0.5], [right, -0.5], [right, bottom], [-0.5, bottom]])


def distort(points: Array, centre: Array, scale: Array, coefficients: Array) -> Array:
    k1, k2, p1, p2, k3 = coefficients
    x, y = np.moveaxis((points - centre) / scale, -1, 0)
    r2 = x * x + y * y
    radial = 1 + r2 * (k1 + r2 * (k2 + r2 * k3))
    bent_x = x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x * x)
    bent_y = y * radial + 2 * p2 * x * y + p1 * (r2 + 2 * y * y)
    return np.asarray(np.stack([bent_x, bent_y], axis=-1) * scale + centre)
