"""The shape of the panel's face, and the angle at which each place on it is seen.

Millimetres from the panel's centre: x to the right, y down, z away from the viewer.
The face is straight along y.
"""

import math

import numpy as np
from numpy.typing import NDArray

from drivers.simulated.specs import PanelSpec

Doubles = NDArray[np.float64]

_STEPS = 4001
_FAR_MM = 1e7


class Surface:
    """`along` is measured on the glass, as the pixels lie. Beyond the edges it goes on flat."""

    def __init__(self, spec: PanelSpec) -> None:
        self.flat = spec.curve_radius_mm is None and spec.bent_edges is None
        half_mm = spec.size_mm[0] / 2
        along = np.linspace(-half_mm, half_mm, _STEPS)
        slope = -along / (spec.curve_radius_mm or math.inf)
        if spec.bent_edges:
            width_mm, angle_deg = spec.bent_edges
            bent = np.maximum(np.abs(along) - (half_mm - width_mm), 0) / width_mm
            slope += np.sign(along) * bent * math.radians(angle_deg)
        steps = np.exp(0.5j * (slope[1:] + slope[:-1])) * np.diff(along)
        points = np.append(0, np.cumsum(steps))
        points -= points[_STEPS // 2]
        self._along = np.r_[-half_mm - _FAR_MM, along, half_mm + _FAR_MM]
        points = np.r_[points[0] - _FAR_MM, points, points[-1] + _FAR_MM]
        self._x, self._z, self._slope = points.real, points.imag, np.pad(slope, 1, "edge")

    def _place(self, along: Doubles) -> tuple[Doubles, Doubles]:
        return np.interp(along, self._along, self._x), np.interp(along, self._along, self._z)

    def onto_plane(self, along: Doubles, y: Doubles, eye: Doubles) -> tuple[Doubles, Doubles]:
        """Where the line from the eye through a place on the glass meets the plane z = 0."""
        x, z = self._place(along)
        scale = eye[2] / (eye[2] - z)
        return eye[0] + (x - eye[0]) * scale, eye[1] + (y - eye[1]) * scale

    def from_plane(self, x: Doubles, y: Doubles, eye: Doubles) -> tuple[Doubles, Doubles]:
        """The inverse of `onto_plane`."""
        seen = np.maximum.accumulate(self.onto_plane(self._along, np.zeros(1), eye)[0])
        along = np.interp(x, seen, self._along)
        return along, eye[1] + (y - eye[1]) * (1 - np.interp(x, seen, self._z) / eye[2])

    def sine_squared(self, along: Doubles, y: Doubles, eye: Doubles) -> Doubles:
        """Of the angle between the glass's normal and the line to the eye."""
        x, z = self._place(along)
        slope = np.interp(along, self._along, self._slope)
        dx, dy, dz = eye[0] - x, eye[1] - y, eye[2] - z
        return np.asarray(1 - (dx * np.sin(slope) - dz * np.cos(slope)) ** 2 / (dx**2 + dy**2 + dz**2))
