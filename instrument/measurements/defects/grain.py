"""Grain: texture that is visible as a whole, though no single speck of it stands out."""

import math
from collections.abc import Iterator
from functools import lru_cache

import cv2
import numpy as np

from instrument.measurements.cells.flat_field import (
    FlatField,
    bounds,
    contrast_of,
    distance_from,
    halve,
    stretch,
)
from instrument.measurements.defects.isolated import IsolatedDefect
from instrument.measurements.defects.outline import Lattice, Shape
from instrument.measurements.defects.scales import mirrored_median
from instrument.vision.grid import Image
from instrument.vision.parameters import Parameters
from instrument.vision.viewing import Pair

_SMALLEST_DEG2 = 1.5
"""A smaller area of texture fits in the observer's window, and looks like one flaw."""
_SPAN_DEG = 0.35
_PATCH_PX = 256


def texture_jnd(field: FlatField, difference: Image, p: Parameters) -> Image:
    """At each cell, the JND of the fine texture around it. Medians keep spots, lines and clouds out of it."""
    shape = (field.lit.shape[0] + 1) // 2, (field.lit.shape[1] + 1) // 2
    before, at, after = difference.take(_triples(shape, difference.shape, field.viewing.ppd))
    size = halve(np.abs(at - (before + after) / 2))  # a slope cancels
    typical = cv2.blur(mirrored_median(size), (3, 3))
    # Eq. 18 for Gaussian noise; the median of a mean of four such sizes is 0.91 sigma.
    moment = 2 ** (p.beta / 2) * math.gamma((p.beta + 1) / 2) / math.sqrt(math.pi)
    per_sigma = (moment * p.window_scale_deg**2) ** (1 / p.beta)
    return np.asarray(stretch(typical, field.lit.shape) * np.float32(per_sigma / 0.91) * field.lit)


@lru_cache(maxsize=4)
def _triples(shape: tuple[int, int], size_px: tuple[int, int], ppd: Pair) -> Image:
    """Flat indices of three pixels in a row. They are scattered, or a regular pattern could slip between."""
    scatter = np.random.default_rng(0).random((2, 2, *shape))
    triples = []
    for start, (place, side), pixels, density in zip(
        np.indices(shape, sparse=True), scatter, size_px, ppd[::-1], strict=True
    ):
        middle = ((start + place) * (pixels / start.size)).astype(int)
        apart = np.rint((2 * side - 1) * max(_SPAN_DEG * density, 1.5)).astype(int)
        triples.append(np.clip([middle - apart, middle, middle + apart], 0, pixels - 1))
    return np.asarray(triples[0] * size_px[1] + triples[1])


def grain_patches(field: FlatField, texture: Image, free: Image, least_jnd: float) -> Iterator[Shape]:
    """Areas whose texture reaches `least_jnd` in the `free` cells, which no other flaw explains."""
    if not (rough := free & (texture >= least_jnd)).any():
        return
    level = max(0.5 * float(np.percentile(texture[rough], 90)), 0.6 * least_jnd)
    # The border aperture hides texture at the edge, which does not mean that it ends there.
    area: Image = cv2.dilate((texture >= level).view(np.uint8), np.ones((3, 3), np.uint8))
    np.copyto(area, cv2.dilate(area, np.ones((15, 15), np.uint8)), where=field.edge_deg < 0.7)
    count, labels = cv2.connectedComponents(area * field.lit.view(np.uint8))
    evidence = np.bincount(labels[rough], minlength=count) * math.prod(field.cell_deg)
    least_deg2 = min(_SMALLEST_DEG2, 0.05 * field.lit.size * math.prod(field.cell_deg))
    for label in np.flatnonzero(evidence[1:] >= least_deg2) + 1:
        region = labels == label
        box = bounds(region)
        lattice = Lattice.over(field, box, region[box].shape)
        inside = np.minimum(distance_from(~(rough & region)) * min(field.cell_deg), field.edge_deg + 0.01)
        patch = _patch(field, np.unravel_index(inside.argmax(), region.shape))
        rows, columns = (
            slice(max(at - 10 * n, 0), at + 10 * n) for at, n in zip(patch.focus, field.cell_px, strict=True)
        )
        yield Shape(
            kind="grain",
            centre=lattice.centre(region[box]),
            area=int(np.count_nonzero(region)) * math.prod(field.cell_px),
            contrast=1.48 * float(np.median(np.abs(patch.contrast[rows, columns]))),
            outline=lattice.outline(region[box]),
            patch=patch,
            box=box,
            cells=(region & rough)[box],
        )


def _patch(field: FlatField, centre: tuple[np.intp, ...]) -> IsolatedDefect:
    """The texture around a cell."""
    rows, columns = (
        slice(max(int(at) - reach, 0), min(int(at) + reach + 1, size))
        for at, size, reach in zip(
            centre, field.lit.shape, (max(_PATCH_PX // n, 25) for n in field.cell_px), strict=True
        )
    )
    box = rows, columns
    pixels = field.luminance[field.pixels_of(box)]
    smooth = np.exp(field.surface[box]) * np.maximum(
        1 + cv2.blur(contrast_of(field.residual[box]), (21, 21)), 0.01
    )
    contrast = (pixels / stretch(smooth, pixels.shape) - 1) * stretch(field.lit[box], pixels.shape)
    y, x = (int((at - run.start) * n) for at, run, n in zip(centre, box, field.cell_px, strict=True))
    return IsolatedDefect(
        contrast,
        stretch(field.edge_deg[box], pixels.shape),
        field.viewing.ppd[::-1],
        (y, x),
        broad=False,
        narrow=True,
    )
