"""Finding the places that may be flaws, from the finest to the broadest.

What is found at one scale is painted out before the next is searched, so a spot on a cloud, or a line
across a band, gives two flaws.
"""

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
    halve,
    stretch,
)
from instrument.measurements.defects.region_growing import inner_radius
from instrument.measurements.defects.scales import LEVELS, Find, Scale, quantiles, typical
from instrument.vision.grid import Image

_POOR_FIT = 0.02
_HIDDEN = 4.0
"""A strip may hide one this many times as strong. Without a bound, noise would count as a crossing."""
_PRODUCT = 0.35
"""Of the weaker strip: how far the product of two strips of up to +100 % exceeds their sum."""
_SKIRT = 0.35
"""Of a band's height: what is left of its skirts after it is painted out stays under this."""
_WIDE_CELLS = 4
"""The width at half height from which a strip has skirts that outreach its zone."""
_SKIRT_RADII = 4.5
"""A Gaussian band's support may be as narrow as 0.8 sigma, and its skirts end near 3.5 sigma."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A place that may be a flaw. Its arrays are in cells, and cover `box`."""

    sign: int
    height: float
    level: int
    along: int | None
    """The axis along which it runs from edge to edge, if it does."""
    box: Box
    support: Image
    """Where it is above about a third of its height."""
    weight: Image
    """1 where the image belongs to it, skirts included, falling to 0."""
    radius: float
    """Half the width of the support."""
    image: Image
    """The residual, with finer flaws painted out."""
    painted: Image
    """Where that was done."""
    background: Image
    sharp: bool = False
    """A patch that is taken whole: `height` is its contrast, and `support` where it reaches half of that."""


def search(field: FlatField, painted: Image) -> Iterator[Candidate]:
    """Every place that stands out from the noise, visible or not. `painted` cells are painted over."""
    clean = field.residual
    wide: list[Candidate] = []
    strips: list[Image] = [np.zeros((1, 1), np.float32)] * 2
    removed = np.zeros(field.lit.shape, np.float32)
    rims, broad = np.zeros(field.lit.shape, bool), None
    for level in range(LEVELS):
        view = None
        for along in (0, 1, None):
            # A broader band is set aside meanwhile, or a flaw on it would be flooded along its crest.
            bands = _bands(clean) if along is None and level < 2 else None
            if view is None or bands is not None:
                view = Scale(clean, field, level, bands)
            finds = view.blobs(removed) if along is None else view.strips(along)
            if level >= 2:
                broad = view.image if broad is None else broad
                finds = _without_shadows(finds, broad, view.lit, field.surface) if finds else []
            if not finds:
                continue
            candidates, background, zone = _isolate(finds, view, clean, painted, along)
            yield from (c for c in candidates if not any(_is_skirt(c, band) for band in wide))
            wide += [c for c in candidates if _is_band(c)]
            excess = (clean - background) * zone
            if along is not None:
                # Only what is common to its whole length is removed, which keeps whatever it crosses.
                common = quantiles(excess, along)[1]
                strips[along] = strips[along] + common
                crossed = strips[1 - along] + _common(clean, 1 - along)
                box = bounds(zone)
                strip, crossed = (np.broadcast_to(part, zone.shape)[box] for part in (common, crossed))
                excess[box] = strip + _at_crossings(excess[box] - strip, strip, crossed)
            clean, painted, view = clean - excess, painted | zone, None
            for c in candidates:
                np.maximum(removed[c.box], c.height * (c.weight > 0), out=removed[c.box])
                if along is not None and c.support.take([0, -1], 1 - along).any():
                    # Where two edges' strips meet they do not add, so removing both leaves a false corner.
                    removed[c.box][rims[c.box] & (c.weight > 0)] = 20 * c.height
                    rims[c.box] |= c.weight > 0
        if level < 2:
            removed *= 0.4  # what is left of a small flaw spreads thin in the next level's samples


def _without_shadows(finds: list[Find], broad: Image, lit: Image, surface: Image) -> list[Find]:
    """Drop what strong flaws in `broad` leave by pulling on the fitted fall-off: hollows, and ripples."""
    misfit = 1.48 * typical(broad[lit])
    least = min(2.5 * misfit, 0.5 * np.abs(broad).max())
    whole = broad + stretch(surface, broad.shape)

    def is_shadow(find: Find) -> bool:
        reach = 2 + min(find.region.shape) // 2
        window = tuple(slice(max(run.start - reach, 0), run.stop + reach) for run in find.box)
        opposite = float(broad[window].max() if find.sign < 0 else broad[window].min())
        return bool(-find.sign * contrast_of(opposite) > 3 * abs(contrast_of(find.sign * find.height)))

    def is_slope(find: Find) -> bool:
        """A poor fit is no witness: the luminance itself must fall away on each side of a bright flaw."""
        value = find.sign * whole
        peak = value[find.box].flat[np.argmax(np.where(find.region, find.sign * broad[find.box], -np.inf))]
        rows, columns = find.box
        sides = (
            value[max(rows.start - 2, 0) : rows.start, columns],
            value[rows.stop : rows.stop + 2, columns],
            value[rows, max(columns.start - 2, 0) : columns.start],
            value[rows, columns.stop : columns.stop + 2],
        )
        return any(side.size and np.median(side) > peak for side in sides)

    return [
        find
        for find in finds
        if find.height >= least and not is_shadow(find) and not (misfit > _POOR_FIT and is_slope(find))
    ]


def _is_band(c: Candidate) -> bool:
    if c.along is None:
        return False
    profile = c.sign * quantiles((c.image - c.background) * c.weight, c.along)[1]
    return bool(np.count_nonzero(profile > profile.max() / 2) >= _WIDE_CELLS)


def _is_skirt(c: Candidate, band: Candidate) -> bool:
    """Whether a strip is only what is left of a stronger band that was painted out."""
    if c.along is None or (c.along, c.sign) != (band.along, band.sign) or c.height > _SKIRT * band.height:
        return False
    own, other = (
        np.flatnonzero(each.support.any(axis=c.along)) + each.box[1 - c.along].start for each in (c, band)
    )
    return bool(np.abs(own - other.mean()).max() <= _SKIRT_RADII * band.radius)


def _at_crossings(left: Image, strip: Image, crossed: Image) -> Image:
    """What is left where two strips cross: one may hide the other, and not add to it."""
    weaker = np.minimum(np.abs(strip), np.abs(crossed))
    low, high = (
        np.minimum(np.maximum(np.maximum(sign * strip, sign * crossed), 0), _HIDDEN * weaker)
        + _PRODUCT * weaker
        for sign in (1, -1)
    )
    return np.asarray(np.clip(left, -low, high))


def _common(clean: Image, along: int) -> Image:
    low, _, high = quantiles(clean, along)
    return np.asarray(np.maximum(low, 0) + np.minimum(high, 0))


def _bands(clean: Image) -> Image | None:
    """What nearly all of each column and each row has in common; None when that is negligible."""
    columns, rows = _common(clean, 0), _common(clean, 1)
    return columns + rows if max(np.abs(columns).max(), np.abs(rows).max()) > 0.006 else None


def _isolate(
    finds: list[Find], view: Scale, clean: Image, painted: Image, along: int | None
) -> tuple[list[Candidate], Image, Image]:
    """The candidates in cells, the background under them, and the zone that they cover with their skirts."""
    labels: Image = np.zeros(view.image.shape, np.uint16)
    for label, find in enumerate(finds, 1):
        labels[find.box][find.region] = label
    scale = 2 ** min(view.level, 2)
    labels = cv2.resize(labels, clean.shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT)
    zone = np.zeros(clean.shape, bool)
    parts = []
    for label, find in enumerate(finds, 1):
        if not (support := labels == label).any():
            continue
        radius = inner_radius(find.region, find.box, view.image.shape) * scale
        reach = max(radius, 1.5 * scale) + (0 if view.level else 0.5)
        if along is None and view.rim[find.box][find.region].any():
            reach *= 1.8  # a leak's skirt is exponential
        box = bounds(support, int(reach) + 2)
        support = support[box]
        distance = distance_from(support)
        zone[box] |= distance <= reach
        weight = np.clip((reach + scale - distance) / (2 * scale), 0, 1)
        if (others := (labels[box] > 0) & ~support).any():
            weight *= np.clip(0.5 + (distance_from(others) - distance) / 2, 0, 1)
        parts.append((find, box, support, weight, radius))
    if view.last:
        background = np.zeros_like(clean)
    elif view.bands is None:
        background = _paint_over(clean, zone, view, along)
    else:
        background = _paint_over(clean - view.bands, zone, view, along) + view.bands
    candidates = [
        Candidate(
            find.sign, find.height, view.level, along, box, support, weight, radius,
            clean[box], painted[box], background[box],
        )
        for find, box, support, weight, radius in parts
    ]  # fmt: skip
    return candidates, background, zone


def _paint_over(clean: Image, zone: Image, view: Scale, along: int | None) -> Image:
    """The surroundings carried smoothly across the zone; across a strip only, for what crosses it."""
    box = bounds(zone, 12 * 2**view.level)
    outside = (~zone[box]).astype(np.float32)
    values = clean[box] * outside
    for _ in range(view.level):
        if along is None:
            outside, values = halve(outside), halve(values)
    sigma = 2.5 * (1 if along is None else 2**view.level)
    kernel, single = cv2.getGaussianKernel(2 * int(4 * sigma) + 1, sigma), np.ones(1)
    kernels = (single if along == 1 else kernel, single if along == 0 else kernel)
    total, weight = (
        cv2.sepFilter2D(a, -1, *kernels, borderType=cv2.BORDER_CONSTANT) for a in (values, outside)
    )
    background = stretch(view.image - view.far, clean.shape)
    # Deep inside a crowd of flaws the far median has to do.
    fallback = stretch(background[box], total.shape)
    background[box] = stretch((total + 1e-4 * fallback) / (weight + 1e-4), zone[box].shape)
    return background
