"""Dust that fell on the sensor after calibration: a shadow that stays with the camera while panels move."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from calibration.geometry.pose import Pose
from calibration.imaging.imager import Imager
from calibration.imaging.rim import grown
from calibration.sensor.mosaic import Array
from calibration.sensor.shutter import Shutter

_LEAST_DEPTH = 0.004
"""Of a shadow against its surround, after smoothing. A speck that takes 1 % of the light gives about this."""
_SHADOW_SIGMAS = 6
"""Over the scatter of the whole image at that size, which noise and the panel's own grain set."""
_SIZES_PX = (3, 6, 12, 24)
"""Sigmas in the pixels of an image of at most `_WIDTH_PX`. Dust lies far from the focus, so it is soft."""
_WIDTH_PX = 640
_SAME_PLACE = 0.5
"""Of a shadow's radius: how far its centre may seem to move through noise and the panel's own mura."""
_MOST_SHADOWS = 50
"""The deepest are kept, which bounds the size of a calibration's list."""
_FAINT = 0.7
"""Of the least depth. A spot just under that depth at calibration must not count as new when noise adds."""


@dataclass(frozen=True, eq=False)
class Shadow:
    """A dark spot, where it lies on the sensor and on the panel. Lengths are in sensor pixels."""

    sensor_px: Array
    on_panel_px: Array
    radius_px: float

    @classmethod
    def at(cls, pose: Pose, x_px: float, y_px: float, radius_px: float) -> Self:
        """From a place and a radius in panel pixels."""
        place = np.array([x_px, y_px], float)
        return cls(pose.to_sensor(place), place * pose.sampling, radius_px * pose.sampling)

    def is_at(self, other: "Shadow") -> bool:
        """Whether both lie at one place on the sensor."""
        reach_px = _SAME_PLACE * max(self.radius_px, other.radius_px) + 1
        return bool(np.linalg.norm(self.sensor_px - other.sensor_px) < reach_px)

    def __str__(self) -> str:
        return f"a dark spot at sensor pixel ({self.sensor_px[0]:.0f}, {self.sensor_px[1]:.0f})"


def stays_with_camera(views: Sequence[Shadow]) -> bool:
    """Whether the sightings of one spot moved on the panel clearly more than on the sensor."""
    on_sensor, on_panel = (
        float(np.linalg.norm(np.std(places, axis=0)))
        for places in ([view.sensor_px for view in views], [view.on_panel_px for view in views])
    )
    # Half a pixel is what the centre of a spot is known to.
    return on_panel > 2 * on_sensor + 0.5


def look_for_shadows(imager: Imager, shutter: Shutter, cutouts: Array, faint: bool = False) -> list[Shadow]:
    """The soft dark spots of the bright flat field that the panel shows, deepest first.

    With `faint`, also those that a later look might only just find.
    """
    pose = imager.registration.pose
    average = imager.capture(shutter, imager.registration.exposure_s, frames=3, merge=False)
    field = imager.develop(average, cutouts)
    image = field.channels[len(field.channels) // 2]
    shrink = max(1, -(-max(image.shape) // _WIDTH_PX))
    size = (image.shape[1] // shrink, image.shape[0] // shrink)
    lit = (
        np.ones(image.shape, np.float32) if field.lit is None else (~grown(~field.lit, 3)).astype(np.float32)
    )
    light, weight = (cv2.resize(part, size, interpolation=cv2.INTER_AREA) for part in (image * lit, lit))

    def smooth(sigma: float) -> Array:
        above, below = (cv2.GaussianBlur(part, (0, 0), sigma) for part in (light, weight))
        return np.asarray(np.log(np.maximum(above, 1e-9) / np.maximum(below, 1e-9)))

    found: list[tuple[float, Shadow]] = []
    for sigma in (sigma for sigma in _SIZES_PX if sigma < min(size) / 8):
        depth = smooth(2 * sigma) - smooth(sigma / 2)
        depth -= np.median(depth)
        least = max(_LEAST_DEPTH, _SHADOW_SIGMAS * 1.48 * float(np.median(np.abs(depth))))
        least *= _FAINT if faint else 1
        peaks = (
            (depth == cv2.dilate(depth, np.ones((2 * sigma + 1,) * 2))) & (depth > least) & (weight > 0.99)
        )
        # A panel darkens towards its edge, which is no spot.
        for y, x in np.argwhere(peaks[sigma:-sigma, sigma:-sigma]) + sigma:
            x_px, y_px = (np.array([x, y]) + 0.5) * shrink - 0.5
            found.append((float(depth[y, x]), Shadow.at(pose, x_px, y_px, sigma * shrink)))
    shadows: list[Shadow] = []
    for _, shadow in sorted(found, key=lambda each: -each[0]):
        if len(shadows) < _MOST_SHADOWS and not any(shadow.is_at(other) for other in shadows):
            shadows.append(shadow)
    return shadows
