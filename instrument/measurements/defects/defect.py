"""One visible defect, as a report lists it."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["spot", "line", "band", "cloud", "edge_leak", "grain"]


@dataclass(frozen=True)
class Defect:
    """One flaw. Millimetres, from the image's top left corner, are None when the pitch is unknown."""

    kind: Kind
    jnd: float
    """The standard JND that it causes. A cloud, which the standard reference absorbs, has its broad JND."""
    x_px: float
    y_px: float
    x_mm: float | None
    y_mm: float | None
    area_px: float
    area_mm2: float | None
    polarity: Literal["bright", "dark"]
    contrast_percent: float
    """Signed mean contrast inside the outline. For grain it is the RMS, and so counts as bright."""
    semu: float | None
    outline_px: tuple[tuple[float, float], ...]
    """Where the contrast is half its peak."""
    broad_jnd: float | None = None
    """Its JND against its surroundings. None for grain and narrow flaws, which `jnd` tells in full."""
    at_edge: bool = False
    """A sharp fault where the standard observer fades contrast. Its `jnd` is what it would be further in."""
