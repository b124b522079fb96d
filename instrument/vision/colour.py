"""Colour spaces. Colours lie along the last axis; float32 stays float32, anything else becomes float64."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from drivers.srgb import D65, SRGB_PRIMARIES, xyz_matrix

Array = NDArray[Any]

# Smith and Pokorny (1975), scaled so that L + M is the luminance and S is Z.
XYZ_TO_CONES = ((0.15514, 0.54312, -0.03286), (-0.15514, 0.45688, 0.03286), (0.0, 0.0, 1.0))


def neutral_xyz(luminance: ArrayLike) -> Array:
    """XYZ of a D65 grey of this luminance."""
    y = _floats(luminance)
    return np.asarray(y[..., None] * np.asarray(D65, y.dtype))


def in_one_form(first: Array, second: Array) -> tuple[Array, Array]:
    """Two images, both luminance or both XYZ: beside a colour image, luminance is grey."""
    if first.ndim == second.ndim:
        return first, second
    return (neutral_xyz(first), second) if first.ndim == 2 else (first, neutral_xyz(second))


def rgb_to_xyz(linear_rgb: ArrayLike, primaries: ArrayLike = SRGB_PRIMARIES) -> Array:
    """XYZ of linear RGB; (1, 1, 1) is D65 at a luminance of 1."""
    return _transform(linear_rgb, xyz_matrix(primaries))


def xyz_to_cones(xyz: ArrayLike) -> Array:
    """Excitations (L, M, S) of the long, middle and short wavelength cones."""
    return _transform(xyz, XYZ_TO_CONES)


def xyz_to_uv(xyz: ArrayLike) -> Array:
    """CIE 1976 chromaticity (u′, v′). Black, which has none, gets that of D65."""
    return np.stack(_chromaticity(_floats(xyz)), axis=-1)


def xyz_to_lab(xyz: ArrayLike, white: ArrayLike = D65) -> Array:
    """CIELAB (L*, a*, b*), with `white` as XYZ in the same unit."""
    colours = _floats(xyz)
    x, y, z = np.moveaxis(_cie_root(colours / np.asarray(white, colours.dtype)), -1, 0)
    return np.stack([116 * y - 16, 500 * (x - y), 200 * (y - z)], axis=-1)


def xyz_to_luv(xyz: ArrayLike, white: ArrayLike = D65) -> Array:
    """CIELUV (L*, u*, v*), with `white` as XYZ in the same unit."""
    colours = _floats(xyz)
    reference = np.asarray(white, colours.dtype)
    lightness = 116 * _cie_root(colours[..., 1] / reference[1]) - 16
    (u, v), (white_u, white_v) = _chromaticity(colours), _chromaticity(reference)
    scale = 13 * lightness
    return np.moveaxis(np.stack([lightness, scale * (u - white_u), scale * (v - white_v)]), 0, -1)


def _chromaticity(xyz: Array) -> tuple[Array, Array]:
    x, y, z = np.moveaxis(xyz, -1, 0)
    total = x + 15 * y + 3 * z
    if (black := total <= 0).any():
        return _chromaticity(np.where(black[..., None], np.asarray(D65, xyz.dtype), xyz))
    return 4 * x / total, 9 * y / total


def _cie_root(ratio: Array) -> Array:
    # OpenCV's power is several times faster than NumPy's cube root.
    root = (
        cv2.pow(np.abs(ratio).reshape(1, -1), 1 / 3).reshape(ratio.shape)
        if ratio.size > 4
        else np.cbrt(ratio)
    )
    return np.where(ratio > (6 / 29) ** 3, root, ratio * (841 / 108) + 4 / 29)


def _transform(colours: ArrayLike, matrix: ArrayLike) -> Array:
    values = _floats(colours)
    # One tall product is many times faster than a product for each row of an image.
    flat: Array = values.reshape(-1, 3) @ np.asarray(matrix, values.dtype).T
    return flat.reshape(values.shape)


def _floats(values: ArrayLike) -> Array:
    array = np.asarray(values)
    return array if array.dtype == np.float32 else array.astype(np.float64, copy=False)
