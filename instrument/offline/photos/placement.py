"""Where each point of the screen lies in each photo: a perspective for each, and one lens for all."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import cv2
import numpy as np
from scipy.optimize import least_squares

from calibration.sensor.mosaic import Array
from instrument.offline.photos.dot_grid import DotGrid
from instrument.offline.photos.photo import Photo

_SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)], np.float32)
_ALONG = np.linspace(0.06, 0.94, 40)
"""Where each side is looked at. Rounded corners lie outside this."""
_EDGE_NOISE_PX = 0.2
_EVEN_GRID = 0.05
"""The weight of the dots' even spacing, against their straight rows. Each is rounded to a screen pixel."""
_LENS_PRIOR = np.array([0.3, 0.1, 0.02, 0.02])
"""How large k1, k2 and the offset of the lens's centre usually are, in half diagonals."""
_FOCAL_LENGTHS = np.geomspace(0.7, 14, 60)
"""In half diagonals: from 15 to 300 mm on a full-frame camera."""
_SQUARE_WITHIN = 0.003
"""In radians: how well fitted edges give a corner's angle."""


@dataclass(frozen=True, eq=False)
class Placement:
    """Screen points run from (0, 0) to (1, 1). Sensor points are in half diagonals from the centre."""

    perspective: Array
    """From the screen to the sensor, as if the lens did not distort."""
    lens: Array
    """k1, k2, and the x and y of the centre of distortion."""
    shape: tuple[int, ...]
    blur_px: float = 0.0
    """Sigma, from the screen's edges."""
    misfit_px: float = 0.0
    """How far the edges that were seen lie from this model's."""

    @property
    def half_diagonal_px(self) -> float:
        return math.hypot(*self.shape) / 2

    @property
    def size_px(self) -> tuple[float, float]:
        corners = self.to_photo(_SQUARE)
        top, right, bottom, left = np.linalg.norm(np.roll(corners, -1, axis=0) - corners, axis=1)
        return float(top + bottom) / 2, float(left + right) / 2

    def turned(self, quarters: int) -> Self:
        """With another corner of the screen as its top left one."""
        turn = cv2.getPerspectiveTransform(_SQUARE, np.roll(_SQUARE, -quarters, axis=0))
        return replace(self, perspective=self.perspective @ turn)

    def to_sensor(self, points: Array) -> Array:
        offset = _project(self.perspective, points) - self.lens[2:]
        return np.asarray(offset * self._stretch(offset) + self.lens[2:])

    def to_photo(self, points: Array) -> Array:
        return np.asarray(self.to_sensor(points) * self.half_diagonal_px + _centre(self.shape))

    def to_screen(self, pixels: Array) -> Array:
        seen = (pixels - _centre(self.shape)) / self.half_diagonal_px - self.lens[2:]
        offset = seen
        for _ in range(6):
            offset = seen / self._stretch(offset)
        return _project(np.linalg.inv(self.perspective), offset + self.lens[2:])

    def _stretch(self, offset: Array) -> Array:
        r2 = np.minimum(offset[..., :1] ** 2 + offset[..., 1:] ** 2, 2)
        return np.asarray(1 + r2 * (self.lens[0] + r2 * self.lens[1]))


def cell_centres(shape: tuple[int, ...]) -> Array:
    """(H, W, 2): the screen points of a grid that covers the whole screen."""
    return np.stack(np.meshgrid(*((np.arange(n) + 0.5) / n for n in shape[::-1])), axis=-1)


def place(photos: Sequence[Photo], grids: Sequence[DotGrid]) -> list[Placement]:
    """The screen's edges are straight, so their bows give the lens. Photos of dots add to that."""
    shape = photos[0].image.shape
    outlines = [photo.outline for photo in photos if photo.outline]
    corners = [outline.corners for outline in outlines] + [grid.corners_px for grid in grids]
    models = [_through(points, np.zeros(4), shape) for points in corners]
    reaches = [4 + outline.margin_px + outline.bow_px for outline in outlines]
    for _ in range(3):
        edges = [_edges(photo.image, models[i], reaches[i]) for i, photo in enumerate(photos)]
        models = _fit(models, [points for points, _ in edges], grids)
        reaches = [3 + 3 * blur_px for _, blur_px in edges]
    return [
        replace(model, blur_px=blur_px, misfit_px=float(np.percentile(np.abs(_off_edge(model, points)), 80)))
        for model, (points, blur_px) in zip(models, edges, strict=False)
    ]


def shape_misfit(placements: Sequence[Placement], aspect: float) -> float:
    """The logarithm of the lit area's width over height, against `aspect`, with the tilt undone.

    A tilt shortens the screen by an amount that depends on the focal length. Of those that make its
    corners square, the one that agrees best is taken.
    """
    matrices = np.array([placement.perspective for placement in placements])
    depth = np.stack([np.ones_like(_FOCAL_LENGTHS)] * 2 + [_FOCAL_LENGTHS], axis=1)
    across, down = (matrices[None, :, :, axis] * depth[:, None] for axis in (0, 1))
    width, height = np.linalg.norm(across, axis=2), np.linalg.norm(down, axis=2)
    misfits = np.log(width / height / aspect)
    error = np.sqrt((((across * down).sum(axis=2) / width / height) ** 2).mean(axis=1) + misfits.var(axis=1))
    plausible = misfits.mean(axis=1)[error <= error.min() + _SQUARE_WITHIN]
    return float(plausible[np.abs(plausible).argmin()])


def _centre(shape: tuple[int, ...]) -> Array:
    return np.asarray((np.array(shape[::-1]) - 1) / 2)


def _project(matrix: Array, points: Array) -> Array:
    return cv2.perspectiveTransform(points.reshape(1, -1, 2).astype(float), matrix).reshape(points.shape)


def _through(corners_px: Array, lens: Array, shape: tuple[int, ...]) -> Placement:
    corners = (corners_px - _centre(shape)) / (math.hypot(*shape) / 2)
    return Placement(cv2.getPerspectiveTransform(_SQUARE, corners.astype(np.float32)), lens, shape)


def _edges(image: Array, model: Placement, reach_px: float) -> tuple[Array, float]:
    """(4, n, 2) points on the screen's edges, near the model's, and the sigma of their blur."""
    steps = np.arange(-np.ceil(reach_px), np.ceil(reach_px) + 1)
    between = (steps[1:] + steps[:-1]) / 2
    # Each profile is the mean of several beside each other, which quiets noise and moiré.
    spread = _ALONG[:, None] + np.linspace(-0.4, 0.4, 9) * (_ALONG[1] - _ALONG[0])
    points, blurs = [], []
    for start, end in zip(_SQUARE, np.roll(_SQUARE, -1, axis=0), strict=True):
        on = model.to_photo(start + spread[..., None] * (end - start))
        along = on[:, -1] - on[:, 0]
        outward = along[:, ::-1] * (1, -1) / np.linalg.norm(along, axis=1, keepdims=True)
        where = (on[:, :, None] + steps[:, None] * outward[:, None, None]).astype(np.float32)
        profiles = cv2.remap(
            image, where.reshape(-1, len(steps), 2), np.empty(0), cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE
        )
        slopes = np.diff(profiles.reshape(*spread.shape, -1).mean(axis=1))
        # The bezel may be darker or brighter. Its own outer edge slopes the other way, further out.
        near = np.exp(-0.5 * (between / (reach_px / 2)) ** 2)
        typical = np.median(slopes, axis=0) * near
        slopes = np.maximum(slopes * np.sign(typical[np.abs(typical).argmax()]), 1e-12)
        peak = (slopes * near).argmax(axis=1)
        steepest = slopes[np.arange(len(peak)), peak]
        sigma = float(np.median(slopes.sum(axis=1) / steepest)) / np.sqrt(2 * np.pi)
        weights = slopes**2 * (np.abs(between - between[peak, None]) <= 1 + 2 * sigma)
        points.append(on[:, 4] + outward * (weights @ between / weights.sum(axis=1))[:, None])
        blurs.append(sigma)
    return np.array(points), float(np.median(blurs))


def _off_edge(model: Placement, points: Array) -> Array:
    """How far each edge point is from its side, in pixels."""
    top, right, bottom, left = model.to_screen(points)
    width, height = model.size_px
    return np.concatenate(
        [top[:, 1] * height, (right[:, 0] - 1) * width, (bottom[:, 1] - 1) * height, left[:, 0] * width]
    )


def _off_grid(model: Placement, grid: DotGrid) -> Array:
    """How far each dot is from its row and its column, in pixels."""
    off = (model.to_screen(grid.seen_px) - grid.places) * model.size_px
    for axis in (0, 1):
        line = np.unique(grid.places[:, axis], return_inverse=True)[1]
        off[:, axis] -= (1 - _EVEN_GRID) * (np.bincount(line, off[:, axis]) / np.bincount(line))[line]
    return np.ravel(off)


def _fit(models: list[Placement], edges: list[Array], grids: Sequence[DotGrid]) -> list[Placement]:
    def with_values(index: int, values: Array, lens: Array) -> Placement:
        return replace(models[index], perspective=np.append(values, 1).reshape(3, 3), lens=lens)

    def misses(index: int, values: Array, lens: Array) -> Array:
        model = with_values(index, values, lens)
        if index < len(edges):
            return _off_edge(model, edges[index])
        return _off_grid(model, grids[index - len(edges)])

    def residuals(x: Array) -> Array:
        each = [misses(index, values, x[:4]) for index, values in enumerate(x[4:].reshape(-1, 8))]
        return np.concatenate([x[:4] / _LENS_PRIOR * _EDGE_NOISE_PX, *each])

    def jacobian(x: Array) -> Array:
        """One step moves the same value of every photo, since no photo depends on another's."""
        base, step = residuals(x), 1e-6
        owner = np.repeat(np.arange(-1, len(models)), counts)
        matrix = np.zeros((len(base), len(x)))
        for column in range(12):
            moved = x.copy()
            moved[slice(column, column + 1) if column < 4 else slice(column, None, 8)] += step
            change = (residuals(moved) - base) / step
            if column < 4:
                matrix[:, column] = change
            else:
                matrix[np.arange(4, len(base)), column + 8 * owner[4:]] = change[4:]
        return matrix

    counts = [4, *(points.size // 2 for points in edges), *(grid.places.size for grid in grids)]
    start = np.concatenate([models[0].lens, *(model.perspective.ravel()[:8] for model in models)])
    x = least_squares(
        residuals, start, jacobian, loss="soft_l1", f_scale=_EDGE_NOISE_PX, ftol=1e-4, max_nfev=25
    ).x
    return [with_values(index, values, x[:4]) for index, values in enumerate(x[4:].reshape(-1, 8))]
