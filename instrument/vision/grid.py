"""A coarse grid on which the smooth terms of a model are computed.

Cubic interpolation carries values from the nodes to the pixels, and its transpose carries sums from the
pixels to the nodes. The transpose keeps an image's first three moments, so a wide Gaussian gives the same
result on the nodes as on the pixels, wherever a feature lies between nodes and whatever the image's size.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import cv2
import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from drivers.strips import each_strip
from instrument.vision.viewing import Pair, Viewing

Image = NDArray[Any]

_NODES_PER_SCALE = 5
_REACH = 1.8
"""Scales from its centre at which a Gaussian is cut off, at 4e-5 of its peak."""


@dataclass(frozen=True)
class Grid:
    """Nodes every `step` (rows, columns) pixels. Node 1 is on pixel 0; the outer ones lie off the image."""

    shape: tuple[int, int]
    step: tuple[int, int]
    viewing: Viewing

    @classmethod
    def for_scale(cls, shape: tuple[int, ...], viewing: Viewing, scale_deg: float) -> Self:
        """The coarsest grid that resolves a Gaussian of this scale."""
        rows, columns = (
            max(1, int(min(ppd * scale_deg / _NODES_PER_SCALE, size)))
            for ppd, size in zip(viewing.ppd[::-1], shape, strict=False)
        )
        return cls((shape[0], shape[1]), (rows, columns), viewing)

    @property
    def node_viewing(self) -> Viewing:
        """The scale of an array of nodes, seen as an image."""
        return Viewing((self.viewing.ppd[0] / self.step[1], self.viewing.ppd[1] / self.step[0]))

    def positions(self, axis: int) -> NDArray[np.int_]:
        """The pixel on which each node lies."""
        return (np.arange(-(-self.shape[axis] // self.step[axis]) + 3) - 1) * self.step[axis]

    def gather(self, image: Image, convert: Callable[[Image], Image] = np.asarray) -> Image:
        """Share out each pixel, or what `convert` makes of it, among the nodes around it."""
        step = self.step[0]
        node_rows = np.zeros((self.positions(0).size, self.shape[1]), np.float32)
        parts = each_strip(
            self.shape, lambda rows: (rows.start // step, _gather_rows(convert(image[rows]), step)), 4 * step
        )
        for first, part in parts:
            node_rows[first : first + len(part)] += part
        return cv2.transpose(_gather_rows(cv2.transpose(node_rows), self.step[1]))

    def coverage(self, valid: Image | None = None) -> Image:
        """How many valid pixels each node stands for."""
        if valid is not None:
            return self.gather(valid, lambda strip: strip.astype(np.float32))
        return _whole_coverage(self)

    def expand(self, nodes: Image) -> Image:
        """Interpolate from the nodes to every pixel."""
        return expand_rows(self.expand_columns(nodes), self.step[0], slice(0, self.shape[0]))

    def expand_columns(self, nodes: Image) -> Image:
        """The first half of `expand`, before `expand_rows`."""
        return cv2.transpose(expand_rows(cv2.transpose(nodes), self.step[1], slice(0, self.shape[1])))

    def blur(self, sums: Image, scale_deg: float) -> Image:
        """Convolve with a Gaussian that peaks at 1."""
        return gaussian_sum(sums, scale_deg, self.node_viewing.ppd)

    def confined(self, sums: Image, coverage: Image, scale_deg: float) -> Image:
        """Eq. 2.8: the Gaussian-weighted mean of the pixels there are, from their gathered sums."""
        mean = float(sums.sum(dtype=np.float64) / coverage.sum(dtype=np.float64))
        if math.isinf(scale_deg):
            return np.full(sums.shape, mean, np.float32)
        whole = coverage is _whole_coverage(self)
        weight = _whole_weight(self, scale_deg) if whole else _weight(self, coverage, scale_deg)
        smooth: Image = self.blur(sums - mean * coverage, scale_deg) / weight + mean
        return smooth


@lru_cache(maxsize=4)
def _whole_coverage(grid: Grid) -> Image:
    rows, columns = (
        _gather_rows(np.ones((size, 1), np.float32), step)
        for size, step in zip(grid.shape, grid.step, strict=True)
    )
    coverage: Image = rows * columns.T
    coverage.flags.writeable = False
    return coverage


def _weight(grid: Grid, coverage: Image, scale_deg: float) -> Image:
    weight = grid.blur(coverage, scale_deg)
    # Far inside a cut-out there is nothing to average, and the result eases to the overall mean.
    return np.asarray(np.maximum(weight, 1e-4 * weight.max(), out=weight))


@lru_cache(maxsize=4)
def _whole_weight(grid: Grid, scale_deg: float) -> Image:
    return _weight(grid, _whole_coverage(grid), scale_deg)


def gaussian_sum(image: Image, scale_deg: float, ppd: Pair, reach: float = _REACH) -> Image:
    """Convolve with exp(-π r²/scale²), not normalised, taking zero beyond the image."""
    across, down = (
        _gaussian(scale_deg * density, size, reach)
        for density, size in zip(ppd, image.shape[::-1], strict=True)
    )
    return cv2.sepFilter2D(image, -1, across, down, borderType=cv2.BORDER_CONSTANT)


def confined_gaussian(image: Image, scale_deg: float, viewing: Viewing, valid: Image | None = None) -> Image:
    """Eq. 2.8: a Gaussian blur that averages only the (valid) pixels there are, so a constant stays."""
    grid = Grid.for_scale(image.shape, viewing, scale_deg)
    image = np.asarray(image if valid is None else np.where(valid, image, 0), np.float32)
    return grid.expand(grid.confined(grid.gather(image), grid.coverage(valid), scale_deg))


def _gather_rows(image: Image, step: int) -> Image:
    """Share out each row among the four node rows around it."""
    height, width = image.shape
    whole, rest = divmod(height, step)
    if whole < 4:
        return np.asarray(_shares(step, height) @ image, np.float32)
    nodes = np.empty((whole + bool(rest) + 3, width), np.float32)
    down, across = image.strides
    runs = as_strided(image, (whole - 3, 4 * step, width), (step * down, down, across), writeable=False)
    np.matmul(_shares(step, 4 * step)[3:4], runs, out=nodes[3:whole, None])
    nodes[:3] = _shares(step, 3 * step)[:3] @ image[: 3 * step]
    nodes[whole:] = _shares(step, 3 * step + rest)[3:] @ image[(whole - 3) * step :]
    return nodes


@lru_cache(maxsize=128)
def _shares(step: int, height: int) -> Image:
    """The matrix that takes a few rows of pixels to their node rows."""
    rows = np.arange(height)[:, None]
    shares = np.zeros((-(-height // step) + 3, height), np.float32)
    shares[rows // step + np.arange(4), rows] = _cubic_weights(step)[rows[:, 0] % step]
    shares.flags.writeable = False
    return shares


def expand_rows(node_rows: Image, step: int, rows: slice) -> Image:
    """Interpolate a run of pixel rows from the node rows."""
    first, last = rows.start // step, -(-rows.stop // step)
    down, across = node_rows.strides
    width = node_rows.shape[1]
    fours = as_strided(node_rows[first:], (last - first, 4, width), (down, down, across), writeable=False)
    pixels: Image = (_cubic_weights(step) @ fours).reshape(-1, width)
    return pixels[rows.start - first * step : rows.stop - first * step]


@lru_cache(maxsize=32)
def _cubic_weights(step: int) -> Image:
    """Lagrange weights of nodes -1, 0, 1 and 2 for each pixel from node 0 up to node 1."""
    t = np.arange(step) / step
    a, b, c, d = t + 1, t, t - 1, t - 2
    weights = np.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6], 1).astype(np.float32)
    weights.flags.writeable = False
    return weights


@lru_cache(maxsize=64)
def _gaussian(scale_px: float, size: int, scales: float) -> Image:
    reach = min(math.ceil(scales * scale_px), size - 1)
    return np.exp(-np.pi * np.minimum((np.arange(-reach, reach + 1) / scale_px) ** 2, 9)).astype(np.float32)
