"""Flaws of known size and contrast.

Places and sizes are in millimetres from the top left corner of the lit area or, with `unit="px"`, in panel
pixels, with the first pixel's centre at 0. A contrast of 0.05 is 5 % brighter at the peak; under 0 is darker.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import cv2
import numpy as np
from numpy.typing import NDArray

from drivers.interfaces import Panel
from drivers.simulated.specs import Triple, require, require_choice

Image = NDArray[np.float32]


@dataclass(frozen=True)
class Mura(ABC):
    """A flaw with a smooth or sharp profile whose peak is 1."""

    _: KW_ONLY
    unit: Literal["mm", "px"] = "mm"
    tint: Triple = (1.0, 1.0, 1.0)
    """How much of the flaw each primary gets: (1, 0, 0) changes red alone."""

    def __post_init__(self) -> None:
        require_choice(self, "unit", ("mm", "px"))
        sizes = [name for name in ("sigma", "width", "depth", "aspect") if hasattr(self, name)]
        require(self, 1e-6, 1e6, *sizes)
        require(self, -1e6, 1e6, *(name for name in vars(self) if name not in ("unit", "edge", "seed")))

    @abstractmethod
    def profile(self, panel: Panel) -> Image:
        """Broadcasts to (H, W)."""

    def _step(self, panel: Panel) -> tuple[float, float]:
        return panel.pitch_xy_mm if self.unit == "mm" else (1.0, 1.0)

    def _centres(self, panel: Panel) -> tuple[Image, Image]:
        """A row of x and a column of y, in this flaw's unit."""
        dx, dy = self._step(panel)
        half = 0.5 if self.unit == "mm" else 0.0
        x, y = (np.arange(panel.width_px) + half) * dx, (np.arange(panel.height_px) + half) * dy
        return x[None, :].astype(np.float32), y[:, None].astype(np.float32)


def _bell(distance: Image, sigma: float) -> Image:
    # The cap keeps products out of the denormal range, where arithmetic is slow.
    return np.asarray(np.exp(-np.minimum(0.5 * (distance / sigma) ** 2, 30)), np.float32)


@dataclass(frozen=True)
class Spot(Mura):
    """A round Gaussian.

    Args:
        x, y: Its centre.
        sigma: Its size.
        contrast: At the peak: 0.05 is 5 % brighter, and under 0 is darker.
        unit: Of places and sizes: "mm" from the top left corner, or "px".
        tint: How much of the flaw each primary gets.

    Raises:
        InputError: A value is out of its range.

    Examples:
        >>> from drivers.simulated import Bench, Spot
        >>> Bench().load_panel([Spot(x=40, y=25, sigma=1.5, contrast=-0.08)])
    """

    x: float
    y: float
    sigma: float
    contrast: float

    def profile(self, panel: Panel) -> Image:
        x, y = self._centres(panel)
        return _bell(x - self.x, self.sigma) * _bell(y - self.y, self.sigma)


@dataclass(frozen=True)
class Cloud(Mura):
    """A broad Gaussian, `aspect` times longer along the direction `angle_deg` clockwise from the rows.

    Args:
        x, y: Its centre.
        sigma: Its size across.
        contrast: At the peak: 0.05 is 5 % brighter, and under 0 is darker.
        aspect, angle_deg: Its length over its width, and its direction.
        unit: Of places and sizes: "mm" from the top left corner, or "px".
        tint: How much of the flaw each primary gets.

    Raises:
        InputError: A value is out of its range.

    Examples:
        >>> from drivers.simulated import Bench, Cloud
        >>> Bench().load_panel([Cloud(x=40, y=25, sigma=8, contrast=0.05, aspect=2)])
    """

    x: float
    y: float
    sigma: float
    contrast: float
    aspect: float = 1.0
    angle_deg: float = 0.0

    def profile(self, panel: Panel) -> Image:
        x, y = self._centres(panel)
        along, across = _turn(x - self.x, y - self.y, math.radians(self.angle_deg))
        return _bell(along, self.sigma * self.aspect) * _bell(across, self.sigma)


@dataclass(frozen=True)
class Line(Mura):
    """A sharp stroke from (x0, y0) to (x1, y1). A pixel that it partly covers gets that part.

    Args:
        x0, y0, x1, y1: Its ends.
        width: Across it.
        contrast: At the peak: 0.05 is 5 % brighter, and under 0 is darker.
        unit: Of places and sizes: "mm" from the top left corner, or "px".
        tint: How much of the flaw each primary gets.

    Raises:
        InputError: A value is out of its range.

    Examples:
        >>> from drivers.simulated import Bench, Line
        >>> Bench().load_panel([Line(100, 0, 100, 199, width=1, contrast=-1, unit="px")])
    """

    x0: float
    y0: float
    x1: float
    y1: float
    width: float
    contrast: float

    def profile(self, panel: Panel) -> Image:
        x, y = self._centres(panel)
        dx, dy = self._step(panel)
        run, rise = self.x1 - self.x0, self.y1 - self.y0
        angle = math.atan2(rise, run)
        cos, sin = math.cos(angle), math.sin(angle)
        along, across = _turn(x - (self.x0 + run / 2), y - (self.y0 + rise / 2), angle)
        lengthwise = _overlap(along, math.hypot(run, rise), math.hypot(dx * cos, dy * sin))
        return lengthwise * _overlap(across, self.width, math.hypot(dx * sin, dy * cos))


def _turn(x: Image, y: Image, angle: float) -> tuple[Image, Image]:
    cos, sin = np.float32(math.cos(angle)), np.float32(math.sin(angle))
    return x * cos + y * sin, y * cos - x * sin


def _overlap(distance: Image, width: float, pixel: float) -> Image:
    """The share of a pixel inside a strip."""
    inside = np.clip((width + pixel) / 2 - np.abs(distance), 0, min(width, pixel))
    return np.asarray(inside / pixel, np.float32)


@dataclass(frozen=True)
class Band(Mura):
    """A Gaussian ridge across the whole panel, at x = `position` if vertical and y = `position` if not.

    Args:
        position: Of its middle.
        sigma: Its size across.
        contrast: At the peak: 0.05 is 5 % brighter, and under 0 is darker.
        vertical: Whether it runs along the columns.
        unit: Of places and sizes: "mm" from the top left corner, or "px".
        tint: How much of the flaw each primary gets.

    Raises:
        InputError: A value is out of its range.

    Examples:
        >>> from drivers.simulated import Bench, Band
        >>> Bench().load_panel([Band(position=30, sigma=2, contrast=0.03)])
    """

    position: float
    sigma: float
    contrast: float
    vertical: bool = True

    def profile(self, panel: Panel) -> Image:
        x, y = self._centres(panel)
        return _bell((x if self.vertical else y) - self.position, self.sigma)


@dataclass(frozen=True)
class EdgeLeak(Mura):
    """Backlight that escapes at an edge. It adds the same light at every level, so it shows most on black.

    It is a Gaussian of `sigma` along the edge, about `position`, and falls to 1/e at `depth` inwards.

    Args:
        edge: "left", "right", "top" or "bottom".
        position, sigma: Its middle and its size along the edge.
        depth: Its size inwards.
        luminance_cd_m2: The light that it adds at its peak.
        unit: Of places and sizes: "mm" from the top left corner, or "px".
        tint: How much of the flaw each primary gets.

    Raises:
        InputError: A value is out of its range.

    Examples:
        >>> from drivers.simulated import Bench, EdgeLeak
        >>> Bench().load_panel([EdgeLeak("left", position=25, sigma=6, depth=3, luminance_cd_m2=2)])
    """

    edge: Literal["left", "right", "top", "bottom"]
    position: float
    sigma: float
    depth: float
    luminance_cd_m2: float

    def __post_init__(self) -> None:
        require_choice(self, "edge", ("left", "right", "top", "bottom"))
        super().__post_init__()

    def profile(self, panel: Panel) -> Image:
        x, y = self._centres(panel)
        along, across = (y, x) if self.edge in ("left", "right") else (x, y)
        inwards = across - across.min() if self.edge in ("left", "top") else across.max() - across
        decay = np.exp(-np.minimum(inwards / self.depth, 30))
        return np.asarray(_bell(along - self.position, self.sigma) * decay, np.float32)


@dataclass(frozen=True)
class Grain(Mura):
    """Noise over the whole panel, smoothed by a Gaussian of `sigma`. Its contrast is the RMS.

    Args:
        sigma: The size of a speck.
        contrast: The RMS.
        seed: Fixes the pattern.
        unit: Of places and sizes: "mm" from the top left corner, or "px".
        tint: How much of the flaw each primary gets.

    Raises:
        InputError: A value is out of its range.

    Examples:
        >>> from drivers.simulated import Bench, Grain
        >>> Bench().load_panel([Grain(sigma=0.5, contrast=0.01)])
    """

    sigma: float
    contrast: float
    seed: int = 0

    def profile(self, panel: Panel) -> Image:
        dx, dy = self._step(panel)
        shape = panel.height_px, panel.width_px
        noise = np.random.default_rng(self.seed).standard_normal(shape, np.float32)
        # Mirrored borders would make the grain stronger at the edges.
        pad_x, pad_y = (min(math.ceil(4 * self.sigma / d), max(shape)) for d in (dx, dy))
        wrapped = np.pad(noise, ((pad_y, pad_y), (pad_x, pad_x)), "wrap")
        smooth = cv2.GaussianBlur(wrapped, (0, 0), self.sigma / dx, sigmaY=self.sigma / dy)
        smooth = smooth[pad_y:-pad_y, pad_x:-pad_x]
        return np.asarray((smooth - smooth.mean()) / smooth.std(), np.float32)


@dataclass(frozen=True)
class PixelFault:
    """A pixel, or one of its stripes, stuck fully on ("bright") or off ("dark").

    Args:
        x_px, y_px: The pixel.
        kind: "bright" or "dark".
        stripes: Which are stuck: any of "r", "g" and "b".

    Raises:
        InputError: A value is out of its range.

    Examples:
        >>> from drivers.simulated import Bench, PixelFault
        >>> Bench().load_panel([PixelFault(100, 50, "bright", stripes="g")])
    """

    x_px: int
    y_px: int
    kind: Literal["bright", "dark"] = "dark"
    stripes: str = "rgb"
    """Which are stuck: any of "r", "g" and "b"."""

    def __post_init__(self) -> None:
        require_choice(self, "kind", ("bright", "dark"))
        require_choice(self, "stripes", ("r", "g", "b", "rg", "rb", "gb", "rgb"))


SimulatedDefect = Spot | Cloud | Line | Band | EdgeLeak | Grain | PixelFault
