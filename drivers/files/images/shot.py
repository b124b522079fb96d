"""What a camera says about a photograph that it took."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

EXIF_TAG = 34665
_NAMES = {271: "Make", 272: "Model", 33434: "ExposureTime", 33437: "FNumber", 34855: "ISOSpeedRatings"}


@dataclass(frozen=True)
class Shot:
    exposure_s: float | None = None
    iso: float | None = None
    f_number: float | None = None
    camera: str = ""
    raw: bool = False
    """False when the camera has applied a tone curve of its own."""
    orientation: int = 1
    """The Exif orientation that was undone to turn the sensor's image upright."""

    @classmethod
    def of(cls, exposure_s: Any, iso: Any, f_number: Any) -> Self:
        """From values as tags hold them. Cameras write zero for what they do not know."""
        return cls(_positive(exposure_s), _positive(iso), _positive(f_number))

    @property
    def exposure(self) -> float | None:
        """In proportion to the counts that one luminance gives; None if the time is not known."""
        return self.exposure_s and self.exposure_s * (self.iso or 100) / (self.f_number or 1) ** 2


def shot_from_exif(tags: Mapping[str, Any]) -> Shot | None:
    """From tags by name. None if they do not show that a camera took the picture."""
    iso = tags.get("ISOSpeedRatings")
    shot = Shot.of(tags.get("ExposureTime"), iso[0] if isinstance(iso, tuple) else iso, tags.get("FNumber"))
    name = str(tags.get("Model") or tags.get("UniqueCameraModel") or tags.get("Make") or "")
    camera = "".join(filter(str.isprintable, name[:80])).strip()
    return replace(shot, camera=camera) if camera or shot.exposure_s else None


def shot_from_pillow(exif: Any, orientation: Any) -> Shot | None:
    tags = {**exif, **exif.get_ifd(EXIF_TAG)}
    shot = shot_from_exif({name: tags.get(code) for code, name in _NAMES.items()})
    return shot and replace(shot, orientation=orientation if orientation in range(1, 9) else 1)


def _positive(value: Any) -> float | None:
    try:
        number = value[0] / value[1] if isinstance(value, tuple) else float(value)
    except (TypeError, ValueError, IndexError, ZeroDivisionError):
        return None
    return float(number) if 0 < number < math.inf else None
