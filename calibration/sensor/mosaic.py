"""Frames as stacks of planes, so that mono, RGB and Bayer cameras share one path."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.interfaces import Layout

Array = NDArray[Any]


@dataclass(frozen=True)
class Mosaic:
    """Plane `p` has colour `channels[p]`, and its pixel (x, y) lies at `origins[p] + step * (x, y)`."""

    layout: Layout
    channels: tuple[int, ...]
    origins: tuple[tuple[int, int], ...]
    step: int

    @classmethod
    def of(cls, layout: Layout) -> Self:
        if layout == "mono":
            return cls(layout, (0,), ((0, 0),), 1)
        if layout == "rgb":
            return cls(layout, (0, 1, 2), ((0, 0),) * 3, 1)
        return cls(layout, tuple("rgb".index(c) for c in layout), ((0, 0), (1, 0), (0, 1), (1, 1)), 2)

    @property
    def channel_count(self) -> int:
        return max(self.channels) + 1

    @property
    def greens(self) -> list[int]:
        """The planes that stand for luminance before there is a colour matrix."""
        return [p for p, channel in enumerate(self.channels) if channel == self.channel_count // 2]

    @property
    def shares(self) -> list[float]:
        """Roughly what each plane adds to the luminance of white."""
        of_white = (0.22, 0.7, 0.08) if self.channel_count == 3 else (1.0,)
        return [of_white[channel] / self.channels.count(channel) for channel in self.channels]

    def by_channel(self, by_plane: ArrayLike) -> Array:
        """One value for each colour, from one for each plane. A mosaic's two greens are averaged."""
        return np.asarray(np.bincount(self.channels, by_plane) / np.bincount(self.channels))

    def shape(self, width: int, height: int) -> tuple[int, int, int]:
        return len(self.channels), height // self.step, width // self.step

    def split(self, pixels: Array) -> Array:
        """(planes, h, w) 16-bit counts; the frame's own memory where it already is that."""
        if self.layout == "mono":
            return np.ascontiguousarray(pixels, np.uint16)[None]
        planes = np.empty(self.shape(pixels.shape[1], pixels.shape[0]), np.uint16)
        _, h, w = planes.shape
        for p, (x, y) in enumerate(self.origins):
            source = pixels[..., p] if self.layout == "rgb" else pixels[y :: self.step, x :: self.step]
            planes[p] = source[:h, :w]
        return planes

    def to_plane(self, points: Array, plane: int) -> Array:
        return np.asarray((points - self.origins[plane]) / self.step)
