"""What every model of vision returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """How visible a difference is: pooled, and at each pixel."""

    jnd: float
    jnd_map: NDArray[Any]
    model: str = "sso"
    details: Mapping[str, Any] = field(default_factory=dict)
    """The model's own extra figures and maps, by name."""
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Comparison {self.jnd:.2f} JND by {self.model}>"
