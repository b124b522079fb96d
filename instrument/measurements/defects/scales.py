"""What stands out from its surroundings at one scale. Backgrounds are medians, which leave no halo."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from instrument.measurements.cells.flat_field import (
    Box,
    FlatField,
    halve,
    stretch,
)
from instrument.measurements.defects.region_growing import RegionGrower
from instrument.vision.grid import Image

LEVELS = 4
"""Samples of 0.1°, 0.2° and 0.4° against medians 10 and 20 samples wide; then 0.4° against the fall-off."""
_FAINTEST = (0.0015, 0.003, 0.004, 0.008)
"""Contrast at each level that no shape can make visible."""
_SIGMAS_IF_LONG = 3.5
"""Noise passes this at one sample in 2,000, but not at several in a row."""
_MOST_SEEDS = 1500
_MOST_PER_PASS = 120


@dataclass(frozen=True, eq=False)
class Find:
    """A support at its level's own resolution."""

    sign: int
    height: float
    box: Box
    region: Image


class Scale:
    """The residual at one level, with its near and far backgrounds."""

    def __init__(self, clean: Image, field: FlatField, level: int, bands: Image | None) -> None:
        self.bands = bands
        if bands is not None:
            clean = clean - bands
        for _ in range(min(level, 2)):
            clean = halve(clean)
        self.level, self.last = level, level == LEVELS - 1
        self.image = image = cv2.GaussianBlur(clean, (3, 3), 0, borderType=cv2.BORDER_REFLECT)
        self.lit = stretch(field.lit, image.shape)
        self._field, self._median = field, mirrored_median(halve(clean))
        self.detail = image - stretch(self._median, image.shape)
        self.near = image if self.last else self.detail

    @cached_property
    def far(self) -> Image:
        if self.last:
            return self.image
        return np.asarray(self.image - stretch(mirrored_median(halve(self._median)), self.image.shape))

    @cached_property
    def rim(self) -> Image:
        width_deg = max(self._field.cell_deg) * 2 ** min(self.level, 2)
        return np.asarray(stretch(self._field.edge_deg, self.image.shape) < width_deg)

    def strips(self, along: int) -> list[Find]:
        """Lines and bands that run from edge to edge."""
        low, near, high = quantiles(self.near, along)
        weakest, strongest = np.where(near > 0, low, -high), np.where(near > 0, high, -low)
        steady = (weakest > 0.4 * strongest) & (np.abs(near) > _FAINTEST[self.level])
        if self.image.shape[along] < 8 or not steady.any():
            return []
        far = quantiles(self.far, along)[1]
        profile = quantiles(self.image, along)[1]
        # Over a short run, noise can be steady by chance.
        noise = np.full(near.shape, self._noise_along(along))
        allowed = steady & self.lit.any(axis=along, keepdims=True)
        finds = self._grow(profile, near, far, allowed, noise, 0.6)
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

    def blobs(self, removed: Image) -> list[Find]:
        """Everything else. What is left of a flaw that was painted out does not count."""
        faintest = np.maximum(_FAINTEST[self.level], 0.12 * stretch(removed, self.image.shape))
        allowed = self.lit & (np.abs(self.near) > faintest)
        if not allowed.any():
            return []
        return self._grow(self.image, self.near, self.far, allowed, self._noise(), 0.7)

    def _noise_along(self, along: int) -> float:
        varying = self.detail - quantiles(self.detail, along)[1]
        return 1.48 * typical(varying[::2, ::2]) * 2.5 / math.sqrt(self.image.shape[along])

    def _noise(self) -> Image:
        size = np.abs(self.detail)
        sample = size[::2, ::2][self.lit[::2, ::2]]
        # Coarse grain has long tails about a median, but so has a field full of flaws.
        overall = min(0.61 * typical(sample, 0.9), 1.7 * typical(sample))
        if self.level >= 2:
            return np.full(size.shape, overall, np.float32)
        # A patch of grain raises the bar for itself, or it would be listed as a hundred spots.
        local = mirrored_median(mirrored_median(halve(halve(cv2.blur(size, (3, 3))))))
        local = cv2.dilate(local, np.ones((3, 3), np.uint8))
        noise: Image = np.maximum(1.15 * stretch(local, size.shape), overall)
        noise[self.rim] *= 1.3  # mirrored samples do not average out
        return noise

    def _grow(
        self, image: Image, near: Image, far: Image, allowed: Image, noise: Image, compact: float
    ) -> list[Find]:
        """Grow outwards from each peak, the highest first."""
        finds: list[Find] = []
        rim = self.rim
        if 1 in image.shape:
            rim = np.asarray(rim.all(axis=image.shape.index(1), keepdims=True))
        above_noise = allowed & (np.abs(near) > _SIGMAS_IF_LONG * noise)
        for sign in (1, -1):
            if not (seeds := above_noise & (near > 0 if sign > 0 else near < 0)).any():
                continue
            value, rise, full = (image, near, far) if sign > 0 else (-image, -near, -far)
            # The tip of something broader rises much further above the far background than the near one.
            seeds &= (rise > compact * full) & (full > 0.5 * rise)
            if not seeds.any():
                continue
            seeds &= rise >= cv2.dilate(rise, np.ones((3, 3), np.uint8))
            if not self.last:
                # Flanks and corners differ from a median too, but they are not ridges or peaks.
                seeds &= cv2.morphologyEx(value, cv2.MORPH_TOPHAT, np.ones((7, 7), np.uint8)) > 0.55 * rise
                # A leak is steepest at the edge, so every level sees a crest there. It is taken whole.
                seeds &= ~rim | ((rise > 0.75 * value) & (value > 0.3 * rise) & (self.level < 2))
            flood = RegionGrower(rise, full, math.inf if self.last else 5)
            flat = np.flatnonzero(seeds)
            flat = flat[np.argsort(-rise.ravel()[flat], kind="stable")]
            places = np.column_stack(np.divmod(flat, seeds.shape[1]))
            for y, x in places[:_MOST_SEEDS].tolist():
                height, sigma = float(rise[y, x]), float(noise[y, x])
                claim = flood.claim(y, x, sigma)
                if claim and not self._is_gap(image, sign, height, y, x, claim[1]):
                    finds.append(Find(sign, height, *claim))
        return sorted(finds, key=lambda find: -find.height)[:_MOST_PER_PASS]

    def _is_gap(self, image: Image, sign: int, height: float, y: int, x: int, region: Image) -> bool:
        """Whether this is only the valley between two flaws of the other sign."""
        value = sign * float(image[y, x])
        if value > 0.3 * height or (1 not in image.shape and max(region.shape) < 3 * min(region.shape) < 24):
            return False
        around = image[max(y - 24, 0) : y + 25, max(x - 24, 0) : x + 25]
        return value - sign * float(np.median(around)) < 0.5 * height


def mirrored_median(image: Image) -> Image:
    return cv2.medianBlur(cv2.copyMakeBorder(image, 2, 2, 2, 2, cv2.BORDER_REFLECT), 5)[2:-2, 2:-2]


def quantiles(image: Image, along: int) -> tuple[Image, Image, Image]:
    """The 15th, 50th and 85th percentiles along an axis, from at most 40 samples."""
    length = image.shape[along]
    count = min(length, 40)
    ordered = np.sort(image.take((2 * np.arange(count) + 1) * length // (2 * count), along), along)
    tail = int(0.15 * count)
    low, middle, high = (ordered.take([rank], along) for rank in (tail, count // 2, count - 1 - tail))
    return low, middle, high


def typical(values: Image, share: float = 0.5) -> float:
    """The size that this share of the values stay under."""
    sizes = np.abs(values).ravel()
    rank = int(share * sizes.size)
    return float(np.partition(sizes, rank)[rank]) if sizes.size else 0.0
