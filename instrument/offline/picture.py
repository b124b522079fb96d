"""A file on its way to a model, with what must be said about it."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from drivers.files.images.saved import SavedImage
from instrument.measurements.verdict import Doubt


@dataclass
class Picture:
    saved: SavedImage
    image: NDArray[Any]
    absolute: bool
    assumptions: list[str]
    warnings: list[str]
    doubts: list[Doubt] = field(default_factory=list)
