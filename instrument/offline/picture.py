"""A file on its way to a model, with what must be said about it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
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

    def require_values(self, examined: NDArray[Any] | None, nan_remedy: str) -> None:
        """Refuse NaN and infinity among the examined pixels. None stands for all pixels."""
        bad = ~np.isfinite(np.atleast_3d(self.image)).all(axis=2)
        if examined is not None:
            bad &= examined
        if not bad.any():
            return
        y, x = np.unravel_index(bad.argmax(), bad.shape)
        infinite = np.isinf(self.image[bad]).any()
        raise InputError(
            f"the image has non-finite values ({'infinity' if infinite else 'NaN'}) in "
            f"{np.count_nonzero(bad)} of its pixels, the first at x {x}, y {y}: "
            + ("they may have overflowed, so measure again with less light" if infinite else nan_remedy)
        )
