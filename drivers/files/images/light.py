"""From the values in a file to light: linear luminance or XYZ, and what had to be assumed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.errors import InputError
from drivers.files.images.encoding import CODES, Encoding
from drivers.files.images.saved import SavedImage
from drivers.srgb import SRGB_TO_XYZ

DEFAULT_GAMMA = 2.2
"""The power law nearest to sRGB, which 8-bit files usually have."""
# Profiles round their numbers, so a curve or a matrix this close to the plain one is taken for it.
_SAME_WITHIN = 1e-3
# Encoded floats end at 1. Sharpening may overshoot that, but not by this much.
_HIGHEST_ENCODED = 2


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

    Without `gamma`, the file's own profile or colour tags decide; with none, it is 2.2 for 8-bit files
    and 1 for others. `white_cd_m2` is the luminance of
    full scale, or of the value 1 in a file that has no full scale; a file in cd/m² is left as it is.
    """
    for label, value in (("gamma", gamma), ("white_cd_m2", white_cd_m2)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{label} must be a finite number above zero, got {value}")
    pixels, full_scale = saved.pixels, saved.full_scale
    in_cd_m2 = saved.metadata.get("unit") in ("cd/m2", "cd/m²") and full_scale is None
    encoding = None if in_cd_m2 or saved.metadata.get("channels") == "XYZ" else saved.encoding
    curves, doubts = _stated_curves(saved, encoding) if gamma is None else (None, ())
    if gamma is not None:
        assumptions = [f"gamma {gamma:g}, as given"]
    elif encoding and curves is not None:
        gamma = 1.0
        if np.abs(curves - CODES).max() < _SAME_WITHIN:
            curves, shape = None, "values are linear in luminance"
        else:
            shape = f"a tone curve near gamma {-np.log2(curves[:, CODES.size // 2].mean()):.1f}"
        assumptions = [f"{shape}, as the file's {encoding.source} says (--gamma)"]
    elif (gamma := default_gamma(saved)) == 1:
        assumptions = ["values are linear in luminance (--gamma)"]
    else:
        assumptions = [f"gamma {gamma:g}, as usual for 8-bit files (--gamma)"]
    to_xyz, primaries = SRGB_TO_XYZ, "sRGB primaries"
    if encoding and encoding.to_xyz is not None and np.abs(encoding.to_xyz - to_xyz).max() > _SAME_WITHIN:
        to_xyz, primaries = (
            encoding.to_xyz.astype(np.float32),
            f"the primaries of the file's {encoding.source}",
        )
    if pixels.ndim == 3 and all(
        np.array_equal(pixels[..., 0], pixels[..., c], equal_nan=True) for c in (1, 2)
    ):
        pixels = pixels[..., 0]

    stated = in_cd_m2 and gamma == 1
    if stated:
        white_cd_m2, assumptions = None, ["values are in cd/m², as the file says"]
    with np.errstate(over="ignore", invalid="ignore"):
        if curves is None:
            image = _decode(pixels, full_scale or 1, gamma, white_cd_m2 or 1.0)
        else:
            curves = np.broadcast_to(curves, (3, CODES.size)) * (white_cd_m2 or 1.0)
            image = _decode_channels(pixels, full_scale or 1, curves, to_xyz[1])
        if image.ndim == 3 and saved.metadata.get("channels") == "XYZ":
            image = image if colour else np.ascontiguousarray(image[..., 1])
        elif image.ndim == 3:
            image = image @ (to_xyz.T if colour else to_xyz[1])
            assumptions.append(f"the channels are red, green and blue with {primaries}")
    if saved.mask is not None:
        image[~saved.mask] = np.nan
    if white_cd_m2:
        assumptions.append(f"the value {full_scale or 1} is {white_cd_m2:g} cd/m²")
    return Light(image, stated or white_cd_m2 is not None, tuple(assumptions), doubts)


def _stated_curves(
    saved: SavedImage, encoding: Encoding | None
) -> tuple[NDArray[Any] | None, tuple[str, ...]]:
    """The file's own tone curves, or the doubt that is left when they cannot be used."""
    if encoding is None:
        return None, ()
    curves, problem = encoding.curves, encoding.problem
    if curves is not None and not curves[:, CODES.size // 2].min() > 0:
        curves, problem = None, "has a tone curve that does not rise"
    if (
        curves is not None
        and np.abs(curves - CODES).max() >= _SAME_WITHIN
        and np.fmax.reduce(saved.pixels, axis=None) > _HIGHEST_ENCODED * (saved.full_scale or 1)
    ):
        curves, problem = None, "is for values from 0 to 1, and these are far higher"
    if curves is None:
        return None, (
            f"the file's {encoding.source} {problem}, so contrasts may be wrong: "
            "give --gamma (1 for linear values), or save the image as sRGB or linear",
        )
    return curves, ()


def _decode_channels(
    pixels: NDArray[Any], full_scale: int, curves: NDArray[Any], luminances: NDArray[Any]
) -> NDArray[np.float32]:
    """Each channel through its own curve; grey through their mean, weighted by the primaries' luminances."""
    if pixels.ndim == 2:
        return _decode_curve(pixels, full_scale, luminances @ curves)
    image = np.empty(pixels.shape, np.float32)
    for channel, curve in enumerate(curves):
        image[..., channel] = _decode_curve(pixels[..., channel], full_scale, curve)
    return image


def _decode_curve(pixels: NDArray[Any], full_scale: int, curve: NDArray[Any]) -> NDArray[np.float32]:
    tabled = pixels.dtype in (np.uint8, np.uint16)
    shares = (np.arange(np.iinfo(pixels.dtype).max + 1) if tabled else pixels) / full_scale
    size = np.abs(shares)
    # Past full scale the curve goes straight on, so that a bright flaw is not cut off.
    beyond = np.maximum(size - 1, 0) * (curve[-1] - curve[-2]) / CODES[1]
    light = np.copysign(np.interp(size, CODES, curve) + beyond, shares).astype(np.float32)
    return np.asarray(light[pixels] if tabled else light)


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
