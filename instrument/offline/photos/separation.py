"""From photos of one grey to the panel's own luminance, on a grid that covers the whole screen.

A view is the panel's light, times what stays with the camera, times what differs in each photo. The
camera's part is found only from what is left when the panel's is taken away, so a flaw that every view shows
at one place on the screen cannot enter it. What the movements do not separate stays with the panel.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from calibration.sensor.mosaic import Array
from instrument.offline.photos.fusion import certain_part, fuse
from instrument.offline.photos.moire import find_moire
from instrument.offline.photos.placement import Placement, cell_centres
from instrument.offline.photos.shading import fit_shading

COARSE_PPD = 10.0
"""Dust and shading are found at this scale. It holds the 4 cycles a degree that the eye sees best."""
_COARSE_PIXELS = 8_000, 150_000
_TILE_DEG = 3.5
"""Long enough to tell one moiré from another, and short enough for each to keep its frequency."""
_ROUNDS = 4
_SPECK = 3.0
"""Times the 90th percentile of the differences between views: about five sigmas of noise."""
_MAP_STEP = 8
_SURELY_TURNED = 0.2
"""A gain in correlation that noise does not give."""
_DIMMEST = 0.3
"""Of the screen's light. A darker part of the panel says little about the camera."""


@dataclass(frozen=True, eq=False)
class Grid:
    shape: tuple[int, int]
    ppd: float
    rim_px: int
    """Mixed with the bezel by the lens's blur. It is filled from further in."""

    @property
    def coarse_shape(self) -> tuple[int, int]:
        pixels = self.shape[0] * self.shape[1]
        wanted = np.clip(pixels * (COARSE_PPD / self.ppd) ** 2, *_COARSE_PIXELS)
        scale = min(1.0, np.sqrt(wanted / pixels))
        return round(self.shape[0] * scale), round(self.shape[1] * scale)

    def coarse(self, view: Array) -> Array:
        if (factor := self.shape[1] / self.coarse_shape[1]) > 1:
            view = cv2.GaussianBlur(view, (0, 0), 0.4 * factor)
        return cv2.resize(view, self.coarse_shape[::-1], interpolation=cv2.INTER_AREA)

    def fine(self, image: Array) -> Array:
        return cv2.resize(image, self.shape[::-1], interpolation=cv2.INTER_CUBIC)

    def without_rim(self, view: Array) -> Array:
        rim = self.rim_px
        return np.pad(view[rim:-rim, rim:-rim], rim, "symmetric")


@dataclass(frozen=True, eq=False)
class Separated:
    """Images on the grid, relative to the screen's median light."""

    luminance: Array
    with_stripes: Array
    """Before the moiré that all photos have was taken out."""
    noise: Array
    """What a perfect panel would give."""
    shading_error: Array
    """Coarse, in the logarithm."""
    leftovers: Array
    """Coarse: for each photo, the contrast that is neither the panel's nor the camera's."""


def view_of(image: Array, placement: Placement, shape: tuple[int, int]) -> Array:
    """The screen in one photo, square on, relative to its median."""
    if (factor := placement.size_px[0] / shape[1]) > 1.2:
        image = cv2.GaussianBlur(image, (0, 0), 0.5 * np.sqrt(factor**2 - 1))
    # The map is smooth, so it is worked out at few points, with a border to keep it exact at the edges.
    x, y = (((np.arange(-1, n // _MAP_STEP + 2) + 0.5) * _MAP_STEP) / n for n in shape[::-1])
    nodes = placement.to_photo(np.stack(np.meshgrid(x, y), axis=-1)).astype(np.float32)
    where = cv2.resize(nodes, None, fx=_MAP_STEP, fy=_MAP_STEP, interpolation=cv2.INTER_LINEAR)
    view = _sampled(image, where[_MAP_STEP : _MAP_STEP + shape[0], _MAP_STEP : _MAP_STEP + shape[1]])
    return view / np.float32(np.median(view[::4, ::4]))


def upside_down(cleaned: Array) -> list[bool]:
    """Which views match the others only when turned half round. A file's tag may miss a turn."""
    details = [_detail(view) for view in cleaned]
    turned, total = [False], details[0].copy()
    for detail in details[1:]:
        gain = np.vdot(detail[::-1, ::-1] - detail, total) / (np.linalg.norm(total) + 1e-12)
        turned.append(bool(gain > _SURELY_TURNED))
        total += detail[::-1, ::-1] if turned[-1] else detail
    # Most photos are the right way up.
    return [not turn for turn in turned] if sum(turned) > len(turned) / 2 else turned


def separate(views: Array, placements: Sequence[Placement], grid: Grid, *, moved: bool) -> Separated:
    """`views` is (N, H, W) without the rim."""
    cleaned = _cleaned(views.copy(), placements, grid, moved)
    # Only now can flaws be matched: dust and moiré would have misled.
    if any(turned := upside_down(cleaned.coarse)):
        views = np.array(
            [view[::-1, ::-1] if turn else view for view, turn in zip(views, turned, strict=True)]
        )
        placements = [placement.turned(2 * turn) for placement, turn in zip(placements, turned, strict=True)]
        cleaned = _cleaned(views, placements, grid, moved)
    _outvote_specks(cleaned.views)
    fused = fuse(cleaned.views - 1, _tile_px(grid.ppd))
    return Separated(
        np.maximum(1 + fused.without_stripes, 0),
        np.maximum(1 + fused.common + grid.fine(cleaned.covered), 0),
        np.maximum(1 + fused.error, 0),
        cleaned.shading_error,
        cleaned.coarse - 1 - grid.coarse(fused.common),
    )


class _Cleaned(NamedTuple):
    views: Array
    coarse: Array
    covered: Array
    """The contrast of stripes that moiré could cover."""
    shading_error: Array


def _cleaned(views: Array, placements: Sequence[Placement], grid: Grid, moved: bool) -> _Cleaned:
    """Divides shading, coarse moiré and dust out of each view, in place."""

    def divide(gains: Array) -> Array:
        for view, gain in zip(views, gains, strict=True):
            view[:] = grid.without_rim(view / grid.fine(gain))
            view /= np.median(view[::4, ::4])
        return np.array([grid.coarse(view) for view in views])

    rough = np.exp(fit_shading(np.array([grid.coarse(view) for view in views]), placements).logarithms)
    coarse, covered = divide(rough), np.zeros_like(rough[0])
    # The second round takes what the first one lost to the coarse grid and to the rim.
    for _ in range(2):
        moire, hidden = find_moire(coarse)
        if not moire.any():
            break
        coarse, covered = divide(1 + moire), covered + hidden
    shading = fit_shading(coarse * rough, placements)
    coarse = divide(np.exp(shading.logarithms) / rough)
    if moved:
        coarse = divide(
            _camera_part(coarse, placements, _tile_px(grid.ppd * coarse.shape[2] / grid.shape[1]))
        )
    return _Cleaned(views, coarse, covered, shading.error)


def _outvote_specks(views: Array) -> None:
    """A hot pixel is too small to stand out at any one frequency, but it does at its place."""
    usual = np.median(views, axis=0)
    for view in views:
        off = np.asarray(view - usual, np.float32)
        # A reflection is no speck. Outvoting only its noisiest pixels would leave grain in its place.
        off -= cv2.medianBlur(off, 5)
        view -= off * (np.abs(off) > _SPECK * np.percentile(np.abs(off[::3, ::3]), 90))


def _tile_px(ppd: float) -> int:
    return int(np.clip(16 * round(_TILE_DEG * ppd / 16), 32, 192))


def _sampled(image: Array, where: Array) -> Array:
    return cv2.remap(image, where, np.empty(0), cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE)


def _detail(view: Array) -> Array:
    """Spots and bands, without fine moiré or the fall-off. Its norm is one."""
    size = max(view.shape)
    detail = cv2.GaussianBlur(view, (0, 0), size / 200) - cv2.GaussianBlur(view, (0, 0), size / 20)
    rim = size // 25
    detail = detail[rim:-rim, rim:-rim] if min(view.shape) > 3 * rim else detail
    return np.asarray((detail - detail.mean()) / (np.linalg.norm(detail) + 1e-12))


def _camera_part(views: Array, placements: Sequence[Placement], tile_px: int) -> Array:
    """The gain that stays in place on the sensor, such as dust, as each view has it."""
    shape = views.shape[1:]
    cell_px = np.mean([placement.size_px[0] for placement in placements]) / shape[1]
    on_sensor = np.array([placement.to_photo(cell_centres(shape)) for placement in placements]) / cell_px
    origin = on_sensor.min(axis=(0, 1, 2))
    on_sensor = (on_sensor - origin).astype(np.float32)
    extent = np.ceil(on_sensor.max(axis=(0, 1, 2))) + 1
    pixels = (np.stack(np.meshgrid(*map(np.arange, extent)), axis=-1) + origin) * cell_px
    on_screen = np.array([placement.to_screen(pixels) for placement in placements])
    seen = ((on_screen > 0) & (on_screen < 1)).all(axis=-1)
    on_screen = (on_screen * shape[::-1] - 0.5).astype(np.float32)
    gains, camera = np.ones_like(views), np.zeros(seen.shape[1:], np.float32)
    for _ in range(_ROUNDS):
        panel = 1 + fuse(views / gains - 1, tile_px).common
        left = (views / gains - panel) / np.maximum(panel, _DIMMEST)
        left = np.array([_sampled(*pair) for pair in zip(left, on_screen, strict=True)]) * seen
        # Where a photo does not show the screen, it takes the word of those that do, if they are several.
        others = left.sum(axis=0) / np.maximum(seen.sum(axis=0), 2).astype(np.float32)
        camera += certain_part(np.where(seen, left, others), tile_px)
        gains = np.maximum(1 + np.array([_sampled(camera, where) for where in on_sensor]), _DIMMEST)
    return gains
