"""The grid of dots that locates a panel."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from calibration.sensor.mosaic import Array
from drivers.displays.patterns import Level
from drivers.errors import InputError
from drivers.interfaces import Panel

_SMALLEST_PX = 48


@dataclass(frozen=True, eq=False)
class Target:
    """White squares on black. Three larger ones form an L with unequal arms, which no flip or turn hides."""

    panel: Panel
    centres: Array
    """(n, 2) panel pixels, x and y."""
    marks: list[int]
    """The L's corner, the end of its long arm and the end of its short arm."""
    side_px: int
    spacing_px: float

    @classmethod
    def on(cls, panel: Panel) -> Self:
        size = np.array([panel.width_px, panel.height_px])
        short = int(size.min())
        if short < _SMALLEST_PX:
            raise InputError(f"the panel must be at least {_SMALLEST_PX} pixels each way, got {short}")
        spacing = short / np.clip(short // 22, 5, 9)
        side = min(max(7, short // 100), int(spacing / 3))
        side -= 1 - side % 2
        margin = min(np.ceil(spacing / 2), 2 * side)
        xs, ys = (np.rint(np.linspace(margin, n - 1 - margin, min(round(n / spacing), 40))) for n in size)
        corner = (len(ys) - 1) // 2 * len(xs) + (len(xs) - 2) // 2
        centres = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)
        spacing = min(np.diff(xs).min(), np.diff(ys).min())
        return cls(panel, centres, [corner, corner + 2, corner + len(xs)], side, float(spacing))

    def moved(self, axis: int, share: float) -> Self:
        """Without marks, and with each half moved inwards from its edge by this share of the spacing."""
        length, half = (self.panel.width_px, self.panel.height_px)[axis], self.side_px // 2
        inwards = np.arange(half + share * self.spacing_px, (length - self.spacing_px) / 2, self.spacing_px)
        along = np.append(np.rint(inwards), length - 1 - np.rint(inwards))
        grid = np.stack(np.meshgrid(along, np.unique(self.centres[:, 1 - axis])), axis=-1).reshape(-1, 2)
        return replace(self, centres=grid[:, ::-1] if axis else grid, marks=[])

    def image(self, colour: Level = (255, 255, 255)) -> Array:
        """Read-only, since every panel of a size shares it."""
        if not self.marks:
            return _draw(self, colour)
        return _drawn(self.panel.width_px, self.panel.height_px, colour)


@lru_cache(maxsize=1)
def _drawn(width_px: int, height_px: int, colour: Level) -> Array:
    return _draw(Target.on(Panel(width_px, height_px, 1)), colour)


def _draw(target: Target, colour: Level) -> Array:
    image = np.zeros((target.panel.height_px, target.panel.width_px, 3), np.float32)
    for index, (x, y) in enumerate(target.centres.astype(int)):
        half = target.side_px - 1 if index in target.marks else target.side_px // 2
        image[y - half : y + half + 1, x - half : x + half + 1] = np.array(colour) / 255
    image.flags.writeable = False
    return image
