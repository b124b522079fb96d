"""The luminance pictures of a kept capture, for a panel's report."""

from pathlib import Path

import numpy as np
from pydantic import BaseModel

from drivers.files.pages.false_colour import luminance_picture, luminance_span
from drivers.files.pages.shell import data_uri
from instrument.inspection.capture_file import read_captures, read_picture
from instrument.vision.inputs import luminance_of


class LuminancePicture(BaseModel):
    png: str
    """A data URI."""
    black_cd_m2: float
    white_cd_m2: float


class Pictures(BaseModel):
    jnd_png: str
    """Of the worst pattern, as a data URI."""
    luminance: list[LuminancePicture]
    """In the order of the record's patterns."""


def kept_pictures(path: Path) -> Pictures:
    shown = []
    for capture in read_captures(path)[1]:
        luminance = luminance_of(capture.image)
        mask = np.isfinite(luminance) & (True if capture.mask is None else capture.mask)
        luminance = np.where(mask, luminance, 0)
        # A small tail, or the defect itself would be cut off as one.
        low, high = luminance_span(luminance, mask, tail_percent=0.02)
        png = data_uri(luminance_picture(luminance, mask, (low, high), "grey"))
        shown.append(LuminancePicture(png=png, black_cd_m2=low, white_cd_m2=high))
    return Pictures(jnd_png=data_uri(read_picture(path)), luminance=shown)
