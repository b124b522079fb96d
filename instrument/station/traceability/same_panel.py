"""Noticing a panel that comes back under a new serial number, by its defects or by its faint texture.

It is a warning and decides nothing, since a flaw of the process can repeat from panel to panel.
"""

import math
from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from instrument.inspection.inspecting import Inspection
from instrument.inspection.outcome import FoundDefect

REMEMBERED = 200
"""Panels. Rework that takes longer than this many cycles goes unnoticed."""
_NEAR_MM, _ALIKE = 0.5, 0.05
"""A reseated simulated panel repeats a defect's place and JND within about half of these."""
_GRID, _SHADING_CELLS, _RIM_CELLS = (96, 60), 4, 3
"""Cells that are large enough to average noise away. Shading and the rim change with the seat."""
_USUAL_OF = range(4, 16)
"""What the median of this many other panels shows belongs to the product or the camera."""
_MOST_DIFFERENCE = 0.3
"""As a share of the panel's own texture. Two unrelated textures, or noise alone, give about 1.4."""

Texture = NDArray[np.float32]


class RecentPanels:
    """Of one recipe, since the station started."""

    def __init__(self) -> None:
        self._kind: object = None
        self._seen: dict[str, tuple[Sequence[FoundDefect], Texture]] = {}

    def same_as(self, serial: str, inspection: Inspection) -> str | None:
        """The serial number under which this panel was last seen, if it was another. Remembers this one."""
        defects, texture = inspection.outcome.defects, _texture(inspection)
        if self._kind != (kind := (inspection.recipe.patterns, inspection.recipe.masks)):
            self._kind, self._seen = kind, {}
        self._seen.pop(serial, None)
        others = list(self._seen.items())[::-1]
        self._seen[serial] = defects, texture
        if len(self._seen) > REMEMBERED:
            del self._seen[next(iter(self._seen))]
        own = 0.0
        if len(others) >= _USUAL_OF.start:
            usual = np.median([seen for _, (_, seen) in others[: _USUAL_OF[-1]]], axis=0)
            own = cv2.norm(texture - usual)
        for other, (its_defects, its_texture) in others:
            if _same_defects(defects, its_defects) or cv2.norm(texture, its_texture) < _MOST_DIFFERENCE * own:
                return other
        return None


def _texture(inspection: Inspection) -> Texture:
    """Fine contrast on the pattern nearest mid grey, where mura shows best."""
    pattern = min(inspection.recipe.patterns, key=lambda each: abs(sum(each.level) / 3 - 128))
    report = inspection.reports[pattern.name]
    cells = cv2.resize(np.asarray(report.luminance, np.float32), _GRID, interpolation=cv2.INTER_AREA)
    cells = np.nan_to_num(cells)
    shading = cv2.GaussianBlur(cells, (0, 0), _SHADING_CELLS)
    contrast = np.divide(cells - shading, shading, out=np.zeros_like(cells), where=shading > 0)
    return np.asarray(contrast[_RIM_CELLS:-_RIM_CELLS, _RIM_CELLS:-_RIM_CELLS].ravel(), np.float32)


def _same_defects(these: Sequence[FoundDefect], those: Sequence[FoundDefect]) -> bool:
    """Each panel's worst defect is on the other too. Faint ones come and go with the noise."""
    return bool(these and those) and all(
        any(_alike(max(some, key=lambda defect: defect.jnd), defect) for defect in rest)
        for some, rest in ((these, those), (those, these))
    )


def _alike(one: FoundDefect, other: FoundDefect) -> bool:
    places = [(defect.x_mm or 0, defect.y_mm or 0) for defect in (one, other)]
    return (
        (one.pattern, one.kind) == (other.pattern, other.kind)
        and one.contrast_percent * other.contrast_percent > 0
        and math.dist(*places) < _NEAR_MM
        and math.isclose(one.jnd, other.jnd, rel_tol=_ALIKE)
    )
