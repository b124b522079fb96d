"""Sound pixels that can stand in for a bad one behind a sharp lens.

The next pixel may see another stripe, and leave a false spot. A donor sees the same part of a panel pixel.
"""

import numpy as np

from calibration.geometry.pose import Pose
from calibration.sensor.correction import Sensor
from calibration.sensor.mosaic import Array

_PLACES = 16
"""Each way. Perspective and distortion change the scale, so each part of the panel has its own donors."""
_CANDIDATES, _DONORS = 32, 6
_RIM_PX = 2
"""Within this of an edge, a donor must lie as deep in the panel as the bad pixel does."""


def find_donors(sensor: Sensor, pose: Pose) -> Array:
    """For each bad pixel, the flat indices of its donors."""
    from scipy.spatial import KDTree

    mosaic, last = sensor.mosaic, np.array([pose.panel.width_px, pose.panel.height_px]) - 1
    places = np.stack(np.meshgrid(*np.linspace(0, last, _PLACES).T), axis=-1).reshape(-1, 2)
    jacobians, seen = pose.jacobian(places), pose.to_sensor(places)
    to_panel = np.linalg.inv(jacobians)
    reach = int(np.abs(jacobians).max() / mosaic.step) + 11
    steps = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    moves = to_panel @ (steps * mosaic.step)
    # Stripes are a third of a pixel wide, so a miss across them counts most.
    costs = np.array([3, 2]) @ np.abs(moves - np.rint(moves)) + 0.02 * np.hypot(moves[:, 0], moves[:, 1])
    # In a diamond layout, red and blue repeat like the squares of a chessboard.
    costs += np.rint(moves).sum(axis=1) % 2
    best = np.argsort(costs, axis=1)[:, 1 : _CANDIDATES + 1]

    plane, y, x = np.unravel_index(sensor.bad, sensor.gain.shape)
    at = np.column_stack([x, y]) * mosaic.step + np.array(mosaic.origins)[plane]
    place = KDTree(seen).query(at)[1]
    own = places[place] + (to_panel[place] @ (at - seen[place])[..., None])[..., 0]
    candidates = best[place]
    theirs = own[:, None] + moves[place[:, None], :, candidates]
    own_depth, depth = (np.clip(np.minimum(p, last - p), -_RIM_PX, _RIM_PX) for p in (own[:, None], theirs))
    cost = costs[place[:, None], candidates] + np.abs(depth - own_depth).sum(axis=2)
    chosen = np.take_along_axis(candidates, np.argsort(cost, axis=1)[:, :_DONORS], axis=1)
    return sensor.displaced(*steps[:, chosen])
