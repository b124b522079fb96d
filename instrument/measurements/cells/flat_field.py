"""A flat field in cells of about 0.1°, relative to the smooth fall-off that every panel has."""

import math
from dataclasses import dataclass
from typing import Any, Self

import cv2
import numpy as np

from instrument.measurements.cells.falloff import fit_falloff
from instrument.vision.grid import Image
from instrument.vision.viewing import Viewing

Box = tuple[slice, slice]

_CELL_DEG = 0.1
"""A tenth of the observer's window. Finer flaws still show in a cell's mean."""
_FEWEST_CELLS = 4
_DARKEST = 1e-3
"""Of the mean luminance: a floor that keeps the logarithm finite."""


@dataclass(frozen=True, eq=False)
class FlatField:
    """Cells tile the image's middle; under a cell's width may be left over at the edges."""

    luminance: Image
    lit_px: Image | None
    viewing: Viewing
    cell_px: tuple[int, int]
    """Rows and columns of pixels in a cell."""
    origin_px: tuple[int, int]
    """Row and column of the first cell's first pixel."""
    cells: Image
    """The logarithm of luminance. Cut-outs repeat the nearest cell."""
    surface: Image
    """The logarithm of the fall-off."""
    residual: Image
    """Contrast against the fall-off, compressed (see `contrast_of`). Cut-outs repeat the nearest cell."""
    lit: Image
    edge_deg: Image
    """Distance from the nearest edge or cut-out."""

    @classmethod
    def of(cls, luminance: Image, viewing: Viewing, lit_px: Image | None = None) -> Self:
        """From checked luminance that is zero where `lit_px` is False."""
        (rows, top, high), (columns, left, wide) = (
            _tiling(size, ppd) for size, ppd in zip(luminance.shape, viewing.ppd[::-1], strict=True)
        )
        tiled = np.s_[top : top + rows * high, left : left + columns * wide]
        cells = shrink(luminance[tiled], (rows, columns))
        y, x = (
            (np.minimum(centres, size - 1 - centres) / ppd).astype(np.float32)
            for centres, size, ppd in (
                (top + (np.arange(rows) + 0.5) * high - 0.5, luminance.shape[0], viewing.ppd[1]),
                (left + (np.arange(columns) + 0.5) * wide - 0.5, luminance.shape[1], viewing.ppd[0]),
            )
        )
        edge_deg, lit = np.minimum.outer(y, x), np.ones(cells.shape, bool)
        if lit_px is not None:
            share = shrink(lit_px[tiled].view(np.uint8) * np.uint8(255), cells.shape)
            lit = share >= min(255, share.max())
            cells /= np.maximum(share, 1) / np.float32(255)
        cells = cv2.log(np.maximum(cells, np.float32(_DARKEST * max(float(cells.mean()), 1e-20))))
        surface = fit_falloff(cells, lit)
        residual = residual_of(cells - surface)
        if not lit.all():
            source = nearest(lit)
            cells, residual = cells.ravel()[source], residual.ravel()[source]
            cell_deg = min(high / viewing.ppd[1], wide / viewing.ppd[0])
            edge_deg = np.minimum(edge_deg, np.maximum(distance_from(~lit) - 0.25, 0) * cell_deg)
        return cls(
            luminance, lit_px, viewing, (high, wide), (top, left), cells, surface, residual, lit, edge_deg
        )

    @property
    def cell_deg(self) -> tuple[float, float]:
        """Height and width of a cell."""
        return self.cell_px[0] / self.viewing.ppd[1], self.cell_px[1] / self.viewing.ppd[0]

    def pixels_of(self, box: Box) -> Box:
        """The pixels in a box of cells."""
        rows, columns = (
            slice(origin + cells.start * size, origin + cells.stop * size)
            for cells, origin, size in zip(box, self.origin_px, self.cell_px, strict=True)
        )
        return rows, columns

    def at_cells(self, image: Image) -> Image:
        """A smooth full-size image at the centre of each cell."""
        rows, columns = self.lit.shape
        high, wide = self.cell_px
        return image[self.pixels_of(np.s_[0:rows, 0:columns])][high // 2 :: high, wide // 2 :: wide].copy()


def residual_of(log_ratio: Image) -> Image:
    """The compressed contrast, from the logarithm of luminance over its reference."""
    return np.asarray(2 * cv2.log((cv2.exp(log_ratio) + 1) / 2))


def contrast_of(residual: Any) -> Any:
    """Undo the residual's compression, which tames bright flaws like a logarithm but keeps black finite."""
    half = residual / 2
    return 2 * ((cv2.exp(half) if np.ndim(half) else math.exp(half)) - 1)


def shrink(image: Image, shape: tuple[int, ...]) -> Image:
    """Average down to `shape`."""
    return cv2.resize(image, (shape[1], shape[0]), interpolation=cv2.INTER_AREA)


def stretch(image: Image, shape: tuple[int, ...]) -> Image:
    """Interpolate to `shape`; a boolean image takes the nearest value."""
    if image.dtype == bool:
        size = shape[1], shape[0]
        return cv2.resize(image.view(np.uint8), size, interpolation=cv2.INTER_NEAREST_EXACT).view(bool)
    return cv2.resize(image, (shape[1], shape[0]), interpolation=cv2.INTER_LINEAR)


def halve(image: Image) -> Image:
    """Average pairs of rows and of columns."""
    return stretch(image, tuple((size + 1) // 2 for size in image.shape))


def median_along(image: Image, axis: int) -> Image:
    """As `np.median` with `keepdims`. Sorting is several times faster than the partition that it uses."""
    size = image.shape[axis]
    return np.asarray(np.sort(image, axis).take([(size - 1) // 2, size // 2], axis).mean(axis, keepdims=True))


def distance_from(region: Image) -> Image:
    """Each sample's distance from the nearest True one."""
    return np.minimum(cv2.distanceTransform((~region).view(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_5), 1e6)


def nearest(region: Image) -> Image:
    """The flat index of the True sample nearest to each sample."""
    outside = (~region).view(np.uint8)
    _, labels = cv2.distanceTransformWithLabels(outside, cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL)
    return np.asarray(np.flatnonzero(region).take(labels.astype(np.intp) - 1))


def bounds(region: Image, margin: int = 0) -> Box:
    """The box around a region, with a margin where there is room."""
    x, y, width, height = cv2.boundingRect(region.view(np.uint8))
    return (
        slice(max(y - margin, 0), min(y + height + margin, region.shape[0])),
        slice(max(x - margin, 0), min(x + width + margin, region.shape[1])),
    )


def _tiling(size: int, ppd: float) -> tuple[int, int, int]:
    """How many cells, where the first begins, and the pixels in each."""
    # At a coarse scale the cells are up to a third larger, since their number sets the search's time.
    cell = max(round(_CELL_DEG * ppd), min(int(1.35 * _CELL_DEG * ppd), 4))
    cell = max(1, min(cell, size // _FEWEST_CELLS))
    return size // cell, size % cell // 2, cell
