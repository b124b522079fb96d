"""A panel that is bent along one axis, such as a curved monitor or a phone with bent edges.

A bent panel looks like a flat one whose pixels have moved within the plane that touches its centre. So the
surface comes before the homography, and the lens's model holds none of it.
"""

from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat

from calibration.sensor.mosaic import Array
from drivers.interfaces import Panel

_OUTWARDS = (0.3, 0.55, 0.68, 0.74, 0.79, 0.83, 0.865, 0.895, 0.92, 0.94, 0.96, 0.98, 1.0)
KNOTS = np.array([*(-place for place in _OUTWARDS[::-1]), 0, *_OUTWARDS])
"""From edge to edge, as shares of half the panel. They crowd where a phone's glass bends."""
_ALONG = np.linspace(-1.5, 1.5, 1201)
"""Where the profile is integrated. It goes on straight past the edges, where the bezel is looked at."""


class Surface(BaseModel):
    """The product's profile, and from where the camera sees it."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    axis: Literal[0, 1]
    """0 if the rows are bent, and 1 if the columns are."""
    slopes_rad: tuple[float, ...] = Field(min_length=len(KNOTS), max_length=len(KNOTS))
    """At each of `KNOTS`. Positive where the surface comes nearer to the camera along the axis."""
    camera_mm: tuple[float, float, PositiveFloat]
    """The camera's x, y and distance, from the panel's centre."""

    def flatten(self, panel: Panel, points: Array) -> Array:
        """Where (..., 2) panel pixels appear on the plane that touches the centre."""
        return flatten(panel, self.axis, np.array(self.slopes_rad), np.array(self.camera_mm), points)

    def towards(self, panel: Panel, place_mm: Array, eye_mm: Array) -> Array:
        """From places in mm from the centre to an eye: along the rows, the columns and the normal there."""
        axis, slopes = self.axis, np.array(self.slopes_rad)
        half_mm = (panel.width_px, panel.height_px)[axis] * panel.pitch_xy_mm[axis] / 2
        along = place_mm[..., axis] / half_mm
        ray = complex(eye_mm[axis], eye_mm[2]) - half_mm * _profile(slopes, along)
        ray *= np.exp(-1j * np.interp(along, KNOTS, slopes))
        across = eye_mm[1 - axis] - place_mm[..., 1 - axis]
        return np.stack([across, ray.real, ray.imag] if axis else [ray.real, across, ray.imag], axis=-1)

    def changed(self, bend: float, x_mm: float, y_mm: float) -> Self:
        """Bent `bend` times as much, and seen from a camera that has moved."""
        x, y, distance = self.camera_mm
        slopes = tuple(float(bend * slope) for slope in self.slopes_rad)
        camera = float(x + x_mm), float(y + y_mm), distance
        return self.model_copy(update={"slopes_rad": slopes, "camera_mm": camera})


def flatten(panel: Panel, axis: int, slopes_rad: Array, camera_mm: Array, points: Array) -> Array:
    size, pitch = np.array([panel.width_px, panel.height_px]), np.array(panel.pitch_xy_mm)
    centre, half_mm = (size - 1) / 2, size[axis] * pitch[axis] / 2
    place_mm = (points - centre) * pitch
    bent_mm = half_mm * _profile(slopes_rad, place_mm[..., axis] / half_mm)
    place_mm[..., axis] = bent_mm.real
    nearer = 1 - bent_mm.imag[..., None] / camera_mm[2]
    return np.asarray((camera_mm[:2] + (place_mm - camera_mm[:2]) / nearer) / pitch + centre)


def _profile(slopes_rad: Array, along: Array) -> Array:
    """Width as the real part and height as the imaginary one, in halves of the panel, as `along` is."""
    # Glass bends without stretching, so pixels are evenly spaced along the arc.
    steps = np.exp(1j * np.interp((_ALONG[1:] + _ALONG[:-1]) / 2, KNOTS, slopes_rad)) * np.diff(_ALONG)
    profile = np.append(0, np.cumsum(steps))
    return np.asarray(np.interp(along, _ALONG, profile - profile[len(profile) // 2]))
