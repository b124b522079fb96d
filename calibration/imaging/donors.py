"""Sound pixels that can stand in for a bad one behind a sharp lens.

The next pixel may see another stripe, and leave a false spot. A donor sees the same part of a panel pixel.
"""

from dataclasses import dataclass

import numpy as np

from calibration.geometry.pose import Pose
from calibration.sensor.correction import Sensor
from calibration.sensor.mosaic import Array

_PLACES = 16
"""Each way. Perspective and distortion change the scale, so each part of the panel has its own donors."""
_CANDIDATES, _DONORS = 32, 12
_WAVES = np.array([(1, 0), (0, 1), (1, 1), (1, -1), (2, 0), (0, 2), (0.5, 0.5), (0.5, -0.5)])
_WAVE_POWER = np.array([1, 0.3, 0.05, 0.05, 0.02, 0.02, 0.1, 0.1])
"""The panel's pixel structure, in cycles per pixel, and the relative power that a sharp lens passes."""
_OWN_POWER = 0.003
"""On that scale, what a donor has that no other one shares: noise, and fine mura."""
_OUTLIER_SPREADS = 5
"""A donor is held within this many median deviations, or it would copy a panel's flaw to the bad pixel."""
_RIM_PX = 2
"""Within this of an edge, a donor must lie as deep in the panel as the bad pixel does."""


@dataclass(frozen=True, eq=False)
class Donors:
    """Each array has a row for each bad pixel."""

    sensor: Sensor
    index: Array
    """Flat indices."""
    weights: Array
    """They cancel what each donor misses the place within a panel pixel by."""

    def mended(self, counts: Array) -> Array:
        """What the bad pixels of this frame should read."""
        sensor = self.sensor
        gain, own_gain = sensor.gain.take(self.index), sensor.gain.take(sensor.bad)[:, None]
        linear = sensor.response[counts.take(self.index)] - sensor.offset.take(self.index)
        linear *= np.divide(gain, own_gain, out=np.ones_like(gain), where=gain * own_gain > 0)
        middle = np.median(linear, axis=1, keepdims=True)
        most = _OUTLIER_SPREADS * np.median(np.abs(linear - middle), axis=1, keepdims=True)
        value = (np.clip(linear, middle - most, middle + most) * self.weights).sum(axis=1)
        rising = sensor.response[: sensor.saturation_dn + 1]
        halfway = (rising[1:] + rising[:-1]) / 2
        return np.asarray(halfway.searchsorted(value + sensor.offset.take(sensor.bad)), np.uint16)


def find_donors(sensor: Sensor, pose: Pose) -> Donors:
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
    bad = np.zeros(sensor.gain.size, bool)
    bad[sensor.bad] = True
    unlike = np.abs(depth - own_depth).sum(axis=2) + bad[sensor.displaced(*steps[:, candidates])]
    order = np.argsort(costs[place[:, None], candidates] + unlike, axis=1)[:, :_DONORS]
    chosen, unlike = (np.take_along_axis(each, order, axis=1) for each in (candidates, unlike))
    # The nearest place's scale misses by a tenth of a stripe. A step of Newton's method takes that out.
    rough = moves[place[:, None], :, chosen]
    reached = pose.to_sensor((own[:, None] + rough).reshape(-1, 2)).reshape(rough.shape)
    missed = reached - pose.to_sensor(own)[:, None] - np.moveaxis(steps[:, chosen], 0, 2) * mosaic.step
    weights = _weights(rough - missed @ to_panel[place].transpose(0, 2, 1), unlike)
    return Donors(sensor, sensor.displaced(*steps[:, chosen]), weights)


def _weights(moves: Array, unlike: Array) -> Array:
    """The best linear estimate (kriging) from donors that lie these panel pixels away."""
    phases = (2 * np.pi * moves @ _WAVES.T).astype(np.float32)
    misses = np.concatenate([np.cos(phases) - 1, np.sin(phases)], axis=2) * np.tile(_WAVE_POWER, 2) ** 0.5
    errors = misses @ misses.transpose(0, 2, 1) + np.eye(_DONORS) * (_OWN_POWER + unlike[:, None] ** 2)
    weights = np.linalg.solve(errors, np.ones((*unlike.shape, 1)))[..., 0]
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
