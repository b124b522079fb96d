"""A saved picture as a display would show it, for the models that must know what white is."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from drivers.errors import InputError
from drivers.files.images.light import to_light
from drivers.files.images.reading import read_image
from instrument.offline.options import Options
from instrument.offline.picture import Picture
from instrument.vision.inputs import luminance_of

# These models hold several copies of the picture.
MAX_PIXELS = 36_000_000
_ROUNDING = 0.01
"""Of white: how far noise and colour conversion may carry a value out of range."""


def open_relative(path: Path, options: Options, *, colour: bool) -> Picture:
    """Luminance, or XYZ with `colour`, in which white is 1. Masked pixels are NaN."""
    saved = read_image(path, page=options.page, dump=options.dump)
    height, width = saved.pixels.shape[:2]
    if height * width > MAX_PIXELS:
        raise InputError(
            f"{width} x {height} pixels is more than this command's {MAX_PIXELS // 10**6} megapixels: crop it"
        )
    if options.full_scale:
        saved = replace(saved, full_scale=options.full_scale)
    # Without colour, the models work in the file's own grey levels.
    light = to_light(saved if colour else replace(saved, encoding=None), gamma=options.gamma, colour=colour)
    image = light.image
    if light.absolute:
        if options.white_cd_m2 is None:
            raise InputError("the file holds cd/m²: give the display's white with --white-cd-m2")
        image = image / np.float32(options.white_cd_m2)

    valued = image if saved.mask is None else image[saved.mask]
    if not np.isfinite(valued).all():
        raise InputError("some values are not finite: mend them, or leave their cells empty")
    luminance = luminance_of(image)
    low, high = float(np.nanmin(luminance)), float(np.nanmax(luminance))
    if low < -_ROUNDING:
        raise InputError("some values are negative: give the picture as shown, not a table of offsets")
    if high > 1 + _ROUNDING:
        way_out = "--white-cd-m2" if light.absolute else "--full-scale, such as 255 for grey levels"
        raise InputError(f"some values are above white: say what white is with {way_out}")
    warnings = [*saved.warnings, *light.doubts]
    if saved.pixels.dtype == np.uint16 and saved.full_scale == 65535 and saved.pixels.max() < 4096:
        warnings.append("no value reaches 4096 of 65535: if this is 10- or 12-bit data, give --full-scale")
    return Picture(saved, np.maximum(image, 0), False, list(light.assumptions), warnings)
