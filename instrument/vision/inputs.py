"""Checking the arrays that a user hands to a model of vision."""

from typing import Any

import numpy as np

from drivers.errors import InputError
from drivers.strips import each_strip
from instrument.vision.grid import Image
from instrument.vision.parameters import Parameters
from instrument.vision.viewing import Viewing

SMALLEST_PX = 8
_NEGATIVE_SHARE = 0.05
"""Negative values may add up to this share of the total light before they stop looking like noise."""
_DEFAULTS = Parameters()
_LUMINANCE_RANGE = (1e-15, 1e15)
"""Beyond these, squares no longer fit in single precision."""
_COARSEST_PPD = 15
"""Holds 7.5 cycles per degree, where the eye still has two thirds of its peak sensitivity."""
_SMALLEST_FIELD_DEG = 2
"""The observer's window, and its faded border on both sides."""


def as_image(name: str, image: Any) -> Image:
    """`image` as an array of real numbers, (H, W) or (H, W, 3). It is not copied."""
    try:
        array = np.asarray(image)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    if array.dtype.kind not in "fiu":
        raise InputError(
            f"{name} must be an array of real numbers, got {type(image).__name__} of {array.dtype}"
        )
    if array.ndim != 2 and array.shape[2:] != (3,):
        raise InputError(f"{name} has shape {array.shape}: give luminance as (H, W) or XYZ as (H, W, 3)")
    if min(array.shape[:2]) < SMALLEST_PX:
        raise InputError(
            f"{name} is too small, {size_text(array)}: it needs at least {SMALLEST_PX} pixels each way"
        )
    return array


def check_light(name: str, image: Image, *, may_be_black: bool = False) -> None:
    """Refuse a float32 image that is not finite, is black, or is more negative than noise explains."""
    luminance = luminance_of(image)
    low, high = float(luminance.min()), float(luminance.max())
    if not np.isfinite([low, high]).all() or (image.ndim == 3 and not np.isfinite(image).all()):
        bad = ~np.isfinite(image) if image.ndim == 2 else ~np.isfinite(image).all(axis=2)
        y, x = np.unravel_index(bad.argmax(), bad.shape)
        raise InputError(
            f"{name} has non-finite values (NaN or infinity) in {np.count_nonzero(bad)} of its pixels, "
            f"the first at x {x}, y {y}: mend them or mask them out"
        )
    if low < 0:
        parts = each_strip(luminance.shape, lambda rows: np.minimum(luminance[rows], 0).sum(dtype=float))
        if -sum(parts) > _NEGATIVE_SHARE * luminance.sum(dtype=float) or low < -high:
            raise InputError(
                f"{name} has negative luminance, down to {low:.3g}, beyond what noise explains: "
                "give luminance rather than contrast, and check the dark subtraction"
            )
    if high == 0 and not may_be_black:
        raise InputError(f"{name} is black, so it has no contrast: check the pattern and the exposure")
    if high and not _LUMINANCE_RANGE[0] < high < _LUMINANCE_RANGE[1]:
        raise InputError(f"{name} peaks at {high:.3g}, which is no luminance: give it in cd/m²")


def single_precision(image: Image, *, copy: bool = False) -> Image:
    """A contiguous float32 form of `image`. What overflows becomes infinite, for `check_light` to find."""
    with np.errstate(over="ignore"):
        return np.array(image, np.float32, order="C", copy=copy or None)


def luminance_of(image: Image) -> Image:
    """The Y of an XYZ image; a luminance image as it is."""
    return image if image.ndim == 2 else np.ascontiguousarray(image[..., 1])


def check_settings(viewing: Any, parameters: Any) -> Parameters:
    """Refuse arguments of the wrong kind; return the parameters, or the default ones."""
    if not isinstance(viewing, Viewing):
        raise InputError(f"the scale must be a Viewing, such as Viewing(ppd=60), got {viewing!r}")
    if not isinstance(parameters, Parameters | None):
        raise InputError(f"parameters must be a Parameters object, got {parameters!r}")
    return parameters or _DEFAULTS


def scale_warnings(shape: tuple[int, ...], viewing: Viewing) -> list[str]:
    """What the sampling and the size of the field leave unseen."""
    warnings = []
    if (ppd := min(viewing.ppd)) < _COARSEST_PPD:
        warnings.append(
            f"the scale of {ppd:.3g} pixels per degree is too coarse to hold detail above {ppd / 2:.3g} "
            "cycles per degree, which the eye sees well: check the scale, or capture at a higher resolution"
        )
    width_deg, height_deg = shape[1] / viewing.ppd[0], shape[0] / viewing.ppd[1]
    if min(width_deg, height_deg) < _SMALLEST_FIELD_DEG:
        warnings.append(
            f"the field of {width_deg:.2g}° x {height_deg:.2g}° is too small for the observer's window, so "
            f"its edges affect the JND: check the scale, or include at least {_SMALLEST_FIELD_DEG}° each way"
        )
    return warnings


def size_text(image: Image) -> str:
    return f"{image.shape[1]} x {image.shape[0]} pixels"
