"""Registering a lit panel by its four edges, for a saved frame or a generator that shows only full fields."""

import cv2
import numpy as np

from calibration.geometry.edges import fit_edges
from calibration.geometry.fitting import fit_to_edges
from calibration.geometry.pose import Distortion, Pose, corners_of, project
from calibration.geometry.registration import Registration, require_in_view, worst_rms_px
from calibration.geometry.surface import Surface
from calibration.sensor.correction import Sensor
from calibration.sensor.frame import Exposed
from calibration.sensor.mosaic import Array
from calibration.sensor.shutter import Shutter
from drivers.displays.patterns import flat_field
from drivers.errors import InputError, UntrustedError
from drivers.interfaces import Display, Panel

_SMOOTHING_PX = 0.6
"""Sigma, in panel pixels, that removes their structure."""
_REACH = 0.16
"""Of the panel's shorter side. An edge is found within half of this from its expected place."""
_SMALL_PANEL_PX = 600
"""A panel with a shorter side than this is sampled twice as finely."""
_WORST_RMS_PX, _WORST_RMS_PANEL_PX = 0.5, 0.4
"""An edge's scatter, in sensor or panel pixels, beyond which it is not straight. Noise gives a tenth."""
MOST_STRETCH = 0.005
"""Of one side against the other: a tilt of 6°, or a dead band of 0.5 %."""
_SEGMENTS, _CORNER_SHARE = 32, 0.06
"""Places along each edge, and the share at either end that is left to a rounded corner."""
_LEAST_FOLLOWED = 0.4
"""Of an edge's places. A wide notch and two corners take half of them."""
_LEAST_LIT, _LEAST_CHANGE = 0.02, 0.05
"""The panel's least share of the frame, and of the usable range by which its white must exceed its black."""
_MOST_LIT_BORDER = 0.1
"""Of one side of the frame. A corner may touch it, and more is a panel that reaches beyond the view."""
_OUTWARD = np.array([[0, -1], [1, 0], [0, 1], [-1, 0]])
"""The normals of the top, right, bottom and left edges."""


def register_by_edges(
    shutter: Shutter,
    display: Display,
    distortion: Distortion | None,
    guess_s: float = 0.01,
    surface: Surface | None = None,
    lying: Array | None = None,
) -> Registration:
    """Show white and black, and locate the panel by what changes.

    Without a `distortion`, the lens is fitted too.
    Edges cannot tell which corner is which. The panel is taken to lie as near as it can to `lying`, the
    Jacobian of an earlier pose, or else upright.
    """
    sensor, panel, greens = shutter.sensor, display.panel, shutter.sensor.mosaic.greens
    display.show(flat_field(panel, 255))
    request, frame = shutter.expose(guess_s)
    white, exposure_s = np.array([sensor.signal([frame], p) for p in greens]), frame.exposure_s
    display.show(flat_field(panel, 0))
    black = shutter.grab(request)
    light = white - [sensor.signal([black], p) for p in greens]

    corners = (
        _rough_corners(light[0] * np.float32(exposure_s)) * sensor.mosaic.step
        + sensor.mosaic.origins[greens[0]]
    )
    lens = distortion or Distortion.none((shutter.info.width, shutter.info.height))
    pose = _as_it_lies(panel, corners, lens, surface, lying)
    edges = _Edges(light, sensor, pose)
    shorter = min(panel.width_px, panel.height_px)
    # A lens with more terms could bend an edge into its notch, so they come last.
    stages: list[list[int]] = [[], [], [], []] if distortion else [[2], [2], [2], [0, 1, 2, 3]]
    bends = [4, 5] if surface else []
    for terms, reach, tolerance_px in zip(stages[:2], (0.12, 0.04), (0.005 * shorter, 0.3), strict=True):
        offsets_px, sigma_px = edges.crossings(pose, max(reach * shorter, 12))
        pose = edges.fit(pose, offsets_px, terms + bends, tolerance_px)
    for terms in stages[2:]:
        offsets_px, variances = edges.centres(pose, sigma_px)
        seen = pose.to_sensor(edges.shown + offsets_px[..., None] * _OUTWARD[:, None])
        pose = edges.fit(
            pose, offsets_px, terms + bends, max(0.05 * sigma_px, 2 * np.median(np.abs(offsets_px)))
        )
    require_in_view(pose, sensor, shutter.info)

    normals = edges.normals(pose)
    distance = ((seen - pose.to_sensor(edges.shown)) * normals).sum(axis=-1)
    follows = np.abs(distance) < worst_rms_px(pose, sensor)
    if follows.mean(axis=1).min() < _LEAST_FOLLOWED or follows.mean() < 2 * _LEAST_FOLLOWED:
        raise UntrustedError(
            "geometry",
            "the lit edges are not those of this product seen through this lens: the lens has changed, "
            "an edge is covered, or the panel is curved in a way that only a picture of dots can tell",
        )
    by_side = np.maximum([np.median(v[kept]) for v, kept in zip(variances, follows, strict=True)], 0)
    x_px, y_px = np.sqrt([by_side[1::2].mean(), by_side[::2].mean()])
    # One soft edge alone is a flaw of the panel beside it, and no matter of focus.
    worst_px = np.sqrt(max(np.sort(by_side)[-2], by_side.mean()))
    middle = pose.centre + np.random.default_rng(0).uniform(-0.15, 0.15, (30, 30, 2)) * shorter
    return Registration(
        pose,
        float(np.sqrt(np.mean(distance[follows] ** 2))),
        (float(x_px), float(y_px)),
        float(worst_px),
        float(np.median(_Edges(white, sensor, pose).read(pose, middle).mean(axis=1))),
        exposure_s,
        np.concatenate([seen, distance[..., None] * normals], axis=-1)[follows],
        by_edges=True,
    )


def _rough_corners(change: Array) -> Array:
    """Clockwise, in the plane's pixels."""
    shrink = max(1, min(change.shape) // 300)
    h, w = (n // shrink for n in change.shape)
    small = cv2.blur(
        cv2.resize(change[: h * shrink, : w * shrink], (w, h), interpolation=cv2.INTER_AREA), (3, 3)
    )
    level = float(np.quantile(small, 1 - _LEAST_LIT))
    if level < _LEAST_CHANGE:
        raise UntrustedError(
            "panel",
            "the camera sees no panel change from white to black: check that a panel is in the fixture, "
            "lit and in view, and that patterns go to that screen",
        )
    # Dead lines cut the panel in pieces, so all large pieces count.
    _, labels, stats, _ = cv2.connectedComponentsWithStats((small > 0.3 * level).astype(np.uint8))
    areas = stats[1:, cv2.CC_STAT_AREA]
    lit = np.append(False, areas > 0.05 * areas.max())[labels.astype(np.intp)]
    if max(side.mean() for side in (lit[0], lit[-1], lit[:, 0], lit[:, -1])) > _MOST_LIT_BORDER:
        raise UntrustedError("framing", "part of the panel is outside the camera's view: centre it")
    hull = cv2.convexHull(np.argwhere(lit)[:, ::-1].astype(np.float32))[:, 0]
    box = cv2.boxPoints(cv2.minAreaRect(hull))
    box = box[np.argsort(np.arctan2(*(box - box.mean(axis=0)).T[::-1]))]
    nearest = hull[np.linalg.norm(hull - box[:, None], axis=2).argmin(axis=1)]
    return np.asarray((nearest + 0.5) * shrink - 0.5, float)


def _as_it_lies(
    panel: Panel, corners: Array, lens: Distortion, surface: Surface | None, lying: Array | None
) -> Pose:
    lying = np.eye(2) if lying is None else lying
    corners = corners[::-1] if np.linalg.det(lying) < 0 else corners
    poses = [
        Pose.fit(panel, corners_of(panel), np.roll(corners, -n, axis=0), lens, surface) for n in range(4)
    ]

    def cost(pose: Pose) -> float:
        jacobian = pose.jacobian(pose.centre)
        stretch = np.linalg.svd(jacobian / panel.pitch_xy_mm, compute_uv=False)
        agreement = (jacobian * lying).sum() / np.linalg.norm(jacobian) / np.linalg.norm(lying)
        # The shape comes first. Between a quarter turn either way, clockwise wins.
        turn = jacobian @ np.linalg.inv(lying)
        clockwise = (turn[1, 0] - turn[0, 1]) / np.linalg.norm(turn)
        return float(10 * np.log(stretch[0] / stretch[1]) - agreement - 0.2 * clockwise)

    return min(poses, key=cost)


class _Edges:
    """Profiles across the four edges, as (side, place along it, offset outwards in panel pixels)."""

    def __init__(self, light: Array, sensor: Sensor, pose: Pose) -> None:
        self._mosaic, sampling = sensor.mosaic, pose.sampling / sensor.mosaic.step
        sigma = _SMOOTHING_PX * sampling
        taps = np.arange(-int(4 * sigma + 1), int(4 * sigma + 1) + 1)
        kernel = cv2.getGaussianKernel(len(taps), sigma).ravel()
        self._greens = [cv2.sepFilter2D(plane, -1, kernel, kernel) for plane in light]
        # Linear interpolation adds a sixth of a pixel squared.
        self._own_variance = (kernel @ taps**2 + 1 / 6) / sampling**2
        corners = corners_of(pose.panel)
        self._sides = np.roll(corners, -1, axis=0) - corners
        shares = np.linspace(_CORNER_SHARE, 1 - _CORNER_SHARE, _SEGMENTS)
        self.shown = corners[:, None] + shares[:, None] * self._sides[:, None]

    def read(self, pose: Pose, points: Array) -> Array:
        """The two greens of a mosaic have opposite moiré, so they are averaged."""
        seen, values = pose.to_sensor(points).reshape(-1, *points.shape[-2:]), []
        for plane, light in zip(self._mosaic.greens, self._greens, strict=True):
            x, y = np.moveaxis(self._mosaic.to_plane(seen, plane).astype(np.float32), -1, 0)
            values.append(cv2.remap(light, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE))
        return np.asarray(np.mean(values, axis=0)).reshape(points.shape[:-1])

    def _profiles(self, pose: Pose, offsets_px: Array, repeats: int) -> Array:
        spread = ((np.arange(repeats) + 0.5) / repeats - 0.5) / _SEGMENTS
        along = self.shown[:, :, None] + spread[:, None] * self._sides[:, None, None]
        points = along[..., None, :] + offsets_px[:, None] * _OUTWARD[:, None, None, None]
        return np.asarray(self.read(pose, points).mean(axis=2))

    def crossings(self, pose: Pose, reach_px: float) -> tuple[Array, float]:
        """Where the light last falls to half, and roughly the blur's sigma."""
        offsets_px, step_px = np.linspace(-reach_px, reach_px, 256, retstep=True)
        profiles = self._profiles(pose, offsets_px, 2)
        level = np.maximum(np.median(profiles[..., :64], axis=-1, keepdims=True), 1e-12)
        last = np.minimum(255 - (profiles > level / 2)[..., ::-1].argmax(axis=-1), 254)[..., None]
        inside, outside = (np.take_along_axis(profiles / level, last + n, -1)[..., 0] for n in (0, 1))
        fall = np.maximum(inside - outside, 1e-6)
        crossings = offsets_px[last[..., 0]] + step_px * np.clip((inside - 0.5) / fall, 0, 1)
        # A Gaussian edge falls by 0.4 in one sigma.
        return crossings, float(np.clip(0.4 * step_px / np.median(fall), _SMOOTHING_PX, reach_px))

    def centres(self, pose: Pose, sigma_px: float) -> tuple[Array, Array]:
        """Each edge's place, and the variance of a panel pixel's image there, as the dots would tell it."""
        offsets_px, step_px = np.linspace(-4.5 * sigma_px, 4.5 * sigma_px, 41, retstep=True)
        spread = -np.diff(self._profiles(pose, offsets_px, 12), axis=-1)
        frequency = 0.18 / sigma_px
        wave = spread @ np.exp(2j * np.pi * frequency * (offsets_px[1:] - step_px / 2))
        transfer = np.clip(np.abs(wave) / np.maximum(spread.sum(axis=-1), 1e-12), 1e-3, 1)
        variance = -np.log(transfer) / (2 * np.pi**2 * frequency**2)
        return np.angle(wave) / (2 * np.pi * frequency), variance - self._own_variance + (1 - step_px**2) / 12

    def normals(self, pose: Pose) -> Array:
        along = (pose.jacobian(self.shown) @ self._sides[:, None, :, None])[..., 0]
        return np.asarray(along[..., ::-1] * [1, -1] / np.linalg.norm(along, axis=-1, keepdims=True))

    def fit(self, pose: Pose, offsets_px: Array, lens_terms: list[int], tolerance_px: float) -> Pose:
        seen = pose.to_sensor(self.shown + offsets_px[..., None] * _OUTWARD[:, None])
        shown, seen, normals = (part.reshape(-1, 2) for part in (self.shown, seen, self.normals(pose)))
        return fit_to_edges(pose, shown, seen, normals, lens_terms, tolerance_px * pose.sampling)


def pose_from_edges(frame: Exposed, sensor: Sensor, expected: Pose) -> tuple[Pose, float, float]:
    """The pose, the edges' RMS distance from straight lines in sensor pixels, and their blur.

    The blur is a sigma in panel pixels.
    """
    mosaic, panel, plane = sensor.mosaic, expected.panel, sensor.mosaic.greens[0]
    smoothing_px = _SMOOTHING_PX * expected.sampling / mosaic.step
    light = cv2.GaussianBlur(sensor.signal([frame], plane), (0, 0), smoothing_px)

    # Seen through the expected pose, with a margin, the edges are straight whatever the lens.
    shorter = min(panel.width_px, panel.height_px)
    zoom, margin = 2 if shorter < _SMALL_PANEL_PX else 1, max(round(_REACH * shorter), 24)
    width, height = (zoom * (n + 2 * margin) for n in (panel.width_px, panel.height_px))
    to_panel = np.array([[1 / zoom, 0, -margin], [0, 1 / zoom, -margin], [0, 0, 1]])
    maps = expected.maps(np.array(mosaic.origins[plane]), mosaic.step, (width, height), to_panel)
    image = cv2.remap(light, *maps, cv2.INTER_LINEAR)
    corners = corners_of(panel)
    try:
        found, edges = fit_edges(image, zoom * (corners + margin), zoom * margin, in_bezel=False)
    except InputError:
        raise _not_found() from None

    rms_px = float(np.sqrt(np.mean([edge.rms_px**2 for edge in edges]))) / zoom * expected.sampling
    seen = expected.to_sensor(project(to_panel, found))
    pose = Pose.fit(panel, corners, seen, expected.distortion, expected.surface)
    # A dead band along one side would move that edge, and the panel's shape with it.
    stretch = np.linalg.svd(np.linalg.solve(expected.jacobian(pose.centre), pose.jacobian(pose.centre)))[1]
    straight = rms_px < max(_WORST_RMS_PX, _WORST_RMS_PANEL_PX * expected.sampling)
    if not straight or stretch[0] / stretch[1] > 1 + MOST_STRETCH:
        raise _not_found()
    variance = (np.median([edge.blur_px for edge in edges]) / 3 / zoom) ** 2 - _SMOOTHING_PX**2
    return pose, rms_px, float(max(variance, 0) ** 0.5)


def _not_found() -> UntrustedError:
    return UntrustedError(
        "panel",
        "the frame shows no evenly lit panel of the calibrated shape near the calibrated place: "
        "capture a flat grey or white field, or use `photometer measure`",
    )
