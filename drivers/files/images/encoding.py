"""What a picture says of its own encoding: an ICC profile, PNG colour chunks or an Exif colour space.

The first that is present decides: cICP, ICC, sRGB, gAMA with cHRM, Exif. A profile that is damaged or mixes
the channels, and an HDR or narrow-range cICP chunk, are not understood, which prevents a pass.
"""

import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.srgb import D65, srgb_to_linear

Doubles = NDArray[np.float64]

CODES = np.linspace(0, 1, 4 * 255 + 1)
"""Where curves are sampled, as shares of full scale. Every 8-bit value is among them."""
PNG_CHUNKS = (b"cICP", b"iCCP", b"sRGB", b"gAMA", b"cHRM")

_MAX_PROFILE_BYTES = 16_000_000
# A profile is curves and a matrix if these give its mixed colours within this share of white.
_ADDITIVE_WITHIN = 0.01
# A curve may fall by this share of white, for the rounding of a profile's 16-bit tables.
_ROUNDING = 1e-4
_BRADFORD = np.array([[0.8951, 0.2664, -0.1614], [-0.7502, 1.7135, 0.0367], [0.0389, -0.0685, 1.0296]])
# x and y of red, green, blue and white.
_ADOBE_RGB = 0.64, 0.33, 0.21, 0.71, 0.15, 0.06, 0.3127, 0.329
# By their numbers in ITU-T H.273. None is sRGB.
_CICP_PRIMARIES = {
    1: None,
    9: (0.708, 0.292, 0.17, 0.797, 0.131, 0.046, 0.3127, 0.329),
    12: (0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.3127, 0.329),
}
_SRGB_CURVE = srgb_to_linear(CODES)
_BT709_CURVE = np.where(CODES >= 0.081, ((CODES + 0.099) / 1.099) ** (1 / 0.45), CODES / 4.5)
_CICP_CURVES = {4: CODES**2.2, 5: CODES**2.8, 8: CODES, 13: _SRGB_CURVE} | dict.fromkeys(
    (1, 6, 14, 15), _BT709_CURVE
)


@dataclass(frozen=True, eq=False)
class Encoding:
    source: str
    """The part of the file that states it, such as "ICC profile"."""
    curves: Doubles | None = None
    """Light at `CODES`, where white is 1: one row, or a row for each channel. None if not understood."""
    to_xyz: Doubles | None = None
    """From linear RGB to XYZ, where white is D65 with Y = 1. None for sRGB primaries."""
    problem: str = "is damaged"
    """Why there are no curves."""


def icc_encoding(profile: bytes | None) -> Encoding:
    """Little CMS interprets the profile. Its answers for ramps of each channel give curves and a matrix."""
    source = "ICC profile"
    if not isinstance(profile, bytes) or profile[36:40] != b"acsp":
        return Encoding(source)
    if profile[16:20] not in (b"GRAY", b"RGB "):
        return Encoding(source, problem="is not for grey or RGB")
    try:
        with np.errstate(all="raise", under="ignore"):
            curves, to_xyz = _grey_profile(profile) if profile[16:20] == b"GRAY" else _rgb_profile(profile)
    except (RuntimeError, ValueError, FloatingPointError):
        return Encoding(source)
    if curves is None:
        return Encoding(source, problem="mixes the channels in a way that a curve for each cannot undo")
    if not (np.isfinite(curves).all() and np.diff(curves).min() > -_ROUNDING):
        return Encoding(source, problem="has a tone curve that does not rise")
    return Encoding(source, curves, to_xyz)


def _through_profile(profile: bytes, values: Doubles) -> Doubles:
    """XYZ (N, 3) of grey (N,) or RGB (N, 3) values from 0 to 1."""
    import imagecodecs

    xyz = imagecodecs.cms_transform(
        np.ascontiguousarray(values[None], np.float32),
        profile,
        imagecodecs.cms_profile("xyz"),
        colorspace="gray" if values.ndim == 1 else "rgb",
        outcolorspace="xyz",
        outdtype=np.float32,
        intent=imagecodecs.CMS.INTENT.RELATIVE_COLORIMETRIC,
    )
    return np.asarray(xyz, np.float64).reshape(-1, 3)


def _grey_profile(profile: bytes) -> tuple[Doubles | None, None]:
    luminance = _through_profile(profile, CODES)[:, 1]
    return (luminance[None] - luminance[0]) / (luminance[-1] - luminance[0]), None


def _rgb_profile(profile: bytes) -> tuple[Doubles | None, Doubles | None]:
    mixtures = np.stack(np.meshgrid(*[np.arange(0, CODES.size, 255)] * 3), axis=-1).reshape(-1, 3)
    probes = np.concatenate([*(np.outer(CODES, unit) for unit in np.eye(3)), CODES[mixtures]])
    xyz = _through_profile(profile, probes)
    xyz -= xyz[0].copy()
    ramps, mixed = xyz[: 3 * CODES.size].reshape(3, -1, 3), xyz[3 * CODES.size :]
    primaries = ramps[:, -1]
    curves = ramps.sum(axis=2) / primaries.sum(axis=1, keepdims=True)
    if np.abs(curves[np.arange(3), mixtures] @ primaries - mixed).max() > _ADDITIVE_WITHIN:
        return None, None
    return curves, _adapted(primaries.T)


def _adapted(to_xyz: Doubles) -> Doubles:
    """The matrix with its white moved to D65, by the Bradford transform that ICC profiles use."""
    gains = (_BRADFORD @ D65) / (_BRADFORD @ to_xyz.sum(axis=1))
    return np.asarray(np.linalg.solve(_BRADFORD, gains[:, None] * _BRADFORD @ to_xyz), np.float64)


def _matrix(chromaticities: tuple[float, ...] | None) -> Doubles | None:
    if chromaticities is None:
        return None
    x, y = np.reshape(chromaticities, (4, 2)).T
    xyz = np.array([x, y, 1 - x - y])
    return _adapted(xyz[:, :3] * np.linalg.solve(xyz[:, :3], xyz[:, 3]))


def png_encoding(chunks: Mapping[bytes, bytes]) -> Encoding | None:
    """From the bodies of `PNG_CHUNKS`, in the order of precedence that the PNG standard gives."""
    try:
        if b"cICP" in chunks:
            stated = cicp_encoding(*struct.unpack("4B", chunks[b"cICP"]))
            # A writer adds a profile for readers that do not know its cICP values.
            if stated.curves is not None or b"iCCP" not in chunks:
                return stated
        if b"iCCP" in chunks:
            packed = chunks[b"iCCP"].partition(b"\0")[2][1:]
            return icc_encoding(zlib.decompressobj().decompress(packed, _MAX_PROFILE_BYTES))
        if b"sRGB" in chunks:
            return Encoding("sRGB chunk", _SRGB_CURVE[None])
        if b"gAMA" not in chunks:
            return None
        encoding = _power_encoding("gAMA chunk", 100_000 / struct.unpack(">I", chunks[b"gAMA"])[0])
        if b"cHRM" not in chunks:
            return encoding
        white_first = np.array(struct.unpack(">8I", chunks[b"cHRM"])) / 100_000
        with np.errstate(all="raise"):
            return replace(encoding, to_xyz=_matrix(tuple(np.roll(white_first, -2))))
    except (struct.error, zlib.error, ArithmeticError, np.linalg.LinAlgError):
        return Encoding("colour chunk")


def cicp_encoding(primaries: int, transfer: int, matrix: int, full_range: int) -> Encoding:
    if primaries not in _CICP_PRIMARIES or transfer not in _CICP_CURVES or matrix or not full_range:
        numbers = f"{primaries}, {transfer}, {matrix}, {full_range}"
        return Encoding("cICP chunk", problem=f"names an HDR or video encoding that is not read ({numbers})")
    return Encoding("cICP chunk", _CICP_CURVES[transfer][None], _matrix(_CICP_PRIMARIES[primaries]))


def _power_encoding(source: str, gamma: float) -> Encoding:
    # Real encodings are from 1 to 3; this leaves a wide margin.
    if not 0.1 <= gamma <= 10:
        return Encoding(source, problem=f"gives a gamma of {gamma:.3g}")
    return Encoding(source, CODES[None] ** gamma)


def exif_encoding(colour_space: Any, interoperability: Any) -> Encoding | None:
    """From the tags ColorSpace and InteroperabilityIndex. "Uncalibrated" alone states nothing."""
    if colour_space == 1:
        return Encoding("Exif colour space (sRGB)", _SRGB_CURVE[None])
    if colour_space == 2 or interoperability == "R03":
        return Encoding("Exif colour space (Adobe RGB)", CODES[None] ** (563 / 256), _matrix(_ADOBE_RGB))
    return None
