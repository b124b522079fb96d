"""The flat field without a uniform source, from shifted and turned views of an ordinary panel.

In logarithms, view k is panel(u) + camera(position of u in view k) + a constant. Whatever moves with the
panel is the panel's, so its mura cancels between views and never reaches the flat field.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator, cg

from calibration.geometry.pose import Pose
from calibration.geometry.survey import register_again
from calibration.imaging.imager import Imager
from calibration.imaging.resampling import block_means, gaussian_taps
from calibration.sensor.flat import Flat
from calibration.sensor.mosaic import Array, Mosaic
from calibration.sensor.shutter import Shutter, Tick
from drivers.displays.patterns import flat_field
from drivers.errors import UntrustedError
from drivers.interfaces import Display, Setup

_MOVES = (Setup.PANEL, *[Setup.SHIFTED_PANEL] * 4, Setup.TURNED_PANEL, *[Setup.SHIFTED_PANEL] * 4)
_MOST_POINTS = 600_000
_WORST_MISFIT = 0.01
"""RMS, in the logarithm. More is over a sensor's own pattern of gain, so the panel itself changed."""
_SHADING_ERROR = 1e-4
"""Relative standard error allowed for the solved shading, which every pixel of every view supports."""
_MOST_ALIGNED = 0.9
"""Length of the views' mean direction: 1 if the panel was never turned, and 0 if it was as asked."""
_LEAST_SHIFT = 0.005
"""RMS, as a share of the panel's shorter side: a few pixels, the least that separates fine patterns."""
_DEAD_SHARE, _LEAST_LIT = 0.3, 0.05
"""A dead pixel has under this share of its darkest neighbour, which must be clear of the noise."""


@dataclass(frozen=True, eq=False)
class _View:
    pose: Pose
    planes: list[Array]
    valid: Array
    low_pass_px: float


def take_flat_from_views(
    shutter: Shutter,
    display: Display,
    prepare: Callable[[Setup], None],
    framed: Pose,
    wanted_noise: float,
    frames: int | None,
    tick: Tick,
) -> Flat:
    views: list[_View] = []
    dead = np.empty(0, np.int64)
    panel = display.panel
    block = int(np.ceil(np.sqrt(panel.width_px * panel.height_px / _MOST_POINTS)))
    for setup in _MOVES:
        prepare(setup)
        tick(len(views) / len(_MOVES))
        turned = Setup.TURNED_PANEL in _MOVES[: len(views) + 1]
        registration = register_again(shutter, display, framed, turned=turned)
        display.show(flat_field(panel, 255))
        dead = np.union1d(dead, _dead_pixels(shutter, registration.exposure_s))
        shutter = replace(shutter, sensor=replace(shutter.sensor, bad=np.union1d(shutter.sensor.bad, dead)))
        imager = Imager(shutter.sensor, registration)
        average = imager.capture(shutter, registration.exposure_s, frames, wanted_noise * len(_MOVES) ** 0.5)
        field = imager.develop(average, None, learn=True)
        inner = (slice(imager.rim.width_px, -imager.rim.width_px),) * 2
        valid = np.zeros(field.cutouts.shape, np.float32)
        valid[inner] = 1 if field.lit is None else field.lit[inner]
        planes = [block_means(plane, block) for plane in field.planes]
        views.append(
            _View(registration.pose, planes, block_means(valid, block) > 0.999, imager.resampler.blur_px)
        )
    _require_movement([view.pose for view in views])
    mosaic, (count, *shape) = shutter.sensor.mosaic, shutter.sensor.gain.shape
    solved = [_solve(views, block, mosaic, plane, tuple(shape)) for plane in range(count)]
    misfit = solved[mosaic.greens[0]][1]
    if misfit > _WORST_MISFIT:
        raise UntrustedError(
            "flat",
            f"the views disagree by {100 * misfit:.1f} %: keep the panel flat, warm and at one distance",
        )
    # As white noise on the panel's grid. What exceeds the frames' own noise is gain that was not resolved.
    left = misfit * max(block, 2 * np.sqrt(np.pi) * imager.resampler.blur_px) / len(mosaic.greens) ** 0.5
    noise = np.sqrt(max(left**2 - average.noise**2, 0) + 2 * average.noise**2 / len(views))
    return Flat(
        np.array([field for field, _ in solved]), dead, float(noise * imager.pixels_across), _SHADING_ERROR
    )


def _dead_pixels(shutter: Shutter, guess_s: float) -> Array:
    """Far darker than every neighbour: the lens blurs the panel's own gaps too much for that."""
    _, frame = shutter.expose(guess_s)
    ring = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], np.uint8)
    dead = []
    for p in range(len(frame.counts)):
        light = shutter.sensor.signal([frame], p) * np.float32(frame.exposure_s)
        darkest_neighbour = cv2.erode(light, ring)
        dead.append((light < _DEAD_SHARE * darkest_neighbour) & (darkest_neighbour > _LEAST_LIT))
    return np.flatnonzero(dead)


def _require_movement(poses: list[Pose]) -> None:
    turns = np.exp(1j * np.radians([pose.rotation_deg for pose in poses]))
    centres = np.array([pose.to_sensor(pose.centre) for pose in poses])
    spread = np.linalg.svd(centres - centres.mean(axis=0), compute_uv=False)[-1] / len(poses) ** 0.5
    side = poses[0].sampling * min(poses[0].panel.width_px, poses[0].panel.height_px)
    if abs(turns.mean()) > _MOST_ALIGNED or spread < _LEAST_SHIFT * side:
        raise UntrustedError(
            "flat",
            "the panel moved too little to tell it from the camera: slide it both sideways and up or down, "
            "and turn it when asked",
        )


def _solve(
    views: list[_View], block: int, mosaic: Mosaic, plane: int, shape: tuple[int, ...]
) -> tuple[Array, float]:
    """The camera's part on one plane, and the RMS of what neither part explains."""
    valid = np.logical_and.reduce([view.valid & (view.planes[plane] > 0) for view in views])
    points = (np.argwhere(valid)[:, ::-1] + 0.5) * block - 0.5
    # The camera's grid is its own pixels, unless the views are much coarser.
    sampling = views[0].pose.sampling / mosaic.step
    cell = max(sampling * block / 2.2, 1.0)
    grid = tuple(int(n / cell) + 2 for n in shape)
    places = (mosaic.to_plane(view.pose.to_sensor(points), plane) / cell for view in views)
    sampler = sparse.vstack([_bilinear(place, grid) for place in places], format="csr")
    spreader = sampler.T.tocsr()
    # The views have been low-passed, so the camera's part must be too before it is compared with them.
    low_pass_px = np.sqrt(views[0].low_pass_px ** 2 + (block**2 - 1) / 12)
    kernel = gaussian_taps((low_pass_px * sampling / cell) ** 2 - 1 / 6)

    def low_pass(camera: Array) -> Array:
        return cv2.sepFilter2D(
            camera.reshape(grid), -1, kernel, kernel, borderType=cv2.BORDER_REFLECT
        ).ravel()

    def without_panel(values: Array) -> Array:
        values = values.reshape(len(views), -1)
        values = values - values.mean(axis=0)
        return np.asarray(values - values.mean(axis=1, keepdims=True)).ravel()

    def normal(camera: Array) -> Array:
        roughness = -ndimage.laplace(camera.reshape(grid), mode="nearest").ravel()
        return np.asarray(low_pass(spreader @ without_panel(sampler @ low_pass(camera))) + 0.004 * roughness)

    data = without_panel(np.log(np.concatenate([view.planes[plane][valid] for view in views])))
    operator = LinearOperator((sampler.shape[1],) * 2, normal, dtype=np.float32)
    camera = cg(operator, low_pass(spreader @ data), rtol=3e-5, maxiter=600)[0]
    misfit = float(np.std(data - without_panel(sampler @ low_pass(camera))))

    seen = low_pass(spreader @ np.ones(sampler.shape[0], np.float32)).reshape(grid) > 0.05
    distance, nearest = ndimage.distance_transform_edt(~seen, return_indices=True)
    camera = camera.reshape(grid)[*nearest]
    centre = camera[grid[0] * 2 // 5 : grid[0] * 3 // 5, grid[1] * 2 // 5 : grid[1] * 3 // 5]
    # The rim of a view is never measured, and a later panel lies a little differently.
    known = distance < 0.02 * min(grid) + 3 * sampling / cell
    field, inside = (
        cv2.warpAffine(
            image.astype(np.float32), np.eye(2, 3) / cell, shape[::-1], flags=flag | cv2.WARP_INVERSE_MAP
        )
        for image, flag in (
            (np.exp(camera - np.median(centre)), cv2.INTER_LINEAR),
            (known, cv2.INTER_NEAREST),
        )
    )
    return field * inside, misfit


def _bilinear(points: Array, grid: tuple[int, ...]) -> sparse.csr_array:
    """The matrix that reads a flattened grid at (x, y) points."""
    points = np.clip(points, 0, np.array(grid[::-1]) - 1.001)
    corner = points.astype(np.int32)
    fx, fy = (points - corner).astype(np.float32).T
    weights = np.column_stack([(1 - fx) * (1 - fy), fx * (1 - fy), (1 - fx) * fy, fx * fy])
    columns = (corner[:, 1] * grid[1] + corner[:, 0])[:, None] + np.array(
        [0, 1, grid[1], grid[1] + 1], np.int32
    )
    starts = np.arange(len(points) + 1, dtype=np.int32) * 4
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(points), grid[0] * grid[1]))
