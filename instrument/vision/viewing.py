"""Viewing geometry: how many pixels fill one degree of the viewer's sight."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from drivers.errors import InputError

Pair = tuple[float, float]


@dataclass(frozen=True, init=False)
class Viewing:
    """The scale of an image: how many of its pixels fill one degree of the viewer's sight.

    Args:
        ppd: Pixels per degree: one number, or (x, y) for oblong pixels.
        distance_mm: The viewer's distance. With it, reports give places in millimetres too.

    Raises:
        InputError: A number is not finite and above zero.

    Examples:
        >>> from instrument import Viewing
        >>> round(Viewing.from_pitch(0.25, distance_mm=500).ppd[0], 1)
        34.9
    """

    ppd: Pair
    distance_mm: float | None

    def __init__(self, ppd: float | Sequence[float], distance_mm: float | None = None) -> None:
        object.__setattr__(self, "ppd", _positive_pair("ppd", ppd))
        distance = None if distance_mm is None else _positive("distance_mm", distance_mm)
        object.__setattr__(self, "distance_mm", distance)

    @classmethod
    def from_pitch(cls, pitch_mm: float | Sequence[float], distance_mm: float) -> Self:
        """The scale of a panel that is seen from a distance.

        Args:
            pitch_mm: The size of an image pixel on the panel: one number, or (x, y).
            distance_mm: The viewer's distance, not the camera's.

        Returns:
            The scale, which keeps the distance.
        """
        x, y = _positive_pair("pitch_mm", pitch_mm)
        mm_per_degree = math.radians(_positive("distance_mm", distance_mm))
        return cls((mm_per_degree / x, mm_per_degree / y), distance_mm)

    @property
    def pixel_deg(self) -> Pair:
        """Width and height of a pixel in degrees."""
        return 1 / self.ppd[0], 1 / self.ppd[1]

    @property
    def pitch_mm(self) -> Pair | None:
        """Width and height of a pixel on the panel; None without a distance."""
        if self.distance_mm is None:
            return None
        mm_per_degree = math.radians(self.distance_mm)
        return mm_per_degree / self.ppd[0], mm_per_degree / self.ppd[1]


def _positive(name: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(f"{name} must be a finite number above zero, got {value!r}")
    return number


def _positive_pair(name: str, value: Any) -> Pair:
    if not (isinstance(value, tuple | list) or getattr(value, "ndim", None)):
        value = (value, value)
    if len(value) != 2:
        raise InputError(f"{name} must be one number or (x, y), got {value!r}")
    return _positive(name, value[0]), _positive(name, value[1])
