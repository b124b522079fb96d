"""Light with what is known of its decoding, from a file or from an array that holds a picture's values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from drivers.files.images.light import DEFAULT_GAMMA, to_light
from drivers.files.images.pixel_checks import find_clipping, sample
from drivers.files.images.saved import SavedImage
from instrument.measurements.verdict import Doubt
from instrument.vision.grid import Image

_FEWEST_VALUES = 4
"""Fewer different values may be whole numbers by chance, as in a drawn test image."""


@dataclass(frozen=True, eq=False, repr=False)
class LuminanceImage:
    """Decoded light, with all that a report on it must say."""

    image: Image
    """Luminance (H, W) or XYZ (H, W, 3). Masked pixels are NaN."""
    absolute: bool = True
    """Whether it is in cd/m². If not, the file's full scale is 1."""
    assumptions: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    warnings: tuple[str, ...] = ()
    mask: Image | None = None
    """True where there is a value; None when that is everywhere."""
    source: str | None = None
    may_be_encoded: bool = False
    """True for deep colour that was taken as linear, though nothing says so."""

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Image:
        return np.array(self.image, dtype, copy=copy)

    def __repr__(self) -> str:
        unit = "cd/m²" if self.absolute else "relative"
        return f"<LuminanceImage {self.image.shape[1]} x {self.image.shape[0]} pixels, {unit}>"


def as_light(array: Image, *, colour: bool) -> LuminanceImage:
    """8-bit values and 16-bit RGB are decoded as a file of them would be. Anything else is light already."""
    if array.dtype == np.uint8 or (array.dtype == np.uint16 and array.ndim == 3):
        saved = SavedImage(array, int(np.iinfo(array.dtype).max))
        light = to_light(saved, colour=colour)
        note = f"the array is of {array.dtype}, so it was read as a picture: give floats for cd/m²"
        doubts: tuple[Doubt, ...] = ()
        if (clipping := find_clipping(saved)) and clipping.patch:
            message = f"part of the picture is saturated at {clipping.level:g}: expose for less time"
            doubts = (Doubt("saturation", message),)
        return LuminanceImage(
            light.image, False, (note, *light.assumptions), doubts, may_be_encoded=array.dtype == np.uint16
        )
    if array.ndim == 3 and _has_eight_bit_steps(sample(array)):
        message = (
            "the three channels were taken as XYZ in cd/m², but their values are those of an 8-bit RGB "
            "picture: give such a picture as uint8"
        )
        return LuminanceImage(array, doubts=(Doubt("encoding", message),))
    return LuminanceImage(array)


def gamma_doubt(jnd: float) -> Doubt:
    """For an image that reads `jnd` when it is taken as linear."""
    # To first order, a gamma multiplies every contrast by itself.
    message = (
        f"the image does not say how it is encoded and was taken as linear; with gamma {DEFAULT_GAMMA:g} it "
        f"would read about {DEFAULT_GAMMA * jnd:.3g} JND: give --gamma 1 or --gamma {DEFAULT_GAMMA:g}"
    )
    return Doubt("gamma", message, DEFAULT_GAMMA * jnd)


def _has_eight_bit_steps(values: Any) -> bool:
    corner = values[:16, :16].astype(float)
    for scale in (1, 255):
        if np.allclose(corner * scale, np.rint(corner * scale), rtol=0, atol=1e-4):
            codes = np.unique(values).astype(float) * scale
            whole = np.allclose(codes, np.rint(codes), rtol=0, atol=1e-4)
            if whole and len(codes) >= _FEWEST_VALUES and np.rint(codes[-1]) <= 255:
                return True
    return False
