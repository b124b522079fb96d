"""From the values in a file to light: linear luminance or XYZ, and what had to be assumed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files.saved import SavedImage

DEFAULT_GAMMA = 2.2
# IEC 61966-2-1, with white at Y = 1.
SRGB_TO_XYZ = np.array(
    [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]], np.float32
)


@dataclass(frozen=True, eq=False)
class Light:
    image: NDArray[np.float32]
    """Luminance (H, W), or XYZ (H, W, 3). Unless absolute, full scale is 1. Masked pixels are NaN."""
    absolute: bool
    """Whether the values are cd/m²."""
    assumptions: tuple[str, ...]
    doubts: tuple[str, ...] = ()
    """Why the decoding may be wrong, such as a colour profile that was not understood."""


def default_gamma(saved: SavedImage) -> float:
    return DEFAULT_GAMMA if saved.full_scale is not None and saved.full_scale <= 255 else 1.0


def to_light(
    saved: SavedImage, *, gamma: float | None = None, white_cd_m2: float | None = None, colour: bool = False
) -> Light:
    """Undo the file's encoding. With `colour`, an RGB file gives XYZ.

    `gamma` defaults to 2.2 for 8-bit files and to 1 for others. `white_cd_m2` is the luminance of
    full scale, or of the value 1 in a file that has no full scale; a file in cd/m² is left as it is.
    """
    for label, value in (("gamma", gamma), ("white_cd_m2", white_cd_m2)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{label} must be a finite number above zero, got {value}")
    pixels, full_scale = saved.pixels, saved.full_scale
    if gamma is not None:
        assumptions = [f"gamma {gamma:g}, as given"]
    elif (gamma := default_gamma(saved)) == 1:
        assumptions = ["values are linear in luminance (--gamma)"]
    else:
        assumptions = [f"gamma {gamma:g}, as usual for 8-bit files (--gamma)"]
    if pixels.ndim == 3 and all(
        np.array_equal(pixels[..., 0], pixels[..., c], equal_nan=True) for c in (1, 2)
    ):
        pixels = pixels[..., 0]

    stated = saved.metadata.get("unit") in ("cd/m2", "cd/m²") and full_scale is None and gamma == 1
    if stated:
        white_cd_m2, assumptions = None, ["values are in cd/m², as the file says"]
    with np.errstate(over="ignore", invalid="ignore"):
        image = _decode(pixels, full_scale or 1, gamma, white_cd_m2 or 1.0)
        if image.ndim == 3 and saved.metadata.get("channels") == "XYZ":
            image = image if colour else np.ascontiguousarray(image[..., 1])
        elif image.ndim == 3:
            image = image @ (SRGB_TO_XYZ.T if colour else SRGB_TO_XYZ[1])
            assumptions.append("the channels are red, green and blue with sRGB primaries")
    if saved.mask is not None:
        image[~saved.mask] = np.nan
    if white_cd_m2:
        assumptions.append(f"the value {full_scale or 1} is {white_cd_m2:g} cd/m²")
    return Light(image, stated or white_cd_m2 is not None, tuple(assumptions))


def _decode(pixels: NDArray[Any], full_scale: int, gamma: float, white: float) -> NDArray[np.float32]:
    if gamma != 1 and pixels.dtype in (np.uint8, np.uint16):
        table = white * (np.arange(np.iinfo(pixels.dtype).max + 1) / full_scale) ** gamma
        return np.asarray(table.astype(np.float32)[pixels])
    values = pixels.astype(np.float32)
    if gamma != 1:
        # Noise about black may be negative, and keeps its sign.
        values = np.copysign(np.abs(values) ** np.float32(gamma), values)
    values *= np.float32(white / np.float64(full_scale) ** gamma)
    return values
