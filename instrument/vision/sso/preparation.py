"""The optional steps before the observer: gamma, pre-filter, crop and downsampling (Eq. 2.1 to 4)."""

import numpy as np

from drivers.errors import InputError
from instrument.vision.grid import Image, confined_gaussian
from instrument.vision.inputs import SMALLEST_PX, size_text
from instrument.vision.parameters import Parameters
from instrument.vision.viewing import Viewing


def prepare(image: Image, viewing: Viewing, p: Parameters, valid: Image | None = None) -> Image:
    """Luminance or XYZ, filtered and resampled as `p` asks. With the defaults, `image` itself."""
    if p.gamma is not None:
        if image.ndim == 3:
            raise InputError(
                "gamma applies to grey levels (H, W), but three channels are XYZ: leave it unset"
            )
        image = p.white_cd_m2 * (np.maximum(image, 0) / p.white_level) ** p.gamma
    if p.prefilter_scale_deg is not None:
        planes = np.moveaxis(np.atleast_3d(image), 2, 0)
        blurred = [confined_gaussian(plane, p.prefilter_scale_deg, viewing, valid) for plane in planes]
        image = np.dstack(blurred).reshape(image.shape)
        if valid is not None:
            image[~valid] = 0
    return select(image, p)


def select(image: Image, p: Parameters) -> Image:
    """The pixels that the crop and the downsampling keep."""
    if p.crop_px is None and p.downsample == (1, 1):
        return image
    left, top, width, height = p.crop_px or (0, 0, image.shape[1], image.shape[0])
    if left + width > image.shape[1] or top + height > image.shape[0]:
        raise InputError(
            f"crop_px {p.crop_px} (left, top, width, height) leaves the image of {size_text(image)}"
        )
    dx, dy = p.downsample
    kept = image[top : top + height // dy * dy : dy, left : left + width // dx * dx : dx]
    if min(kept.shape[:2]) < SMALLEST_PX:
        raise InputError(
            f"crop_px and downsample leave {size_text(kept)}, which is too small: keep {SMALLEST_PX} each way"
        )
    return np.ascontiguousarray(kept)


def prepared_viewing(viewing: Viewing, p: Parameters) -> Viewing:
    """The scale after downsampling."""
    (x, y), (dx, dy) = viewing.ppd, p.downsample
    return Viewing((x / dx, y / dy), viewing.distance_mm)
