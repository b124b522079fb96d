"""The drive that flattens each pixel, from its light at a few levels."""

import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from drivers.errors import InputError
from instrument.measurements.verdict import Doubt
from instrument.vision.grid import Image
from instrument.vision.parameters import Parameters
from instrument.vision.sso.observer import observe
from instrument.vision.viewing import Viewing

Shares = tuple[float, float, float]

MOST_LEVELS = 16
MOST_LOG_GAIN = 0.4
"""Of the drive: 2.4 times the light. A pixel that needs more is faulty, and no drive mends it."""
_LIGHT_RANGE = 4.0
"""A reading further than this factor from the mean is cut off, so that a stuck pixel cannot move the rest."""
_FILL_PX = 2.0
"""Sigma of the neighbourhood that stands in for a pixel that was not measured."""
_STANDARD = Parameters().for_capture()


@dataclass(frozen=True, eq=False)
class Field:
    """One flat field, as it was measured."""

    level: int
    error: Image
    """(H, W, planes): ln(light / its mean), of luminance or of each primary."""
    mean: float
    """Luminance, in any unit."""
    jnd: float
    jnd_map: Image
    lit: Image | None

    @classmethod
    def of(
        cls, level: int, luminance: Image, lit: Image | None, viewing: Viewing, known: Image | None = None
    ) -> "Field":
        """`known` is False where a lit pixel's own light was not measured."""
        luminance = np.asarray(luminance if lit is None else np.where(lit, luminance, 0), np.float32)
        known = lit if known is None else known
        where = True if known is None else known
        typical = float(np.median(luminance if known is None else luminance[known]))
        if not typical > 0:
            raise InputError(f"level {level} gives no light: leave it out, or measure a brighter one")
        ratio = np.clip(luminance / typical, 1 / _LIGHT_RANGE, _LIGHT_RANGE)
        mean = float(np.mean(ratio, dtype=float, where=where))
        error = filled(np.log(ratio / mean), known)[..., None]
        seen = observe(luminance, luminance, viewing, _STANDARD, lit)
        return cls(level, error, mean * typical, seen.jnd, seen.jnd_map, lit)


def checked_levels(levels: Iterable[Any]) -> list[int]:
    """Each once, in rising order."""
    try:
        whole = {operator.index(int(n) if isinstance(n, float) and n.is_integer() else n) for n in levels}
    except TypeError:
        whole = set()
    if not (1 <= len(whole) <= MOST_LEVELS and min(whole) >= 1 and max(whole) <= 255):
        raise InputError(
            f"demura takes 1 to {MOST_LEVELS} greys, each a whole number from 1 to 255 (black is never "
            f"corrected); got {levels!r}"
        )
    return sorted(whole)


def filled(image: Image, known: Image | None, sigma_px: float = _FILL_PX) -> Image:
    """An (H, W) image whose unknown pixels take the mean of the known ones nearby, or else zero."""
    if known is None:
        return image
    total, weight = (
        cv2.GaussianBlur(np.asarray(part, np.float32), (0, 0), sigma_px) for part in (image * known, known)
    )
    return np.where(known, image, total / (weight + np.float32(1e-4)))


def pixel_gammas(fields: Sequence[Field], gammas: Sequence[float]) -> list[Image]:
    """Each pixel's slope of ln(light) against ln(drive): the panel's, plus that of its own error."""
    slopes = []
    for index, gamma in enumerate(gammas):
        below, above = fields[max(index - 1, 0)], fields[min(index + 1, len(fields) - 1)]
        # Over less than an octave, the difference would be mostly noise.
        own = (above.error - below.error) / np.float32(max(np.log(above.level / below.level), np.log(2) / 2))
        slopes.append(np.float32(gamma) + np.clip(own, -gamma / 3, gamma / 3))
    return slopes


def refined(log_gain: Image | float, error: Image, gamma: Image) -> Image:
    """ln(drive / level) after one step of Newton's method."""
    return np.asarray(np.clip(log_gain - error / gamma, -MOST_LOG_GAIN, MOST_LOG_GAIN), np.float32)


def as_luminance(error: Image, shares: Shares) -> Image:
    """(H, W) from small errors of one plane or of three."""
    return error[..., 0] if error.shape[2] == 1 else error @ np.array(shares, np.float32)


def jnd_map_of(log_luminance: Image, lit: Image | None, viewing: Viewing) -> Image:
    light = np.exp(log_luminance, dtype=np.float32)
    light = light if lit is None else light * lit
    return observe(light, light, viewing, _STANDARD, lit).jnd_map


def limit_doubts(log_gains: Sequence[Image]) -> list[Doubt]:
    count = max(int((np.abs(log_gain) >= 0.999 * MOST_LOG_GAIN).any(axis=2).sum()) for log_gain in log_gains)
    message = (
        f"{count} of the pixels need a drive that differs by more than a factor of "
        f"{np.exp(MOST_LOG_GAIN):.1f}, and were corrected only that far: look for pixel faults and leaks"
    )
    return [Doubt("range", message, 0.0)] if count else []
