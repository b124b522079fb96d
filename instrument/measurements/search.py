"""Finding the places that stand out from their surroundings, from the finest to the broadest.

Backgrounds are medians, which leave no halo around a strong flaw. What is found at one scale is painted out
before the next is searched, so a spot on a cloud, or a line across a band, gives two flaws.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from instrument.measurements.flat_field import Box, FlatField, bounds, distance_from, halve, stretch
from instrument.vision.grid import Image

_LEVELS = 4
"""Samples of 0.1°, 0.2° and 0.4° against medians 10 and 20 samples wide; then 0.4° against the fall-off."""
_FAINTEST = (0.0015, 0.003, 0.004, 0.008)
"""Contrast at each level that no shape can make visible."""
_SIGMAS = 6.0
_MOST_PER_PASS = 120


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


@dataclass(frozen=True, eq=False)
class _Find:
    """A support at its level's own resolution."""

    sign: int
    height: float
    box: Box
    region: Image


def search(field: FlatField, visible: Image) -> Iterator[Candidate]:
    """Candidates whose peak lies where `visible` is True."""
    clean, painted = field.residual, np.zeros(visible.shape, bool)
    removed = np.zeros(visible.shape, np.float32)
    for level in range(_LEVELS):
        view = None
        for along in (0, 1, None):
            view = view or _View(clean, field.lit, visible, level)
            finds = view.blobs(removed) if along is None else view.strips(along)
            if not finds:
                continue
            candidates, background, zone = _isolate(finds, view, clean, painted, along)
            yield from candidates
            excess = (clean - background) * zone
            if along is not None:
                # Only what is common to its whole length is removed, which keeps whatever it crosses.
                excess = np.broadcast_to(_quantiles(excess, along)[1], clean.shape)
            clean, painted, view = clean - excess, painted | zone, None
            removed = np.maximum(removed, cv2.dilate(np.abs(excess), np.ones((5, 5), np.uint8)))


class _View:
    """The residual at one level, with its near and far backgrounds."""

    def __init__(self, clean: Image, lit: Image, visible: Image, level: int) -> None:
        for _ in range(min(level, 2)):
            clean = halve(clean)
        self.level, self.last = level, level == _LEVELS - 1
        self.image = image = cv2.GaussianBlur(clean, (3, 3), 0, borderType=cv2.BORDER_REFLECT)
        self.lit, self.visible = stretch(lit, image.shape), stretch(visible, image.shape)
        near = _median(halve(clean))
        self._far = _median(halve(near))
        self.detail = image - stretch(near, image.shape)
        self.near = image if self.last else self.detail
        self.far = image if self.last else image - stretch(self._far, image.shape)

    def strips(self, along: int) -> list[_Find]:
        """Lines and bands that run from edge to edge."""
        low, near, high = _quantiles(self.near, along)
        weakest, strongest = np.where(near > 0, low, -high), np.where(near > 0, high, -low)
        steady = (weakest > 0.4 * strongest) & (np.abs(near) > _FAINTEST[self.level])
        if self.image.shape[along] < 8 or not steady.any():
            return []
        far = _quantiles(self.far, along)[1]
        profile = _quantiles(self.image, along)[1]
        # Over a short run, noise can be steady by chance.
        floor = max(_FAINTEST[self.level], _SIGMAS * self._noise_along(along))
        allowed = steady & self.visible.any(axis=along, keepdims=True)
        finds = self._grow(profile, near, far, allowed, np.full(near.shape, floor), 0.6)
        length = self.image.shape[along]
        whole = slice(0, length)
        return [
            replace(
                find,
                box=(whole, find.box[1]) if along == 0 else (find.box[0], whole),
                region=np.repeat(find.region, length, along),
            )
            for find in finds
        ]

    def blobs(self, removed: Image) -> list[_Find]:
        """Everything else. What is left of a flaw that was painted out does not count."""
        faintest = np.maximum(_FAINTEST[self.level], 0.12 * stretch(removed, self.image.shape))
        allowed = self.visible & (np.abs(self.near) > faintest)
        if not allowed.any():
            return []
        return self._grow(self.image, self.near, self.far, allowed, _SIGMAS * self._noise(), 0.7)

    def _noise_along(self, along: int) -> float:
        varying = self.detail - _quantiles(self.detail, along)[1]
        return 1.48 * _typical(varying[::2, ::2]) * 2.5 / float(self.image.shape[along]) ** 0.5

    def _noise(self) -> Image:
        size = np.abs(self.detail)
        overall = 1.48 * _typical(size[::2, ::2][self.lit[::2, ::2]])
        if self.level >= 2:
            return np.full(size.shape, overall, np.float32)
        # A patch of grain raises the bar for itself, or it would be listed as a hundred spots.
        local = _median(_median(halve(halve(cv2.blur(size, (3, 3))))))
        return np.maximum(1.25 * stretch(cv2.dilate(local, np.ones((3, 3), np.uint8)), size.shape), overall)

    def _grow(
        self, image: Image, near: Image, far: Image, allowed: Image, floor: Image, compact: float
    ) -> list[_Find]:
        """Flood outwards from each peak, the highest first."""
        finds: list[_Find] = []
        for sign in (1, -1):
            rise, full = sign * near, sign * far
            # The tip of something broader rises much further above the far background than the near one.
            seeds = allowed & (rise > floor) & (rise > compact * full) & (full > 0.5 * rise)
            if not seeds.any():
                continue
            seeds &= rise >= cv2.dilate(rise, np.ones((3, 3), np.uint8))
            if not self.last:
                # Flanks and corners differ from a median too, but they are not ridges or peaks.
                seeds &= (
                    cv2.morphologyEx(sign * image, cv2.MORPH_TOPHAT, np.ones((9, 9), np.uint8)) > 0.5 * rise
                )
            claimed = np.zeros(image.shape, bool)
            flood = _Flood(rise)
            places = np.argwhere(seeds)[np.argsort(-rise[seeds], kind="stable")]
            count = 0
            for y, x in places[: 20 * _MOST_PER_PASS].tolist():
                if claimed[y, x] or count >= _MOST_PER_PASS:
                    continue
                height = float(rise[y, x])
                for share in (0.3, 0.5, 0.7):
                    box, region = flood.above(max(share * height, 0.4 * float(floor[y, x])), y, x)
                    if not (claimed[box] & region).any() and (
                        self.last or _radius(region, box, image.shape) < 5
                    ):
                        claimed[box] |= region
                        if not self._is_gap(image, sign, height, y, x, region):
                            finds.append(_Find(sign, height, box, region))
                            count += 1
                        break
        return finds

    def _is_gap(self, image: Image, sign: int, height: float, y: int, x: int, region: Image) -> bool:
        """Whether this is only the valley between two flaws of the other sign."""
        value = sign * float(image[y, x])
        if value > 0.3 * height or (1 not in image.shape and max(region.shape) < 3 * min(region.shape) < 24):
            return False
        around = image[max(y - 24, 0) : y + 25, max(x - 24, 0) : x + 25]
        return value - sign * float(np.median(around)) < 0.5 * height


class _Flood:
    """The connected part of an image that lies above a level."""

    def __init__(self, image: Image) -> None:
        self._image = image
        self._mask = np.zeros((image.shape[0] + 2, image.shape[1] + 2), np.uint8)

    def above(self, level: float, y: int, x: int) -> tuple[Box, Image]:
        flags = 8 | cv2.FLOODFILL_FIXED_RANGE | cv2.FLOODFILL_MASK_ONLY | 1 << 8
        drop = float(self._image[y, x]) - level
        *_, (left, top, width, height) = cv2.floodFill(
            self._image, self._mask, (x, y), (0,), (drop,), (1e9,), flags
        )
        box = np.s_[top : top + height, left : left + width]
        filled = self._mask[1:-1, 1:-1][box]
        region = filled > 0
        filled[:] = 0
        return box, region


def _radius(region: Image, box: Box, shape: tuple[int, ...]) -> float:
    """Of the largest disc inside. At the image's edge the region counts as mirrored."""
    top, bottom, left, right = (
        int(room) for run, size in zip(box, shape, strict=True) for room in (run.start > 0, run.stop < size)
    )
    outside = cv2.copyMakeBorder(
        (~region).view(np.uint8), top, bottom, left, right, cv2.BORDER_CONSTANT, value=(1,)
    )
    return min(float(distance_from(outside.view(bool)).max()), max(shape))


def _isolate(
    finds: list[_Find], view: _View, clean: Image, painted: Image, along: int | None
) -> tuple[list[Candidate], Image, Image]:
    """The candidates in cells, the background under them, and the zone that they cover with their skirts."""
    labels = np.zeros(view.image.shape, np.uint16)
    for label, find in enumerate(finds, 1):
        labels[find.box][find.region] = label
    scale = 2 ** min(view.level, 2)
    labels = cv2.resize(labels, clean.shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT)
    zone = np.zeros(clean.shape, bool)
    parts = []
    for label, find in enumerate(finds, 1):
        if not (support := labels == label).any():
            continue
        radius = _radius(find.region, find.box, view.image.shape) * scale
        reach = max(radius, 1.5 * scale) + (0 if view.level else 0.5)
        box = bounds(support, int(reach) + 2)
        support = support[box]
        distance = distance_from(support)
        zone[box] |= distance <= reach
        weight = np.clip((reach + scale - distance) / (2 * scale), 0, 1)
        if (others := (labels[box] > 0) & ~support).any():
            weight *= np.clip(0.5 + (distance_from(others) - distance) / 2, 0, 1)
        parts.append((find, box, support, weight, radius))
    background = np.zeros_like(clean) if view.last else _paint_over(clean, zone, view, along)
    candidates = [
        Candidate(
            find.sign, find.height, view.level, along, box, support, weight, radius,
            clean[box], painted[box], background[box],
        )
        for find, box, support, weight, radius in parts
    ]  # fmt: skip
    return candidates, background, zone


def _paint_over(clean: Image, zone: Image, view: _View, along: int | None) -> Image:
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


def _median(image: Image) -> Image:
    return cv2.medianBlur(cv2.copyMakeBorder(image, 2, 2, 2, 2, cv2.BORDER_REFLECT), 5)[2:-2, 2:-2]


def _quantiles(image: Image, along: int) -> tuple[Image, Image, Image]:
    """The 15th, 50th and 85th percentiles along an axis, from at most 40 samples."""
    length = image.shape[along]
    count = min(length, 40)
    ordered = np.sort(image.take((2 * np.arange(count) + 1) * length // (2 * count), along), along)
    tail = int(0.15 * count)
    low, middle, high = (ordered.take([rank], along) for rank in (tail, count // 2, count - 1 - tail))
    return low, middle, high


def _typical(values: Image) -> float:
    """The median size."""
    sizes = np.abs(values).ravel()
    return float(np.partition(sizes, sizes.size // 2)[sizes.size // 2]) if sizes.size else 0.0
