"""An image as its file holds it, and the largest one that is read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files.images.encoding import Encoding
from drivers.files.images.shot import Shot

MAX_PIXELS = 160_000_000
MAX_SIDE_PX = 65_535

METADATA_KEY = "spatial-photometer"
METADATA_VERSION = 1
NO_DATA_TAG = 42113
"""The TIFF tag, from GDAL, that names the value of pixels that were not measured."""


@dataclass(frozen=True, eq=False)
class SavedImage:
    pixels: NDArray[Any]
    """Values as stored, turned upright: (H, W), or (H, W, 3) in RGB order. Masked pixels hold no value."""
    full_scale: int | None = None
    """The largest value that the file could hold; None for floats and tables."""
    mask: NDArray[Any] | None = None
    """True where there is a pixel; None when there is no empty cell or transparent pixel."""
    metadata: Mapping[str, Any] = field(default_factory=dict)
    """What `write_image` stored. The key "unit" is "cd/m2" when the file says that it holds luminance."""
    warnings: tuple[str, ...] = ()
    encoding: Encoding | None = None
    """How the file says that its values become light; None if it does not say."""
    shot: Shot | None = None
    """The camera's settings, for a raw, HEIC or JPEG file that a camera wrote."""


def check_size(width: int, height: int, name: object) -> None:
    """Called with the header's figures, before any memory is taken for pixels."""
    if width < 1 or height < 1:
        raise InputError(f"{name} is damaged or empty: it gives its size as {width} x {height} pixels")
    if width * height > MAX_PIXELS or max(width, height) > MAX_SIDE_PX:
        raise InputError(
            f"{name} is too large: {width} x {height} pixels, and the limit is "
            f"{MAX_PIXELS // 10**6} megapixels and {MAX_SIDE_PX} a side. Crop it or bin it"
        )


def truncated(name: object, detail: str) -> InputError:
    return InputError(f"{name} is truncated or damaged ({detail}): save or copy it again")
