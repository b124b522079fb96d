"""From a video signal to the light of each field, on the model's own pixels (section 2.1 of the report)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np
from PIL import Image

from drivers.errors import InputError, suggestion
from drivers.srgb import SRGB_PRIMARIES
from instrument.vision.colour import Array, rgb_to_xyz
from instrument.vision.sarnoff.constants import PPD
from instrument.vision.viewing import Viewing

MAX_MODEL_PIXELS = 40_000_000

# Shares of red and blue in Y′, from ITU-R BT.601 and BT.709.
_LUMA_SHARES = {"ycbcr601": (0.299, 0.114), "ycbcr709": (0.2126, 0.0722)}
_SIGNALS = ("rgb", *_LUMA_SHARES)
_FIRST_LINES = {"progressive": (), "top-first": (0, 1), "bottom-first": (1, 0)}


@dataclass(frozen=True)
class VideoDisplay:
    """The display that turns code values into light.

    Codes are on the 8-bit scale (divide 10-bit ones by 4). For "rgb", R′G′B′ runs from 0 to 255. For
    "ycbcr601" and "ycbcr709", Y′ runs from 16 to 235, and Cb and Cr from 16 to 240.

    Args:
        signal: "rgb", "ycbcr601" or "ycbcr709".
        white_cd_m2: The luminance of white.
        gamma: Light is the signal to this power.
        black_cd_m2: The least luminance.
        primaries: Chromaticities (x, y) of red, green and blue.

    Raises:
        InputError: A setting is out of its range.

    Examples:
        >>> import numpy as np
        >>> from instrument import VideoDisplay
        >>> round(float(VideoDisplay(white_cd_m2=200).light(np.full((8, 8), 255.0)).max()))
        200
    """

    signal: str = "rgb"
    white_cd_m2: float = 100.0
    gamma: float = 2.2
    black_cd_m2: float = 0.1
    """Each primary is clipped at its share of this."""
    primaries: tuple[tuple[float, float], ...] = SRGB_PRIMARIES
    """Chromaticities (x, y) of red, green and blue. The white is D65."""

    def __post_init__(self) -> None:
        if self.signal not in _SIGNALS:
            raise InputError(f"unknown video signal {self.signal!r}: {suggestion(self.signal, _SIGNALS)}")
        if not 0 <= self.black_cd_m2 < self.white_cd_m2 < math.inf:
            raise InputError(
                f"white_cd_m2 ({self.white_cd_m2}) must be finite and above black_cd_m2 "
                f"({self.black_cd_m2}), which must not be negative"
            )
        if not 0 < self.gamma < math.inf:
            raise InputError(f"gamma must be a finite number above zero, got {self.gamma}")
        corners = np.asarray(self.primaries, float)
        if corners.shape != (3, 2) or not abs(np.linalg.det(corners[1:] - corners[0])) > 1e-3:
            raise InputError(f"primaries must be three (x, y) that span a triangle, got {self.primaries}")

    def light(self, codes: Array) -> Array:
        """XYZ in cd/m² of a frame (H, W, 3), or the luminance of a grey one (H, W)."""
        drive = self._gun_voltages(codes.astype(np.float32, copy=False))
        np.clip(drive, np.float32((self.black_cd_m2 / self.white_cd_m2) ** (1 / self.gamma)), 1, out=drive)
        emitted: Array = cv2.pow(drive, float(self.gamma))
        emitted *= self.white_cd_m2
        return emitted if emitted.ndim == 2 else rgb_to_xyz(emitted, self.primaries)

    def _gun_voltages(self, codes: Array) -> Array:
        if self.signal == "rgb":
            return codes / 255
        if codes.ndim == 2:
            return np.asarray((codes - 16) / 219)
        red_share, blue_share = _LUMA_SHARES[self.signal]
        luma = np.array([1, 0, 0, -16]) / 219  # weights of Y′, Cb, Cr and 1
        blue = luma + np.array([0, 1, 0, -128]) * (1 - blue_share) / 112
        red = luma + np.array([0, 0, 1, -128]) * (1 - red_share) / 112
        green = (luma - red_share * red - blue_share * blue) / (1 - red_share - blue_share)
        return cv2.transform(codes, np.array([red, green, blue]))


def fields_per_frame(scan: str) -> int:
    if scan not in _FIRST_LINES:
        raise InputError(f"unknown scan {scan!r}: {suggestion(scan, _FIRST_LINES)}")
    return len(_FIRST_LINES[scan]) or 1


def as_planes(light: Array) -> Array:
    """Luminance as (1, H, W) and XYZ as (3, H, W): the form of light from here on."""
    return np.ascontiguousarray(np.moveaxis(np.atleast_3d(light), 2, 0))


def luminance_plane(planes: Array) -> Array:
    return np.asarray(planes[len(planes) // 2])


def split_fields(light: Array, scan: str) -> Iterator[Array]:
    """A frame's fields in order of time, at full height: the beam spreads into the lines between."""
    if not _FIRST_LINES[scan]:
        yield light
    for first in _FIRST_LINES[scan]:
        lines = light[:, first::2]
        field = np.empty_like(light)
        field[:, 0], field[:, -1] = lines[:, 0], lines[:, -1]
        field[:, first::2] = lines
        field[:, first + 1 : -1 : 2] = (lines[:, :-1] + lines[:, 1:]) / 2
        yield field


def model_shape(shape: tuple[int, ...], viewing: Viewing) -> tuple[int, int]:
    """Rows and columns of the same picture in pixels of 0.03°."""
    height_deg, width_deg = shape[0] / viewing.ppd[1], shape[1] / viewing.ppd[0]
    extent = f"the picture spans {width_deg:.3g}° by {height_deg:.3g}°"
    if height_deg * width_deg * PPD**2 > MAX_MODEL_PIXELS:
        raise InputError(
            f"{extent}, over the Sarnoff model's limit of {MAX_MODEL_PIXELS // 10**6} million pixels of "
            "0.03°: check the pixels per degree, or crop it"
        )
    if min(height_deg, width_deg) * PPD < 8:
        raise InputError(
            f"{extent}, and the Sarnoff model needs 0.24° each way: check the pixels per degree, "
            "or include more of the surroundings"
        )
    return round(height_deg * PPD), round(width_deg * PPD)


def resample(light: Array, shape: tuple[int, int]) -> Array:
    """Planes of light on another grid, none below zero. Lanczos's filter widens as it shrinks: no aliases."""
    if light.shape[1:] != shape:
        resized = (Image.fromarray(plane).resize(shape[::-1], Image.Resampling.LANCZOS) for plane in light)
        light = np.stack([np.asarray(plane) for plane in resized])
    return light if light.min() >= 0 else np.maximum(light, 0)
