"""What cannot be checked, and what still can, when a panel is found by its lit edges and not by dots."""

import numpy as np

from calibration.geometry.edge_registration import MOST_STRETCH
from calibration.geometry.pose import Pose, corners_of
from drivers.errors import UntrustedError
from instrument.measurements.verdict import Doubt

UNCHECKED = Doubt(
    "full-fields",
    "only full fields were shown, so a picture that is mirrored, upside down or scaled would go unseen. "
    "A dead outermost line shows only in the panel's shape, which a dead row and column together may keep",
    0.0,
)
_MISSING_PX = 0.5
"""Half of a dead line. Edges are found to about a tenth of a pixel."""
_MOST_MISSING_PX = 3
"""Beyond both this and `MOST_STRETCH`, the image would be stretched too far to measure."""


def check_lit_shape(calibrated: Pose, found: Pose) -> list[Doubt]:
    """A dead outermost line moves an edge. The distance may change too, so width and height are compared."""
    corners = corners_of(found.panel)
    seen = found.distortion.remove(found.to_sensor(corners))
    on_panel = np.column_stack([seen, np.ones(4)]) @ np.linalg.inv(calibrated.homography).T
    now, then = (
        np.linalg.norm((np.roll(c, -1, axis=0) - c) * found.panel.pitch_xy_mm, axis=1)
        .reshape(2, 2)
        .mean(axis=0)
        for c in (on_panel[:, :2] / on_panel[:, 2:], found.flattened(corners))
    )
    axis, lost = int(np.argmin(now / then)), 1 - min(now / then) / max(now / then)
    missing_px = lost * (found.panel.width_px, found.panel.height_px)[axis]
    if missing_px < _MISSING_PX:
        return []
    message = (
        f"the lit area is {missing_px:.1f} pixels too {('narrow', 'short')[axis]} for the calibration "
        f"panel's shape: an outermost {('column', 'row')[axis]} is dead or covered, or the panel is tilted"
    )
    if missing_px > _MOST_MISSING_PX and lost > MOST_STRETCH:
        raise UntrustedError("geometry", message)
    return [Doubt("placement", message)]
