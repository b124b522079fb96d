"""A flaw's outline at half its peak contrast, taken from the pixels, and the kind that its shape makes it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from instrument.measurements.cells.flat_field import (
    Box,
    FlatField,
    bounds,
    contrast_of,
    distance_from,
    median_along,
    nearest,
    shrink,
    stretch,
)
from instrument.measurements.defects.defect import Kind
from instrument.measurements.defects.isolated import IsolatedDefect
from instrument.measurements.defects.search import Candidate
from instrument.vision.grid import Image

_WIDEST_LINE_DEG = 0.3
_SHORTEST_LINE_DEG = 0.3
_WIDEST_SPOT_DEG = 1.6
_NARROW_DEG = 0.6
_ELONGATED = 4.0
"""These five sort flaws into kinds, as docs/defects.md tells. They are our own: no standard gives any."""
_MOST_SAMPLES = 2_500_000
_MOST_SHARP_SAMPLES = 100_000


@dataclass(frozen=True, eq=False)
class Shape:
    """What is measured of one flaw, in pixels of the image."""

    kind: Kind
    centre: tuple[float, float]
    area: float
    contrast: float
    outline: tuple[tuple[float, float], ...]
    patch: IsolatedDefect
    box: Box
    cells: Image
    """Which cells of `box` it covers."""
    sharp: bool = False
    """A patch with sharp edges, which was taken whole."""


@dataclass(frozen=True)
class Lattice:
    """Where the samples of a box of cells lie in the image."""

    corner_px: tuple[float, float]
    """x and y of the box's top left corner."""
    sample_px: tuple[float, float]

    @classmethod
    def over(cls, field: FlatField, box: Box, shape: tuple[int, ...]) -> "Lattice":
        rows, columns = field.pixels_of(box)
        size = (columns.stop - columns.start) / shape[1], (rows.stop - rows.start) / shape[0]
        return cls((columns.start - 0.5, rows.start - 0.5), size)

    def centre(self, weights: Image) -> tuple[float, float]:
        profiles = (weights.sum(axis, dtype=float) for axis in (0, 1))
        middle = np.array([np.average(np.arange(sums.size) + 0.5, weights=sums) for sums in profiles])
        x, y = self.corner_px + middle * self.sample_px
        return float(x), float(y)

    def outline(self, region: Image) -> tuple[tuple[float, float], ...]:
        """A polygon along the outer sides of the samples. A region in pieces gets their hull."""
        corners = cv2.dilate(np.pad(region.view(np.uint8), ((0, 1), (0, 1))), np.ones((2, 2), np.uint8))
        pieces, _ = cv2.findContours(corners, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
        points = max(pieces, key=cv2.contourArea)
        if cv2.contourArea(points) < 0.8 * sum(map(cv2.contourArea, pieces)):
            points = cv2.convexHull(np.concatenate(pieces))
        if len(points) > 24 and len(simpler := cv2.approxPolyDP(points, 0.9, closed=True)) >= 4:
            points = simpler
        return tuple(
            (x, y) for x, y in (self.corner_px + points.reshape(-1, 2) * self.sample_px).round(2).tolist()
        )


def measure(candidate: Candidate, field: FlatField) -> Iterator[Shape]:
    """The flaw at a candidate; several if close neighbours part at the pixels' resolution."""
    c = candidate
    contrast = _contrast(c, field)
    lattice = Lattice.over(field, c.box, contrast.shape)
    ppd = field.viewing.ppd[1] / lattice.sample_px[1], field.viewing.ppd[0] / lattice.sample_px[0]
    edge_deg = stretch(field.edge_deg[c.box], contrast.shape)
    weight = stretch(c.weight * field.lit[c.box], contrast.shape)
    support = stretch(
        cv2.dilate(c.support.view(np.uint8), np.ones((3, 3), np.uint8)).view(bool), contrast.shape
    )
    support &= weight > 0.45
    if not support.any():
        return
    rise, noise = _smoothed(c.sign * contrast, support, c)
    long = _is_long(c)
    outside = rise[weight < 0.5][::7]
    mottle = 1.48 * median_along(np.abs(outside), 0).item() if outside.size else 0.0
    for share in [None] if long or c.sharp else _shares(rise * support, max(noise, mottle)):
        own = support if share is None else support & share
        if (peak := c.height if c.sharp else _peak(rise[own], noise, long)) <= 0:
            continue
        region = own & (rise >= peak / 2)
        if not region.any():
            continue
        if not (long or c.sharp):
            region = _largest(region)
        area = np.count_nonzero(region)
        kind, width_deg = _kind(c, region, rise, edge_deg, ppd)
        alone = contrast * weight
        if share is not None:
            alone *= cv2.blur(share.astype(np.float32), (3, 3))
        if c.level == 3:
            alone = c.sign * np.maximum(c.sign * alone, 0)
        focus = np.unravel_index(np.argmax(rise * region * np.minimum(edge_deg + 0.1, 4) ** 0.5), rise.shape)
        yield Shape(
            kind=kind,
            centre=lattice.centre(rise * region),
            area=area * math.prod(lattice.sample_px),
            contrast=float(np.median(contrast[region]) if c.sharp else contrast[region].mean()),
            outline=lattice.outline(region),
            patch=IsolatedDefect(
                alone, edge_deg, ppd, (int(focus[0]), int(focus[1])), kind == "cloud", width_deg < _NARROW_DEG
            ),
            box=c.box,
            cells=shrink(region.astype(np.float32), c.support.shape) > 0,
            sharp=c.sharp,
        )


def _is_long(c: Candidate) -> bool:
    return c.along is None and int(np.count_nonzero(c.support)) > 3.2 * (2 * c.radius) ** 2


def _contrast(c: Candidate, field: FlatField) -> Image:
    """Contrast against the background, with about 16 samples across the flaw or else one for each pixel."""
    wanted = math.ceil(8 / c.radius) if c.level else math.inf
    most = _MOST_SHARP_SAMPLES if c.sharp else _MOST_SAMPLES
    wanted = min(wanted, max(int((most / c.support.size) ** 0.5), 1))
    per_cell = [1 if axis == c.along else int(min(wanted, size)) for axis, size in enumerate(field.cell_px)]
    shape = c.support.shape[0] * per_cell[0], c.support.shape[1] * per_cell[1]
    background = 1 + np.maximum(contrast_of(c.background), -0.99)
    contrast: Image = (1 + contrast_of(c.image)) / background - 1
    if shape != contrast.shape:
        pixels = field.pixels_of(c.box)
        fine = shrink(field.luminance[pixels], shape)
        fine /= stretch(background * np.exp(field.surface[c.box]), shape)
        fine -= 1
        # Where a finer flaw was painted out, or a cut-out begins, only the cells are right.
        if (coarse := c.painted | ~field.lit[c.box]).any():
            np.copyto(fine, stretch(contrast, shape), where=stretch(coarse, shape))
        contrast = fine
    if c.along is not None:
        lit = np.flatnonzero(field.lit[c.box].any(axis=1 - c.along))
        contrast = np.repeat(median_along(contrast.take(lit, c.along), c.along), shape[c.along], c.along)
    return contrast


def _smoothed(rise: Image, support: Image, c: Candidate) -> tuple[Image, float]:
    """As little blur as lifts the peak clear of the noise, and the noise that remains."""
    axis = 1 if c.along is None else 1 - c.along
    steps = np.abs(np.diff(rise[:: max(1, len(rise) // 24)], 2, axis))
    noise = 0.6 * median_along(steps.ravel(), 0).item() if steps.size else 0.0
    # Blur would widen a thin flaw, so there more noise is put up with.
    clear = 8 if c.level == 0 and c.radius < 2.5 else 25
    smooth, left = rise, noise
    for sigma in (0.7, 1.2, 2.0):
        if smooth[support].max() >= clear * left:
            break
        smooth = cv2.GaussianBlur(rise, (0, 0), sigma, borderType=cv2.BORDER_REFLECT)
        left = noise / (3.5 * sigma) ** (1 if c.along is None else 0.5)
    return smooth, left


def _peak(values: Image, noise: float, long: bool) -> float:
    """The height of a flaw. A long one takes its usual height, not that of its worst place."""
    top = float(values.max(initial=0))
    if long and top > 0:
        return float(np.percentile(values[values >= 0.35 * top], 80))
    return max(top - noise, top / 2)


def _shares(rise: Image, noise: float) -> list[Image | None]:
    """The samples nearest to each of several peaks that a clear dip separates; [None] for one peak."""
    top = float(rise.max())
    best: list[Image] = []
    box = bounds(rise > 0.3 * top)
    for level in (0.3, 0.45, 0.6, 0.75) if top > 0 else ():
        count, labels = cv2.connectedComponents((rise[box] > level * top).view(np.uint8))
        if count - 1 > max(len(best), 1):
            clear = np.unique(labels[rise[box] > level * top + max(0.15 * top, 5 * noise)])
            if max(len(best), 1) < clear.size <= 4:
                best = [labels == label for label in clear]
    if not best:
        return [None]
    cores = np.zeros(rise.shape, np.uint8)
    for label, core in enumerate(best, 1):
        cores[box][core] = label
    owner = cores.ravel()[nearest(cores > 0)]
    return [owner == label for label in range(1, len(best) + 1)]


def _largest(region: Image) -> Image:
    count, labels = cv2.connectedComponents(region.view(np.uint8))
    return region if count <= 2 else labels == np.bincount(labels[region]).argmax()


def _kind(
    c: Candidate, region: Image, rise: Image, edge_deg: Image, ppd: tuple[float, float]
) -> tuple[Kind, float]:
    """The kind, and the width in degrees."""
    area_deg2 = int(np.count_nonzero(region)) / math.prod(ppd)
    box = bounds(region)
    points = cv2.findNonZero(region[box].view(np.uint8)).reshape(-1, 2) / np.array(ppd[::-1])
    _, sides, _ = cv2.minAreaRect(points.astype(np.float32))
    length_deg = max(sides) + 1 / min(ppd)
    width_deg = area_deg2 / length_deg
    if _is_long(c):
        # A bent or crossed stroke is longer than its box, and no wider than the largest disc inside it.
        width_deg = min(width_deg, 2 * float(distance_from(~np.pad(region[box], 1)).max()) / min(ppd))
        length_deg = area_deg2 / width_deg
    depths = edge_deg[region]
    if c.sign > 0 and depths.min() < 0.15 and depths.max() < 0.2 + 2.5 * width_deg:
        rim = _largest(region & (edge_deg < depths.min() + 0.2))
        rows, columns = bounds(rim)
        rim_deg = (rows.stop - rows.start) / ppd[0] + (columns.stop - columns.start) / ppd[1]
        from_rim = depths[rise[region].argmax()] < min(0.1 + 0.7 * depths.max(), 1.0)
        if from_rim and depths.max() < 0.75 * rim_deg and (c.along is None or rim_deg > 0.5 * length_deg):
            return "edge_leak", width_deg
    if c.along is not None or length_deg >= max(_ELONGATED * width_deg, _SHORTEST_LINE_DEG):
        return "line" if width_deg < _WIDEST_LINE_DEG else "band", width_deg
    return "spot" if 2 * math.sqrt(area_deg2 / math.pi) < _WIDEST_SPOT_DEG else "cloud", width_deg
